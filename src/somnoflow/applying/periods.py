"""Which parts of a recording are nights and naps, and where each one's time in bed lies."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from somnoflow.applying.lights import LONGEST_NIGHT, Lights
from somnoflow.applying.rests import CLEAR_LOG_ODDS, SHORTEST_NIGHT, Rests, find_rests
from somnoflow.arrays import BoolArray, FloatArray, IntArray
from somnoflow.hypnogram import EPOCHS_PER_HOUR

# A night's recording that holds no more of being up than this at an end began or ended in bed.
_MOST_UP_AT_AN_END = EPOCHS_PER_HOUR
_LEAST_BETWEEN_NIGHTS = 7 * EPOCHS_PER_HOUR
# The stagers learned from nights that begin and end awake, so they are shown some of that.
_CONTEXT = EPOCHS_PER_HOUR // 4
# Rest begins on the sofa. So time in bed runs from the first clear rest to the last, within limits.
_MOST_TRIMMED = 3 * EPOCHS_PER_HOUR // 2
# The heart does not show the moment of going to bed: recorded times lie up to about this far off.
_DOUBT_OF_AN_END = 5 * EPOCHS_PER_HOUR // 4
_LEAST_CLEAR_SHARE = 1 / 3


class Origin(StrEnum):
    """Where an end of the time in bed comes from."""

    GIVEN = "given"
    RECORDING = "recording"
    DETECTED = "detected"
    GUESSED = "guessed"


@dataclass(frozen=True)
class End:
    """Lights off or lights on, as an epoch."""

    epoch: int
    origin: Origin
    earliest: int
    latest: int
    n_hidden: int = 0
    """The epochs of irregular rhythm just beyond it, through which the rest may go on."""

    @classmethod
    def exactly(cls, epoch: int, origin: Origin) -> "End":
        return cls(epoch, origin, epoch, epoch)


@dataclass(frozen=True)
class Period:
    """A night or a nap."""

    off: End
    on: End
    staged: slice
    """The epochs that are judged against each other. It holds the time in bed."""
    is_clear: bool = True
    """Whether the heart shows rest clearly for a good part of it."""

    @property
    def in_bed(self) -> slice:
        return slice(self.off.epoch, self.on.epoch)

    @property
    def n_epochs(self) -> int:
        return self.on.epoch - self.off.epoch

    @property
    def is_short(self) -> bool:
        return self.n_epochs < SHORTEST_NIGHT

    @property
    def n_hidden(self) -> int:
        return self.off.n_hidden + self.on.n_hidden

    @property
    def is_detected(self) -> bool:
        return Origin.DETECTED in (self.off.origin, self.on.origin)


@dataclass(frozen=True)
class Periods:
    nights: list[Period]
    """Each day's longest rest, in order. Empty if there is no rest at all."""
    naps: list[Period]
    """The other rests."""
    up: BoolArray
    n_doubtful: int = 0
    """The epochs of being up that a looser detector takes for rest."""


def periods_of_rests(log_odds: FloatArray, irregular: BoolArray, lights: Lights) -> Periods:
    """From each epoch's log odds of being up, and whether its rhythm is irregular."""
    if np.isnan(log_odds).all():
        return between_lights(len(log_odds), lights)
    placer = _Placer(log_odds, irregular)
    spans = sorted(placer.rests.spans, key=_length, reverse=True)
    nights: list[Period] = []
    naps: list[Period] = []
    if lights != Lights():
        nights.append(placer.with_lights(lights))
    for span in spans:
        is_another_night = (
            lights == Lights()
            and _length(span) >= SHORTEST_NIGHT
            and all(_distance(span, night.in_bed) >= _LEAST_BETWEEN_NIGHTS for night in nights)
        )
        if not nights or is_another_night:
            nights.append(placer.detected(span))
        elif not any(_overlap(span, night.in_bed) for night in nights):
            naps.append(placer.detected(span, is_nap=True))
    return Periods(
        nights=sorted(nights, key=lambda period: period.off.epoch),
        naps=sorted(naps, key=lambda period: period.off.epoch),
        up=placer.rests.up,
        n_doubtful=int(np.sum(placer.rests.up & ~find_rests(log_odds, CLEAR_LOG_ODDS).up)),
    )


def between_lights(n_epochs: int, lights: Lights) -> Periods:
    """One night, with no search for rest. The recording's ends stand in for lights."""
    off = End.exactly(0, Origin.RECORDING)
    on = End.exactly(n_epochs, Origin.RECORDING)
    if lights.off is not None:
        off = End.exactly(lights.off, Origin.GIVEN)
    if lights.on is not None:
        on = End.exactly(lights.on, Origin.GIVEN)
    staged = slice(0, n_epochs) if n_epochs <= LONGEST_NIGHT else slice(off.epoch, on.epoch)
    return Periods([Period(off, on, staged)], [], np.zeros(n_epochs, dtype=bool))


