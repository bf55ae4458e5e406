"""Which of a recording's rests are nights and which are naps, and where their ends lie."""

import numpy as np

from somnoflow.hypnogram import EPOCHS_PER_HOUR
from somnoflow.staging.epoch_runs import distance, enclosing, length, overlapping
from somnoflow.staging.lights import LONGEST_NIGHT_EPOCHS, Lights
from somnoflow.staging.periods import End, Origin, Period, Periods, between_lights
from somnoflow.staging.rests import (
    CLEAR_LOG_ODDS,
    SHORTEST_NIGHT_EPOCHS,
    USUAL_NIGHT_EPOCHS,
    find_rests,
)
from somnoflow.support.arrays import BoolArray, FloatArray

# A night's recording that holds no more of being up than this at an end began or ended in bed.
_MOST_UP_AT_AN_END_EPOCHS = EPOCHS_PER_HOUR
_LEAST_BETWEEN_NIGHTS_EPOCHS = 7 * EPOCHS_PER_HOUR
# The stagers learned from nights that begin and end awake, so they are shown some of that.
_CONTEXT_EPOCHS = EPOCHS_PER_HOUR // 4
# Rest begins on the sofa. So time in bed runs from the first clear rest to the last, within limits.
_MOST_TRIMMED_EPOCHS = 3 * EPOCHS_PER_HOUR // 2
# The heart does not show the moment of going to bed: recorded times lie up to about this far off.
_ERROR_OF_AN_END_EPOCHS = 5 * EPOCHS_PER_HOUR // 4
# A rest that borders on this much lost signal may have been cut off by it.
_LEAST_CUTTING_OFF_EPOCHS = EPOCHS_PER_HOUR // 4
_LEAST_CLEAR_SHARE = 1 / 3
_STRICTER_THRESHOLDS = np.arange(-0.5, -12, -0.5)


def periods_of_rests(log_odds: FloatArray, lights: Lights) -> Periods:
    """Find the nights and naps from each epoch's log odds of being up, with NaN for no signal."""
    if np.isnan(log_odds).all():
        return between_lights(len(log_odds), lights)
    finder = _PeriodFinder(log_odds)
    nights = []
    naps = []
    if lights.are_given:
        nights.append(finder.period_with_lights(lights))
    for rest in sorted(finder.rests.spans, key=length, reverse=True):
        is_another_night = (
            not lights.are_given
            and length(rest) >= SHORTEST_NIGHT_EPOCHS
            and all(
                distance(rest, night.in_bed) >= _LEAST_BETWEEN_NIGHTS_EPOCHS for night in nights
            )
        )
        is_part_of_a_night = any(distance(rest, night.in_bed) < 0 for night in nights)
        if not nights or is_another_night:
            nights.append(finder.period_of(rest))
        elif not finder.day_is_like_night and not is_part_of_a_night:
            naps.append(finder.period_of(rest, is_nap=True))
    clearly_up = find_rests(log_odds, CLEAR_LOG_ODDS).up
    return Periods(
        nights=sorted(nights, key=lambda period: period.off.epoch),
        naps=sorted(naps, key=lambda period: period.off.epoch),
        up=finder.up,
        n_nearly_resting=int(np.sum(finder.up & ~clearly_up)),
        day_is_like_night=finder.day_is_like_night,
    )


