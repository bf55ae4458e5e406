"""Heartbeats in the cardiac band of a ballistocardiogram (BCG).

The thesis takes its detector from another paper and does not describe it, so this one is ours. A
BCG beat is a burst of similar waves, not one spike. The bursts are tracked at the local heart
period, aligned with a template (their neighbours' mean shape), and timed at the template's highest
wave, which is called J.
"""

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from somnoflow.signals.filters import (
    butterworth,
    round_up_to_odd,
    running_percentile,
    vertex_offsets,
)
from somnoflow.signals.intervals import Intervals
from somnoflow.support.arrays import FloatArray, IntArray
from somnoflow.support.compiled import compiled

_SHORTEST_PERIOD_S = 0.4
_LONGEST_PERIOD_S = 1.7

_HIGH_PASS_HZ = 2.5
_ENVELOPE_SIGMA_S = 0.08
# The envelope is divided by its running upper quartile, which is found on every tenth sample.
_LEVEL_STRIDE = 10
_MAX_ENVELOPE = 2

_PERIOD_WINDOW_S = 12.0
_PERIOD_STEP_S = 4.0
_PERIOD_MEDIAN_WINDOWS = 9
# Twice the period correlates almost as well as the period, so a shorter lag is preferred.
_SHORTER_LAG_SHARE = 0.75
_RHYTHM_PENALTY = 8.0
_NO_PEAK = -1

_TEMPLATE_RADIUS_S = 0.3
_MAX_SHIFT_S = 0.15
_BEATS_PER_TEMPLATE = 60
_ALIGNMENT_PASSES = 3
_MIN_CORRELATION = 0.6
_MIN_MEDIAN_CORRELATION = 0.8
_CORRELATION_MEDIAN_BEATS = 15

# Keeps a divisor above zero.
_TINY = 1e-300


