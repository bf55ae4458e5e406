"""Rules that remove false beats and untrustworthy intervals."""

import numpy as np

from somnoflow.signals.filters import running_percentile
from somnoflow.signals.intervals import Intervals
from somnoflow.support.arrays import FloatArray

# No heart beats again this soon, so a second mark within it is the same beat (thesis, 3.2.2.2).
DUPLICATE_S = 0.2
# A longer time between two beats is lost signal, or a pause that is not part of the rhythm.
LONGEST_BEAT_S = 3.0
# A longer time between two breaths is lost signal: it is too long even for an apnea.
LONGEST_BREATH_S = 120.0

# Goldammer et al., II.B. The paper's limits mix seconds and minutes, and mean this.
GOLDAMMER_BPM = (35.0, 140.0)
_GOLDAMMER_DEVIATION = 0.15

_MEDIAN_INTERVALS = 11
_NORMAL_DEVIATION = 0.3
# A premature interval is under this share of the one before it.
_PREMATURE_RATIO = 0.85


def remove_duplicates(beats_s: FloatArray) -> FloatArray:
    """Of marks closer than `DUPLICATE_S`, keep the first."""
    keep = np.ones(len(beats_s), dtype=bool)
    for index in np.flatnonzero(np.diff(beats_s) < DUPLICATE_S) + 1:
        last_kept = index - 1
        while not keep[last_kept]:
            last_kept -= 1
        keep[index] = beats_s[index] - beats_s[last_kept] >= DUPLICATE_S
    return beats_s[keep]


def beat_intervals(beats_s: FloatArray) -> Intervals:
    """The intervals between distinct beats, with those too long to be one marked as gaps."""
    intervals = Intervals.between(remove_duplicates(beats_s))
    return intervals.keeping(intervals.lengths_s <= LONGEST_BEAT_S)


def keep_normal(beats: Intervals) -> Intervals:
    """Keep the normal-to-normal intervals: drop missed, false and premature beats.

    An interval is dropped if it is over 30 % from the median of its neighbours, which keeps the
    swings of arousals and apneas. A premature beat shows as a sudden short interval and then a long
    one, and both are dropped.
    """
    lengths_s = beats.lengths_s
    if not beats.valid.any():
        return beats
    usual_s = np.full(len(lengths_s), np.nan)
    usual_s[beats.valid] = running_percentile(lengths_s[beats.valid], _MEDIAN_INTERVALS)
    keep = np.abs(lengths_s / usual_s - 1) <= _NORMAL_DEVIATION
    before_s = lengths_s[:-2]
    current_s = lengths_s[1:-1]
    after_s = lengths_s[2:]
    premature = (current_s < _PREMATURE_RATIO * before_s) & (after_s > before_s)
    keep[1:-1] &= ~premature
    keep[2:] &= ~premature
    return beats.keeping(keep)


def goldammer_filter(beats: Intervals) -> Intervals:
    """Remove every interval 15 % off the line between its neighbours, until none is left to remove.

    The line is drawn against time. Against position, a sudden change of heart rate would stay
    sudden after each removal, and the removals would spread through the night.
    """
    kept = np.flatnonzero(beats.valid)
    all_lengths_s = beats.lengths_s
    while len(kept) > 2:
        times_s = beats.times_s[kept + 1]
        lengths_s = all_lengths_s[kept]
        fraction = (times_s[1:-1] - times_s[:-2]) / (times_s[2:] - times_s[:-2])
        expected_s = lengths_s[:-2] + fraction * (lengths_s[2:] - lengths_s[:-2])
        outliers = np.abs(lengths_s[1:-1] - expected_s) > _GOLDAMMER_DEVIATION * expected_s
        if not outliers.any():
            break
        kept = np.delete(kept, 1 + np.flatnonzero(outliers))
    keep = np.zeros(len(beats.valid), dtype=bool)
    keep[kept] = True
    return beats.keeping(keep)
