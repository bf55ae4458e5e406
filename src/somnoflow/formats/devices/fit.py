"""FIT files, from Garmin, Wahoo, Suunto, Coros and others, read through fitdecode."""

import io
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from somnoflow.errors import RecordingError
from somnoflow.formats import series
from somnoflow.formats.format import Format, Head
from somnoflow.formats.limits import MAX_SMALL_FILE_BYTES, check_size
from somnoflow.formats.options import ReadOptions
from somnoflow.formats.text import unpacked
from somnoflow.formats.timeline import from_unix
from somnoflow.recording import Listed, Recording

_FIT_EPOCH_UNIX_S = 631_065_600
# A smaller time stamp counts from when the device was switched on.
_EARLIEST_DATE_S = 0x10000000
_MAX_BYTES = 4 * MAX_SMALL_FILE_BYTES
_MONITORING_TYPES = (15, 28, 32)
_ACTIVITY_TYPE = 4
_FEWEST_INTERVALS = 30


@dataclass
class _Contents:
    """Times are in seconds since FIT's own epoch."""

    reading_times_s: list[float] = field(default_factory=list)
    bpm: list[float] = field(default_factory=list)
    interval_times_s: list[float] = field(default_factory=list)
    intervals_ms: list[float] = field(default_factory=list)
    utc_offset_s: float | None = None
    is_whole: bool = True


def _is_fit(head: Head) -> bool:
    return head.content[8:12] == b".FIT"


def _file_type(head: Head) -> Any:
    if _is_fit(head):
        with suppress(_Damaged):
            for name, values in islice(_messages(head.content), 5):
                if name == "file_id":
                    return values.get("type")
    return None


class _Damaged(Exception):
    pass


def _messages(content: bytes) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each message's name, and its fields as they are stored, without scale or date."""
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
                    yield frame.name, {item.name: item.raw_value for item in frame.fields}
    except MemoryError:
        raise
    except Exception as error:  # It fails on damage with errors of many types.
        raise _Damaged from error


def _gather(content: bytes) -> _Contents:
    found = _Contents()
    now_s = None
    try:
        for name, values in _messages(content):
            if isinstance(stamp := values.get("timestamp"), int):
                if isinstance(local := values.get("local_timestamp"), int):
                    found.utc_offset_s = local - stamp if abs(local - stamp) <= 14 * 3600 else None
                if name in ("record", "monitoring", "monitoring_info", "beat_intervals"):
                    now_s = stamp
            elif now_s is not None and isinstance(short := values.get("timestamp_16"), int):
                # Only the last 16 bits are given, and they may be a little behind the last stamp.
                now_s += (short - now_s + 600) % 2**16 - 600
            if now_s is not None and name in ("record", "monitoring"):
                if isinstance(bpm := values.get("heart_rate"), int) and bpm > 0:
                    found.reading_times_s.append(now_s)
                    found.bpm.append(bpm)
            elif name in ("hrv", "beat_intervals"):
                _add_intervals(found, values.get("time"), now_s)
    except _Damaged:
        found.is_whole = False
    return found


def _add_intervals(found: _Contents, stored: Any, now_s: float | None) -> None:
    """A message has up to a few intervals, of which the last ended at about `now_s`."""
    listed = stored if isinstance(stored, tuple) else (stored,)
    intervals_ms = [value for value in listed if isinstance(value, int) and value > 0]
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
    stamps_s = np.array(found.interval_times_s)
    # Some devices write all the intervals after the last reading, which then times none of them.
    is_stamped = has_intervals and len(np.unique(np.floor(stamps_s))) > len(stamps_s) / 20 > 1
    is_stamped = (
        is_stamped and np.nanmax(stamps_s) - np.nanmin(stamps_s) > sum(found.intervals_ms) / 2000
    )
    recording, first_s = _empty_recording(found, path)
    lead_s = 0.0
    if has_intervals:
        lengths_s = series.interval_lengths_s(np.array(found.intervals_ms, float), "ms", path.name)
        own_stamps_s = stamps_s - first_s if is_stamped else None
        lead_s = series.add_intervals(recording, lengths_s, own_stamps_s, path.name)
        recording.listing.append(Listed("intervals", None, "rr-intervals"))
    if found.bpm:
        times_s = np.array(found.reading_times_s) - first_s + lead_s
        series.add_heart_rate(recording, times_s, np.array(found.bpm, float), path.name)
        recording.listing.append(Listed("heart rate", None, "heart-rate"))
    if not found.is_whole:
        recording.notes.append(
            f"{path.name}: is cut short or damaged. It was read as far as it could be."
        )
    return [recording]


def _empty_recording(found: _Contents, path: Path) -> tuple[Recording, float]:
    """Also gives its start on the file's own clock."""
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
)
FORMATS = (
    _ACTIVITY,
    # A watch writes several of these a day.
    Format(
        "FIT monitoring",
        lambda head: _file_type(head) in _MONITORING_TYPES,
        _read,
        holds=("heart-rate",),
        session=lambda head: f"fit:{head.folder}",
        may_hold_several=True,
        one_person_per_folder=True,
    ),
    replace(_ACTIVITY, name="FIT", recognises=_is_fit, holds=()),
)
