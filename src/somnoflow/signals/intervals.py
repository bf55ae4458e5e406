"""Series of beats or breaths, in which gaps stay gaps."""

from dataclasses import dataclass

import numpy as np

from somnoflow.arrays import BoolArray, FloatArray


@dataclass(frozen=True)
class Intervals:
    """Event times, and for each pair of neighbours whether the time between is a true interval."""

    times_s: FloatArray
    valid: BoolArray

    @classmethod
    def between(cls, times_s: FloatArray) -> "Intervals":
        return cls(times_s, np.ones(max(len(times_s) - 1, 0), dtype=bool))

    @property
    def lengths_s(self) -> FloatArray:
        """NaN where not valid, so that no successive difference can span a gap."""
        return np.where(self.valid, np.diff(self.times_s), np.nan)

    def keeping(self, keep: BoolArray) -> "Intervals":
        return Intervals(self.times_s, self.valid & keep)

    def without(self, spans_s: FloatArray) -> "Intervals":
        """Invalidate the intervals that touch any of the sorted (start, stop) spans."""
        begun = np.searchsorted(spans_s[:, 0], self.times_s[1:])
        ended = np.searchsorted(spans_s[:, 1], self.times_s[:-1], side="right")
        return self.keeping(begun == ended)

    def covered_s(self, starts_s: FloatArray, stops_s: FloatArray) -> FloatArray:
        """How much of each window lies within valid intervals."""
        if not self.valid.any():
            return np.zeros(len(starts_s))
        so_far_s = np.r_[0, np.nancumsum(self.lengths_s)]
        at_stops_s = np.interp(stops_s, self.times_s, so_far_s)
        return at_stops_s - np.interp(starts_s, self.times_s, so_far_s)


@dataclass(frozen=True)
class Breaths:
    """Breaths from peak to peak. Each interval has the trough that lies within it, or NaN."""

    peaks: Intervals
    trough_times_s: FloatArray

    @classmethod
    def from_turns(cls, troughs_s: FloatArray, peaks_s: FloatArray) -> "Breaths":
        following_s = np.r_[troughs_s, np.inf][np.searchsorted(troughs_s, peaks_s[:-1])]
        within_s = np.where(following_s < peaks_s[1:], following_s, np.nan)
        return cls(Intervals.between(peaks_s), within_s)
