"""Giving a recording its beats or its heart rate, from times, intervals or readings."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from somnoflow.errors import RecordingError
from somnoflow.io.clocks.timeline import Timeline
from somnoflow.io.limits import check_duration
from somnoflow.notes import Note, warning
from somnoflow.recording import HeartRate, Listed, Recording
from somnoflow.support.arrays import BoolArray, FloatArray
from somnoflow.support.wording import counted

USUAL_INTERVAL_S = (0.25, 2.5)
# A signal runs on for part of a beat after its last one, and that can complete an epoch.
_AFTER_LAST_BEAT_S = 2.0
_LONGEST_READING_S = 300.0
_LONGEST_STEP_BACK_S = 60.0
_LARGEST_DRIFT_S = 30.0
# Phones and loggers stamp an interval up to about 2 s late. A longer delay is lost data.
_LOST_S = 3.0
# Where the stamps are the beats' own times, even one lost beat shows.
_LOST_BY_EXACT_STAMPS_S = 0.15
_EXACT_S = 0.005
_SAME_BEAT_S = 0.02
_CATCH_UP_ROWS = 30
_FITTED_ROWS = 100


def recording_on(timeline: Timeline) -> Recording:
    """An empty recording with that timeline's clock."""
    return Recording(
        0.0, timeline.start, notes=list(timeline.notes), clock_changes=list(timeline.clock_changes)
    )


def heart_rate_recording(timeline: Timeline, bpm: FloatArray, name: str) -> Recording:
    recording = recording_on(timeline)
    recording.listing.append(Listed("heart rate", None, "heart-rate"))
    add_heart_rate(recording, timeline.times_s, bpm, name)
    return recording


def add_heart_rate(recording: Recording, times_s: FloatArray, bpm: FloatArray, name: str) -> None:
    """Give a recording its readings, sorted. It lasts until the next would have been due."""
    known = np.isfinite(times_s) & np.isfinite(bpm)
    if not known.any():
        raise RecordingError(f"{name}: holds no heart rate. Export it again.")
    order = np.argsort(times_s[known], kind="stable")
    recording.heart_rate = HeartRate(times_s[known][order], bpm[known][order])
    last_s = float(recording.heart_rate.times_s[-1])
    step_s = min(usual_step_s(recording.heart_rate.times_s), _LONGEST_READING_S)
    recording.duration_s = max(recording.duration_s, last_s + max(step_s, 1.0))


def usual_step_s(times_s: FloatArray) -> float:
    """The median time between distinct sorted times, or 0 if there are none."""
    steps_s = np.diff(times_s)
    return float(np.median(steps_s[steps_s > 0])) if (steps_s > 0).any() else 0.0


def add_beat_times(recording: Recording, times_s: FloatArray, name: str) -> None:
    """Give a recording its beats, after checking that they are times in seconds."""
    times_s = times_s[np.isfinite(times_s)]
    steps_s = np.diff(times_s)
    if len(times_s) < 2 or np.mean(steps_s < 0) > 0.01:
        raise RecordingError(
            f"{name}: the numbers do not rise, so they are not beat times. "
            "For intervals, use --kind rr-intervals."
        )
    if not USUAL_INTERVAL_S[0] <= np.median(steps_s) <= USUAL_INTERVAL_S[1]:
        raise RecordingError(
            f"{name}: its beats are {np.median(steps_s):g} apart, which is not seconds. "
            "Convert them, or head the column 'time (ms)' if that is what they are."
        )
    if n_backwards := int(np.sum(steps_s < 0)):
        beats_were = counted(n_backwards, "beat was", "beats were")
        recording.notes.append(Note(f"{name}: {beats_were} out of order."))
    _set_beats(recording, np.sort(times_s))


def interval_lengths_s(values: FloatArray, unit: str | None, name: str) -> FloatArray:
    """Convert RR intervals to seconds, with NaN for any that is missing or not positive.

    Without a `unit`, their size tells s from ms.
    """
    known = np.isfinite(values) & (values > 0)
    usual = float(np.median(values[known])) if known.any() else 0.0
    in_ms = unit == "ms" or (unit is None and usual > 10)
    per_second = 1000 if in_ms else 1
    if not USUAL_INTERVAL_S[0] <= usual / per_second <= USUAL_INTERVAL_S[1]:
        raise RecordingError(
            f"{name}: its usual value, {usual:g}, is no beat interval in {unit or 's or ms'}. "
            "Check that this is the right file, column and unit."
        )
    return np.where(known, values / per_second, np.nan)


