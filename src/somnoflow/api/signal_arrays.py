"""Making a recording from a user's arrays, and refusing those in the wrong unit or shape.

Each array is checked here, with a message that names its parameter. It is then added by the
functions that the file readers use, so that their checks and notes hold too.
"""

import datetime
import math
import numbers
import warnings
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from somnoflow.errors import RecordingError, SettingsError
from somnoflow.features.night import Need, Night
from somnoflow.hypnogram import EPOCH_S
from somnoflow.io.building import series
from somnoflow.io.building.sparseness import too_sparse
from somnoflow.io.clocks.time_text import parse_clock
from somnoflow.io.clocks.zones import place_in_zone
from somnoflow.io.limits import MAX_DURATION_S, MAX_RATE_HZ, check_duration
from somnoflow.recording import Channel, Listed, Recording, Role, Start
from somnoflow.signals.detection import BREATHING, CARDIAC
from somnoflow.signals.heart_rate import PLAUSIBLE_BPM
from somnoflow.signals.intervals import Intervals
from somnoflow.support.arrays import FloatArray

StartTime = str | datetime.time | datetime.datetime | np.datetime64

_LEAST_RATE_HZ = {Role.ECG: CARDIAC.min_rate_hz, Role.RESPIRATION: BREATHING.min_rate_hz}
# Two waveforms that were recorded together end together. This tells 250 Hz from 256 Hz.
_WAVEFORM_MISMATCH_SHARE = 0.01
# Beats and stages may stop a little before the signals do.
_OTHER_MISMATCH_SHARE = 0.1
# A whole recording's median rate, per minute. Outside the first range the sampling rate must be
# wrong. Outside the second it may be, since twice or half the true one lands there.
_POSSIBLE_PER_MIN = {Role.ECG: (28, 200), Role.RESPIRATION: (5, 50)}
_USUAL_PER_MIN = {Role.ECG: (40, 100), Role.RESPIRATION: (10, 24)}


def as_numbers(values: ArrayLike, parameter: str) -> FloatArray:
    """A copy as one row of floats, with NaN for whatever is missing or masked."""
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(float), np.nan)
    array = as_row(values, parameter)
    if array.dtype.kind in "mM" or isinstance(array[0], datetime.date | datetime.timedelta):
        raise RecordingError(
            f"{parameter}: holds dates or durations. Give seconds, as in "
            "(times - times.min()).dt.total_seconds(), and the first time as start_time."
        )
    not_numbers = RecordingError(f"{parameter}: holds something other than real numbers.")
    if array.dtype.kind not in "iufO":
        raise not_numbers
    try:
        floats = np.where(pd.isna(array), np.nan, array).astype(np.float64)
    except (TypeError, ValueError):
        raise not_numbers from None
    if np.isinf(floats).any():
        raise RecordingError(f"{parameter}: holds infinity. Mark what is missing with NaN.")
    if np.isnan(floats).all():
        raise RecordingError(f"{parameter}: holds only NaN.")
    return floats


