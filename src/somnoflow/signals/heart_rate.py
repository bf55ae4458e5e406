"""Heart rate every five seconds, from a wearable's readings or from beats."""

import numpy as np

from somnoflow.hypnogram import EPOCH_S
from somnoflow.io.building.sparseness import LONGEST_STEP_S
from somnoflow.signals.intervals import Intervals
from somnoflow.support.arrays import FloatArray

STEP_S = 5.0
PLAUSIBLE_BPM = (25.0, 230.0)
_LONGEST_INTERPOLATED_S = 60.0
# Readings that are usually further apart than this are taken to come once a minute.
_SPARSE_SPACING_S = 45.0


def from_readings(times_s: FloatArray, bpm: FloatArray, n_epochs: int) -> FloatArray:
    """The mean of the plausible readings in each `STEP_S`, in beats per minute.

    Short gaps are interpolated linearly, and longer ones are NaN.
    """
    n_steps = round(n_epochs * EPOCH_S / STEP_S)
    plausible = (bpm >= PLAUSIBLE_BPM[0]) & (bpm <= PLAUSIBLE_BPM[1])
    usable = plausible & (times_s >= 0) & (times_s < n_steps * STEP_S)
    step_of_reading = (times_s[usable] // STEP_S).astype(np.int64)
    counts = np.bincount(step_of_reading, minlength=n_steps)
    known_steps = np.flatnonzero(counts)
    if not len(known_steps):
        return np.full(n_steps, np.nan)

    sums = np.bincount(step_of_reading, weights=bpm[usable])
    steps = np.arange(n_steps)
    interpolated = np.interp(steps, known_steps, sums[known_steps] / counts[known_steps])

    spacings_s = np.diff(known_steps) * STEP_S
    longest_gap_s = _LONGEST_INTERPOLATED_S
    if len(spacings_s) and np.median(spacings_s) > _SPARSE_SPACING_S:
        longest_gap_s = LONGEST_STEP_S + STEP_S  # Readings once a minute are often a little late.
    gap_around_step_s = np.r_[np.inf, spacings_s, np.inf][np.searchsorted(known_steps, steps)]
    return np.where((counts > 0) | (gap_around_step_s <= longest_gap_s), interpolated, np.nan)


def from_beats(beats: Intervals, n_epochs: int) -> FloatArray:
    """As `from_readings`, with each valid interval as a reading at its end."""
    return from_readings(beats.times_s[1:], 60 / beats.lengths_s, n_epochs)
