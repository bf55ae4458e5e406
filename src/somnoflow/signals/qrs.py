"""The default QRS detector.

Peaks of the QRS band's envelope are candidates. Each is worth more the further it stands above a
threshold between the local noise and the local beats. The beats are then the sequence of
candidates with the most worth, less a price for every interval that breaks the local rhythm. A
weak beat in its expected place is so kept, and a burst of noise between two beats dropped. Every
level is a ratio and looks both ways in time, so gain, polarity and a bad start do not matter.
"""

import numpy as np
from scipy import signal

from somnoflow.arrays import BoolArray, FloatArray
from somnoflow.compiled import compiled
from somnoflow.signals.filters import block_means, local_maxima, running_percentile
from somnoflow.signals.r_peaks import refine_peaks

_WORKING_RATE_HZ = 100.0
_BAND_HZ = (8.0, 30.0)
_ENVELOPE_S = 0.13
_CANDIDATE_REACH_S = 0.15
# Nearly every block this long holds a beat, so its highest point is a beat's and its lowest
# third is the background.
_BLOCK_S = 2.0
_BLOCK_STRIDE = 4
_LEVEL_BLOCKS = 7
_CONTRAST_BLOCKS = 15
# In pure noise the highest point is about twice the background.
_MIN_CONTRAST = 2.3

# The threshold is a share of the beats' level plus a multiple of the background. The first pass
# takes the level from the blocks. The second takes it from the smaller of the beats that the first
# found, so that small beats between tall ventricular ones are kept.
_LEVEL_SHARES = (0.25, 0.2)
_NOISE_WEIGHT = 1.2
_LEVEL_BEATS = 17
_SMALL_BEAT_PERCENTILE = 20

# Worth and prices are in units of log(height / threshold). Intervals are relative to the usual.
_MAX_WORTH = 1.3
_REFRACTORY_S = 0.2
_EARLY, _EARLY_PRICE = 0.75, 1.5
_LATE, _MISSED, _LATE_PRICE = 1.4, 2.0, 1.0
_LONGEST_RHYTHM_S = 4.0
_T_WAVE_S, _T_WAVE_MARGIN = 0.38, 0.3


