"""One recording from the files of a session, and one night from a recording of many."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import TypeVar

import numpy as np

from somnoflow.errors import RecordingError
from somnoflow.io.building.series import add_heart_rate, usual_step_s
from somnoflow.io.building.sparseness import LONGEST_STEP_S
from somnoflow.io.limits import check_duration, check_signal
from somnoflow.recording import DAY_S, GAP, Channel, HeartRate, Recording

Item = TypeVar("Item")


def join(parts: list[Recording], path: Path) -> Recording:
    """Put the parts on one clock, with gaps between them. `path` is the first one's file."""
    if len(parts) == 1:
        return parts[0]
    placed = list(zip(offsets_of(parts, path), parts, strict=True))
    in_time_order = sorted(placed, key=lambda pair: pair[0])
    _, earliest = in_time_order[0]
    joined = Recording(
        duration_s=max(offset_s + part.duration_s for offset_s, part in placed),
        start=earliest.start,
        simulated=any(part.simulated for part in parts),
        notes=_without_repeats(part.notes for part in parts),
        listing=_without_repeats(part.listing for part in parts),
        columns=_without_repeats(part.columns for part in parts),
        scoring_zero_s=earliest.scoring_zero_s,
        format=parts[0].format,
    )
    _join_clocks(joined, in_time_order)
    _join_heart_rate(joined, in_time_order)
    _join_beats(joined, placed)
    pieces_by_label: dict[str, list[tuple[float, Channel]]] = {}
    for offset_s, part in in_time_order:
        joined.stages += [replace(span, onset_s=span.onset_s + offset_s) for span in part.stages]
        joined.events += [replace(event, onset_s=event.onset_s + offset_s) for event in part.events]
        for channel in part.channels:
            pieces_by_label.setdefault(channel.label, []).append((offset_s, channel))
    for pieces in pieces_by_label.values():
        joined.channels.append(join_channel(pieces, joined.duration_s, path))
    return joined


def _without_repeats(lists: Iterable[list[Item]]) -> list[Item]:
    return list(dict.fromkeys(chain.from_iterable(lists)))


def offsets_of(parts: list[Recording], path: Path) -> list[float]:
    """How long after the earliest part each one begins, by the best clock that all have."""
    unix_s = [part.start.unix_s for part in parts if part.start.unix_s is not None]
    local_s = [part.start.local_s for part in parts if part.start.local_s is not None]
    clocks_s = [part.start.clock_s for part in parts if part.start.clock_s is not None]
    changes = _local_changes(parts)
    if len(unix_s) == len(parts):
        starts_s = unix_s
    elif len(local_s) == len(parts):
        starts_s = [start_s - _shift_before(start_s, changes) for start_s in local_s]
    elif len(clocks_s) == len(parts):
        starts_s = np.unwrap(clocks_s, period=DAY_S).tolist()
    elif not unix_s and not clocks_s:
        starts_s = [-part.scoring_zero_s for part in parts]
    else:
        raise RecordingError(
            f"{path.name}: belongs with files that do not all give their start time, so they "
            "cannot be joined. Give one of them alone."
        )
    earliest_s = min(starts_s)
    return [start_s - earliest_s for start_s in starts_s]


def _local_changes(parts: list[Recording]) -> dict[float, float]:
    """The shift of each clock change that a part shows, by its local time since 1970."""
    shifts_s = {}
    for part in parts:
        if part.start.local_s is None:
            continue
        for change in part.clock_changes:
            # Rounded to 100 s, so that a change which two parts show counts once.
            shifts_s[round(part.start.local_s + change.at_s, -2)] = change.shift_s
    return shifts_s


def _shift_before(local_s: float, changes: dict[float, float]) -> float:
    return sum(shift_s for change_s, shift_s in changes.items() if change_s < local_s)


