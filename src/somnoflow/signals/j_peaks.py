"""Heartbeats in the cardiac band of a ballistocardiogram.

The thesis takes its detector from another paper and does not describe it, so this one is ours. A
BCG beat is a burst of similar waves, not one spike. The bursts are tracked at the local heart
period, aligned with their neighbours' mean shape, and timed at that shape's highest wave, J.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from somnoflow.arrays import FloatArray, IntArray
from somnoflow.compiled import compiled
from somnoflow.signals.filters import butterworth, running_percentile, vertex_offsets
from somnoflow.signals.intervals import Intervals

PERIOD_S = (0.4, 1.7)
_BURST_ABOVE_HZ = 2.5
_BURST_SIGMA_S = 0.08
_PERIOD_WINDOW_S, _PERIOD_STEP_S, _PERIOD_NEIGHBOURS = 12.0, 4.0, 9
# Twice the period correlates almost as well as the period, so a shorter lag is preferred.
_SHORTER_LAG_SHARE = 0.75
_RHYTHM_PRICE = 8.0
_SHAPE_S, _SHIFT_S = 0.3, 0.15
_BEATS_PER_SHAPE = 60
_MIN_LIKENESS = 0.6
_MIN_TYPICAL_LIKENESS = 0.8
_LIKENESS_NEIGHBOURS = 15


def detect_j_peaks(cardiac: FloatArray, rate_hz: float) -> Intervals:
    """The beats in a stretch without gaps. An interval is valid if both beats have their shape."""
    waves = butterworth(cardiac, rate_hz, _BURST_ABOVE_HZ, None, order=2)
    bursts = np.sqrt(ndimage.gaussian_filter1d(waves**2, _BURST_SIGMA_S * rate_hz))
    usual = running_percentile(bursts[::10], round(_PERIOD_WINDOW_S * rate_hz / 10) | 1, 75)
    bursts = np.minimum(bursts / np.maximum(np.repeat(usual, 10)[: len(bursts)], 1e-300), 2)
    rough = _track(bursts - bursts.mean(), _periods(bursts, rate_hz))
    if len(rough) < 2:
        return Intervals.between(np.empty(0))
    groups = np.array_split(rough, max(len(rough) // _BEATS_PER_SHAPE, 1))
    positions, likeness = np.concatenate([_align(waves, rate_hz, one) for one in groups], axis=1)
    inside = (positions >= 0) & (positions < len(waves))
    positions, first = np.unique(positions[inside], return_index=True)
    likeness = likeness[inside][first]
    # Shifting makes even noise fairly like its own mean, so the neighbours must be very like it.
    typical = running_percentile(likeness, _LIKENESS_NEIGHBOURS)
    reliable = (likeness > _MIN_LIKENESS) & (typical > _MIN_TYPICAL_LIKENESS)
    return Intervals(positions / rate_hz, reliable[:-1] & reliable[1:])


def autocorrelation(rows: FloatArray, n_lags: int) -> FloatArray:
    """By row and lag; 1 at lag 0, and 0 throughout for a constant row."""
    length = fft.next_fast_len(rows.shape[1] + n_lags, real=True)
    spectrum = fft.rfft(rows - rows.mean(axis=1, keepdims=True), length)
    products = fft.irfft(spectrum.real**2 + spectrum.imag**2, length)[:, :n_lags]
    return products / np.where(products[:, :1] > 0, products[:, :1], np.inf)


def _periods(bursts: FloatArray, rate_hz: float) -> FloatArray:
    """The heart period at each sample, in samples."""
    length, step = (
        min(round(_PERIOD_WINDOW_S * rate_hz), len(bursts)),
        round(_PERIOD_STEP_S * rate_hz),
    )
    shortest, longest = (round(period_s * rate_hz) for period_s in PERIOD_S)
    scores = autocorrelation(sliding_window_view(bursts, length)[::step], longest + 2)
    scores = ndimage.uniform_filter1d(scores, 3, axis=0)[:, shortest - 1 :]
    is_peak = (scores[:, 1:-1] > scores[:, :-2]) & (scores[:, 1:-1] >= scores[:, 2:])
    heights = np.where(is_peak, np.maximum(scores[:, 1:-1], 1e-9), 0)
    good = heights >= _SHORTER_LAG_SHARE * heights.max(axis=1, keepdims=True)
    lags = running_percentile(shortest + good.argmax(axis=1).astype(float), _PERIOD_NEIGHBOURS)
    return np.interp(np.arange(len(bursts)), np.arange(len(lags)) * step + length / 2, lags)


@compiled
def _track(strength: FloatArray, periods: FloatArray) -> IntArray:
    """The chain of peaks with the most strength, less a price for straying from the period."""
    total, previous = np.full(len(strength), -np.inf), np.full(len(strength), -1)
    last = -1
    for now in range(1, len(strength) - 1):
        if strength[now] <= strength[now - 1] or strength[now] < strength[now + 1]:
            continue
        best, nearest = -np.inf, now - int(periods[now] / 2)
        for before in range(nearest, -1, -1):
            if now - before > 2.5 * periods[now] and best > -np.inf:
                break
            if total[before] > -np.inf:
                price = _RHYTHM_PRICE * np.log((now - before) / periods[now]) ** 2
                if total[before] - price > best:
                    best, previous[now] = total[before] - price, before
        if now < 1.5 * periods[now] and best < 0:
            best, previous[now] = 0.0, -1
        total[now] = strength[now] + (best if best > -np.inf else 0.0)
        if last < 0 or total[now] > total[last] or now - last > 1.5 * periods[now]:
            last = now
    chain = []
    while last >= 0:
        chain.append(last)
        last = previous[last]
    return np.array(chain[::-1])


def _align(waves: FloatArray, rate_hz: float, rough: IntArray) -> FloatArray:
    """Each beat's J peak in samples, and its correlation with the mean shape."""
    reach, most = round(_SHAPE_S * rate_hz), round(_SHIFT_S * rate_hz)
    around = np.clip(rough[:, None] + np.arange(-reach - most, reach + most + 1), 0, len(waves) - 1)
    shifted = sliding_window_view(waves[around], 2 * reach + 1, axis=1)
    norms = np.sqrt(np.einsum("bsk,bsk->bs", shifted, shifted)) + 1e-300
    beat, shift = np.arange(len(rough)), np.full(len(rough), most)
    for _ in range(3):
        shape = np.mean(shifted[beat, shift] / norms[beat, shift, None], axis=0)
        likeness = np.einsum("bsk,k->bs", shifted, shape) / norms / (np.linalg.norm(shape) + 1e-300)
        shift = 1 + likeness[:, 1:-1].argmax(axis=1)
    fine = vertex_offsets(*(likeness[beat, shift + side] for side in (-1, 0, 1)))
    j_wave = int(shape[reach - most : reach + most + 1].argmax()) - most
    return np.array([rough + shift - most + fine + j_wave, likeness[beat, shift]])
