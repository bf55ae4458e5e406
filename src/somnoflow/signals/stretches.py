"""Splitting a signal where its sensor was dead, which means flat or missing.

Each stretch between is analysed alone, so a dead span does not disturb the results around it.
"""

import numpy as np
from numpy.typing import ArrayLike

from somnoflow.support.arrays import FloatArray, IntArray
from somnoflow.support.compiled import compiled

_USUAL_MOST_RUNS = 1000


def as_signal(samples: ArrayLike, rate_hz: float, min_rate_hz: float) -> FloatArray:
    """Check a caller's signal, and give it as contiguous floats."""
    signal = np.asarray(samples)
    if signal.ndim != 1:
        raise ValueError(f"samples has shape {signal.shape}, expected one channel in one dimension")
    if not min_rate_hz <= rate_hz < np.inf:
        raise ValueError(f"rate_hz is {rate_hz}, expected at least {min_rate_hz:g}")
    fits_float32 = signal.dtype == np.float32 or signal.dtype.itemsize <= 2
    dtype = np.float32 if fits_float32 else np.float64
    return np.require(signal, dtype, ["C_CONTIGUOUS", "WRITEABLE"])


def dead_runs(signal: FloatArray, rate_hz: float, flat_s: float, hole_s: float) -> IntArray:
    """Start and stop of each run that is constant for `flat_s`, or not finite for `hole_s`."""
    flat_length = max(round(flat_s * rate_hz), 2)
    hole_length = max(round(hole_s * rate_hz), 1)
    runs = np.empty((_USUAL_MOST_RUNS, 2), np.int64)
    n_runs = _fill_dead_runs(signal, flat_length, hole_length, runs)
    if n_runs > len(runs):
        runs = np.empty((n_runs, 2), np.int64)
        _fill_dead_runs(signal, flat_length, hole_length, runs)
    return runs[:n_runs]


def bridge(values: FloatArray) -> FloatArray:
    """Interpolate linearly over what is not finite. At the ends, the nearest value is held."""
    known = np.isfinite(values)
    if known.all() or not known.any():
        return values
    holes = np.flatnonzero(~known)
    # Only the samples beside a hole are needed, which is much faster than using them all.
    neighbours_known = np.roll(known, 1) & np.roll(known, -1)
    borders = np.flatnonzero(known & ~neighbours_known)
    filled = values.copy()
    filled[holes] = np.interp(holes, borders, values[borders])
    return filled


@compiled
def _fill_dead_runs(signal: FloatArray, flat_length: int, hole_length: int, runs: IntArray) -> int:
    """Count all the runs, and put as many into `runs` as it has room for.

    It probes the signal in steps of the shortest run that counts, so it reads few live samples.
    """
    step = min(flat_length, hole_length)
    n_runs = 0
    probe = step - 1
    while probe < len(signal):
        value = signal[probe]
        start = probe
        stop = probe + 1
        if np.isfinite(value):
            while start > 0 and signal[start - 1] == value:
                start -= 1
            while stop < len(signal) and signal[stop] == value:
                stop += 1
            dead = stop - start >= flat_length
        else:
            while start > 0 and not np.isfinite(signal[start - 1]):
                start -= 1
            while stop < len(signal) and not np.isfinite(signal[stop]):
                stop += 1
            dead = stop - start >= hole_length
        if dead:
            if n_runs < len(runs):
                runs[n_runs, 0] = start
                runs[n_runs, 1] = stop
            n_runs += 1
        probe = stop + step - 1
    return n_runs
