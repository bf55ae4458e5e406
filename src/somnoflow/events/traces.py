"""Traces: channels that are filtered and brought down to ten values a second.

A channel is worked through a piece at a time, so that memory stays small. `length` is always the
number of values in the trace.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Literal

import numpy as np
import scipy

from somnoflow.features.windows import missing_like
from somnoflow.recording import Channel
from somnoflow.signals.filters import analytic_signal, butterworth
from somnoflow.signals.stretches import bridge, dead_runs
from somnoflow.support.arrays import BoolArray, FloatArray

RATE_HZ = 10.0
ENVELOPES = ("hilbert", "rms")
# In values of the trace: ten minutes at a time, with margins in which the filters settle.
_PIECE = 6000
_MARGIN = 1500
# The micro sign and the Greek mu look alike, and files have both.
_MICROVOLTS = {"uv": 1.0, "µv": 1.0, "μv": 1.0, "mv": 1e3, "v": 1e6}
_WINDOW_SHIFTS = {"before": 1, "centred": 0, "after": -1}

Band = tuple[float | None, float | None]
"""A filter's low and high cut-off in Hz. None leaves that side open."""


def filtered(channel: Channel, band_hz: Band, flat_s: float, length: int) -> FloatArray:
    """The filtered wave. It is NaN in gaps, and where the channel is constant for `flat_s`."""
    return _trace(channel, band_hz, flat_s, length, lambda wave: wave)


def envelope(
    channel: Channel, band_hz: Band, flat_s: float, length: int, method: str = "rms"
) -> FloatArray:
    """The amplitude of the filtered wave, with NaN in the same places as `filtered`.

    `hilbert` is the magnitude of the analytic signal. `rms` is the root mean square over half a
    cycle of the band's lowest frequency, or over one value of the trace if that is longer.
    """
    if method == "hilbert":
        return _trace(channel, band_hz, flat_s, length, _analytic_magnitude)
    squares = _trace(channel, band_hz, flat_s, length, np.square)
    lowest_hz = band_hz[0] or RATE_HZ
    quarter_cycle = int(RATE_HZ / 4 / lowest_hz)
    mean_squares = squares
    if quarter_cycle > 0:
        mean_squares = scipy.ndimage.uniform_filter1d(np.nan_to_num(squares), 2 * quarter_cycle + 1)
    return missing_like(np.sqrt(np.maximum(mean_squares, 0)), squares)


def running_percentile(
    trace: FloatArray,
    percent: float,
    window_s: float,
    side: Literal["before", "centred", "after"] = "centred",
) -> FloatArray:
    """A percentile over a window before, around or after each moment, updated once a second."""
    each_second = bridge(trace)[:: round(RATE_HZ)]
    half = min(int(window_s // 2), (len(each_second) - 1) // 2)
    origin = _WINDOW_SHIFTS[side] * half
    level = scipy.ndimage.percentile_filter(each_second, percent, 2 * half + 1, origin=origin)
    return np.repeat(level, round(RATE_HZ))[: len(trace)]


def microvolts_per_unit(channel: Channel) -> float | None:
    """None if the channel's unit is not a voltage."""
    return _MICROVOLTS.get(channel.unit.strip().lower())


def _analytic_magnitude(wave: FloatArray) -> FloatArray:
    return np.abs(analytic_signal(wave))


def _trace(
    channel: Channel,
    band_hz: Band,
    flat_s: float,
    length: int,
    convert: Callable[[FloatArray], FloatArray],
) -> FloatArray:
    """Filter the channel, `convert` it at its own rate, and average it down to `RATE_HZ`."""
    trace = np.full(length, np.nan)
    samples_per_value = channel.rate_hz / RATE_HZ
    for first in range(0, length, _PIECE):
        stop = min(first + _PIECE, length)
        first_sample = int(max(first - _MARGIN, 0) * samples_per_value)
        stop_sample = int((stop + _MARGIN) * samples_per_value) + 1
        wave = replace(channel, samples=channel.samples[first_sample:stop_sample]).physical()
        for dead_start, dead_stop in dead_runs(wave, channel.rate_hz, flat_s, hole_s=1.0):
            wave[dead_start:dead_stop] = np.nan
        known = np.isfinite(wave)
        if known.sum() < 2:
            continue
        converted = convert(butterworth(bridge(wave), channel.rate_hz, *band_hz, order=2))
        edges = np.arange(first, stop + 1) * samples_per_value - first_sample
        mostly_known = _mostly_known(known, edges)
        trace[first:stop] = np.where(mostly_known, _means_between(converted, edges), np.nan)
    return trace


def _mostly_known(known: BoolArray, edges: FloatArray) -> BoolArray:
    """Whether over half of the time from each edge to the next has known samples."""
    if known.all() and edges[0] >= 0 and edges[-1] <= len(known):
        return np.ones(len(edges) - 1, dtype=bool)
    return _means_between(known, edges) > 0.5


def _means_between(values: FloatArray | BoolArray, edges: FloatArray) -> FloatArray:
    """The mean from each edge to the next. Edges are counted in samples, and may be fractions."""
    sums = np.interp(edges, np.arange(len(values) + 1), np.r_[0, np.cumsum(values)])
    return np.diff(sums) / np.diff(edges)
