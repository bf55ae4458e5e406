"""Detrended fluctuation analysis (Peng et al. 1995)."""

from collections.abc import Sequence

import numpy as np

from somnoflow.arrays import FloatArray, IntArray
from somnoflow.compiled import compiled
from somnoflow.features import windows

SHORT_SCALES = tuple(range(4, 17))
LONG_SCALES = (16, 19, 23, 27, 32, 38, 45, 54, 64)


def fluctuations(rows: FloatArray, scales: Sequence[int]) -> FloatArray:
    """By row and scale: the root mean square of the running sum about a line in each box.

    Boxes do not overlap. NaN is cut out and the rest joined, which leaves the scaling of
    correlated series as it was (Chen et al. 2002). A scale needs two boxes.
    """
    return _fluctuations(np.ascontiguousarray(rows, np.float64), np.array(scales, np.int64))


def exponent(fluctuation: FloatArray, scales: Sequence[int]) -> FloatArray:
    """The slope of log fluctuation against log scale."""
    x = np.log(scales) - np.log(scales).mean()
    return windows.log(fluctuation) @ x / (x @ x)


def residuals(rows: FloatArray) -> FloatArray:
    """Each row's running sum less the line fitted to it. NaN may only pad the rows' ends."""
    profile = np.cumsum(rows - windows.mean(rows)[:, None], axis=1)
    position = np.arange(rows.shape[1]) + 0 * profile
    profile -= windows.mean(profile)[:, None]
    position -= windows.mean(position)[:, None]
    slope = windows.ratio(windows.mean(profile * position), windows.mean(position**2))
    return profile - slope[:, None] * position


@compiled
def _fluctuations(rows: FloatArray, scales: IntArray) -> FloatArray:
    result = np.full((len(rows), len(scales)), np.nan)
    profile = np.empty(rows.shape[1])
    for row in range(len(rows)):
        # Any constant may be taken off, since it adds only a line. The first value will do.
        length, level, total = 0, np.nan, 0.0
        for value in rows[row]:
            if not np.isnan(value):
                level = value if length == 0 else level
                total += value - level
                profile[length] = total
                length += 1
        for column, scale in enumerate(scales):
            n_boxes = length // scale
            if n_boxes < 2:
                continue
            squares = 0.0
            for first in range(0, n_boxes * scale, scale):
                box = profile[first : first + scale]
                sum_y = sum_xy = sum_yy = 0.0
                for index in range(scale):
                    y = box[index] - box[0]
                    sum_y += y
                    sum_xy += (index - (scale - 1) / 2) * y
                    sum_yy += y * y
                squares += sum_yy - sum_y**2 / scale - sum_xy**2 * 12 / (scale**3 - scale)
            result[row, column] = np.sqrt(max(squares, 0.0) / (n_boxes * scale))
    return result
