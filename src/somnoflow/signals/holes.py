"""Short holes in a series of beats, as a chest strap leaves when it drops packets.

A straight line across a hole has no breathing in it. When holes recur, breathing then seems to
stop and start at the very pace of apneas. So for apnea alone they are filled with made-up beats
that carry on the rhythm before the hole. Those beats are never stored.
"""

import numpy as np

from somnoflow.arrays import FloatArray, IntArray
from somnoflow.signals.cleaning import LONGEST_BEAT_S
from somnoflow.signals.intervals import Intervals

LONGEST_FILLED_S = 15.0
_CONTEXT_INTERVALS = 40
_FEWEST_ON_EACH_SIDE = 3
# A breath lasts under this many beats, so one of these shifts is in step with the breathing.
_SHIFTS = 8


def find_holes(beats: Intervals) -> IntArray:
    """The positions of the intervals that are too long to be one heartbeat."""
    return np.flatnonzero(np.diff(beats.times_s) > LONGEST_BEAT_S)


def fill_holes(beats: Intervals) -> Intervals:
    """The beats, and made-up ones in each short hole that has enough beats on both sides."""
    lengths_s = beats.lengths_s
    valid = beats.valid.copy()
    places: list[int] = []
    added_s: list[float] = []
    for hole in find_holes(beats):
        hole_s = beats.times_s[hole + 1] - beats.times_s[hole]
        before_s = _until_gap(lengths_s[max(hole - _CONTEXT_INTERVALS, 0) : hole][::-1])
        after_s = _until_gap(lengths_s[hole + 1 : hole + 1 + _CONTEXT_INTERVALS])
        if hole_s > LONGEST_FILLED_S or min(len(before_s), len(after_s)) < _FEWEST_ON_EACH_SIDE:
            continue
        filling_s = _continuation(before_s, after_s, hole_s)
        if filling_s is None:
            continue
        valid[hole] = True
        places += [hole + 1] * (len(filling_s) - 1)
        added_s += list(beats.times_s[hole] + np.cumsum(filling_s)[:-1])
    return Intervals(np.insert(beats.times_s, places, added_s), np.insert(valid, places, True))


def _until_gap(lengths_s: FloatArray) -> FloatArray:
    gaps = np.flatnonzero(np.isnan(lengths_s))
    return lengths_s[: gaps[0]] if len(gaps) else lengths_s


def _continuation(before_s: FloatArray, after_s: FloatArray, hole_s: float) -> FloatArray | None:
    """Intervals that add up to the hole. `before_s` runs backwards from it.

    They repeat what followed the earlier moment that is most like the hole's start.
    """
    usual_s = (np.median(before_s[:5]) + np.median(after_s[:5])) / 2
    count = max(round(hole_s / usual_s), 2)
    shifts = range(count, min(len(before_s) - 2, count + _SHIFTS))
    if not shifts:
        return None
    shift = min(shifts, key=lambda one: np.var(before_s[:3] - before_s[one : one + 3]))
    filling_s = before_s[shift - count : shift][::-1] + before_s[0] - before_s[shift]
    step_s = after_s[:2].mean() - filling_s[-2:].mean()
    filling_s += np.linspace(0, step_s / 2, count + 1)[1:]
    if filling_s.min() <= 0:
        return None
    return filling_s * hole_s / filling_s.sum()
