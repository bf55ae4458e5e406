"""The breath detectors of the papers. Each gives the times of troughs and of peaks, in seconds.

A turn is a trough or a peak. A swing is the height between one turn and the next.
"""

import numpy as np
import scipy

from somnoflow.signals.filters import butterworth, resample, running_percentile
from somnoflow.support.arrays import BoolArray, FloatArray, IntArray

# Fonseca et al. 2017, II.B
FONSECA_RATE_HZ = 10.0
_FONSECA_ORDER = 10
_FONSECA_CUTOFF_HZ = 0.6
_FONSECA_BASELINE_S = 120.0
_FONSECA_MIN_SWING = 0.15

# Yang 2015, 3.2.1.2
_THESIS_CUTOFF_HZ = 0.7
_THESIS_ORDER = 6


def detect_local_maxima(respiration: FloatArray, rate_hz: float) -> tuple[FloatArray, FloatArray]:
    """Every local minimum and maximum (Yang 2015, 3.2.1.4 and 3.2.3.1).

    The thesis's 0.7 Hz low-pass comes first, which leaves a 1 Hz signal as it is.
    """
    wave = butterworth(respiration, rate_hz, None, _THESIS_CUTOFF_HZ, _THESIS_ORDER)
    troughs, _ = scipy.signal.find_peaks(-wave)
    peaks, _ = scipy.signal.find_peaks(wave)
    return troughs / rate_hz, peaks / rate_hz


def detect_respdetect(respiration: FloatArray, rate_hz: float) -> tuple[FloatArray, FloatArray]:
    """Sign changes in the difference of two adjacent one-second means, as in BioSig.

    Like the original, which Goldammer et al. used, it has no amplitude threshold and marks each
    turn about one second late.
    """
    second = max(round(rate_hz), 1)
    sums = np.r_[0, np.cumsum(respiration - respiration.mean(dtype=np.float64))]
    change = sums[2 * second :] - 2 * sums[second:-second] + sums[: -2 * second]
    above_rounding_error = np.abs(change) > 1e-9 * change.std()
    turns, is_peak = _sign_changes(np.where(above_rounding_error, change, 0))
    times_s = (turns + 2 * second - 1) / rate_hz
    return times_s[~is_peak], times_s[is_peak]


def detect_fonseca(respiration: FloatArray, rate_hz: float) -> tuple[FloatArray, FloatArray]:
    """The turns of the filtered signal, without the false ones (Fonseca et al. 2017, II.B)."""
    times_s = np.arange(int(len(respiration) / rate_hz * FONSECA_RATE_HZ)) / FONSECA_RATE_HZ
    wave = fonseca_filter(resample(respiration, rate_hz, times_s, FONSECA_RATE_HZ))
    turns, is_peak, is_false = fonseca_turns(wave)
    turns = turns[~is_false]
    is_peak = is_peak[~is_false]
    # Dropping false turns can leave two peaks or two troughs in a row.
    kept = _most_extreme_of_each_run(wave[turns], is_peak)
    turns_s = times_s[turns[kept]]
    is_peak = is_peak[kept]
    return turns_s[~is_peak], turns_s[is_peak]


def fonseca_filter(wave: FloatArray) -> FloatArray:
    """A 10 Hz signal low-passed at 0.6 Hz, less its running median (Fonseca et al. 2017, II.B)."""
    smooth = butterworth(wave, FONSECA_RATE_HZ, None, _FONSECA_CUTOFF_HZ, _FONSECA_ORDER)
    baseline = running_percentile(smooth, round(_FONSECA_BASELINE_S * FONSECA_RATE_HZ) + 1)
    return smooth - baseline


def fonseca_turns(wave: FloatArray) -> tuple[IntArray, BoolArray, BoolArray]:
    """The samples at which the slope changes sign, which are peaks, and which are false.

    A turn is false if the half breaths on either side of it together last less than the median
    half breath. Both ends of a swing are false if it is under 15 % of the median swing: the paper
    says "of all intervals" there too, which for a height can only mean heights.
    """
    turns, is_peak = _sign_changes(np.diff(wave))
    is_false = np.zeros(len(turns), dtype=bool)
    if len(turns) > 2:
        half_breaths = np.diff(turns)
        is_false[1:-1] = half_breaths[:-1] + half_breaths[1:] < np.median(half_breaths)
        swings = np.abs(np.diff(wave[turns]))
        shallow = swings < _FONSECA_MIN_SWING * np.median(swings)
        is_false[:-1] |= shallow
        is_false[1:] |= shallow
    return turns, is_peak, is_false


def _most_extreme_of_each_run(heights: FloatArray, is_peak: BoolArray) -> IntArray:
    """The index of the highest of each run of peaks, and of the lowest of each run of troughs."""
    starts_run = np.diff(is_peak, prepend=~is_peak[:1])
    run_number = np.cumsum(starts_run)
    most_extreme_first = np.where(is_peak, -heights, heights)
    order = np.lexsort((most_extreme_first, run_number))
    return order[starts_run]


def _sign_changes(slope: FloatArray) -> tuple[IntArray, BoolArray]:
    """The first index of each new sign, passing over zeros, and whether that sign is negative."""
    nonzero = np.flatnonzero(slope)
    falling = slope[nonzero] < 0
    changed = np.flatnonzero(np.diff(falling)) + 1
    return nonzero[changed], falling[changed]
