"""Heart rate as a wearable gives it, whether from one or from beats."""

import numpy as np

from somnoflow.arrays import FloatArray
from somnoflow.formats.sparseness import LONGEST_STEP_S
from somnoflow.hypnogram import EPOCH_S
from somnoflow.signals.intervals import Intervals

STEP_S = 5.0
PLAUSIBLE_BPM = (25.0, 230.0)
_LONGEST_BRIDGE_S = 60.0
_ABOUT_A_MINUTE_S = 45.0


def from_readings(times_s: FloatArray, bpm: FloatArray, n_epochs: int) -> FloatArray:
    """For each `STEP_S`: the mean of its readings, else a line across a short gap, else NaN."""
    n_steps = round(n_epochs * EPOCH_S / STEP_S)
    usable = (bpm >= PLAUSIBLE_BPM[0]) & (bpm <= PLAUSIBLE_BPM[1])
    usable &= (times_s >= 0) & (times_s < n_steps * STEP_S)
    step = (times_s[usable] // STEP_S).astype(np.int64)
    counts = np.bincount(step, minlength=n_steps)
    known = np.flatnonzero(counts)
    if not len(known):
        return np.full(n_steps, np.nan)
    steps = np.arange(n_steps)
    values = np.interp(steps, known, np.bincount(step, bpm[usable])[known] / counts[known])
    gap = np.r_[np.inf, np.diff(known), np.inf][np.searchsorted(known, steps)]
    bridge_s = _LONGEST_BRIDGE_S
    if len(known) > 1 and np.median(np.diff(known)) * STEP_S > _ABOUT_A_MINUTE_S:
        bridge_s = LONGEST_STEP_S + STEP_S  # Readings once a minute are often a little late.
    return np.where((counts > 0) | (gap * STEP_S <= bridge_s), values, np.nan)


def from_beats(beats: Intervals, n_epochs: int) -> FloatArray:
    return from_readings(beats.times_s[1:], 60 / beats.lengths_s, n_epochs)
