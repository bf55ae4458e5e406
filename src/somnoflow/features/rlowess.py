"""Robust locally weighted smoothing (Cleveland 1979), as MATLAB's `rlowess` does it."""

import numpy as np

from somnoflow.signals.filters import round_up_to_odd
from somnoflow.support.arrays import FloatArray
from somnoflow.support.compiled import compiled

_ROBUST_PASSES = 5
# A point gets no weight if its residual is this many times the median residual.
_RESIDUAL_LIMIT = 6.0


def rlowess(values: FloatArray, span: int) -> FloatArray:
    """Fit a line to the `span` nearest values of each, with tricube weights; an even span goes up.

    Five more passes weigh outliers down. NaN is passed over and stays NaN.
    """
    known = np.flatnonzero(~np.isnan(values))
    smoothed = np.full(len(values), np.nan)
    if not len(known):
        return smoothed
    x = known.astype(np.float64)
    y = values[known].astype(np.float64)
    span = min(round_up_to_odd(span), len(y))
    fitted = _fit(x, y, span, np.ones(len(y)), y)
    for _ in range(_ROBUST_PASSES):
        residuals = np.abs(y - fitted)
        # Where most values fit exactly, rounding must not be taken for the scale of the noise.
        limit = max(_RESIDUAL_LIMIT * np.median(residuals), 1e-12 * np.abs(y).max(), 1e-300)
        bisquare_weights = (1 - (np.minimum(residuals, limit) / limit) ** 2) ** 2
        fitted = _fit(x, y, span, bisquare_weights, fitted)
    smoothed[known] = fitted
    return smoothed


@compiled
def _fit(
    x: FloatArray, y: FloatArray, span: int, robustness: FloatArray, fallback: FloatArray
) -> FloatArray:
    """The weighted line's value at each point, or `fallback` where all weights are zero."""
    fitted = fallback.copy()
    first = 0
    for point in range(len(x)):
        while first + span < len(x) and x[point] - x[first] > x[first + span] - x[point]:
            first += 1
        radius = max(x[point] - x[first], x[first + span - 1] - x[point], 1.0)
        total = sum_x = sum_y = sum_xx = sum_xy = 0.0
        for index in range(first, first + span):
            offset = x[index] - x[point]
            weight = (1 - (abs(offset) / radius) ** 3) ** 3 * robustness[index]
            total += weight
            sum_x += weight * offset
            sum_y += weight * y[index]
            sum_xx += weight * offset * offset
            sum_xy += weight * offset * y[index]
        determinant = total * sum_xx - sum_x * sum_x
        if determinant > 1e-9 * total * sum_xx:
            fitted[point] = (sum_y * sum_xx - sum_x * sum_xy) / determinant
        elif total > 0:
            fitted[point] = sum_y / total
    return fitted
