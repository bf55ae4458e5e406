"""Butterworth filters as second-order sections: designing them, and running them both ways.

The results are those of SciPy's `butter` and `sosfiltfilt`, to rounding. Importing `scipy.signal`
takes longer than all the filtering of a night. A section is a row of b0, b1, b2, 1, a1 and a2.
"""

import cmath
import math

import numpy as np

from somnoflow.support.arrays import FloatArray
from somnoflow.support.compiled import compiled

_PASS_THROUGH = (1.0, 0.0, 0.0, 1.0, 0.0, 0.0)
_Numbers = tuple[float, ...]
_Polynomial = tuple[float, float, float]
"""The coefficients of s squared, s and 1."""


def butterworth_sections(
    rate_hz: float, low_hz: float | None, high_hz: float | None, order: int
) -> FloatArray:
    """A high-pass for `low_hz` alone, a low-pass for `high_hz` alone, and a band-pass for both.

    Raises:
        ValueError: Unless the edges rise, and lie between 0 and half the sampling rate.
    """
    edges_hz = [edge_hz for edge_hz in (low_hz, high_hz) if edge_hz is not None]
    if not edges_hz or not np.all(np.diff([0, *edges_hz, rate_hz / 2]) > 0):
        raise ValueError(f"a filter's edges are {edges_hz} Hz, expected 0 to {rate_hz / 2:g} Hz")
    # The bilinear transform bends the frequency axis, and this bends the edges the other way.
    edges = [math.tan(math.pi * edge_hz / rate_hz) for edge_hz in edges_hz]
    sections = []
    for pole in _prototype_poles(order):
        if len(edges) == 2:
            sections += _band_pass(pole, *edges)
        else:
            sections.append(_one_edge(pole, edges[0], is_low_pass=low_hz is None))
    return np.array(sections)


def _prototype_poles(order: int) -> list[complex]:
    """Those of an analogue low-pass at 1 rad/s: one of each conjugate pair, and any real one."""
    angles = [math.pi * (2 * pair + 1) / (2 * order) for pair in range(order // 2)]
    poles = [complex(-math.sin(angle), math.cos(angle)) for angle in angles]
    if order % 2 == 1:
        poles.append(complex(-1))
    return poles[::-1]  # The sharpest comes last, where it has the least noise to amplify.


def _one_edge(pole: complex, edge: float, is_low_pass: bool) -> FloatArray:
    if pole.imag == 0:
        numerator = (edge, edge) if is_low_pass else (1.0, -1.0)
        return np.array([*numerator, 0, edge + 1, edge - 1, 0]) / (edge + 1)
    denominator = (1.0, -2 * pole.real * edge, edge**2)
    return _bilinear((0, 0, edge**2) if is_low_pass else (1, 0, 0), denominator)


def _band_pass(pole: complex, low: float, high: float) -> list[FloatArray]:
    width = high - low
    if pole.imag == 0:
        return [_bilinear((0, width, 0), (1, width, low * high))]
    middle = pole * width / 2
    spread = cmath.sqrt(middle**2 - low * high)
    return [
        _bilinear((0, width, 0), (1, -2 * shifted.real, abs(shifted) ** 2))
        for shifted in (middle + spread, middle - spread)
    ]


def _bilinear(numerator: _Polynomial, denominator: _Polynomial) -> FloatArray:
    """The digital section for an analogue one, by putting (z - 1) / (z + 1) for s."""
    section = []
    for square, linear, constant in (numerator, denominator):
        section += [square + linear + constant, 2 * (constant - square), square - linear + constant]
    return np.array(section) / section[3]


def filter_both_ways(values: FloatArray, sections: FloatArray, from_rest: bool = False) -> None:
    """Run the sections forward and then backward, in place. `values` are contiguous float64.

    Each pass starts as if its first value had always been there, or else `from_rest`.
    """
    if len(sections) % 2 == 1:
        sections = np.vstack([sections, _PASS_THROUGH])
    for is_backward in (False, True):
        first_value = values[-1] if is_backward else values[0]
        states = _steady_states(sections, 0.0 if from_rest else first_value)
        for first in range(0, len(sections), 2):
            pair = [tuple(section) for section in sections[first : first + 2]]
            pair_states = tuple(states[first : first + 2].ravel().tolist())
            _run_two_sections(values, pair[0], pair[1], pair_states, is_backward)


def _steady_states(sections: FloatArray, level: float) -> FloatArray:
    """The two states of each section, once the filter has settled on a constant input."""
    states = []
    for b0, b1, b2, _, a1, a2 in sections.tolist():
        output = level * (b0 + b1 + b2) / (1 + a1 + a2)
        states.append([output - b0 * level, b2 * level - a2 * output])
        level = output
    return np.array(states)


@compiled
def _run_two_sections(
    values: FloatArray, first: _Numbers, second: _Numbers, states: _Numbers, is_backward: bool
) -> None:
    """Two sections take hardly longer than one, since the processor overlaps them.

    They are in direct form II transposed: the first has coefficients b, a and state u; the second
    has d, c and v.
    """
    b0, b1, b2, _, a1, a2 = first
    d0, d1, d2, _, c1, c2 = second
    u1, u2, v1, v2 = states
    for count in range(len(values)):
        index = len(values) - 1 - count if is_backward else count
        sample = values[index]
        after_first = b0 * sample + u1
        u1 = b1 * sample + u2 - a1 * after_first
        u2 = b2 * sample - a2 * after_first
        after_second = d0 * after_first + v1
        v1 = d1 * after_first + v2 - c1 * after_second
        v2 = d2 * after_first - c2 * after_second
        values[index] = after_second