def detect_qrs(ecg: FloatArray, rate_hz: float) -> FloatArray:
    """Beat times in seconds, in a stretch of ECG without gaps."""
    envelope, step = _qrs_envelope(ecg, rate_hz)
    peaks = local_maxima(envelope, round(_CANDIDATE_REACH_S * rate_hz / step))
    tops, floors, block_length = _blocks(envelope, rate_hz / step)
    block_of = np.minimum(peaks // block_length, len(tops) - 1)
    readable = (running_percentile(tops / floors, _CONTRAST_BLOCKS) > _MIN_CONTRAST)[block_of]
    peaks, block_of = peaks[readable], block_of[readable]
    if not len(peaks):
        return np.empty(0)

    times_s = (peaks * step + (step - 1) / 2) / rate_hz
    heights = envelope[peaks]
    level, noise = running_percentile(tops, _LEVEL_BLOCKS)[block_of], floors[block_of]
    usual_s = np.full(len(peaks), np.nan)
    for share in _LEVEL_SHARES:
        worth = np.minimum(np.log(heights / (share * level + _NOISE_WEIGHT * noise)), _MAX_WORTH)
        chosen = _best_sequence(times_s, heights, worth, usual_s)
        beats_s = times_s[chosen]
        if len(beats_s) < 3 or share == _LEVEL_SHARES[-1]:
            break
        small = running_percentile(heights[chosen], _LEVEL_BEATS, _SMALL_BEAT_PERCENTILE)
        level = np.interp(times_s, beats_s, small)
        usual_s = np.interp(
            times_s, beats_s[1:], running_percentile(np.diff(beats_s), _LEVEL_BEATS)
        )
    return refine_peaks(ecg, rate_hz, beats_s)


def block_contrast(ecg: FloatArray, rate_hz: float) -> tuple[FloatArray, float]:
    """How many times the beats stand above the background in each block, and a block's length."""
    envelope, step = _qrs_envelope(ecg, rate_hz)
    tops, floors, block_length = _blocks(envelope, rate_hz / step)
    return tops / floors, block_length * step / rate_hz


def _qrs_envelope(ecg: FloatArray, rate_hz: float) -> tuple[FloatArray, int]:
    """The running root mean square of the QRS band, and how many samples each value stands for."""
    step = max(int(rate_hz // _WORKING_RATE_HZ), 1)
    working_hz = rate_hz / step
    band = block_means(ecg, step)
    band -= band[0]
    edges_hz = _BAND_HZ[0], min(_BAND_HZ[1], 0.45 * working_hz)
    sections = signal.butter(2, edges_hz, "bandpass", fs=working_hz, output="sos")
    _filter_both_ways(band, sections)
    return _running_rms(band, round(_ENVELOPE_S * working_hz / 4)), 2 * step


def _blocks(envelope: FloatArray, rate_hz: float) -> tuple[FloatArray, FloatArray, int]:
    """Each block's highest point and background, and a block's length in samples."""
    length = min(round(_BLOCK_S * rate_hz), len(envelope))
    blocks = envelope[: len(envelope) // length * length].reshape(-1, length)
    tops = blocks.max(axis=1)
    ordered = np.sort(blocks[:, ::_BLOCK_STRIDE], axis=1)
    return tops, np.maximum(ordered[:, ordered.shape[1] // 3], 1e-9 * tops + 1e-300), length


@compiled
def _filter_both_ways(values: FloatArray, sections: FloatArray) -> None:
    """Two second-order sections in place, which takes a fraction of SciPy's time and memory."""
    b0, b1, b2, _, a1, a2 = sections[0]
    d0, d1, d2, _, c1, c2 = sections[1]
    for direction in (1, -1):
        view = values[::direction]
        u1 = u2 = v1 = v2 = 0.0
        for index in range(len(view)):
            given = view[index]
            middle = b0 * given + u1
            u1 = b1 * given + u2 - a1 * middle
            u2 = b2 * given - a2 * middle
            result = d0 * middle + v1
            v1 = d1 * middle + v2 - c1 * result
            v2 = d2 * middle - c2 * result
            view[index] = result


@compiled
def _running_rms(values: FloatArray, reach: int) -> FloatArray:
    """One value per pair of samples, under a parabolic window of `reach` pairs each way.

    Each sum is made afresh, since a running sum would keep the rounding error of a huge artefact.
    The work goes a piece at a time so that it stays in the cache, and overwrites `values`.
    """
    piece, count = 2048, len(values) // 2
    squares, totals = np.zeros(piece + 2 * reach), np.zeros(piece)
    for first in range(0, count, piece):
        ahead, fresh = values[2 * first : 2 * count], squares[reach:]
        for index in range(reach):
            squares[index] = squares[piece + index]
        fresh[:] = 0.0
        for index in range(min(len(fresh), count - first)):
            fresh[index] = ahead[2 * index] ** 2 + ahead[2 * index + 1] ** 2
        totals[:] = 0.0
        for shift in range(2 * reach + 1):
            weight, shifted = 1 - ((shift - reach) / (reach + 0.75)) ** 2, squares[shift:]
            for index in range(piece):
                totals[index] += weight * shifted[index]
        target = values[first:count]
        for index in range(min(piece, len(target))):
            target[index] = np.sqrt(totals[index])
    return values[:count]


@compiled
def _best_sequence(
    times_s: FloatArray, heights: FloatArray, worth: FloatArray, usual_s: FloatArray
) -> BoolArray:
    """Which candidates are beats, by dynamic programming over the beat before each.

    Where the usual interval is not known yet, no interval is early or late.
    """
    total = np.full(len(times_s), -np.inf)
    previous = np.full(len(times_s), -1)
    # Candidates before `near` are so far back that all cost the same, and only the best matters.
    near, far, far_total, last = 0, -1, 0.0, 0
    for now in range(len(times_s)):
        if worth[now] < -_LATE_PRICE:
            continue
        known = not np.isnan(usual_s[now])
        reach_s = min(_MISSED * usual_s[now], _LONGEST_RHYTHM_S) if known else 0.0
        # Lateness never costs a clear beat all its worth, or beats between pauses would be lost.
        late_price = (
            0.0
            if not known
            else min(_LATE_PRICE, 0.9 * worth[now])
            if worth[now] > 0
            else _LATE_PRICE
        )
        while times_s[now] - times_s[near] > max(reach_s, _T_WAVE_S):
            if total[near] > far_total:
                far, far_total = near, total[near]
            near += 1
        best, previous[now] = far_total - (late_price if far >= 0 else 0.0), far
        for before in range(near, now):
            interval_s = times_s[now] - times_s[before]
            if interval_s < _REFRACTORY_S or total[before] == -np.inf:
                continue
            relative = interval_s / usual_s[now] if known else 1.0
            price = _EARLY_PRICE * max(_EARLY - relative, 0)
            price += late_price * min(max(relative - _LATE, 0) / (_MISSED - _LATE), 1)
            if interval_s < _T_WAVE_S:
                price += max(np.log(heights[before] / heights[now]) - _T_WAVE_MARGIN, 0)
            if total[before] - price > best:
                best, previous[now] = total[before] - price, before
        total[now] = best + worth[now]
        last = now if total[now] > total[last] else last
    chosen = np.zeros(len(times_s), np.bool_)
    while last >= 0 and total[last] > -np.inf:
        chosen[last] = True
        last = previous[last]
    return chosen
