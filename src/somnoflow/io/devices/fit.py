"""FIT files, from Garmin, Wahoo, Suunto, Coros and others, read through fitdecode."""

import io
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from somnoflow.errors import RecordingError
from somnoflow.io.building import series
from somnoflow.io.clocks.timeline import from_unix
from somnoflow.io.devices.format import Format
from somnoflow.io.limits import MAX_SMALL_FILE_BYTES, check_size
from somnoflow.io.options import ReadOptions
from somnoflow.io.text.decoding import unpacked
from somnoflow.io.text.head import Head
from somnoflow.notes import warning
from somnoflow.recording import Listed, Recording
from somnoflow.support.arrays import FloatArray

if TYPE_CHECKING:
    import fitdecode

_FIT_EPOCH_UNIX_S = 631_065_600
_LARGEST_UTC_OFFSET_S = 14 * 3600
# A smaller time stamp counts from when the device was switched on.
_EARLIEST_DATE_S = 0x10000000
_MAX_BYTES = 4 * MAX_SMALL_FILE_BYTES
_MONITORING_TYPES = (15, 28, 32)
_ACTIVITY_TYPE = 4
_FEWEST_INTERVALS = 30
_TIMED_MESSAGES = ("record", "monitoring", "monitoring_info", "beat_intervals")
# A time stamp of 16 bits may lie a little before the last whole one, and not 18 h after it.
_MOST_BEHIND_S = 600


class _Damaged(Exception):
    """Nothing further in the file can be decoded."""


@dataclass
class _Contents:
    """Times are in seconds since FIT's own epoch."""

    reading_times_s: list[float] = field(default_factory=list)
    bpm: list[float] = field(default_factory=list)
    interval_times_s: list[float] = field(default_factory=list)
    intervals_ms: list[float] = field(default_factory=list)
    utc_offset_s: float | None = None
    is_whole: bool = True


@dataclass(frozen=True)
class _Message:
    """The fields of a FIT message that somnoflow uses, as stored. One that is absent is None."""

    name: str
    file_type: int | None
    timestamp_s: int | None
    last_16_bits_s: int | None
    """A short time stamp, which counts on from the last whole one."""
    local_timestamp_s: int | None
    bpm: int | None
    intervals_ms: list[int]


def _is_fit(head: Head) -> bool:
    return head.content[8:12] == b".FIT"


def _file_type(head: Head) -> int | None:
    if _is_fit(head):
        with suppress(_Damaged):
            for message in islice(_messages(head.content), 5):
                if message.name == "file_id":
                    return message.file_type
    return None


def _messages(content: bytes) -> Iterator[_Message]:
    import fitdecode

    try:
        with fitdecode.FitReader(
            io.BytesIO(content),
            processor=None,
            check_crc=fitdecode.CrcCheck.RAISE,
            error_handling=fitdecode.ErrorHandling.IGNORE,
        ) as reader:
            for frame in reader:
                if isinstance(frame, fitdecode.FitDataMessage):
                    yield _message_of(frame)
    except MemoryError:
        raise
    except Exception as error:  # It fails on damage with errors of many types.
        raise _Damaged from error


def _message_of(frame: "fitdecode.FitDataMessage") -> _Message:
    values = {item.name: item.raw_value for item in frame.fields}
    integers = {name: value for name, value in values.items() if isinstance(value, int)}
    # Intervals are in the field "time", as one number or as several.
    stored = values.get("time")
    intervals = stored if isinstance(stored, tuple) else (stored,)
    return _Message(
        name=frame.name,
        file_type=integers.get("type"),
        timestamp_s=integers.get("timestamp"),
        last_16_bits_s=integers.get("timestamp_16"),
        local_timestamp_s=integers.get("local_timestamp"),
        bpm=integers.get("heart_rate"),
        intervals_ms=[value for value in intervals if isinstance(value, int) and value > 0],
    )


def _gather(content: bytes) -> _Contents:
    found = _Contents()
    now_s = None
    try:
        for message in _messages(content):
            _add_zone(found, message)
            if message.name in _TIMED_MESSAGES:
                now_s = _time_s(message, now_s)
            if message.name in ("record", "monitoring"):
                _add_reading(found, message.bpm, now_s)
            if message.name in ("hrv", "beat_intervals"):
                _add_intervals(found, message.intervals_ms, now_s)
    except _Damaged:
        found.is_whole = False
    return found


def _add_zone(found: _Contents, message: _Message) -> None:
    if message.timestamp_s is None or message.local_timestamp_s is None:
        return
    utc_offset_s = message.local_timestamp_s - message.timestamp_s
    if abs(utc_offset_s) <= _LARGEST_UTC_OFFSET_S:
        found.utc_offset_s = utc_offset_s


