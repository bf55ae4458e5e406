"""The types that your own stager, feature set, format or dataset is written with.

Import them from here: the modules that define them may move. `somnoflow.testing` checks the result.

Examples:
    >>> from somnoflow.plugins import EpochStager, Stager
    >>> issubclass(EpochStager, Stager)
    True
"""

from somnoflow.errors import RecordingError
from somnoflow.features.night import Feature, FeatureGroup, Need, Night
from somnoflow.hypnogram import Stage, StageSpan
from somnoflow.io.devices.format import Format
from somnoflow.io.discovery.layout import Dataset, Entry
from somnoflow.io.options import ReadOptions
from somnoflow.io.scorings.scoring import Scoring
from somnoflow.io.sources.source import Source
from somnoflow.io.text.head import Head
from somnoflow.models.stagers.classifiers import EpochStager
from somnoflow.models.stagers.stager import Scaler, Stager, Training
from somnoflow.notes import Note, Severity
from somnoflow.recording import Channel, Event, EventType, HeartRate, Recording, Role, Start

__all__ = [
    "Channel",
    "Dataset",
    "Entry",
    "EpochStager",
    "Event",
    "EventType",
    "Feature",
    "FeatureGroup",
    "Format",
    "Head",
    "HeartRate",
    "Need",
    "Night",
    "Note",
    "ReadOptions",
    "Recording",
    "RecordingError",
    "Role",
    "Scaler",
    "Scoring",
    "Severity",
    "Source",
    "Stage",
    "StageSpan",
    "Stager",
    "Start",
    "Training",
]
