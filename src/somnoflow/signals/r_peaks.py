"""From a rough QRS time to the tip of the complex, finer than the sampling."""

import numpy as np

from somnoflow.arrays import FloatArray, IntArray
from somnoflow.compiled import compiled
from somnoflow.signals.filters import running_percentile, vertex_offsets

_SEARCH_S = 0.07
_SMOOTHING_S = 0.006
_POLARITY_BEATS = 301
# A beat follows its neighbours' polarity unless it is this many times larger the other way.
# Otherwise a complex with equal R and S waves would jump between them, and add false variability.
_OPPOSITE_RATIO = 2.5


def refine_peaks(
    ecg: FloatArray, rate_hz: float, rough_s: FloatArray, search_s: float = _SEARCH_S
) -> FloatArray:
    if not len(rough_s):
        return rough_s
    tips, shapes = _tips(ecg, rate_hz, rough_s, search_s)
    up, down = shapes[:, 0, 1], -shapes[:, 1, 1]
    usually_down = running_percentile(down - up, _POLARITY_BEATS) > 0
    is_down = np.where(usually_down, up < _OPPOSITE_RATIO * down, down > _OPPOSITE_RATIO * up)
    pick = np.arange(len(rough_s)), is_down.astype(np.intp)
    return (
        np.unique(np.clip(tips[pick] + vertex_offsets(*shapes[pick].T), 0, len(ecg) - 1)) / rate_hz
    )


def is_inverted(ecg: FloatArray, rate_hz: float, beats_s: FloatArray) -> bool:
    """Whether most complexes point down."""
    shapes = _tips(ecg, rate_hz, beats_s, _SEARCH_S)[1]
    return bool(np.sum(-shapes[:, 1, 1] > shapes[:, 0, 1]) > len(beats_s) / 2)


def _tips(
    ecg: FloatArray, rate_hz: float, rough_s: FloatArray, search_s: float
) -> tuple[IntArray, FloatArray]:
    centres = np.rint(rough_s * rate_hz).astype(np.int64)
    return _extremes(ecg, centres, round(search_s * rate_hz), int(_SMOOTHING_S * rate_hz))


@compiled
def _extremes(
    ecg: FloatArray, centres: IntArray, reach: int, smoothing: int
) -> tuple[IntArray, FloatArray]:
    """The highest and lowest sample near each centre, each with its neighbours' and own height.

    Heights are taken from the line between the window's ends, which removes baseline wander.
    """
    tips = np.empty((len(centres), 2), np.int64)
    shapes = np.empty((len(centres), 2, 3))
    window = np.empty(2 * reach + 3)
    last = len(ecg) - 1
    for beat in range(len(centres)):
        first = centres[beat] - reach - 1
        for index in range(len(window)):
            total = 0.0
            for shift in range(-smoothing, smoothing + 1):
                total += ecg[min(max(first + index + shift, 0), last)]
            window[index] = total
        start, slope = window[0], (window[-1] - window[0]) / (len(window) - 1)
        highest = lowest = 1
        for index in range(len(window)):
            window[index] -= start + slope * index
            if 1 < index < len(window) - 1:
                highest = index if window[index] > window[highest] else highest
                lowest = index if window[index] < window[lowest] else lowest
        for side, tip in enumerate((highest, lowest)):
            tips[beat, side] = first + tip
            for neighbour in range(3):
                shapes[beat, side, neighbour] = window[tip + neighbour - 1]
    return tips, shapes
