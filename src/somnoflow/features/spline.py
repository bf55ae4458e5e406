"""Cubic spline interpolation, without the time that importing `scipy.interpolate` takes."""

import numpy as np
import scipy

from somnoflow.support.arrays import FloatArray


def cubic_spline(times: FloatArray, values: FloatArray, wanted: FloatArray) -> FloatArray:
    """The not-a-knot spline through four or more points, whose `times` rise, at the `wanted` times.

    It equals SciPy's `CubicSpline` to rounding.
    """
    steps = np.diff(times)
    if len(times) < 4 or not np.all(steps > 0):
        raise ValueError("a spline needs four or more points, with times that rise")
    secants = np.diff(values) / steps
    slopes = _slopes(steps, secants)
    excess = (slopes[:-1] + slopes[1:] - 2 * secants) / steps
    cubic = excess / steps
    quadratic = (secants - slopes[:-1]) / steps - excess

    piece = np.clip(np.searchsorted(times, wanted, "right") - 1, 0, len(steps) - 1)
    offset = wanted - times[piece]
    curve = quadratic[piece] + offset * cubic[piece]
    return values[piece] + offset * (slopes[piece] + offset * curve)


def _slopes(steps: FloatArray, secants: FloatArray) -> FloatArray:
    """The slope at each point that makes the curvature continuous: a tridiagonal system."""
    before = steps[:-1]
    after = steps[1:]
    first_two = steps[0] + steps[1]
    last_two = steps[-1] + steps[-2]
    above = np.r_[0, first_two, before]
    diagonal = np.r_[steps[1], 2 * (before + after), steps[-2]]
    below = np.r_[after, last_two, 0]
    right_side = np.r_[
        _end_condition(steps[:2], secants[:2]),
        3 * (after * secants[:-1] + before * secants[1:]),
        _end_condition(steps[::-1][:2], secants[::-1][:2]),
    ]
    return scipy.linalg.solve_banded((1, 1), np.array([above, diagonal, below]), right_side)


def _end_condition(steps: FloatArray, secants: FloatArray) -> float:
    """Not-a-knot: the two pieces at an end, of which the outer is given first, are one cubic."""
    outer, inner = steps
    both = outer + inner
    return ((outer + 2 * both) * inner * secants[0] + outer**2 * secants[1]) / both
