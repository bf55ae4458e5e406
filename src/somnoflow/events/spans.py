"""Events as spans of time, and the fixed segments on which detectors and scorers are compared."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from somnoflow.signals.quality import spans_of
from somnoflow.support.arrays import BoolArray, FloatArray, IntArray

# Biniwale (2016), section III: segments last 3 s and overlap by 0.25 s. A segment is positive if
# it holds 0.5 s of an event.
SEGMENT_S = 3.0
SEGMENT_STEP_S = 2.75
POSITIVE_S = 0.5
# Times that differ by less than this are taken to be equal.
_ROUNDING_S = 1e-6


@dataclass(frozen=True)
class Spans:
    """Spans of time, in order of their starts. They may overlap."""

    start_s: FloatArray
    stop_s: FloatArray
    score: FloatArray
    """From 0 to 1, and higher for a clearer event."""

    @classmethod
    def of(cls, rows: Iterable[tuple[float, float, float]]) -> "Spans":
        """From rows of start, stop and score, in any order."""
        start_s, stop_s, score = np.array(sorted(rows), dtype=np.float64).reshape(-1, 3).T
        return cls(start_s, stop_s, score)

    @classmethod
    def where(cls, mask: BoolArray, rate_hz: float) -> "Spans":
        """A span for each run of true values in a mask that is sampled at `rate_hz`."""
        start, stop = spans_of(mask).T
        return cls(start / rate_hz, stop / rate_hz, np.ones(len(start)))

    def __len__(self) -> int:
        return len(self.start_s)

    def __getitem__(self, which: BoolArray | IntArray) -> "Spans":
        return Spans(self.start_s[which], self.stop_s[which], self.score[which])

    def __add__(self, other: "Spans") -> "Spans":
        """The spans of both, in order. Those that overlap are not merged."""
        return Spans.of([*self.rows(), *other.rows()])

    def rows(self) -> list[tuple[float, float, float]]:
        """Each span's start, stop and score."""
        return list(
            zip(self.start_s.tolist(), self.stop_s.tolist(), self.score.tolist(), strict=True)
        )

    @property
    def duration_s(self) -> FloatArray:
        return self.stop_s - self.start_s

    def lasting(self, least_s: float, most_s: float = np.inf) -> "Spans":
        """Only the spans whose duration is from `least_s` to `most_s`, inclusive."""
        long_enough = self.duration_s > least_s - _ROUNDING_S
        short_enough = self.duration_s < most_s + _ROUNDING_S
        return self[long_enough & short_enough]

    def merged(self, gap_s: float = 0.0) -> "Spans":
        """Join the spans that overlap or are less than `gap_s` apart. The highest score is kept."""
        if not len(self):
            return self
        gaps_s = self.start_s[1:] - np.maximum.accumulate(self.stop_s)[:-1]
        group_starts = np.flatnonzero(np.r_[True, gaps_s > gap_s - _ROUNDING_S])
        return Spans(
            start_s=self.start_s[group_starts],
            stop_s=np.maximum.reduceat(self.stop_s, group_starts),
            score=np.maximum.reduceat(self.score, group_starts),
        )

    def covered_s(self, starts_s: FloatArray, stops_s: FloatArray) -> FloatArray:
        """How many seconds of each window lie within any of the spans."""
        disjoint = self.merged()
        if not len(disjoint):
            return np.zeros(len(starts_s))
        edges_s = np.column_stack([disjoint.start_s, disjoint.stop_s]).ravel()
        # The time covered up to each edge. It rises within a span, and is level between two.
        so_far_s = np.repeat(np.r_[0, np.cumsum(disjoint.duration_s)], 2)[1:-1]
        return np.interp(stops_s, edges_s, so_far_s) - np.interp(starts_s, edges_s, so_far_s)

    def cover(self, starts_s: FloatArray, length_s: float, least_s: float) -> BoolArray:
        """For each window of `length_s`, whether the spans cover at least `least_s` of it."""
        return self.covered_s(starts_s, starts_s + length_s) > least_s - _ROUNDING_S

    def contains(self, times_s: FloatArray) -> BoolArray:
        """For each time, whether it lies within a span. A span holds its start but not its stop."""
        disjoint = self.merged()
        n_begun = disjoint.start_s.searchsorted(times_s, "right")
        latest_stop_s = np.r_[-np.inf, disjoint.stop_s][n_begun]
        return times_s < latest_stop_s

    def samples_within(self, values: FloatArray, rate_hz: float) -> list[FloatArray]:
        """For each span, its part of a signal that is sampled at `rate_hz`."""
        return [
            values[round(start_s * rate_hz) : round(stop_s * rate_hz)]
            for start_s, stop_s, _ in self.rows()
        ]

    def with_scores(self, scores: Iterable[float]) -> "Spans":
        """The same spans with these scores, clipped to lie from 0 to 1."""
        return Spans(self.start_s, self.stop_s, np.clip(np.fromiter(scores, np.float64), 0, 1))

    def lengthened_to(self, least_s: float) -> "Spans":
        """The same spans, with the stop of each shorter one moved so that it lasts `least_s`."""
        return Spans(self.start_s, np.maximum(self.stop_s, self.start_s + least_s), self.score)


def segment_starts_s(duration_s: float) -> FloatArray:
    """The start of every whole segment of a recording."""
    n_segments = max((duration_s - SEGMENT_S) // SEGMENT_STEP_S + 1, 0)
    return np.arange(n_segments) * SEGMENT_STEP_S


def join_segments(positive: BoolArray, scores: FloatArray, step_s: float, length_s: float) -> Spans:
    """An event for each run of positive segments, with their mean score."""
    rows = []
    for first, stop in spans_of(positive).astype(int):
        last_start_s = (stop - 1) * step_s
        rows.append((first * step_s, last_start_s + length_s, scores[first:stop].mean()))
    return Spans.of(rows)
