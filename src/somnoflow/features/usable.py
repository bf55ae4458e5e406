"""Which epochs of a night have a signal worth judging."""

import numpy as np

from somnoflow.arrays import BoolArray, FloatArray
from somnoflow.features import windows
from somnoflow.features.night import Need, Night
from somnoflow.hypnogram import EPOCH_S
from somnoflow.signals.quality import MEASURES, SIGNALS

EPOCH_MEASURES = (*MEASURES, "irregular")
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


def epoch_quality(night: Night) -> FloatArray:
    """By epoch, `SIGNALS` and `EPOCH_MEASURES`: the signals' own measures, then the rhythm's."""
    irregular = np.full((night.n_epochs, len(SIGNALS), 1), np.nan, dtype=np.float32)
    if night.has(Need.HEART_RATE):
        irregular[:, SIGNALS.index("cardiac"), 0] = night.irregular
    return np.concatenate([night.series.quality, irregular], axis=2)


def has_signal(night: Night, need: Need) -> BoolArray:
    """Where the sensor gave something, whether or not it is usable."""
    quality = night.series.quality_of("respiration" if need == Need.RESPIRATION else "cardiac")
    covered = quality[:, MEASURES.index("coverage")] >= _LEAST_COVERED
    return covered | (quality[:, MEASURES.index("noisy")] > _LEAST_COVERED)


def uneven_breathing(night: Night) -> BoolArray:
    """Noise is uneven, but so are trains of apneas."""
    peaks = night.breaths.peaks
    within = windows.Windows.of_intervals(peaks.times_s, night.centres_s, _UNEVEN_WINDOW_S)
    return windows.median(np.abs(np.diff(within.rows(np.log(peaks.lengths_s))))) > _UNEVEN


def breathing_noise(night: Night) -> BoolArray:
    """Faint or hissing breathing is still breathing if it is even."""
    noisy = night.series.quality_of("respiration")[:, MEASURES.index("noisy")] > _MOST_NOISY
    return noisy & uneven_breathing(night)
