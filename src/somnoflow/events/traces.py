"""Channels brought down to ten values a second, a piece at a time so that memory stays small."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import fft, ndimage, signal

from somnoflow.arrays import FloatArray
from somnoflow.recording import Channel
from somnoflow.signals.filters import butterworth
from somnoflow.signals.stretches import bridge, dead_runs

RATE_HZ = 10.0
ENVELOPES = ("hilbert", "rms")
_PIECE, _MARGIN = 6000, 1500
_MICROVOLTS = {"uv": 1.0, "µv": 1.0, "μv": 1.0, "mv": 1e3, "v": 1e6}
Band = tuple[float | None, float | None]


def filtered(channel: Channel, band_hz: Band, flat_s: float, length: int) -> FloatArray:
    """The wave itself. It is NaN in gaps, and where the channel is constant for `flat_s`."""
    return _reduced(channel, band_hz, flat_s, length, lambda wave: wave)


def envelope(
    channel: Channel, band_hz: Band, flat_s: float, length: int, method: str = "rms"
) -> FloatArray:
    """The size of the analytic signal; or the root mean square over a cycle of the lowest pitch."""
    if method == "hilbert":
        return _reduced(channel, band_hz, flat_s, length, _analytic_size)
    squares = _reduced(channel, band_hz, flat_s, length, np.square)
    width = int(RATE_HZ / 4 / (band_hz[0] or RATE_HZ)) * 2 + 1
    mean = ndimage.uniform_filter1d(np.nan_to_num(squares), width) if width > 1 else squares
    return np.sqrt(np.maximum(mean, 0)) + 0 * squares


def running_level(trace: FloatArray, percent: float, window_s: float, side: int = 0) -> FloatArray:
    """A percentile over a window: centred, or wholly before (-1) or after (1) each moment."""
    seconds = bridge(trace)[:: round(RATE_HZ)]
    half = min(int(window_s // 2), (len(seconds) - 1) // 2)
    level = ndimage.percentile_filter(seconds, percent, 2 * half + 1, origin=-side * half)
    return np.repeat(level, round(RATE_HZ))[: len(trace)]


def microvolts_per_unit(channel: Channel) -> float | None:
    return _MICROVOLTS.get(channel.unit.strip().lower())


def _analytic_size(wave: FloatArray) -> FloatArray:
    return np.abs(signal.hilbert(wave, fft.next_fast_len(len(wave)))[: len(wave)])


def _reduced(
    channel: Channel,
    band_hz: Band,
    flat_s: float,
    length: int,
    shape: Callable[[FloatArray], FloatArray],
) -> FloatArray:
    trace, per_value = np.full(length, np.nan), channel.rate_hz / RATE_HZ
    for first in range(0, length, _PIECE):
        stop = min(first + _PIECE, length)
        begin = int(max(first - _MARGIN, 0) * per_value)
        samples = channel.samples[begin : int((stop + _MARGIN) * per_value) + 1]
        wave = replace(channel, samples=samples).physical()
        for dead_start, dead_stop in dead_runs(wave, channel.rate_hz, flat_s, hole_s=1.0):
            wave[dead_start:dead_stop] = np.nan
        known = np.isfinite(wave)
        if known.sum() < 2:
            continue
        shaped = shape(butterworth(bridge(wave), channel.rate_hz, *band_hz, order=2))
        edges = np.arange(first, stop + 1) * per_value - begin
        trace[first:stop] = np.where(_means(known, edges) > 0.5, _means(shaped, edges), np.nan)
    return trace


def _means(values: FloatArray, edges: FloatArray) -> FloatArray:
    """Between edges that may fall within samples."""
    sums = np.interp(edges, np.arange(len(values) + 1), np.r_[0, np.cumsum(values)])
    return np.diff(sums) / np.diff(edges)
