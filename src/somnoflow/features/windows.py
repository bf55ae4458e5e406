"""Statistics of intervals in windows, for all epochs at once.

A window is a row of a matrix, with NaN for an invalid interval and for padding. Each statistic
skips NaN, and is itself NaN for a row with too few values. NumPy's `nanmean` and the like warn
of such a row, and its `nanpercentile` takes thirty times as long, as it goes row by row.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from somnoflow.support.arrays import BoolArray, FloatArray, IntArray


@dataclass(frozen=True)
class Windows:
    """For each window, the range of items that lie within it."""

    first: IntArray
    stop: IntArray

    @classmethod
    def of_events(cls, times_s: FloatArray, centres_s: FloatArray, length_s: float) -> "Windows":
        """Windows of `length_s` around each centre, over events at the sorted `times_s`."""
        return cls(
            np.searchsorted(times_s, centres_s - length_s / 2),
            np.searchsorted(times_s, centres_s + length_s / 2),
        )

    @classmethod
    def of_intervals(cls, times_s: FloatArray, centres_s: FloatArray, length_s: float) -> "Windows":
        """An interval lies within a window when both of its ends do."""
        events = cls.of_events(times_s, centres_s, length_s)
        first = np.minimum(events.first, max(len(times_s) - 1, 0))
        return cls(first, np.maximum(events.stop - 1, first))

    def rows(self, values: FloatArray) -> FloatArray:
        """The items' values as a matrix: a row for each window, padded with NaN."""
        width = max(int((self.stop - self.first).max(initial=0)), 2)
        index = self.first[:, None] + np.arange(width)
        index[index >= self.stop[:, None]] = len(values)
        return np.append(values, np.nan)[index]


def ratio(numerator: FloatArray | float, denominator: FloatArray) -> FloatArray:
    """The quotient; NaN where the denominator is not positive."""
    return numerator / np.where(denominator > 0, denominator, np.nan)


def log(values: FloatArray) -> FloatArray:
    """The natural logarithm; NaN where there is none."""
    return np.log(np.where(values > 0, values, np.nan))


def missing_like(values: FloatArray | BoolArray, reference: FloatArray) -> FloatArray:
    """`values`, but NaN wherever `reference` is not finite."""
    return values + 0 * reference


def count(rows: FloatArray) -> FloatArray:
    """How many values of each row are known."""
    return np.count_nonzero(~np.isnan(rows), axis=-1).astype(np.float64)


def mean(rows: FloatArray) -> FloatArray:
    return ratio(np.nansum(rows, axis=-1), count(rows))


def std(rows: FloatArray) -> FloatArray:
    """The sample standard deviation, with N - 1."""
    squares = (rows - mean(rows)[..., None]) ** 2
    return np.sqrt(ratio(np.nansum(squares, axis=-1), count(rows) - 1))


def rms(rows: FloatArray) -> FloatArray:
    """The root mean square."""
    return np.sqrt(mean(rows**2))


def maximum(rows: FloatArray) -> FloatArray:
    return np.fmax.reduce(rows, axis=-1)


def minimum(rows: FloatArray) -> FloatArray:
    return np.fmin.reduce(rows, axis=-1)


def percentiles(rows: FloatArray, percents: Sequence[float]) -> FloatArray:
    """A row per percentile, interpolated linearly as in NumPy."""
    ordered = np.sort(rows, axis=1)
    positions = np.outer(percents, np.maximum(count(rows) - 1, 0)) / 100
    row = np.arange(len(rows))
    below = ordered[row, np.floor(positions).astype(np.intp)]
    above = ordered[row, np.ceil(positions).astype(np.intp)]
    return below + (above - below) * (positions % 1)


def median(rows: FloatArray) -> FloatArray:
    return percentiles(rows, [50])[0]


def percent_above(rows: FloatArray, limit: float) -> FloatArray:
    """The percentage of each row's values whose magnitude is above `limit`."""
    # The margin keeps a difference of exactly the limit from counting through rounding.
    return 100 * ratio(np.sum(np.abs(rows) > limit + 1e-9, axis=-1), count(rows))


def correlation(first: FloatArray, second: FloatArray) -> FloatArray:
    """Pearson's correlation, row by row, over the places where both are known."""
    first = missing_like(first, second)
    second = missing_like(second, first)
    first = first - mean(first)[:, None]
    second = second - mean(second)[:, None]
    return ratio(mean(first * second), rms(first) * rms(second))


def packed(rows: FloatArray) -> FloatArray:
    """Each row's known values moved to its front, in order."""
    known_first = np.argsort(np.isnan(rows), axis=1, kind="stable")
    return np.take_along_axis(rows, known_first, axis=1)