def join_channel(pieces: list[tuple[float, Channel]], duration_s: float, path: Path) -> Channel:
    """Join the pieces of a channel, each given with its start in seconds.

    The samples are converted to the finest of the pieces' scales.
    """
    finest = min((channel for _, channel in pieces), key=lambda channel: abs(channel.scale))
    check_duration(duration_s, path)
    check_signal(duration_s, finest.rate_hz, finest.label, path)
    samples = np.full(round(duration_s * finest.rate_hz), GAP, dtype=np.int32)
    for start_s, channel in pieces:
        if channel.rate_hz != finest.rate_hz:
            raise RecordingError(
                f"{path.name}: {channel.label!r} changes its rate between segments. "
                "Split the record."
            )
        counts = channel.samples * (channel.scale / finest.scale)
        counts += (channel.offset - finest.offset) / finest.scale
        converted = np.where(channel.samples == channel.missing, GAP, np.rint(counts))
        first = round(start_s * finest.rate_hz)
        target = samples[first : first + len(converted)]
        target[:] = converted[: len(target)]  # Rounding can leave the last piece a sample too long.
    return replace(finest, samples=samples, missing=GAP)


def cut(recording: Recording, window_s: tuple[float, float], name: str) -> Recording:
    """The heart rate within a window, as a recording that begins with its first reading."""
    readings = recording.heart_rate or HeartRate(np.empty(0), np.empty(0))
    first, stop = np.searchsorted(readings.times_s, window_s)
    times_s = readings.times_s[first:stop]
    first_s = float(times_s[0]) if len(times_s) else 0.0
    night = Recording(
        0.0,
        recording.instant_at(first_s),
        listing=list(recording.listing),
        columns=recording.columns,
        simulated=recording.simulated,
        format=recording.format,
    )
    add_heart_rate(night, times_s - first_s, readings.bpm[first:stop], name)
    night.clock_changes = [
        replace(change, at_s=change.at_s - first_s)
        for change in recording.clock_changes
        if 0 < change.at_s - first_s < night.duration_s
    ]
    return night


def _join_clocks(joined: Recording, placed: list[tuple[float, Recording]]) -> None:
    """Take the local clock of the first part that has one, and each clock change once."""
    for offset_s, part in placed:
        if part.start.clock_s is not None and joined.start.clock_s is None:
            joined.start = part.start.later(-offset_s)
        for change in part.clock_changes:
            at_s = change.at_s + offset_s
            if all(abs(at_s - known.at_s) > DAY_S / 2 for known in joined.clock_changes):
                joined.clock_changes.append(replace(change, at_s=at_s))


def _join_heart_rate(joined: Recording, placed: list[tuple[float, Recording]]) -> None:
    readings = [(offset_s, part.heart_rate) for offset_s, part in placed if part.heart_rate]
    if not readings:
        return
    times_s = np.concatenate([offset_s + heart_rate.times_s for offset_s, heart_rate in readings])
    bpm = np.concatenate([heart_rate.bpm for _, heart_rate in readings])
    are_sparse = [usual_step_s(heart_rate.times_s) > LONGEST_STEP_S for _, heart_rate in readings]
    is_sparse = np.repeat(are_sparse, [len(heart_rate.bpm) for _, heart_rate in readings])
    # Samsung's table has each hour's mean, which would be a spike among that hour's minutes.
    dense_s = np.r_[np.sort(times_s[~is_sparse]), np.inf]
    sparse_s = times_s[is_sparse]
    following_s = dense_s[np.searchsorted(dense_s, sparse_s - LONGEST_STEP_S)]
    kept = ~is_sparse
    kept[is_sparse] = following_s > sparse_s + LONGEST_STEP_S
    # Fitbit's export has each reading twice, in its JSON and in its CSV.
    distinct_s, first_rows = np.unique(times_s[kept], return_index=True)
    joined.heart_rate = HeartRate(distinct_s, bpm[kept][first_rows])


def _join_beats(joined: Recording, placed: list[tuple[float, Recording]]) -> None:
    """Take the beats of the first part that has any. Two sensors' beats cannot be mixed."""
    for offset_s, part in placed:
        if part.beat_times_s is not None:
            joined.beat_times_s = part.beat_times_s + offset_s
            if part.beat_gaps_s is not None:
                joined.beat_gaps_s = part.beat_gaps_s + offset_s
            return
