"""Detrended fluctuation analysis (Peng et al. 1995)."""

from collections.abc import Sequence

import numpy as np

from somnoflow.features import windows
from somnoflow.support.arrays import FloatArray, IntArray
from somnoflow.support.compiled import compiled

SHORT_SCALES = tuple(range(4, 17))
LONG_SCALES = (16, 19, 23, 27, 32, 38, 45, 54, 64)


def fluctuations(rows: FloatArray, scales: Sequence[int]) -> FloatArray:
    """By row and scale: the root mean square of the running sum about a line in each box.

    Boxes do not overlap. NaN is cut out and the rest joined, which leaves the scaling of
    correlated series as it was (Chen et al. 2002). A scale needs two boxes.
    """
    rows = np.ascontiguousarray(rows, np.float64)
    result = np.full((len(rows), len(scales)), np.nan)
    _fill_fluctuations(rows, np.array(scales, np.int64), np.empty(rows.shape[1]), result)
    return result


def exponent(fluctuation: FloatArray, scales: Sequence[int]) -> FloatArray:
    """The slope of log fluctuation against log scale."""
    log_scales = np.log(scales) - np.log(scales).mean()
    return windows.log(fluctuation) @ log_scales / (log_scales @ log_scales)


def scaling_exponent(rows: FloatArray, scales: Sequence[int]) -> FloatArray:
    """Each row's exponent over these scales, often called alpha."""
    return exponent(fluctuations(rows, scales), scales)


def residuals(rows: FloatArray) -> FloatArray:
    """Each row's running sum less the line fitted to it. NaN may only pad the rows' ends."""
    profile = np.cumsum(rows - windows.mean(rows)[:, None], axis=1)
    position = windows.missing_like(np.arange(rows.shape[1], dtype=np.float64), profile)
    profile -= windows.mean(profile)[:, None]
    position -= windows.mean(position)[:, None]
    slope = windows.ratio(windows.mean(profile * position), windows.mean(position**2))
    return profile - slope[:, None] * position


@compiled
def _fill_fluctuations(
    rows: FloatArray, scales: IntArray, profile: FloatArray, result: FloatArray
) -> None:
    """`profile` is room for one row's running sum."""
    for row in range(len(rows)):
        # Any constant may be taken off, since it adds only a line. The first value will do.
        first_value = np.nan
        length = 0
        total = 0.0
        for position in range(rows.shape[1]):
            value = rows[row, position]
            if not np.isnan(value):
                if length == 0:
                    first_value = value
                total += value - first_value
                profile[length] = total
                length += 1
        for column in range(len(scales)):
            scale = scales[column]
            n_boxes = length // scale
            if n_boxes < 2:
                continue
            cube_less_scale = scale * scale * scale - scale
            squares = 0.0
            for first in range(0, n_boxes * scale, scale):
                box = profile[first : first + scale]
                sum_y = sum_xy = sum_yy = 0.0
                for index in range(scale):
                    y = box[index] - box[0]
                    sum_y += y
                    sum_xy += (index - (scale - 1) / 2) * y
                    sum_yy += y * y
                # The residual sum of squares of a least-squares line through the box.
                squares += sum_yy - sum_y * sum_y / scale - sum_xy * sum_xy * 12 / cube_less_scale
            result[row, column] = np.sqrt(max(squares, 0.0) / (n_boxes * scale))
