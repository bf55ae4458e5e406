"""WFDB annotation files: beats, and stages as the MIT-BIH Polysomnographic Database notes them."""

from pathlib import Path
from typing import Any

import numpy as np
import wfdb

from somnoflow.arrays import FloatArray
from somnoflow.errors import RecordingError
from somnoflow.formats.limits import check_duration
from somnoflow.formats.stage_labels import parse_stage
from somnoflow.formats.wfdb_record import blaming
from somnoflow.hypnogram import EPOCH_S, Stage, StageSpan

# PhysioNet's beat codes. The other codes mark rhythm changes, noise and waves.
BEAT_SYMBOLS = tuple("NLRBAaJSVrFejnE/fQ?")
STAGE_CODES = {
    "W": Stage.WAKE,
    "1": Stage.S1,
    "2": Stage.S2,
    "3": Stage.S3,
    "4": Stage.S4,
    "R": Stage.REM,
    "MT": Stage.MOVEMENT,
    "M": Stage.MOVEMENT,
}


def read_beats(path: Path, frame_rate_hz: float) -> FloatArray:
    """Beat times in seconds."""
    times_s, annotations = _read(path, frame_rate_hz)
    return np.sort(times_s[np.isin(np.array(annotations.symbol, dtype=str), BEAT_SYMBOLS)])


def read_stages(path: Path, frame_rate_hz: float, notes: list[str]) -> list[StageSpan]:
    """A note begins with the stage of the epoch that it falls in, and goes on to its events."""
    times_s, annotations = _read(path, frame_rate_hz)
    spans = []
    for time_s, note in zip(times_s, annotations.aux_note, strict=True):
        words = note.replace("\0", " ").split()
        if words and (stage := STAGE_CODES.get(words[0]) or parse_stage(" ".join(words))):
            spans.append(StageSpan(float(time_s // EPOCH_S * EPOCH_S), EPOCH_S, stage))
    if unknown := len(times_s) - len(spans):
        notes.append(f"{path.name}: {unknown} annotations name no stage, and are unscored.")
    return spans


def _read(path: Path, frame_rate_hz: float) -> tuple[FloatArray, Any]:
    # Any bytes decode as annotations, so the closing zero word is the only sign of a whole file.
    size = path.stat().st_size
    with path.open("rb") as file:
        file.seek(max(size - 2, 0))
        if size % 2 or file.read() != b"\0\0":
            raise RecordingError(
                f"{path.name}: is cut short or is not a WFDB annotation file. Fetch it again."
            )
    with blaming(path, "is not a WFDB annotation file"):
        annotations = wfdb.rdann(str(path.with_suffix("")), path.suffix[1:])
    times_s = annotations.sample / (annotations.fs or frame_rate_hz)
    check_duration(times_s.max(initial=0), path)
    return times_s, annotations
