"""Which epochs of a night have a signal worth judging."""

import numpy as np

from somnoflow.arrays import BoolArray
from somnoflow.features import windows
from somnoflow.features.night import Need, Night
from somnoflow.hypnogram import EPOCH_S
from somnoflow.signals.quality import MEASURES

_LEAST_NORMAL, _LEAST_COVERED, _MOST_NOISY = 1 / 3, 0.5, 0.9
# Successive breaths differ by a tenth in sleep, and the peaks of noise by a third.
_UNEVEN, _UNEVEN_WINDOW_S = 0.17, 600.0


def usable_epochs(night: Night, need: Need) -> BoolArray:
    if not night.has(need):
        return np.zeros(night.n_epochs, dtype=bool)
    quality = night.series.quality_of("respiration" if need == Need.RESPIRATION else "cardiac")
    noisy = quality[:, MEASURES.index("noisy")] > _MOST_NOISY
    if need == Need.BEATS:
        return (night.covered(night.normal_beats, EPOCH_S) >= _LEAST_NORMAL) & ~noisy
    covered = quality[:, MEASURES.index("coverage")] >= _LEAST_COVERED
    return covered & ~(breathing_noise(night) if need == Need.RESPIRATION else noisy)


def uneven_breathing(night: Night) -> BoolArray:
    """Noise is uneven, but so are trains of apneas."""
    peaks = night.breaths.peaks
    within = windows.Windows.of_intervals(peaks.times_s, night.centres_s, _UNEVEN_WINDOW_S)
    return windows.median(np.abs(np.diff(within.rows(np.log(peaks.lengths_s))))) > _UNEVEN


def breathing_noise(night: Night) -> BoolArray:
    """Faint or hissing breathing is still breathing if it is even."""
    noisy = night.series.quality_of("respiration")[:, MEASURES.index("noisy")] > _MOST_NOISY
    return noisy & uneven_breathing(night)
