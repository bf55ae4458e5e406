"""Whether a wearable's heart rate comes often enough to stage."""

import numpy as np

from somnoflow.recording import HeartRate, Recording
from somnoflow.support.arrays import FloatArray

# One value a minute, with room for a late one. Stages last minutes, so fewer cannot follow them.
LONGEST_STEP_S = 75.0
SHORTEST_NIGHT_S = 3 * 3600.0
_COARSE_STEP_S = 30.0
_LONGEST_COUNTED_STEP_S = 3600.0
_REMEDY = (
    "Give the export's whole folder if that has more detail, or record the night as a workout, "
    "during which watches measure every few seconds."
)


def covered_s(times_s: FloatArray) -> float:
    """How much time lies between sorted readings that are close enough to stage."""
    steps_s = np.diff(times_s)
    return float(steps_s[steps_s <= LONGEST_STEP_S].sum())


def too_sparse(recording: Recording) -> str | None:
    """Why a recording that has only a heart rate cannot be staged, if it cannot."""
    if recording.heart_rate is None or recording.beat_times_s is not None or recording.channels:
        return None
    times_s = _times_within(recording.heart_rate, recording.duration_s)
    sparse_steps_s = _sparse_steps_s(times_s)
    dense_s = covered_s(times_s)
    sparse_s = np.minimum(sparse_steps_s, _LONGEST_COUNTED_STEP_S).sum()
    if dense_s >= SHORTEST_NIGHT_S or sparse_s <= dense_s:
        return None
    return describe_too_sparse(times_s)


def describe_too_sparse(times_s: FloatArray) -> str:
    sparse_steps_s = _sparse_steps_s(times_s)
    if not len(sparse_steps_s):
        return f"no day has {SHORTEST_NIGHT_S / 3600:g} h of heart rate, too little to stage."
    return (
        f"its heart rate has one value in {np.median(sparse_steps_s):.0f} s, which is too sparse "
        f"to stage. At least one a minute is needed. {_REMEDY}"
    )


def sparseness_note(recording: Recording) -> str | None:
    """What a user should know of how often the heart rate comes."""
    if recording.heart_rate is None or recording.beat_times_s is not None:
        return None
    if reason := too_sparse(recording):
        return reason
    times_s = _times_within(recording.heart_rate, recording.duration_s)
    sparse_steps_s = _sparse_steps_s(times_s)
    sparse_s = sparse_steps_s[sparse_steps_s <= _LONGEST_COUNTED_STEP_S].sum()
    if sparse_s >= 3600:
        return f"{sparse_s / 3600:.0f} h of its heart rate are too sparse to stage."
    step_s = np.median(np.diff(times_s)) if len(times_s) > 1 else 0.0
    if step_s >= _COARSE_STEP_S:
        return (
            f"its heart rate has one value in {step_s:.0f} s. The stages will be less accurate "
            "than from one every few seconds."
        )
    return None


def _times_within(readings: HeartRate, duration_s: float) -> FloatArray:
    return np.unique(readings.times_s[(readings.times_s >= 0) & (readings.times_s <= duration_s)])


def _sparse_steps_s(times_s: FloatArray) -> FloatArray:
    """The long steps that come next to another. One on its own is a gap."""
    steps_s = np.diff(times_s)
    is_long = steps_s > LONGEST_STEP_S
    beside_long = np.r_[False, is_long[:-1]] | np.r_[is_long[1:], False]
    return steps_s[is_long & beside_long[: len(is_long)]]