def detect_j_peaks(cardiac: FloatArray, rate_hz: float) -> Intervals:
    """The beats in a stretch without gaps. An interval is valid if both beats fit the template."""
    waves = butterworth(cardiac, rate_hz, _HIGH_PASS_HZ, None, order=2)
    envelope = _normalised_envelope(waves, rate_hz)
    bursts = _track_bursts(envelope - envelope.mean(), _local_periods(envelope, rate_hz))
    if len(bursts) < 2:
        return Intervals.between(np.empty(0))

    groups = np.array_split(bursts, max(len(bursts) // _BEATS_PER_TEMPLATE, 1))
    aligned = [_align_with_template(waves, rate_hz, group) for group in groups]
    positions, correlations = np.concatenate(aligned, axis=1)
    inside = (positions >= 0) & (positions < len(waves))
    positions, distinct = np.unique(positions[inside], return_index=True)
    correlations = correlations[inside][distinct]
    # Shifting makes even noise correlate fairly well with its own mean, so the neighbouring
    # beats must correlate very well.
    median_correlations = running_percentile(correlations, _CORRELATION_MEDIAN_BEATS)
    reliable = (correlations > _MIN_CORRELATION) & (median_correlations > _MIN_MEDIAN_CORRELATION)
    return Intervals(positions / rate_hz, reliable[:-1] & reliable[1:])


def period_range(rate_hz: float) -> tuple[int, int]:
    """The shortest and the longest heart period that is looked for, in samples."""
    return round(_SHORTEST_PERIOD_S * rate_hz), round(_LONGEST_PERIOD_S * rate_hz)


def autocorrelation(rows: FloatArray, n_lags: int) -> FloatArray:
    """Each row's autocorrelation by lag. It is 1 at lag 0, and 0 throughout for a constant row."""
    length = scipy.fft.next_fast_len(rows.shape[1] + n_lags, real=True)
    spectrum = scipy.fft.rfft(rows - rows.mean(axis=1, keepdims=True), length)
    products = scipy.fft.irfft(spectrum.real**2 + spectrum.imag**2, length)[:, :n_lags]
    energy = products[:, :1]
    return products / np.where(energy > 0, energy, np.inf)


def _normalised_envelope(waves: FloatArray, rate_hz: float) -> FloatArray:
    """The running root mean square, relative to its local level and capped against movement."""
    envelope = np.sqrt(scipy.ndimage.gaussian_filter1d(waves**2, _ENVELOPE_SIGMA_S * rate_hz))
    length = round_up_to_odd(round(_PERIOD_WINDOW_S * rate_hz / _LEVEL_STRIDE))
    coarse_level = running_percentile(envelope[::_LEVEL_STRIDE], length, 75)
    level = np.repeat(coarse_level, _LEVEL_STRIDE)[: len(envelope)]
    return np.minimum(envelope / np.maximum(level, _TINY), _MAX_ENVELOPE)


def _local_periods(envelope: FloatArray, rate_hz: float) -> FloatArray:
    """The heart period at each sample, in samples, from the envelope's autocorrelation."""
    length = min(round(_PERIOD_WINDOW_S * rate_hz), len(envelope))
    step = round(_PERIOD_STEP_S * rate_hz)
    shortest, longest = period_range(rate_hz)
    # By window and lag. One more lag at each end shows whether the outermost ones are peaks.
    correlations = autocorrelation(sliding_window_view(envelope, length)[::step], longest + 2)
    correlations = scipy.ndimage.uniform_filter1d(correlations, 3, axis=0)[:, shortest - 1 :]
    inner = correlations[:, 1:-1]
    is_peak = (inner > correlations[:, :-2]) & (inner >= correlations[:, 2:])
    heights = np.where(is_peak, np.maximum(inner, 1e-9), 0)
    nearly_highest = heights >= _SHORTER_LAG_SHARE * heights.max(axis=1, keepdims=True)
    first_good_lag = shortest + nearly_highest.argmax(axis=1).astype(float)
    periods = running_percentile(first_good_lag, _PERIOD_MEDIAN_WINDOWS)
    window_centres = np.arange(len(periods)) * step + length / 2
    return np.interp(np.arange(len(envelope)), window_centres, periods)


@compiled
def _track_bursts(strength: FloatArray, periods: FloatArray) -> IntArray:
    """The samples of the strongest chain of peaks, with a penalty for straying from the period.

    It is dynamic programming: `scores` holds the score of the best chain that ends at each peak.
    """
    scores = np.full(len(strength), -np.inf)
    predecessors = np.full(len(strength), _NO_PEAK)
    last = _NO_PEAK
    for sample in range(1, len(strength) - 1):
        if strength[sample] <= strength[sample - 1] or strength[sample] < strength[sample + 1]:
            continue
        period = periods[sample]
        best_score = -np.inf
        for earlier in range(sample - int(period / 2), -1, -1):
            if sample - earlier > 2.5 * period and best_score > -np.inf:
                break
            if scores[earlier] == -np.inf:
                continue
            penalty = _RHYTHM_PENALTY * np.log((sample - earlier) / period) ** 2
            if scores[earlier] - penalty > best_score:
                best_score = scores[earlier] - penalty
                predecessors[sample] = earlier
        may_be_first_beat = sample < 1.5 * period
        if best_score == -np.inf or (may_be_first_beat and best_score < 0):
            best_score = 0.0
            predecessors[sample] = _NO_PEAK
        scores[sample] = strength[sample] + best_score
        # The chain must run to the end of the signal, even if its score falls on the way.
        if last == _NO_PEAK or scores[sample] > scores[last] or sample - last > 1.5 * period:
            last = sample

    chain = []
    while last != _NO_PEAK:
        chain.append(last)
        last = predecessors[last]
    return np.array(chain[::-1])


def _align_with_template(waves: FloatArray, rate_hz: float, bursts: IntArray) -> FloatArray:
    """Two rows: each beat's J peak in samples, and its correlation with the beats' template."""
    radius = round(_TEMPLATE_RADIUS_S * rate_hz)
    max_shift = round(_MAX_SHIFT_S * rate_hz)
    offsets = np.arange(-radius - max_shift, radius + max_shift + 1)
    around_bursts = np.clip(bursts[:, None] + offsets, 0, len(waves) - 1)
    # By beat, shift and sample. Shift number `max_shift` leaves a beat where it is.
    shapes = sliding_window_view(waves[around_bursts], 2 * radius + 1, axis=1)
    norms = np.sqrt(np.einsum("bsk,bsk->bs", shapes, shapes)) + _TINY

    beat = np.arange(len(bursts))
    shift = np.full(len(bursts), max_shift)
    for _ in range(_ALIGNMENT_PASSES):
        template = np.mean(shapes[beat, shift] / norms[beat, shift, None], axis=0)
        products = np.einsum("bsk,k->bs", shapes, template)
        correlations = products / norms / (np.linalg.norm(template) + _TINY)
        shift = 1 + correlations[:, 1:-1].argmax(axis=1)

    best = correlations[beat, shift]
    fraction = vertex_offsets(correlations[beat, shift - 1], best, correlations[beat, shift + 1])
    j_offset = int(template[radius - max_shift : radius + max_shift + 1].argmax()) - max_shift
    return np.array([bursts + shift - max_shift + fraction + j_offset, best])