def periods_of_stretches(n_epochs: int, stretches: list[slice]) -> Periods:
    """Nights whose ends are guesses, with nothing known of the time between them."""
    nights = []
    for stretch in stretches:
        off = End.exactly(stretch.start, Origin.GUESSED)
        on = End.exactly(stretch.stop, Origin.GUESSED)
        nights.append(Period(off, on, stretch))
    return Periods(nights, [], np.zeros(n_epochs, dtype=bool))


class _Placer:
    """Puts the ends of a period on a stretch of rest."""

    def __init__(self, log_odds: FloatArray, irregular: BoolArray) -> None:
        self.rests = find_rests(log_odds)
        self._clear = find_rests(log_odds, -CLEAR_LOG_ODDS)
        self._known = ~np.isnan(log_odds)
        self._irregular = irregular
        self._n_epochs = len(log_odds)
        # What is mostly rest is a night, where only being clearly up overrules the stager.
        if self._n_epochs <= LONGEST_NIGHT and self.rests.up.sum() < self._known.sum() / 2:
            self.rests = find_rests(log_odds, CLEAR_LOG_ODDS)

    def detected(self, span: slice, is_nap: bool = False) -> Period:
        is_the_night = not is_nap and self._is_the_recordings_night(span)
        in_bed = span if is_the_night else self._trimmed(span)
        doubt = min(_DOUBT_OF_AN_END, _length(in_bed) // 3)
        hidden_before = self._n_irregular_next(np.arange(span.start)[::-1])
        hidden_after = self._n_irregular_next(np.arange(span.stop, self._n_epochs))
        earliest = max(span.start - hidden_before - doubt, 0)
        latest = min(span.stop + hidden_after + doubt, self._n_epochs)
        off = End(in_bed.start, Origin.DETECTED, earliest, in_bed.start + doubt, hidden_before)
        on = End(in_bed.stop, Origin.DETECTED, in_bed.stop - doubt, latest, hidden_after)
        if is_the_night and self.rests.up[: span.start].sum() <= _MOST_UP_AT_AN_END:
            off = End.exactly(0, Origin.RECORDING)
        if is_the_night and self.rests.up[span.stop :].sum() <= _MOST_UP_AT_AN_END:
            on = End.exactly(self._n_epochs, Origin.RECORDING)
        staged = self._with_context(_hull([span, slice(off.epoch, on.epoch)]))
        return Period(off, on, staged, self._is_clear(span))

    def _trimmed(self, span: slice) -> slice:
        clear = _hull(_overlapping(self._clear, span) or [span])
        most = min(_MOST_TRIMMED, _length(span) // 4)
        start = np.clip(clear.start, span.start, span.start + most)
        stop = np.clip(clear.stop, span.stop - most, span.stop)
        return slice(int(start), int(stop))

    def _n_irregular_next(self, epochs: IntArray) -> int:
        """How many of these epochs are irregular, up to the first that shows rest or being up."""
        unknown = np.cumsum(self._known[epochs]) == 0
        return int(np.sum(self._irregular[epochs] & unknown))

    def _is_clear(self, span: slice) -> bool:
        known = self._known[span]
        return bool(np.sum(known & ~self._clear.up[span]) >= _LEAST_CLEAR_SHARE * known.sum())

    def with_lights(self, lights: Lights) -> Period:
        """A light that is not given is at the end of the longest rest within a night's reach."""
        start = lights.off if lights.off is not None else max((lights.on or 0) - LONGEST_NIGHT, 0)
        stop = lights.on if lights.on is not None else min(start + LONGEST_NIGHT, self._n_epochs)
        off = End.exactly(start, Origin.RECORDING if lights.off is None else Origin.GIVEN)
        on = End.exactly(stop, Origin.RECORDING if lights.on is None else Origin.GIVEN)
        staged = [slice(start, stop)]
        if within := _overlapping(self.rests, slice(start, stop)):
            found = self.detected(max(within, key=_length))
            if lights.off is None and found.off.epoch < stop:
                off = found.off
            if lights.on is None and found.on.epoch > start:
                on = found.on
            staged = [slice(off.epoch, on.epoch), found.staged, *within]
        return Period(off, on, _hull(staged), self._is_clear(slice(off.epoch, on.epoch)))

    def _is_the_recordings_night(self, span: slice) -> bool:
        holds_most = self._known[span].sum() > self._known.sum() / 2
        return bool(holds_most and self._n_epochs <= LONGEST_NIGHT)

    def _with_context(self, in_bed: slice) -> slice:
        return slice(max(in_bed.start - _CONTEXT, 0), min(in_bed.stop + _CONTEXT, self._n_epochs))


def _length(span: slice) -> int:
    return span.stop - span.start


def _distance(one: slice, other: slice) -> int:
    """Negative if they overlap."""
    return max(one.start, other.start) - min(one.stop, other.stop)


def _overlap(one: slice, other: slice) -> bool:
    return _distance(one, other) < 0


def _overlapping(rests: Rests, span: slice) -> list[slice]:
    return [one for one in rests.spans if _overlap(one, span)]


def _hull(spans: list[slice]) -> slice:
    return slice(min(one.start for one in spans), max(one.stop for one in spans))
