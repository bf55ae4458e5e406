"""Beat detection as in Fonseca et al. (2017), II.B.

Baseline wander is removed by a Kaiser high-pass filter. Complexes are found by the rules of
Hamilton and Tompkins (1986), with the band and threshold of Hamilton (2002). Each peak is then
placed where its two steepest flanks, extended, cross.

Departures: the filters run both ways, and so need no delay. Hamilton's test for baseline shifts is
left out, since the Kaiser filter has removed them.
"""

import numpy as np
import scipy

from somnoflow.signals.filters import butterworth, local_maxima, round_up_to_odd, to_working_rate
from somnoflow.signals.r_peaks import refine_peaks
from somnoflow.support.arrays import FloatArray, IntArray
from somnoflow.support.compiled import compiled

# Fonseca et al. 2017, II.B
KAISER_LENGTH_S = 1.016
KAISER_CUTOFF_HZ = 0.8
KAISER_ATTENUATION_DB = 30.0

# Hamilton and Tompkins 1986, with the band and the threshold of Hamilton 2002
_BAND_HZ = (8.0, 16.0)
_MOVING_AVERAGE_S = 0.08
_BLANKING_S = 0.2
_T_WAVE_S = 0.36
# The threshold lies this share of the way from the noise level to the QRS level.
_THRESHOLD_SHARE = 0.3125
_HISTORY_LENGTH = 8
# After this many times the usual interval without a beat, a weaker peak is accepted.
_SEARCH_BACK_RATIO = 1.5

_WORKING_RATE_HZ = 100.0
_RESTART_S = 8.0
_DEFAULT_INTERVAL_S = 1.0
_FLANK_S = 0.04
_NO_PEAK = -1


def remove_baseline(ecg: FloatArray, rate_hz: float) -> FloatArray:
    """Remove baseline wander by subtracting a low-pass that has linear phase and no delay."""
    radius = round(KAISER_LENGTH_S * rate_hz / 2)
    window = ("kaiser", scipy.signal.kaiser_beta(KAISER_ATTENUATION_DB))
    taps = scipy.signal.firwin(2 * radius + 1, KAISER_CUTOFF_HZ, window=window, fs=rate_hz)
    baseline = scipy.signal.oaconvolve(np.pad(ecg, radius, "edge"), taps.astype(ecg.dtype), "valid")
    return ecg - baseline


def detect_hamilton(ecg: FloatArray, rate_hz: float) -> FloatArray:
    """Beat times in seconds, in a stretch of ECG without gaps."""
    high_passed = remove_baseline(ecg, rate_hz)
    working = to_working_rate(high_passed, rate_hz, _WORKING_RATE_HZ)
    qrs_band = butterworth(working.samples, working.rate_hz, *_BAND_HZ, order=2)
    length = round_up_to_odd(round(_MOVING_AVERAGE_S * working.rate_hz))
    envelope = scipy.ndimage.uniform_filter1d(np.abs(np.gradient(qrs_band)), length)
    peaks = local_maxima(envelope, round(_BLANKING_S * working.rate_hz))

    slope = np.abs(np.gradient(working.samples))
    steepness = scipy.ndimage.maximum_filter1d(slope, 2 * length + 1)[peaks]
    times_s = working.times_s(peaks)
    beats = _classify(times_s, envelope[peaks], steepness)
    tips_s = refine_peaks(high_passed, rate_hz, times_s[beats])
    return _where_flanks_cross(high_passed, rate_hz, tips_s)


