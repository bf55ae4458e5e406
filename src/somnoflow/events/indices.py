"""Events per hour, such as the AHI: per hour of sleep if a night has stages, else of recording."""

from dataclasses import dataclass

import numpy as np

from somnoflow.events.kinds import MINUTE_S, MINUTES
from somnoflow.events.spans import Spans
from somnoflow.hypnogram import EPOCH_S, NO_CLASS, is_asleep, to_classes
from somnoflow.support.arrays import BoolArray, FloatArray, TextArray

# The rule for periodic limb movements that Biniwale (2016) quotes in section II. The periods are
# from onset to onset.
_SHORTEST_PERIOD_S = 5.0
_LONGEST_PERIOD_S = 90.0
_FEWEST_IN_SERIES = 4
_LEAST_AHI = {"severe": 30, "moderate": 15, "mild": 5, "normal": 0}
_SLEEP_CLASS = 1  # Of the task `stages2`.


@dataclass(frozen=True)
class CountedTime:
    """The time in which a night's events are counted, which is the denominator of their index."""

    time: Spans
    per: str
    """Either "hour of sleep" or "hour of recording"."""

    @classmethod
    def of(cls, kind: str, stages: TextArray, usable: Spans) -> "CountedTime":
        """The time asleep with a usable signal or, without stages, all the time with one.

        Apnea minutes are meant for nights without stages, so they never use the stages.
        """
        classes = to_classes(stages, "stages2")
        if kind == MINUTES or (classes == NO_CLASS).all():
            return cls(usable, "hour of recording")
        mid_seconds = np.arange(len(stages) * EPOCH_S) + 0.5
        asleep = np.repeat(classes == _SLEEP_CLASS, round(EPOCH_S))
        return cls(Spans.where(asleep & usable.contains(mid_seconds), 1), "hour of sleep")

    @property
    def hours(self) -> float:
        return float(self.time.duration_s.sum()) / 3600

    def index(self, kind: str, events: Spans) -> float:
        """Events per hour, or NaN if there is no time to count in.

        An event counts if it begins within that time. Of limb movements, only the periodic ones
        count. Of apnea minutes, the minutes are counted and not their runs.
        """
        if not self.hours:
            return np.nan
        if kind == MINUTES:
            minutes = self.time.covered_s(events.start_s, events.stop_s).sum() / MINUTE_S
            return float(minutes) / self.hours
        counted = self.time.contains(events.start_s)
        if kind == "limb-movement":
            counted &= periodic(events.start_s)
        return float(counted.sum()) / self.hours


def minutes_asleep(classes: TextArray) -> BoolArray:
    """Whether each minute holds sleep, given the name of each epoch's class.

    One epoch of the two is enough, because the arousal that ends an apnea is often staged as wake.
    """
    first_epochs = np.arange(0, len(classes), round(MINUTE_S / EPOCH_S))
    return np.logical_or.reduceat(is_asleep(classes), first_epochs)


def periodic(onsets_s: FloatArray) -> BoolArray:
    """Which movements are in a series of four or more, with onsets 5 to 90 s apart.

    A movement that comes sooner than 5 s after the last is ignored, and does not end the series.
    """
    kept: list[int] = []
    for position, onset_s in enumerate(onsets_s):
        if not kept or onset_s - onsets_s[kept[-1]] >= _SHORTEST_PERIOD_S:
            kept.append(position)
    begins_series = np.diff(onsets_s[kept], prepend=-np.inf) > _LONGEST_PERIOD_S
    series = np.cumsum(begins_series)
    series_sizes = np.bincount(series)
    is_periodic = np.zeros(len(onsets_s), dtype=bool)
    is_periodic[kept] = series_sizes[series] >= _FEWEST_IN_SERIES
    return is_periodic


def severity(ahi: float) -> str:
    """The severity of sleep apnea at this AHI. It is empty if the AHI is NaN."""
    for name, least_ahi in _LEAST_AHI.items():
        if ahi >= least_ahi:
            return name
    return ""
