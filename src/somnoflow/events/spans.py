"""Events as stretches of time, and the fixed segments that they are compared on."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from somnoflow.arrays import BoolArray, FloatArray, IntArray
from somnoflow.signals.quality import spans_of

# Biniwale 2016, III: 3 s segments that overlap by 0.25 s, positive with 0.5 s of an event.
SEGMENT_S, SEGMENT_STEP_S, POSITIVE_S = 3.0, 2.75, 0.5
_ROUNDING_S = 1e-6


@dataclass(frozen=True)
class Spans:
    """In order of their starts. A score runs from 0 to 1, and is higher for a clearer event."""

    start_s: FloatArray
    stop_s: FloatArray
    score: FloatArray

    @classmethod
    def of(cls, rows: Iterable[tuple[float, float, float]]) -> "Spans":
        return cls(*np.array(sorted(rows), dtype=np.float64).reshape(-1, 3).T)

    @classmethod
    def where(cls, mask: BoolArray, rate_hz: float) -> "Spans":
        start, stop = spans_of(mask).T
        return cls(start / rate_hz, stop / rate_hz, np.ones(len(start)))

    def __len__(self) -> int:
        return len(self.start_s)

    def __getitem__(self, which: BoolArray | IntArray) -> "Spans":
        return Spans(self.start_s[which], self.stop_s[which], self.score[which])

    def __add__(self, other: "Spans") -> "Spans":
        return Spans.of([*self.rows(), *other.rows()])

    def rows(self) -> list[tuple[float, float, float]]:
        return list(zip(*(one.tolist() for one in vars(self).values()), strict=True))

    @property
    def duration_s(self) -> FloatArray:
        return self.stop_s - self.start_s

    def lasting(self, least_s: float, most_s: float = np.inf) -> "Spans":
        lengths_s = self.duration_s
        return self[(lengths_s > least_s - _ROUNDING_S) & (lengths_s < most_s + _ROUNDING_S)]

    def merged(self, gap_s: float = 0.0) -> "Spans":
        """Those less than `gap_s` apart become one, with their highest score."""
        if not len(self):
            return self
        apart_s = self.start_s[1:] - np.maximum.accumulate(self.stop_s)[:-1]
        firsts = np.flatnonzero(np.r_[True, apart_s > gap_s - _ROUNDING_S])
        stop_s, score = (np.maximum.reduceat(one, firsts) for one in (self.stop_s, self.score))
        return Spans(self.start_s[firsts], stop_s, score)

    def covered_s(self, starts_s: FloatArray, stops_s: FloatArray) -> FloatArray:
        """How much of each window lies within any of the spans."""
        apart = self.merged()
        if not len(apart):
            return np.zeros(len(starts_s))
        edges_s = np.column_stack([apart.start_s, apart.stop_s]).ravel()
        so_far_s = np.repeat(np.r_[0, np.cumsum(apart.duration_s)], 2)[1:-1]
        return np.interp(stops_s, edges_s, so_far_s) - np.interp(starts_s, edges_s, so_far_s)

    def fill(self, starts_s: FloatArray, length_s: float, least_s: float) -> BoolArray:
        """Which windows hold at least `least_s` of the spans."""
        return self.covered_s(starts_s, starts_s + length_s) > least_s - _ROUNDING_S

    def hold(self, times_s: FloatArray) -> BoolArray:
        apart = self.merged()
        return times_s < np.r_[-np.inf, apart.stop_s][apart.start_s.searchsorted(times_s, "right")]

    def each(self, values: FloatArray, rate_hz: float) -> list[FloatArray]:
        """The samples within each span."""
        return [values[round(a * rate_hz) : round(b * rate_hz)] for a, b, _ in self.rows()]

    def scored(self, score: Iterable[float]) -> "Spans":
        return Spans(self.start_s, self.stop_s, np.clip(np.fromiter(score, np.float64), 0, 1))


def segment_starts_s(duration_s: float) -> FloatArray:
    return np.arange(max((duration_s - SEGMENT_S) // SEGMENT_STEP_S + 1, 0)) * SEGMENT_STEP_S


def joined(positive: BoolArray, scores: FloatArray, step_s: float, length_s: float) -> Spans:
    """An event for each run of positive segments, with their mean score."""
    runs = spans_of(positive).astype(int)
    return Spans.of((a * step_s, (b - 1) * step_s + length_s, scores[a:b].mean()) for a, b in runs)
