"""The parts of a signal that hold something, so that a dead sensor harms only its own time."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from somnoflow.arrays import FloatArray, IntArray
from somnoflow.compiled import compiled


def as_signal(samples: ArrayLike, rate_hz: float, min_rate_hz: float) -> FloatArray:
    """Check a caller's signal, and give it as contiguous floats."""
    signal = np.asarray(samples)
    if signal.ndim != 1:
        raise ValueError(f"samples has shape {signal.shape}, expected one channel in one dimension")
    if not min_rate_hz <= rate_hz < np.inf:
        raise ValueError(f"rate_hz is {rate_hz}, expected at least {min_rate_hz:g}")
    small = signal.dtype == np.float32 or signal.dtype.itemsize <= 2
    return np.require(signal, np.float32 if small else np.float64, ["C", "W"])


def dead_runs(signal: FloatArray, rate_hz: float, flat_s: float, hole_s: float) -> IntArray:
    """Start and stop of each run that is constant for `flat_s`, or not finite for `hole_s`."""
    return _dead_runs(signal, max(round(flat_s * rate_hz), 2), max(round(hole_s * rate_hz), 1))


def live_stretches(
    signal: FloatArray, rate_hz: float, flat_s: float, hole_s: float, min_s: float
) -> Iterator[tuple[float, FloatArray]]:
    """Each stretch between dead runs, with its start in seconds and its short holes bridged."""
    edges = np.r_[0, dead_runs(signal, rate_hz, flat_s, hole_s).ravel(), len(signal)]
    for start, stop in edges.reshape(-1, 2):
        if stop - start >= min_s * rate_hz:
            yield start / rate_hz, bridge(signal[start:stop])


def bridge(values: FloatArray) -> FloatArray:
    """Fill what is not finite along straight lines, holding the first and last values."""
    known = np.isfinite(values)
    if known.all() or not known.any():
        return values
    holes = np.flatnonzero(~known)
    borders = np.flatnonzero(known & ~(np.roll(known, 1) & np.roll(known, -1)))
    filled = values.copy()
    filled[holes] = np.interp(holes, borders, values[borders])
    return filled


@compiled
def _dead_runs(signal: FloatArray, flat_length: int, hole_length: int) -> IntArray:
    edges = []
    start = 0
    while start < len(signal):
        value = signal[start]
        stop = start + 1
        if np.isfinite(value):
            while stop < len(signal) and signal[stop] == value:
                stop += 1
            dead = stop - start >= flat_length
        else:
            while stop < len(signal) and not np.isfinite(signal[stop]):
                stop += 1
            dead = stop - start >= hole_length
        if dead:
            edges.append(start)
            edges.append(stop)
        start = stop
    return np.array(edges).reshape(-1, 2)