class _PeriodFinder:
    """Finds a recording's rests, and turns one into a period with a lights off and a lights on."""

    def __init__(self, log_odds: FloatArray) -> None:
        self._has_signal = ~np.isnan(log_odds)
        self._n_epochs = len(log_odds)
        self._clear_rests = find_rests(log_odds, -CLEAR_LOG_ODDS)
        self.rests = find_rests(log_odds)
        # What is mostly rest is a night, where only being clearly up overrules the stager.
        if (
            self._n_epochs <= LONGEST_NIGHT_EPOCHS
            and self.rests.up.sum() < self._has_signal.sum() / 2
        ):
            self.rests = find_rests(log_odds, CLEAR_LOG_ODDS)
        self.up = self.rests.up
        # In heart failure, say, a whole day can look like rest. Only its calmest part is staged.
        self.day_is_like_night = self._has_too_long_a_rest()
        for threshold in _STRICTER_THRESHOLDS:
            if not self._has_too_long_a_rest():
                break
            self.rests = find_rests(log_odds, threshold)

    def period_of(self, rest: slice, is_nap: bool = False) -> Period:
        """The night or nap around a rest, with its ends detected from the heart."""
        is_the_night = not is_nap and self._is_the_recordings_night(rest)
        in_bed = rest if is_the_night else self._trimmed_to_clear_rest(rest)
        # Beside lost signal, a rest may have gone on for as long as makes it a usual night.
        most_hidden = 0 if is_nap else max(USUAL_NIGHT_EPOCHS - length(rest), 0)
        if is_the_night and self.rests.up[: rest.start].sum() <= _MOST_UP_AT_AN_END_EPOCHS:
            off = End.exactly(0, Origin.RECORDING)
        else:
            off = self._detected_lights_off(rest, in_bed, most_hidden)
        if is_the_night and self.rests.up[rest.stop :].sum() <= _MOST_UP_AT_AN_END_EPOCHS:
            on = End.exactly(self._n_epochs, Origin.RECORDING)
        else:
            on = self._detected_lights_on(rest, in_bed, most_hidden - off.n_hidden)
        whole = enclosing([rest, slice(off.epoch, on.epoch)])
        staged = slice(
            max(whole.start - _CONTEXT_EPOCHS, 0), min(whole.stop + _CONTEXT_EPOCHS, self._n_epochs)
        )
        return Period(off, on, staged, self._is_clear(rest))

    def period_with_lights(self, lights: Lights) -> Period:
        """The night between the lights.

        A light that is not given is put at the end of the longest rest within a night of the other.
        """
        (whole,) = between_lights(self._n_epochs, lights).nights
        off = whole.off
        on = whole.on
        if lights.off is None and whole.n_epochs > LONGEST_NIGHT_EPOCHS:
            off = End.exactly(on.epoch - LONGEST_NIGHT_EPOCHS, Origin.GUESSED)
        if lights.on is None and whole.n_epochs > LONGEST_NIGHT_EPOCHS:
            on = End.exactly(off.epoch + LONGEST_NIGHT_EPOCHS, Origin.GUESSED)
        also_staged = []
        rests_within = overlapping(self.rests.spans, slice(off.epoch, on.epoch))
        if rests_within:
            detected = self.period_of(max(rests_within, key=length))
            if lights.off is None and detected.off.epoch < on.epoch:
                off = detected.off
            if lights.on is None and detected.on.epoch > off.epoch:
                on = detected.on
            also_staged = overlapping(self.rests.spans, slice(off.epoch, on.epoch))
            also_staged.append(detected.staged)
        in_bed = slice(off.epoch, on.epoch)
        return Period(off, on, enclosing([in_bed, *also_staged]), self._is_clear(in_bed))

    def _detected_lights_off(self, rest: slice, in_bed: slice, most_hidden: int) -> End:
        n_lost = _count_leading_lost(self._has_signal[: rest.start][::-1])
        n_hidden = min(n_lost, most_hidden)
        error = _error_of_an_end(in_bed)
        return End(
            epoch=in_bed.start,
            origin=Origin.DETECTED,
            earliest=rest.start - n_hidden - error,
            latest=in_bed.start + error,
            n_hidden=n_hidden,
            is_cut_off=n_lost >= _LEAST_CUTTING_OFF_EPOCHS,
        )

    def _detected_lights_on(self, rest: slice, in_bed: slice, most_hidden: int) -> End:
        n_lost = _count_leading_lost(self._has_signal[rest.stop :])
        n_hidden = min(n_lost, most_hidden)
        error = _error_of_an_end(in_bed)
        return End(
            epoch=in_bed.stop,
            origin=Origin.DETECTED,
            earliest=in_bed.stop - error,
            latest=rest.stop + n_hidden + error,
            n_hidden=n_hidden,
            is_cut_off=n_lost >= _LEAST_CUTTING_OFF_EPOCHS,
        )

    def _has_too_long_a_rest(self) -> bool:
        return any(length(rest) > LONGEST_NIGHT_EPOCHS for rest in self.rests.spans)

    def _is_the_recordings_night(self, rest: slice) -> bool:
        """Whether the recording was made for this one night."""
        holds_most = self._has_signal[rest].sum() > self._has_signal.sum() / 2
        return bool(holds_most and self._n_epochs <= LONGEST_NIGHT_EPOCHS)

    def _trimmed_to_clear_rest(self, rest: slice) -> slice:
        clear_parts = overlapping(self._clear_rests.spans, rest)
        clear = enclosing(clear_parts) if clear_parts else rest
        most_trimmed = min(_MOST_TRIMMED_EPOCHS, length(rest) // 4)
        start = np.clip(clear.start, rest.start, rest.start + most_trimmed)
        stop = np.clip(clear.stop, rest.stop - most_trimmed, rest.stop)
        return slice(int(start), int(stop))

    def _is_clear(self, epochs: slice) -> bool:
        has_signal = self._has_signal[epochs]
        n_clear = np.sum(has_signal & ~self._clear_rests.up[epochs])
        return bool(n_clear >= _LEAST_CLEAR_SHARE * has_signal.sum())


def _error_of_an_end(in_bed: slice) -> int:
    """How many epochs a detected lights off or lights on may be wrong by."""
    return min(_ERROR_OF_AN_END_EPOCHS, length(in_bed) // 3)


def _count_leading_lost(has_signal: BoolArray) -> int:
    """The epochs before the first with signal. If none has any, a whole night may be lost."""
    return int(has_signal.argmax()) if has_signal.any() else USUAL_NIGHT_EPOCHS
