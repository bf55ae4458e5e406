"""The breath detectors of the papers. Each gives the times of troughs and of peaks."""

import numpy as np
from scipy import signal

from somnoflow.arrays import BoolArray, FloatArray, IntArray
from somnoflow.signals.filters import butterworth, resample, running_percentile

FONSECA_RATE_HZ = 10.0
_FONSECA_ORDER, _FONSECA_CUTOFF_HZ, _FONSECA_BASELINE_S = 10, 0.6, 120.0
_FONSECA_MIN_DEPTH = 0.15
_THESIS_CUTOFF_HZ, _THESIS_ORDER = 0.7, 6


def detect_local_maxima(respiration: FloatArray, rate_hz: float) -> tuple[FloatArray, FloatArray]:
    """Every local minimum and maximum (Yang 2015, 3.2.1.4 and 3.2.3.1).

    The thesis's 0.7 Hz low-pass comes first, which leaves a 1 Hz signal as it is.
    """
    wave = butterworth(respiration, rate_hz, None, _THESIS_CUTOFF_HZ, _THESIS_ORDER)
    return signal.find_peaks(-wave)[0] / rate_hz, signal.find_peaks(wave)[0] / rate_hz


def detect_respdetect(respiration: FloatArray, rate_hz: float) -> tuple[FloatArray, FloatArray]:
    """Sign changes in the difference of two adjacent one-second means, as in BioSig.

    Like the original, which Goldammer et al. used, it has no amplitude threshold and marks each
    turn about one second late.
    """
    length = max(round(rate_hz), 1)
    sums = np.r_[0, np.cumsum(respiration - respiration.mean(dtype=np.float64))]
    change = sums[2 * length :] - 2 * sums[length:-length] + sums[: -2 * length]
    turns, is_peak = _sign_changes(np.where(np.abs(change) > 1e-9 * change.std(), change, 0))
    times_s = (turns + 2 * length - 1) / rate_hz
    return times_s[~is_peak], times_s[is_peak]


def detect_fonseca(respiration: FloatArray, rate_hz: float) -> tuple[FloatArray, FloatArray]:
    """The turns of `fonseca_turns` that are not false."""
    times_s = np.arange(int(len(respiration) / rate_hz * FONSECA_RATE_HZ)) / FONSECA_RATE_HZ
    wave = fonseca_filter(resample(respiration, rate_hz, times_s, FONSECA_RATE_HZ))
    turns, is_peak, is_false = fonseca_turns(wave)
    turns, is_peak = turns[~is_false], is_peak[~is_false]
    # Dropping false turns can leave two peaks or two troughs in a row. The more extreme one stays.
    run = np.cumsum(np.diff(is_peak, prepend=~is_peak[:1]))
    order = np.lexsort((np.where(is_peak, -1, 1) * wave[turns], run))
    kept = order[np.diff(run[order], prepend=0) > 0]
    return times_s[turns[kept][~is_peak[kept]]], times_s[turns[kept][is_peak[kept]]]


def fonseca_filter(wave: FloatArray) -> FloatArray:
    """A 10 Hz signal low-passed at 0.6 Hz, less its running median (Fonseca et al. 2017, II.B)."""
    smooth = butterworth(wave, FONSECA_RATE_HZ, None, _FONSECA_CUTOFF_HZ, _FONSECA_ORDER)
    return smooth - running_percentile(smooth, round(_FONSECA_BASELINE_S * FONSECA_RATE_HZ) + 1)


def fonseca_turns(wave: FloatArray) -> tuple[IntArray, BoolArray, BoolArray]:
    """The samples at which the slope changes sign, which are peaks, and which are false.

    A turn is false if the half breaths on either side of it together last less than the median
    half breath. Both ends of a swing are false if it is under 15 % of the median swing: the paper
    says "of all intervals" there too, which for a height can only mean heights.
    """
    turns, is_peak = _sign_changes(np.diff(wave))
    is_false = np.zeros(len(turns), dtype=bool)
    if len(turns) > 2:
        halves, swings = np.diff(turns), np.abs(np.diff(wave[turns]))
        is_false[1:-1] = halves[:-1] + halves[1:] < np.median(halves)
        shallow = swings < _FONSECA_MIN_DEPTH * np.median(swings)
        is_false[:-1] |= shallow
        is_false[1:] |= shallow
    return turns, is_peak, is_false


def _sign_changes(slope: FloatArray) -> tuple[IntArray, BoolArray]:
    """The first index of each new sign, passing over zeros, and whether that sign is negative."""
    moving = np.flatnonzero(slope)
    falling = slope[moving] < 0
    changed = np.flatnonzero(np.diff(falling)) + 1
    return moving[changed], falling[changed]
