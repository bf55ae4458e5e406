"""Which epochs of a night have a signal that is good enough to stage."""

import numpy as np

from somnoflow.features import windows
from somnoflow.features.night import Need, Night
from somnoflow.hypnogram import EPOCH_S
from somnoflow.signals.quality import COVERAGE_COLUMN, MEASURES, NOISY_COLUMN, SIGNALS
from somnoflow.support.arrays import BoolArray, FloatArray

EPOCH_MEASURES = (*MEASURES, "irregular")
# Shares of an epoch: in normal beat intervals, in any valid intervals, and noisy.
_LEAST_NORMAL = 1 / 3
_LEAST_COVERED = 0.5
_MOST_NOISY = 0.9
# Successive breaths differ by a tenth in sleep, and the peaks of noise by a third.
_UNEVEN_LOG_CHANGE = 0.17
_UNEVEN_WINDOW_S = 600.0


def usable_epochs(night: Night, need: Need) -> BoolArray:
    """Which epochs have enough of the needed signal, and not too much noise."""
    if not night.has(need):
        return np.zeros(night.n_epochs, dtype=bool)
    quality = _quality_for(night, need)
    noisy = quality[:, NOISY_COLUMN] > _MOST_NOISY
    if need == Need.BEATS:
        return (night.covered(night.normal_beats, EPOCH_S) >= _LEAST_NORMAL) & ~noisy
    covered = quality[:, COVERAGE_COLUMN] >= _LEAST_COVERED
    if need == Need.RESPIRATION:
        return covered & ~breathing_noise(night)
    return covered & ~noisy


def epoch_quality(night: Night) -> FloatArray:
    """By epoch, `SIGNALS` and `EPOCH_MEASURES`: the signals' own measures, then the rhythm's."""
    irregular = np.full((night.n_epochs, len(SIGNALS), 1), np.nan, dtype=np.float32)
    if night.has(Need.HEART_RATE):
        irregular[:, SIGNALS.index("cardiac"), 0] = night.irregular
    return np.concatenate([night.series.quality, irregular], axis=2)


def has_signal(night: Night, need: Need) -> BoolArray:
    """Where the sensor gave something, whether or not it is usable."""
    quality = _quality_for(night, need)
    covered = quality[:, COVERAGE_COLUMN] >= _LEAST_COVERED
    return covered | (quality[:, NOISY_COLUMN] > _LEAST_COVERED)


def uneven_breathing(night: Night) -> BoolArray:
    """Where successive breaths differ much in length, as in noise but also in trains of apneas."""
    peaks = night.breaths.peaks
    within = windows.Windows.of_intervals(peaks.times_s, night.centres_s, _UNEVEN_WINDOW_S)
    log_changes = np.diff(within.rows(np.log(peaks.lengths_s)))
    return windows.median(np.abs(log_changes)) > _UNEVEN_LOG_CHANGE


def breathing_noise(night: Night) -> BoolArray:
    """Where the respiration is only noise. A noisy signal with even breaths is still breathing."""
    noisy = night.series.quality_of("respiration")[:, NOISY_COLUMN] > _MOST_NOISY
    return noisy & uneven_breathing(night)


def _quality_for(night: Night, need: Need) -> FloatArray:
    signal = "respiration" if need == Need.RESPIRATION else "cardiac"
    return night.series.quality_of(signal)
