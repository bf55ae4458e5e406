"""From a rough QRS time to the tip of the complex, finer than the sampling."""

import numpy as np

from somnoflow.signals.filters import running_percentile, vertex_offsets
from somnoflow.support.arrays import FloatArray, IntArray
from somnoflow.support.compiled import compiled

_SEARCH_S = 0.07
_SMOOTHING_S = 0.006
_POLARITY_BEATS = 301
# A beat follows its neighbours' polarity unless it is this many times larger the other way.
# Otherwise a complex with equal R and S waves would jump between them, and add false variability.
_OPPOSITE_RATIO = 2.5

# The second axis of what `_extremes_near` gives.
_HIGHEST = 0
_LOWEST = 1


def refine_peaks(
    ecg: FloatArray, rate_hz: float, rough_s: FloatArray, search_s: float = _SEARCH_S
) -> FloatArray:
    """The times of the complexes' tips, each looked for within `search_s` of its rough time."""
    if not len(rough_s):
        return rough_s
    tips, shapes = _extremes_near(ecg, rate_hz, rough_s, search_s)
    up, down = _deflections(shapes)
    usually_down = running_percentile(down - up, _POLARITY_BEATS) > 0
    is_down = np.where(usually_down, up < _OPPOSITE_RATIO * down, down > _OPPOSITE_RATIO * up)
    beat = np.arange(len(rough_s))
    side = np.where(is_down, _LOWEST, _HIGHEST)
    before, middle, after = shapes[beat, side].T
    positions = tips[beat, side] + vertex_offsets(before, middle, after)
    return np.unique(np.clip(positions, 0, len(ecg) - 1)) / rate_hz


def is_inverted(ecg: FloatArray, rate_hz: float, beats_s: FloatArray) -> bool:
    """Whether most complexes point down."""
    _, shapes = _extremes_near(ecg, rate_hz, beats_s, _SEARCH_S)
    up, down = _deflections(shapes)
    return bool(np.sum(down > up) > len(beats_s) / 2)


def _deflections(shapes: FloatArray) -> tuple[FloatArray, FloatArray]:
    """How far each complex goes above the baseline, and how far below."""
    tip_heights = shapes[:, :, 1]
    return tip_heights[:, _HIGHEST], -tip_heights[:, _LOWEST]


def _extremes_near(
    ecg: FloatArray, rate_hz: float, times_s: FloatArray, search_s: float
) -> tuple[IntArray, FloatArray]:
    """The highest and the lowest sample near each time, and their shapes.

    A shape is three heights: before the extreme, at it and after it. Heights are taken from the
    line between the window's ends, which removes baseline wander.
    """
    centres = np.rint(times_s * rate_hz).astype(np.int64)
    window = np.empty(2 * round(search_s * rate_hz) + 3)
    tips = np.empty((len(centres), 2), np.int64)
    shapes = np.empty((len(centres), 2, 3))
    _fill_extremes(ecg, centres, int(_SMOOTHING_S * rate_hz), window, tips, shapes)
    return tips, shapes


@compiled
def _fill_extremes(
    ecg: FloatArray,
    centres: IntArray,
    smoothing_radius: int,
    window: FloatArray,
    tips: IntArray,
    shapes: FloatArray,
) -> None:
    """`window` is room for the smoothed samples around one centre."""
    last_sample = len(ecg) - 1
    for beat in range(len(centres)):
        first = centres[beat] - len(window) // 2
        for index in range(len(window)):
            total = 0.0
            for shift in range(-smoothing_radius, smoothing_radius + 1):
                total += ecg[min(max(first + index + shift, 0), last_sample)]
            window[index] = total

        baseline_start = window[0]
        baseline_slope = (window[-1] - window[0]) / (len(window) - 1)
        for index in range(len(window)):
            window[index] -= baseline_start + baseline_slope * index

        highest = 1
        lowest = 1
        for index in range(2, len(window) - 1):
            if window[index] > window[highest]:
                highest = index
            if window[index] < window[lowest]:
                lowest = index
        for side in range(2):
            tip = highest if side == _HIGHEST else lowest
            tips[beat, side] = first + tip
            for neighbour in range(3):
                shapes[beat, side, neighbour] = window[tip + neighbour - 1]