def _time_s(message: _Message, previous_s: int | None) -> int | None:
    """A message's time. Without a time stamp, it is that of the message before."""
    if message.timestamp_s is not None:
        return message.timestamp_s
    if previous_s is None or message.last_16_bits_s is None:
        return previous_s
    step_s = (message.last_16_bits_s - previous_s + _MOST_BEHIND_S) % 2**16 - _MOST_BEHIND_S
    return previous_s + step_s


def _add_reading(found: _Contents, bpm: int | None, now_s: float | None) -> None:
    if now_s is not None and bpm is not None and bpm > 0:
        found.reading_times_s.append(now_s)
        found.bpm.append(bpm)


def _add_intervals(found: _Contents, intervals_ms: list[int], now_s: float | None) -> None:
    """A message has up to a few intervals, of which the last ended at about `now_s`."""
    for position, interval_ms in enumerate(intervals_ms):
        to_come_s = sum(intervals_ms[position + 1 :]) / 1000
        found.interval_times_s.append(np.nan if now_s is None else now_s - to_come_s)
        found.intervals_ms.append(interval_ms)


def _read(path: Path, options: ReadOptions) -> list[Recording]:
    with unpacked(path, _MAX_BYTES) as file:
        content = file.read(_MAX_BYTES + 1)
    check_size(len(content), _MAX_BYTES, path)
    found = _gather(content)
    has_intervals = len(found.intervals_ms) >= _FEWEST_INTERVALS and options.kind != "heart-rate"
    if not has_intervals and (not found.bpm or options.kind == "rr-intervals"):
        wanted = "beat intervals" if found.bpm else "heart rate"
        cause = f"holds no {wanted}" if found.is_whole else f"is damaged before any {wanted}"
        raise RecordingError(f"{path.name}: is a FIT file that {cause}. Choose another file.")
    recording, first_s = _empty_recording(found, path)
    lead_s = 0.0
    if has_intervals:
        lengths_s = series.interval_lengths_s(np.array(found.intervals_ms, float), "ms", path.name)
        lead_s = series.add_intervals(recording, lengths_s, _stamps_s(found, first_s), path.name)
        recording.listing.append(Listed("intervals", None, "rr-intervals"))
    if found.bpm:
        times_s = np.array(found.reading_times_s) - first_s + lead_s
        series.add_heart_rate(recording, times_s, np.array(found.bpm, float), path.name)
        recording.listing.append(Listed("heart rate", None, "heart-rate"))
    if not found.is_whole:
        recording.notes.append(
            warning(f"{path.name}: is cut short or damaged. It was read as far as it could be.")
        )
    return [recording]


def _stamps_s(found: _Contents, first_s: float) -> FloatArray | None:
    """When each interval ended, or None if the file does not time them.

    Some devices write all the intervals in one block, so that they share one time.
    """
    stamps_s = np.array(found.interval_times_s) - first_s
    known_s = stamps_s[np.isfinite(stamps_s)]
    length_s = sum(found.intervals_ms) / 1000
    return stamps_s if len(known_s) and np.ptp(known_s) > length_s / 2 else None


def _empty_recording(found: _Contents, path: Path) -> tuple[Recording, float]:
    """A recording with only its start, and that start on the file's own clock."""
    stamps_s = np.array([*found.reading_times_s, *found.interval_times_s], dtype=float)
    first_s = float(np.nanmin(stamps_s)) if np.isfinite(stamps_s).any() else 0.0
    if first_s < _EARLIEST_DATE_S:
        return Recording(0.0), first_s
    offsets_s = None if found.utc_offset_s is None else np.array([found.utc_offset_s])
    timeline = from_unix(np.array([first_s + _FIT_EPOCH_UNIX_S]), offsets_s, path.name)
    return series.recording_on(timeline), first_s


_ACTIVITY = Format(
    "FIT activity",
    lambda head: _file_type(head) == _ACTIVITY_TYPE,
    _read,
    holds=("rr-intervals", "heart-rate"),
    suffixes=(".fit",),
)
FORMATS = (
    _ACTIVITY,
    # A watch writes several of these a day.
    Format(
        "FIT monitoring",
        lambda head: _file_type(head) in _MONITORING_TYPES,
        _read,
        holds=("heart-rate",),
        suffixes=(".fit",),
        session=lambda head: f"fit:{head.folder}",
        may_hold_several=True,
        one_person_per_folder=True,
    ),
    replace(_ACTIVITY, name="FIT", recognises=_is_fit, holds=()),
)
