"""Series of beats or breaths, with the intervals that are gaps marked as not valid."""

from dataclasses import dataclass

import numpy as np

from somnoflow.support.arrays import BoolArray, FloatArray


@dataclass(frozen=True)
class Intervals:
    """The times of beats or breaths, and which of the intervals between them are valid."""

    times_s: FloatArray
    valid: BoolArray
    """One fewer than the times. False for a gap, and for an interval that cleaning removed."""

    @classmethod
    def between(cls, times_s: FloatArray) -> "Intervals":
        """The intervals between these times, all valid."""
        return cls(times_s, np.ones(max(len(times_s) - 1, 0), dtype=bool))

    @property
    def lengths_s(self) -> FloatArray:
        """The intervals' lengths. NaN where not valid, so no successive difference spans a gap."""
        return np.where(self.valid, np.diff(self.times_s), np.nan)

    def keeping(self, keep: BoolArray) -> "Intervals":
        """Invalidate the intervals where `keep` is False."""
        return Intervals(self.times_s, self.valid & keep)

    def without(self, spans_s: FloatArray) -> "Intervals":
        """Invalidate the intervals that touch any of the sorted (start, stop) spans."""
        n_spans_begun = np.searchsorted(spans_s[:, 0], self.times_s[1:])
        n_spans_ended = np.searchsorted(spans_s[:, 1], self.times_s[:-1], side="right")
        return self.keeping(n_spans_begun == n_spans_ended)

    def covered_s(self, starts_s: FloatArray, stops_s: FloatArray) -> FloatArray:
        """How many seconds of each window lie within valid intervals."""
        if not self.valid.any():
            return np.zeros(len(starts_s))
        cumulative_s = np.r_[0, np.nancumsum(self.lengths_s)]
        at_stops_s = np.interp(stops_s, self.times_s, cumulative_s)
        return at_stops_s - np.interp(starts_s, self.times_s, cumulative_s)


@dataclass(frozen=True)
class Breaths:
    """Breaths from peak to peak. Each interval has the trough that lies within it, or NaN."""

    peaks: Intervals
    trough_times_s: FloatArray

    @classmethod
    def from_turns(cls, troughs_s: FloatArray, peaks_s: FloatArray) -> "Breaths":
        """Give each interval between peaks the first trough within it."""
        next_trough = np.searchsorted(troughs_s, peaks_s[:-1])
        following_s = np.append(troughs_s, np.inf)[next_trough]
        within_s = np.where(following_s < peaks_s[1:], following_s, np.nan)
        return cls(Intervals.between(peaks_s), within_s)