@compiled
def _classify(times_s: FloatArray, heights: FloatArray, steepness: FloatArray) -> IntArray:
    """The indices of the envelope's peaks that are beats."""
    beats: list[int] = []
    # Ring buffers of the last few values.
    qrs_heights = np.zeros(_HISTORY_LENGTH)
    noise_heights = np.zeros(_HISTORY_LENGTH)
    intervals_s = np.full(_HISTORY_LENGTH, _DEFAULT_INTERVAL_S)
    n_noise_peaks = 0
    last_activity_s = -np.inf
    # The highest peak since the last beat that was rejected, and is too late to be its T wave.
    best_rejected = _NO_PEAK
    for peak in range(len(times_s)):
        if times_s[peak] - last_activity_s > _RESTART_S:
            qrs_heights[:] = _highest_of_each_second(times_s[peak:], heights[peak:])
            noise_heights[:] = 0.0
            last_activity_s = times_s[peak]
            best_rejected = _NO_PEAK
        noise_level = noise_heights.mean()
        threshold = noise_level + _THRESHOLD_SHARE * (qrs_heights.mean() - noise_level)

        recovered = _NO_PEAK
        if len(beats) and best_rejected != _NO_PEAK:
            overdue = times_s[peak] - times_s[beats[-1]] > _SEARCH_BACK_RATIO * intervals_s.mean()
            if overdue and heights[best_rejected] > threshold / 2:
                recovered = best_rejected

        for candidate in (recovered, peak):
            if candidate == _NO_PEAK:
                continue
            height = heights[candidate]
            since_beat_s = times_s[candidate] - times_s[beats[-1]] if len(beats) else np.inf
            may_be_t_wave = since_beat_s < _T_WAVE_S
            is_t_wave = may_be_t_wave and steepness[candidate] < steepness[beats[-1]] / 2
            if candidate == recovered or (height > threshold and not is_t_wave):
                slot = len(beats) % _HISTORY_LENGTH
                qrs_heights[slot] = height
                intervals_s[slot] = (
                    since_beat_s if since_beat_s < _RESTART_S else _DEFAULT_INTERVAL_S
                )
                beats.append(candidate)
                last_activity_s = times_s[candidate]
                best_rejected = _NO_PEAK
            else:
                noise_heights[n_noise_peaks % _HISTORY_LENGTH] = height
                n_noise_peaks += 1
                is_highest = best_rejected == _NO_PEAK or height > heights[best_rejected]
                if is_highest and not may_be_t_wave:
                    best_rejected = candidate
    return np.array(beats)


@compiled
def _highest_of_each_second(times_s: FloatArray, heights: FloatArray) -> FloatArray:
    """The highest peak in each of the first seconds, from which the QRS level is learned anew."""
    highest = np.zeros(_HISTORY_LENGTH)
    for peak in range(len(times_s)):
        second = int(times_s[peak] - times_s[0])
        if second >= _HISTORY_LENGTH:
            break
        highest[second] = max(highest[second], heights[peak])
    return highest


def _where_flanks_cross(ecg: FloatArray, rate_hz: float, tips_s: FloatArray) -> FloatArray:
    """Move each tip to where the tangents of its steepest rise and fall cross, if they do."""
    radius = max(round(_FLANK_S * rate_hz), 2)
    tips = np.rint(tips_s * rate_hz).astype(np.int64)
    around_tips = np.clip(tips[:, None] + np.arange(-radius, radius + 1), 0, len(ecg) - 1)
    shapes = ecg[around_tips]
    polarity = np.sign(2 * shapes[:, [radius]] - shapes[:, [0]] - shapes[:, [-1]])
    shapes = shapes * polarity

    slopes = np.diff(shapes).astype(np.float64)
    beat = np.arange(len(tips))
    rise = slopes[:, :radius].argmax(axis=1)
    fall = radius + slopes[:, radius:].argmin(axis=1)
    rise_slope = slopes[beat, rise]
    fall_slope = slopes[beat, fall]
    intercept_gap = shapes[beat, fall] - fall_slope * fall - shapes[beat, rise] + rise_slope * rise
    has_flanks = (rise_slope > 0) & (fall_slope < 0)
    crossing = intercept_gap / np.where(has_flanks, rise_slope - fall_slope, np.nan)
    between_flanks = (crossing >= rise) & (crossing <= fall + 1)
    crossings_s = (tips - radius + crossing) / rate_hz
    return np.unique(np.where(between_flanks, crossings_s, tips_s))
