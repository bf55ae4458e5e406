"""Beat detection as in Fonseca et al. (2017), II.B.

Baseline wander is removed by a Kaiser high-pass filter. Complexes are found by the rules of
Hamilton and Tompkins (1986), with the band and threshold of Hamilton (2002). Each peak is then
placed where its two steepest flanks, extended, cross.

Departures: the filters run both ways, and so need no delay. Hamilton's test for baseline shifts is
left out, since the Kaiser filter has removed them.
"""

import numpy as np
from scipy import ndimage, signal

from somnoflow.arrays import FloatArray, IntArray
from somnoflow.compiled import compiled
from somnoflow.signals.filters import butterworth, local_maxima, to_about
from somnoflow.signals.r_peaks import refine_peaks

KAISER_S, KAISER_CUTOFF_HZ, KAISER_ATTENUATION_DB = 1.016, 0.8, 30.0
_BAND_HZ = (8.0, 16.0)
_AVERAGE_S = 0.08
_BLANKING_S = 0.2
_T_WAVE_S = 0.36
_THRESHOLD = 0.3125
_HISTORY = 8
_LONG_GAP = 1.5
_RESTART_S = 8.0
_FLANK_S = 0.04


def remove_baseline(ecg: FloatArray, rate_hz: float) -> FloatArray:
    """The signal less its low-pass, which has linear phase and no delay."""
    reach = round(KAISER_S * rate_hz / 2)
    window = ("kaiser", signal.kaiser_beta(KAISER_ATTENUATION_DB))
    taps = signal.firwin(2 * reach + 1, KAISER_CUTOFF_HZ, window=window, fs=rate_hz)
    return ecg - signal.oaconvolve(np.pad(ecg, reach, "edge"), taps.astype(ecg.dtype), "valid")


def detect_hamilton(ecg: FloatArray, rate_hz: float) -> FloatArray:
    level = remove_baseline(ecg, rate_hz)
    wave, working_hz, first_s = to_about(level, rate_hz, 100.0)
    length = round(_AVERAGE_S * working_hz) | 1
    slope = np.abs(np.gradient(butterworth(wave, working_hz, *_BAND_HZ, order=2)))
    envelope = ndimage.uniform_filter1d(slope, length)
    peaks = local_maxima(envelope, round(_BLANKING_S * working_hz))
    steepness = ndimage.maximum_filter1d(np.abs(np.gradient(wave)), 2 * length + 1)[peaks]
    times_s = first_s + peaks / working_hz
    rough_s = times_s[_classify(times_s, envelope[peaks], steepness)]
    return _where_flanks_cross(level, rate_hz, refine_peaks(level, rate_hz, rough_s))


@compiled
def _classify(times_s: FloatArray, heights: FloatArray, steepness: FloatArray) -> IntArray:
    beats: list[int] = []
    complexes, noises, intervals_s = np.zeros(_HISTORY), np.zeros(_HISTORY), np.ones(_HISTORY)
    n_noises, heard_s, reserve = 0, -np.inf, -1
    for peak in range(len(times_s)):
        if times_s[peak] - heard_s > _RESTART_S:
            # Learn the level anew from the highest peak of each coming second.
            complexes[:], noises[:] = 0.0, 0.0
            for ahead in range(peak, len(times_s)):
                second = int(times_s[ahead] - times_s[peak])
                if second >= _HISTORY:
                    break
                complexes[second] = max(complexes[second], heights[ahead])
            heard_s, reserve = times_s[peak], -1
        threshold = noises.mean() + _THRESHOLD * (complexes.mean() - noises.mean())
        overdue = len(beats) and times_s[peak] - times_s[beats[-1]] > _LONG_GAP * intervals_s.mean()
        recovered = reserve if overdue and reserve >= 0 and heights[reserve] > threshold / 2 else -1
        for candidate in (recovered, peak):
            if candidate < 0:
                continue
            since_s = times_s[candidate] - times_s[beats[-1]] if len(beats) else np.inf
            t_wave = since_s < _T_WAVE_S and steepness[candidate] < steepness[beats[-1]] / 2
            if candidate == recovered or (heights[candidate] > threshold and not t_wave):
                complexes[len(beats) % _HISTORY] = heights[candidate]
                intervals_s[len(beats) % _HISTORY] = since_s if since_s < _RESTART_S else 1.0
                beats.append(candidate)
                heard_s, reserve = times_s[candidate], -1
            else:
                noises[n_noises % _HISTORY] = heights[candidate]
                n_noises += 1
                if since_s >= _T_WAVE_S and (reserve < 0 or heights[candidate] > heights[reserve]):
                    reserve = candidate
    return np.array(beats)


def _where_flanks_cross(ecg: FloatArray, rate_hz: float, tips_s: FloatArray) -> FloatArray:
    reach = max(round(_FLANK_S * rate_hz), 2)
    tips = np.rint(tips_s * rate_hz).astype(np.int64)
    shapes = ecg[np.clip(tips[:, None] + np.arange(-reach, reach + 1), 0, len(ecg) - 1)]
    shapes = shapes * np.sign(2 * shapes[:, [reach]] - shapes[:, [0]] - shapes[:, [-1]])
    slopes, beat = np.diff(shapes).astype(np.float64), np.arange(len(tips))
    rise, fall = slopes[:, :reach].argmax(axis=1), reach + slopes[:, reach:].argmin(axis=1)
    up, down = slopes[beat, rise], slopes[beat, fall]
    lift = shapes[beat, fall] - down * fall - shapes[beat, rise] + up * rise
    crossing = lift / np.where((up > 0) & (down < 0), up - down, np.nan)
    between = (crossing >= rise) & (crossing <= fall + 1)
    return np.unique(np.where(between, (tips - reach + crossing) / rate_hz, tips_s))