def add_intervals(
    recording: Recording,
    lengths_s: FloatArray,
    stamps_s: FloatArray | None,
    name: str,
    distrusted: BoolArray | None = None,
    exact: bool = False,
) -> float:
    """Place the beats of a list of intervals.

    Args:
        recording: Gets the beats. Its start moves back if the first interval began before it.
        lengths_s: The intervals, with NaN where one is missing.
        stamps_s: About when each one ended, if the file says.
        name: The file's, for messages.
        distrusted: Those that the device doubts. They take up their time, and count as gaps.
        exact: The stamps are the beats' own times.

    Returns:
        How many seconds the start has moved back.
    """
    known = np.isfinite(lengths_s)
    if stamps_s is None:
        ends_s = np.cumsum(lengths_s[known])
        if n_missing := int(np.sum(~known)):
            intervals_are = counted(n_missing, "interval is", "intervals are")
            recording.notes.append(
                warning(f"{name}: {intervals_are} missing, so later beats are early.")
            )
    else:
        _check_runs_forwards(stamps_s, name)
        if exact and np.isfinite(stamps_s[known]).all():
            ends_s = stamps_s[known]
        else:
            ends_s = _interval_ends_s(lengths_s[known], stamps_s[known])
        drift_s = ends_s[-1] - stamps_s[known][-1]
        if drift_s > _LARGEST_DRIFT_S:
            recording.notes.append(
                warning(
                    f"{name}: its intervals add up to {drift_s:.0f} s more than its time stamps "
                    "allow, so later beats are late. Check it for repeated rows."
                )
            )
    starts_s = ends_s - lengths_s[known]
    gaps_s = _gaps_s(starts_s, ends_s)
    # A beat ends each interval, and another begins it if it is the first or follows a gap.
    beats_s = np.sort(np.concatenate([starts_s[:1], gaps_s[:, 1], ends_s]))
    if distrusted is not None:
        spans_s = np.column_stack([starts_s, ends_s])[distrusted[known]]
        gaps_s = np.concatenate([gaps_s, spans_s])
        gaps_s = gaps_s[np.argsort(gaps_s[:, 0])]
    lead_s = max(-float(beats_s[0]), 0.0)
    _begin_earlier(recording, lead_s, name)
    recording.beat_gaps_s = gaps_s + lead_s
    _set_beats(recording, beats_s + lead_s)
    return lead_s


def _check_runs_forwards(stamps_s: FloatArray, name: str) -> None:
    steps_s = np.diff(stamps_s)
    if np.sum(steps_s < 0) > len(stamps_s) / 4 or (steps_s < -_LONGEST_STEP_BACK_S).any():
        row = int(np.nanargmin(steps_s)) + 2  # The later row of that step, counted from 1.
        raise RecordingError(
            f"{name}: its time does not run forwards at data row {row}. "
            "Sort it, oldest first, and keep one person to a file."
        )


def _begin_earlier(recording: Recording, lead_s: float, name: str) -> None:
    check_duration(lead_s, Path(name))
    recording.start = recording.start.later(-lead_s)
    recording.clock_changes = [
        replace(change, at_s=change.at_s + lead_s) for change in recording.clock_changes
    ]


def _set_beats(recording: Recording, times_s: FloatArray) -> None:
    recording.beat_times_s = times_s
    recording.duration_s = max(recording.duration_s, float(times_s[-1]) + _AFTER_LAST_BEAT_S)


def _gaps_s(starts_s: FloatArray, ends_s: FloatArray) -> FloatArray:
    """A (start, stop) row wherever an interval begins later than the one before it ends."""
    follows_gap = starts_s[1:] - ends_s[:-1] > _SAME_BEAT_S
    return np.column_stack([ends_s[:-1], starts_s[1:]])[follows_gap]


def _interval_ends_s(lengths_s: FloatArray, stamps_s: FloatArray) -> FloatArray:
    """When each interval ends, on the clock of the stamps.

    Stamps are too coarse to time beats, but they show where data was lost. Between two such gaps
    the beats are spaced by the intervals alone, and the run as a whole is fitted to its stamps.
    """
    ends_s = np.cumsum(lengths_s)
    delays_s = stamps_s - ends_s
    stamped = np.flatnonzero(np.isfinite(delays_s))
    if not len(stamped):
        return ends_s
    delays_s = delays_s[stamped]
    # Stamps are the beats' own times if they step by the intervals, and are not whole seconds.
    stamps_match_intervals = np.sum(np.abs(np.diff(delays_s)) < _EXACT_S) > 0.5 * len(delays_s)
    has_fractions = (stamps_s[stamped] % 1).any()
    is_exact = stamps_match_intervals and has_fractions
    lost_s = _LOST_BY_EXACT_STAMPS_S if is_exact else _LOST_S
    first_rows = _first_rows_of_runs(delays_s, lost_s)
    shifts_s: list[float] = []
    for run_delays_s in np.split(delays_s, first_rows[1:]):
        shift_s = float(np.median(run_delays_s[:_FITTED_ROWS]))
        if shifts_s:  # A gap never comes out shorter than the delay that showed it.
            shift_s = max(shift_s, shifts_s[-1] + lost_s + _EXACT_S)
        shifts_s.append(shift_s)
    run_of_row = np.searchsorted(stamped[first_rows[1:]], np.arange(len(ends_s)), side="right")
    return ends_s + np.array(shifts_s)[run_of_row]


def _first_rows_of_runs(delays_s: FloatArray, lost_s: float) -> list[int]:
    """Find where each run of beats without lost data begins.

    A run ends where the stamps' delay grows for good. Rows that are only stamped late catch up
    again, so the smallest delay of the next rows is what counts.
    """
    padded_s = np.r_[delays_s, np.full(_CATCH_UP_ROWS - 1, np.inf)]
    lasting_delays_s = sliding_window_view(padded_s, _CATCH_UP_ROWS).min(axis=1)
    # The last rows have no time left to catch up, so they are allowed the usual lateness.
    usual_lateness_s = np.percentile(delays_s - lasting_delays_s, 95)
    first_of_last_rows = max(len(delays_s) - _CATCH_UP_ROWS, 1)
    lasting_delays_s[first_of_last_rows:] -= usual_lateness_s
    first_rows = [0]
    run_delay_s = lasting_delays_s[0]
    for row, delay_s in enumerate(lasting_delays_s.tolist()):
        if delay_s - run_delay_s > lost_s:
            first_rows.append(row)
            run_delay_s = delay_s
    return first_rows
