"""WFDB annotation files: beats, stages with events, and minutes of apnea."""

from pathlib import Path

import numpy as np

from somnoflow.errors import RecordingError
from somnoflow.hypnogram import EPOCH_S, Stage, StageSpan
from somnoflow.io.limits import MAX_SMALL_FILE_BYTES, check_duration, check_size
from somnoflow.io.scorings.scoring import Mark, Scoring, from_marks
from somnoflow.io.scorings.stage_labels import parse_stage
from somnoflow.io.text.cells import parse_number
from somnoflow.io.wfdb.record import as_recording_error
from somnoflow.notes import Note
from somnoflow.recording import Event, EventType
from somnoflow.support.arrays import FloatArray
from somnoflow.support.deferred import wfdb

# PhysioNet's beat codes. The other codes mark rhythm changes, noise and waves.
BEAT_SYMBOLS = tuple("NLRBAaJSVrFejnE/fQ?")
# The codes of the MIT-BIH Polysomnographic Database.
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
_EVENT_CODES = {
    "H": (EventType.HYPOPNEA,),
    "HA": (EventType.HYPOPNEA, EventType.AROUSAL),
    "OA": (EventType.OBSTRUCTIVE_APNEA,),
    "X": (EventType.OBSTRUCTIVE_APNEA, EventType.AROUSAL),
    "CA": (EventType.CENTRAL_APNEA,),
    "CAA": (EventType.CENTRAL_APNEA, EventType.AROUSAL),
    "LA": (EventType.LIMB_MOVEMENT, EventType.AROUSAL),
    "A": (EventType.AROUSAL,),
    **{"L" * count: (EventType.LIMB_MOVEMENT,) * count for count in range(1, 5)},
}
_MINUTE_SYMBOLS = {"A": EventType.APNEA_MINUTE, "N": EventType.CLEAR_MINUTE}


def read_beats(path: Path, frame_rate_hz: float | None) -> FloatArray:
    """Beat times in seconds."""
    times_s, annotations = _read(path, frame_rate_hz)
    is_beat = np.isin(np.array(annotations.symbol, dtype=str), BEAT_SYMBOLS)
    return np.sort(times_s[is_beat])


def read_stages(path: Path, frame_rate_hz: float | None) -> Scoring:
    """Read a `.st` file. Each annotation has the stage of its epoch, then that epoch's events.

    The CAP database's annotations instead have a RemLogic label and a duration.
    """
    times_s, annotations = _read(path, frame_rate_hz)
    all_words = [text.replace("\0", " ").split() or [""] for text in annotations.aux_note]
    timed_words = list(zip(times_s.tolist(), all_words, strict=True))
    if any(words[0].startswith("SLEEP-") for words in all_words):
        return from_marks([_cap_mark(time_s, words) for time_s, words in timed_words], path.name)
    scoring = Scoring()
    for time_s, words in timed_words:
        onset_s = time_s // EPOCH_S * EPOCH_S
        stage = STAGE_CODES.get(words[0]) or parse_stage(" ".join(words))
        if stage:
            scoring.stages.append(StageSpan(onset_s, EPOCH_S, stage))
        for word in words:
            for event_type in _EVENT_CODES.get(word, ()):
                scoring.events.append(Event(onset_s, EPOCH_S, event_type))
    n_unknown = len(times_s) - len(scoring.stages)
    if n_unknown:
        text = f"{n_unknown} annotations name no stage, and are unscored."
        scoring.notes.append(Note(text).about(path.name))
    return scoring


def read_texts(path: Path) -> list[tuple[float, str]]:
    """Each annotation's time in seconds, and its text. The rate is its own or its header's."""
    times_s, annotations = _read(path, None)
    texts = [text.replace("\0", " ").strip() for text in annotations.aux_note]
    return list(zip(times_s.tolist(), texts, strict=True))


def _cap_mark(time_s: float, words: list[str]) -> Mark:
    duration_s = parse_number(words[1]) if len(words) > 1 else None
    return Mark(time_s, duration_s or 0.0, words[0])


def read_apnea_minutes(path: Path, frame_rate_hz: float | None) -> Scoring:
    """Read Apnea-ECG's `.apn` file. Each annotation labels the minute that begins at it."""
    times_s, annotations = _read(path, frame_rate_hz)
    events = [
        Event(time_s, 60.0, _MINUTE_SYMBOLS[symbol])
        for time_s, symbol in zip(times_s.tolist(), annotations.symbol, strict=True)
        if symbol in _MINUTE_SYMBOLS
    ]
    return Scoring(events=events)


def _read(path: Path, frame_rate_hz: float | None) -> tuple[FloatArray, "wfdb.Annotation"]:
    """The annotations' times in seconds, and the annotations as wfdb gives them."""
    size = path.stat().st_size
    check_size(size, MAX_SMALL_FILE_BYTES, path)
    # Any bytes decode as annotations, so the closing zero word is the only sign of a whole file.
    with path.open("rb") as file:
        file.seek(max(size - 2, 0))
        if size % 2 or file.read() != b"\0\0":
            raise RecordingError(
                f"{path.name}: is cut short or is not a WFDB annotation file. Fetch it again."
            )
    with as_recording_error(path, "is not a WFDB annotation file"):
        annotations = wfdb.rdann(str(path.with_suffix("")), path.suffix[1:])
    rate_hz = annotations.fs or frame_rate_hz
    if not rate_hz:
        raise RecordingError(f"{path.name}: does not state its rate. Put its .hea file beside it.")
    times_s = annotations.sample / rate_hz
    check_duration(times_s.max(initial=0), path)
    return times_s, annotations