def as_row(values: ArrayLike, parameter: str) -> np.ndarray:
    """A one-dimensional array. A table of one row or one column is taken for one too."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise RecordingError(f"{parameter}: holds rows of unequal length. Give one row.") from None
    if array.ndim == 0:
        raise RecordingError(
            f"{parameter}: is a {type(values).__name__}, and must be a list, an array or a Series."
        )
    if array.size == 0:
        raise RecordingError(f"{parameter}: is empty.")
    if array.size != max(array.shape):
        raise RecordingError(
            f"{parameter}: has the shape {array.shape}, and must have one dimension. "
            "Choose one column or channel."
        )
    return array.ravel()


def add_beat_times(recording: Recording, beat_times_s: ArrayLike, name: str) -> None:
    times_s = as_numbers(beat_times_s, "beat_times_s")
    if len(times_s) > 2 and np.isin(times_s, (0, 1)).all():
        raise RecordingError(
            "beat_times_s: holds only 0 and 1, like a column that marks the R peaks. "
            "Give np.flatnonzero(marks) / rate_hz."
        )
    _check_times(times_s, "beat_times_s", "If they are intervals, give them as rr_intervals_s.")
    if len(times_s) < 2:
        raise RecordingError("beat_times_s: holds only one beat.")
    usual_s = float(np.median(np.diff(times_s)))
    if not _is_beat_interval(usual_s):
        raise RecordingError(
            f"beat_times_s: its beats are {usual_s:g} apart, which is not seconds. Divide sample "
            "indices by the sampling rate, and milliseconds by 1000."
        )
    _check_counts_from_start(times_s, "beat_times_s")
    series.add_beat_times(recording, times_s, name)
    recording.listing.append(Listed("beat times", None, "beat-times"))


def add_rr_intervals(recording: Recording, rr_intervals_s: ArrayLike, name: str) -> None:
    values = as_numbers(rr_intervals_s, "rr_intervals_s")
    usual_s = float(np.nanmedian(values))
    if not _is_beat_interval(usual_s):
        raise RecordingError(
            f"rr_intervals_s: its usual value, {usual_s:g}, is no beat interval in seconds. Divide "
            "milliseconds by 1000, and samples by the sampling rate. Give times as beat_times_s."
        )
    series.add_intervals(recording, series.interval_lengths_s(values, "s", name), None, name)
    recording.listing.append(Listed("RR intervals", None, "rr-intervals"))


def add_heart_rate(
    recording: Recording, heart_rate_bpm: ArrayLike, heart_rate_times_s: ArrayLike, name: str
) -> None:
    bpm = as_numbers(heart_rate_bpm, "heart_rate_bpm")
    times_s = as_numbers(heart_rate_times_s, "heart_rate_times_s")
    if len(bpm) != len(times_s):
        raise RecordingError(
            f"heart_rate_bpm has {len(bpm):,} values, and heart_rate_times_s {len(times_s):,}. "
            "Give a time for each reading."
        )
    # Watches write 0 where they have no reading.
    usual_bpm = np.median(bpm[bpm > 0]) if (bpm > 0).any() else 0.0
    if not PLAUSIBLE_BPM[0] <= usual_bpm <= PLAUSIBLE_BPM[1]:
        raise RecordingError(
            f"heart_rate_bpm: its usual value, {usual_bpm:g}, is no heart rate in beats per "
            "minute. Give intervals as rr_intervals_s."
        )
    _check_times(times_s, "heart_rate_times_s", "Sort the readings along with them.")
    _check_counts_from_start(times_s, "heart_rate_times_s")
    series.add_heart_rate(recording, times_s, bpm, name)
    recording.listing.append(Listed("heart rate", None, "heart-rate"))


def add_waveform(recording: Recording, role: Role, samples: ArrayLike, rate_hz: float) -> None:
    """Add an ECG or a breathing signal. `role` is also the name of its parameter."""
    if not isinstance(rate_hz, numbers.Real) or not _LEAST_RATE_HZ[role] <= rate_hz <= MAX_RATE_HZ:
        raise SettingsError(
            f"{role}_rate_hz is {rate_hz!r}, and must be the samples per second, from "
            f"{_LEAST_RATE_HZ[role]:g} to {MAX_RATE_HZ:,}."
        )
    values = as_numbers(samples, role.value)
    duration_s = len(values) / float(rate_hz)
    check_duration(duration_s, Path(role.value))
    if recording.duration_s:
        share = _WAVEFORM_MISMATCH_SHARE if recording.channels else _OTHER_MISMATCH_SHARE
        if is_other_length(duration_s, recording, share):
            raise RecordingError(
                f"{role}: lasts {duration_s / 60:.0f} min at {rate_hz:g} Hz, and the other data "
                f"{recording.duration_s / 60:.0f} min. Check the sampling rates. If they are "
                "right, cut the longer, or pad a waveform's end with NaN."
            )
    # As in a file, the waveforms say how long the recording is.
    if recording.channels:
        duration_s = max(duration_s, recording.duration_s)
    recording.duration_s = duration_s
    recording.channels.append(Channel.from_values(role.value, role, float(rate_hz), values))
    recording.listing.append(Listed(role.value, float(rate_hz), role))


def is_other_length(
    duration_s: float, recording: Recording, most_share: float = _OTHER_MISMATCH_SHARE
) -> bool:
    """Whether something that should cover the recording is far longer or shorter than it."""
    allowed_s = max(most_share * recording.duration_s, 2 * EPOCH_S)
    return abs(duration_s - recording.duration_s) > allowed_s


def set_start(recording: Recording, start_time: StartTime) -> None:
    """Set the time of day. A start in a named time zone also gives the changes of the clocks."""
    if isinstance(start_time, np.datetime64):
        start_time = pd.Timestamp(start_time)
    clock_s = None
    if isinstance(start_time, str):
        clock_s = parse_clock(start_time)
    elif isinstance(start_time, datetime.time | datetime.datetime):
        clock_s = 3600.0 * start_time.hour + 60 * start_time.minute + start_time.second
    if clock_s is None or math.isnan(clock_s):
        raise SettingsError(
            f"start_time is {start_time!r}, and must be a time of day such as '23:05', "
            "a datetime.time or a datetime."
        )
    recording.start = Start(clock_s=clock_s)
    if isinstance(start_time, datetime.datetime) and isinstance(start_time.tzinfo, ZoneInfo):
        recording.start = Start.from_unix(start_time.timestamp())
        place_in_zone(recording, start_time.tzinfo.key)


def check_dense_enough(recording: Recording, name: str) -> None:
    """Refuse a heart rate that comes too seldom to stage, as reading a file does."""
    reason = too_sparse(recording)
    if reason:
        raise RecordingError(f"{name}: {reason} Check too that heart_rate_times_s is in seconds.")


def check_sampling_rates(night: Night) -> None:
    """Judge the stated sampling rates by how fast the heart and the breathing then come out."""
    if night.recording.with_role(Role.ECG) and night.has(Need.BEATS):
        _check_pace(night.beats, Role.ECG, "heart rate")
    if night.has(Need.RESPIRATION):
        _check_pace(night.breaths.peaks, Role.RESPIRATION, "breathing rate")


def _check_pace(intervals: Intervals, role: Role, what: str) -> None:
    per_min = 60 / np.median(intervals.lengths_s[intervals.valid])
    found = f"{role}: its median {what} is {per_min:.0f} a minute"
    lowest, highest = _POSSIBLE_PER_MIN[role]
    if not lowest <= per_min <= highest:
        raise RecordingError(f"{found}. Check {role}_rate_hz, and that this is the right signal.")
    lowest, highest = _USUAL_PER_MIN[role]
    if not lowest <= per_min <= highest:
        # The level is that of the line which called `make_recording`.
        warnings.warn(f"{found}, which is unusual. Check {role}_rate_hz.", stacklevel=4)


def _is_beat_interval(length_s: float) -> bool:
    shortest_s, longest_s = series.USUAL_INTERVAL_S
    return shortest_s <= length_s <= longest_s


def _check_times(times_s: FloatArray, parameter: str, hint_if_unsorted: str) -> None:
    missing = np.flatnonzero(np.isnan(times_s))
    if len(missing):
        raise RecordingError(
            f"{parameter}: holds NaN, first at position {missing[0]}. Leave those out: "
            "a long time between two values is taken for a gap."
        )
    backwards = np.flatnonzero(np.diff(times_s) < 0)
    if len(backwards):
        raise RecordingError(
            f"{parameter}: its times do not rise, first at position {backwards[0] + 1}. "
            f"Sort them, if they are of one recording. {hint_if_unsorted}"
        )


def _check_counts_from_start(times_s: FloatArray, parameter: str) -> None:
    if times_s[0] < 0 or times_s[-1] > MAX_DURATION_S:
        raise RecordingError(
            f"{parameter}: runs from {times_s[0]:g} to {times_s[-1]:g}, and must be seconds from "
            f"the start of a recording of at most {MAX_DURATION_S // 86400} days. Subtract the "
            "start, leave out what lies before it, and divide milliseconds by 1000."
        )
