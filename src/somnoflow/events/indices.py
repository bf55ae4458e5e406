"""Events per hour: of sleep where a night has stages, and else of recording."""

from dataclasses import dataclass

import numpy as np

from somnoflow.arrays import BoolArray, FloatArray, TextArray
from somnoflow.events.kinds import MINUTE_S, MINUTES
from somnoflow.events.spans import Spans
from somnoflow.hypnogram import EPOCH_S, NO_CLASS, to_classes

# The rule that the thesis quotes in section II. The intervals are from onset to onset.
_PERIOD_S, _FEWEST_IN_SERIES = (5.0, 90.0), 4
_SEVERITIES = ((30, "severe"), (15, "moderate"), (5, "mild"), (0, "normal"))


@dataclass(frozen=True)
class Counting:
    """The time in which a night's events are counted."""

    time: Spans
    per: str

    @classmethod
    def of(cls, kind: str, stages: TextArray, usable: Spans) -> "Counting":
        """Apnea minutes are for those who have no stages, so they never go by them."""
        classes = to_classes(stages, "stages2")
        if kind == MINUTES or (classes == NO_CLASS).all():
            return cls(usable, "hour of recording")
        seconds = np.arange(len(stages) * EPOCH_S) + 0.5
        asleep = np.repeat(classes == 1, round(EPOCH_S))
        return cls(Spans.where(asleep & usable.hold(seconds), 1), "hour of sleep")

    @property
    def hours(self) -> float:
        return float(self.time.duration_s.sum()) / 3600

    def index(self, kind: str, events: Spans) -> float:
        """An event counts where it begins. Of limb movements, only the periodic ones do."""
        counted = self.time.hold(events.start_s)
        if kind == "limb-movement":
            counted &= periodic(events.start_s)
        count = counted.sum()
        if kind == MINUTES:
            count = self.time.covered_s(events.start_s, events.stop_s).sum() / MINUTE_S
        return float(count) / self.hours if self.hours else np.nan


def periodic(onsets_s: FloatArray) -> BoolArray:
    """Which are in a series of four or more, 5 to 90 s apart. One that comes sooner is ignored."""
    kept: list[int] = []
    for at, onset_s in enumerate(onsets_s):
        if not kept or onset_s - onsets_s[kept[-1]] >= _PERIOD_S[0]:
            kept.append(at)
    series = np.cumsum(np.diff(onsets_s[kept], prepend=-np.inf) > _PERIOD_S[1])
    result = np.zeros(len(onsets_s), dtype=bool)
    result[kept] = np.bincount(series)[series] >= _FEWEST_IN_SERIES
    return result


def severity(ahi: float) -> str:
    return next((name for least, name in _SEVERITIES if ahi >= least), "")
