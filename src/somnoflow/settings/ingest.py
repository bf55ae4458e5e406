"""The settings that lead from raw files to the feature cube."""

import re
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from somnoflow.cohort_rules.epoch_rules import EPOCH_RULES
from somnoflow.cohort_rules.recording_rules import RECORDING_RULES
from somnoflow.errors import SettingsError
from somnoflow.features import set_names
from somnoflow.io.clocks.time_text import DATE_ORDERS
from somnoflow.io.clocks.zones import parse_zone
from somnoflow.io.limits import MAX_RATE_HZ
from somnoflow.io.options import COLUMN_KEYS, KINDS, ReadOptions
from somnoflow.io.scorings.stage_labels import SCHEMES
from somnoflow.recording import Role
from somnoflow.settings.field_types import Covariate
from somnoflow.settings.section import AS_LIST, DISTINCT, NOT_EMPTY, Section, menu, one_of
from somnoflow.signals.detection import BEAT_DETECTORS, BREATH_DETECTORS
from somnoflow.signals.heartbeats import ANNOTATED

_BEAT_SOURCES = [*BEAT_DETECTORS, ANNOTATED]
_ROLES = [role.value for role in Role]
_RULES = [*EPOCH_RULES, *RECORDING_RULES]


def _columns_as_text(columns: object) -> str:
    """YAML gives a column's number as an integer, and several columns as a list."""
    if isinstance(columns, list):
        return ",".join(str(column) for column in columns)
    return str(columns)


def _check_pattern(pattern: str) -> str:
    try:
        re.compile(pattern)
    except re.error as error:
        raise SettingsError(f"{pattern!r} is not a regular expression: {error}.") from None
    return pattern


def _check_zone(name: str) -> str:
    parse_zone(name.strip())
    return name.strip()


FeatureSet = Annotated[str, one_of("feature set", set_names), menu(set_names)]
_RoleName = Annotated[str, one_of("role", _ROLES)]
_ColumnKey = Annotated[str, one_of("column", COLUMN_KEYS)]
_Columns = Annotated[str, BeforeValidator(_columns_as_text)]
_Rule = Annotated[str, one_of("rule", _RULES), menu(_RULES)]
_BeatDetector = Annotated[str, one_of("beat detector", _BEAT_SOURCES), menu(_BEAT_SOURCES)]
_BreathDetector = Annotated[
    str, one_of("breath detector", BREATH_DETECTORS), menu(BREATH_DETECTORS)
]


class Limits(Section):
    """The lowest and the highest value to keep. Both are included."""

    min: float | None = None
    max: float | None = None


class IngestSettings(Section):
    """From raw files to the feature cube."""

    channels: dict[_RoleName, str] = {}
    """Which channel has a role, if its label is not a usual one: {"ecg": "X1"}."""
    all_channels: bool = False
    """Store every channel, not only those with a role such as ECG or airflow."""
    event_channels: bool = False
    """Also store leg EMG, EOG, microphone and SpO2, for event detection."""
    kind: Annotated[str, one_of("kind", KINDS), menu(KINDS)] | None = None
    """What the numbers in CSV and text files are."""
    columns: dict[_ColumnKey, _Columns] = {}
    """Columns of text files, by heading or number from 1: {"time": "t", "bcg": "2,3,4,5"}."""
    rate_hz: Annotated[float, Field(gt=0, le=MAX_RATE_HZ)] | None = None
    """The sampling rate of a text file that has no time column."""
    interval_unit: Literal["s", "ms"] | None = None
    """The unit of RR intervals. By default it is inferred from their size."""
    stage_scheme: Annotated[str, one_of("stage scheme", SCHEMES), menu(SCHEMES)] | None = None
    """What the integers of a text hypnogram mean."""
    scoring_epoch_s: Annotated[float, Field(gt=0, le=3600)] | None = None
    """The length of a row in a hypnogram that has no times. By default 30 s."""
    timezone: Annotated[str, AfterValidator(_check_zone)] | None = None
    """The time zone where the recordings were made, such as Europe/Berlin or +01:00."""
    date_order: Annotated[str, one_of("date order", DATE_ORDERS), menu(DATE_ORDERS)] | None = None
    """The order of day, month and year, for ambiguous dates such as 02/03/2024."""
    labelled_by: Annotated[str, Field(min_length=1, max_length=500)] | None = None
    """If a model made the scorings: which, for the cards. They then serve only for training."""
    manifest: str | None = None
    """A table of recordings, subjects and covariates. By default the source's manifest.csv."""
    rules: Annotated[list[_Rule], AS_LIST, DISTINCT] = []
    """The papers' rules for leaving out recordings and epochs."""
    require: dict[Covariate, Limits] = {}
    """Keep only recordings whose covariates are within limits: {"ahi": {"max": 5}}."""
    subject_pattern: Annotated[str, AfterValidator(_check_pattern)] | None = None
    """A regular expression whose first group finds the person in a recording's name."""
    beat_detector: _BeatDetector = "default"
    """How beats are found in an ECG. Without an ECG, annotated beats are used."""
    breath_detector: _BreathDetector = "default"
    """How breaths are found in a respiration signal."""
    features: Annotated[list[FeatureSet], AS_LIST, NOT_EMPTY] = ["all"]
    """The feature sets to compute, as far as each recording has their inputs."""

    def read_options(self) -> ReadOptions:
        """The settings that the file readers need."""
        return ReadOptions(
            channels={Role(role): label for role, label in self.channels.items()},
            all_channels=self.all_channels,
            event_channels=self.event_channels,
            kind=self.kind,
            columns=self.columns,
            rate_hz=self.rate_hz,
            interval_unit=self.interval_unit,
            stage_scheme=self.stage_scheme,
            scoring_epoch_s=self.scoring_epoch_s,
            timezone=self.timezone,
            date_order=self.date_order,
            model_labels=self.labelled_by is not None,
        )
