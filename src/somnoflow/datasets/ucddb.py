"""The St Vincent's University Hospital / University College Dublin Sleep Apnea Database.

A night is the publisher's `.rec` file, which is EDF, or else beat times in `_beats_s.txt`.
"""

import re
from pathlib import Path

import numpy as np

from somnoflow.arrays import FloatArray
from somnoflow.datasets.layout import Dataset, Entry, Paths
from somnoflow.datasets.source import Source
from somnoflow.errors import RecordingError
from somnoflow.formats.alignment import attach_stages
from somnoflow.formats.edf import read_edf
from somnoflow.formats.limits import check_duration
from somnoflow.formats.roles import ChannelNames
from somnoflow.formats.text import read_column
from somnoflow.hypnogram import EPOCH_S, Stage, StageSpan
from somnoflow.recording import Recording

_PARTS = {".rec": "edf", "_beats_s.txt": "beats", "_stage.txt": "stages"}
_FILE = re.compile(r"((?:.*/)?(ucddb\d+))(\.rec|_beats_s\.txt|_stage\.txt)", re.IGNORECASE)
_STAGE_CODES = {0: Stage.WAKE, 1: Stage.REM, 2: Stage.S1, 3: Stage.S2, 4: Stage.S3, 5: Stage.S4}


def _find(source: Source) -> list[Entry]:
    entries: dict[str, Entry] = {}
    for path in source.fingerprints:
        if match := _FILE.fullmatch(path):
            entry = entries.setdefault(match[1].lower(), Entry(match[1], match[2].lower(), {}))
            entry.files[_PARTS[match[3].lower()]] = path
    return list(entries.values())


def _read(paths: Paths, named: ChannelNames) -> Recording:
    if "edf" not in paths and "beats" not in paths:
        raise RecordingError(
            f"{paths['stages'].name}: has no .rec or _beats_s.txt file beside it. Fetch one."
        )
    recording = read_edf(paths["edf"], named) if "edf" in paths else Recording(0.0)
    if "beats" in paths:
        recording.beat_times_s = _read_beat_times(paths["beats"])
        # The signal ran on for part of a beat, which can complete the last epoch.
        recording.duration_s = recording.duration_s or float(recording.beat_times_s[-1]) + 2
    if "stages" in paths:
        attach_stages(recording, _read_stages(paths["stages"], recording), paths["stages"].name)
    return recording


def _read_beat_times(path: Path) -> FloatArray:
    times_s = read_column(path)
    if times_s[0] < 0 or (np.diff(times_s) < 0).any():
        raise RecordingError(
            f"{path.name}: the numbers do not rise from zero. "
            "It should hold beat times in seconds, not intervals."
        )
    check_duration(float(times_s[-1]), path)
    return times_s


def _read_stages(path: Path, recording: Recording) -> list[StageSpan]:
    stages = [_STAGE_CODES.get(code, Stage.UNSCORED) for code in read_column(path).tolist()]
    if unknown := stages.count(Stage.UNSCORED):
        recording.notes.append(f"{path.name}: {unknown} epochs have no stage's code: unscored.")
    return [StageSpan(epoch * EPOCH_S, EPOCH_S, stage) for epoch, stage in enumerate(stages)]


UCDDB = Dataset("files named like ucddb002.rec or ucddb002_beats_s.txt", _find, _read)
