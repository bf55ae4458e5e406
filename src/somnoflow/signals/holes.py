"""Short holes in a series of beats, as a chest strap leaves when it drops packets.

A straight line across a hole has no breathing in it. When holes recur, breathing then seems to
stop and start at the very pace of apneas. So for apnea alone they are filled with made-up beats
that carry on the rhythm before the hole. Those beats are never stored.
"""

import numpy as np

from somnoflow.signals.cleaning import LONGEST_BEAT_S
from somnoflow.signals.intervals import Intervals
from somnoflow.support.arrays import FloatArray, IntArray

LONGEST_FILLED_S = 15.0
_CONTEXT_INTERVALS = 40
_FEWEST_ON_EACH_SIDE = 3
# A breath lasts under this many beats, so one of these shifts is in step with the breathing.
_N_SHIFTS = 8
# How many intervals next to a hole give its usual length, and how many are matched to the past.
_LEVEL_INTERVALS = 5
_MATCHED_INTERVALS = 3


def find_holes(beats: Intervals) -> IntArray:
    """The positions of the intervals that are too long to be one heartbeat."""
    return np.flatnonzero(np.diff(beats.times_s) > LONGEST_BEAT_S)


def fill_holes(beats: Intervals) -> Intervals:
    """The beats, and made-up ones in each short hole that has enough beats on both sides."""
    lengths_s = beats.lengths_s
    valid = beats.valid.copy()
    insert_before: list[int] = []
    added_s: list[float] = []
    for hole in find_holes(beats):
        hole_s = beats.times_s[hole + 1] - beats.times_s[hole]
        context_start = max(hole - _CONTEXT_INTERVALS, 0)
        before_s = _until_gap(lengths_s[context_start:hole][::-1])
        after_s = _until_gap(lengths_s[hole + 1 : hole + 1 + _CONTEXT_INTERVALS])
        if hole_s > LONGEST_FILLED_S or min(len(before_s), len(after_s)) < _FEWEST_ON_EACH_SIDE:
            continue
        filling_s = _continuation(before_s, after_s, hole_s)
        if filling_s is None:
            continue
        valid[hole] = True
        for offset_s in np.cumsum(filling_s)[:-1]:
            insert_before.append(hole + 1)
            added_s.append(beats.times_s[hole] + offset_s)
    times_s = np.insert(beats.times_s, insert_before, added_s)
    return Intervals(times_s, np.insert(valid, insert_before, True))


def _until_gap(lengths_s: FloatArray) -> FloatArray:
    """The intervals before the first that is not valid."""
    gaps = np.flatnonzero(np.isnan(lengths_s))
    return lengths_s[: gaps[0]] if len(gaps) else lengths_s


def _continuation(before_s: FloatArray, after_s: FloatArray, hole_s: float) -> FloatArray | None:
    """Intervals that add up to the hole, or None. `before_s` runs backwards from the hole.

    They repeat what followed the earlier moment that is most like the hole's start.
    """
    usual_s = (np.median(before_s[:_LEVEL_INTERVALS]) + np.median(after_s[:_LEVEL_INTERVALS])) / 2
    n_intervals = max(round(hole_s / usual_s), 2)
    shifts = range(
        n_intervals, min(len(before_s) - _MATCHED_INTERVALS + 1, n_intervals + _N_SHIFTS)
    )
    if not shifts:
        return None

    def mismatch(shift: int) -> float:
        earlier_s = before_s[shift : shift + _MATCHED_INTERVALS]
        return float(np.var(before_s[:_MATCHED_INTERVALS] - earlier_s))

    best_shift = min(shifts, key=mismatch)
    repeated_s = before_s[best_shift - n_intervals : best_shift][::-1]
    # The copy starts at the level before the hole, and tilts halfway to the level after it.
    filling_s = repeated_s + before_s[0] - before_s[best_shift]
    step_s = after_s[:2].mean() - filling_s[-2:].mean()
    filling_s += np.linspace(0, step_s / 2, n_intervals + 1)[1:]
    if filling_s.min() <= 0:
        return None
    return filling_s * hole_s / filling_s.sum()
