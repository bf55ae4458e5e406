"""Dynamic time warping: how unlike two series are once they may be stretched to fit."""

import numpy as np

from somnoflow.support.arrays import FloatArray
from somnoflow.support.compiled import compiled


def least_distance_to_neighbours(rows: FloatArray, band: int, reach: int) -> FloatArray:
    """For each row, its distance to the most similar of the `reach` rows on either side."""
    least = np.full(len(rows), np.nan)
    for shift in range(1, min(reach + 1, len(rows))):
        apart = distances(rows[:-shift], rows[shift:], band)
        least[:-shift] = np.fmin(least[:-shift], apart)
        least[shift:] = np.fmin(least[shift:], apart)
    return least


def distances(first: FloatArray, second: FloatArray, band: int) -> FloatArray:
    """Row by row: the root of the least sum of squares along a path, per point compared.

    The path strays at most `band` from the diagonal. Rows are compared as far as both are known.
    """
    first = np.ascontiguousarray(first, np.float64)
    second = np.ascontiguousarray(second, np.float64)
    return _distances(first, second, band)


@compiled
def _distances(first: FloatArray, second: FloatArray, band: int) -> FloatArray:
    result = np.full(len(first), np.nan)
    # Only one row of the table of path costs is kept, and it is overwritten from left to right.
    costs = np.empty(first.shape[1] + 1)
    for row in range(len(first)):
        x = first[row]
        y = second[row]
        length = 0
        while length < min(len(x), len(y)) and not np.isnan(x[length] + y[length]):
            length += 1
        costs[:] = np.inf
        costs[0] = 0.0
        for i in range(length):
            start = max(i - band, 0)
            diagonal = costs[start]
            costs[start] = np.inf
            for j in range(start, min(i + band + 1, length)):
                above = costs[j + 1]
                costs[j + 1] = (x[i] - y[j]) ** 2 + min(diagonal, above, costs[j])
                diagonal = above
        if length:
            result[row] = np.sqrt(costs[length] / length)
    return result
