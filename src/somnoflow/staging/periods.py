"""The nights and naps of a recording, and the ends of their time in bed."""

from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np
import scipy

from somnoflow.hypnogram import EPOCHS_PER_HOUR
from somnoflow.staging.lights import LONGEST_NIGHT_EPOCHS, Lights
from somnoflow.staging.rests import SHORTEST_NIGHT_EPOCHS
from somnoflow.support.arrays import BoolArray

# Ten minutes without waking is the usual definition of persistent sleep.
_PERSISTENT_SLEEP_EPOCHS = EPOCHS_PER_HOUR // 6
# This much time in bed is kept before the first persistent sleep, and after the last.
_AWAKE_IN_BED_EPOCHS = EPOCHS_PER_HOUR // 6
_MOST_MOVED_EPOCHS = 3 * EPOCHS_PER_HOUR // 2


class Origin(StrEnum):
    """Where an end of the time in bed comes from."""

    GIVEN = "given"
    """The user, or the recording's own mark."""
    RECORDING = "recording"
    """The recording begins or ends there."""
    DETECTED = "detected"
    """The heart shows that rest begins or ends there."""
    GUESSED = "guessed"
    """No signal shows it."""


@dataclass(frozen=True)
class End:
    """Lights off or lights on, as an epoch of the recording."""

    epoch: int
    origin: Origin
    earliest: int
    latest: int
    """The limits of a detected end. They may lie outside the recording."""
    n_hidden: int = 0
    """The unscored or unrecorded epochs beyond it that are, or may be, in bed too."""
    is_cut_off: bool = False
    """Whether it is only where the usable signal ends."""

    @classmethod
    def exactly(cls, epoch: int, origin: Origin) -> "End":
        return cls(epoch, origin, earliest=epoch, latest=epoch)

    @classmethod
    def given(cls, light: int, n_epochs: int) -> "End":
        """The end at a given light. If that is outside the recording, some time is unrecorded."""
        epoch = min(max(light, 0), n_epochs)
        return cls(epoch, Origin.GIVEN, earliest=light, latest=light, n_hidden=abs(light - epoch))

    @property
    def n_unrecorded(self) -> int:
        """The epochs that are known to be in bed, and lie outside the recording."""
        return self.n_hidden if self.origin == Origin.GIVEN else 0


@dataclass(frozen=True)
class Period:
    """A night or a nap."""

    off: End
    on: End
    """Lights off and lights on."""
    staged: slice
    """The epochs that the stager is given together. They include the time in bed."""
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
        return self.n_epochs < SHORTEST_NIGHT_EPOCHS

    def has_end(self, origin: Origin) -> bool:
        return origin in (self.off.origin, self.on.origin)


@dataclass(frozen=True)
class Periods:
    nights: list[Period]
    """Each day's longest rest, in order. Empty if there is no rest at all."""
    naps: list[Period]
    """The other rests."""
    up: BoolArray
    """For each epoch, whether the person is up and about."""
    n_nearly_resting: int = 0
    """The epochs of being up that a looser detector takes for rest."""
    day_is_like_night: bool = False
    """The heart looks at rest for longer than any night, so nights are just its calmest part."""


def between_lights(n_epochs: int, lights: Lights) -> Periods:
    """One night, with no search for rest. The recording's ends stand in for lights."""
    off = End.exactly(0, Origin.RECORDING)
    on = End.exactly(n_epochs, Origin.RECORDING)
    if lights.off is not None:
        off = End.given(lights.off, n_epochs)
    if lights.on is not None:
        on = End.given(lights.on, n_epochs)
    staged = slice(0, n_epochs) if n_epochs <= LONGEST_NIGHT_EPOCHS else slice(off.epoch, on.epoch)
    return Periods(nights=[Period(off, on, staged)], naps=[], up=np.zeros(n_epochs, dtype=bool))


def narrowed_to_sleep(periods: Periods, asleep: BoolArray) -> Periods:
    """Move a night's detected ends to ten minutes from its first and last persistent sleep."""
    return replace(
        periods,
        nights=[_narrowed(night, asleep) for night in periods.nights],
        naps=[_narrowed(nap, asleep) for nap in periods.naps],
    )


def _narrowed(night: Period, asleep: BoolArray) -> Period:
    is_persistent = scipy.ndimage.binary_opening(
        asleep[night.in_bed], np.ones(_PERSISTENT_SLEEP_EPOCHS)
    )
    persistent = np.flatnonzero(is_persistent)
    if night.is_short or not len(persistent):
        return night
    most_moved = min(_MOST_MOVED_EPOCHS, night.n_epochs // 6)
    off = night.off
    on = night.on
    if off.origin == Origin.DETECTED:
        later = int(np.clip(persistent[0] - _AWAKE_IN_BED_EPOCHS, 0, most_moved))
        off = replace(off, epoch=off.epoch + later, latest=off.latest + later)
    if on.origin == Origin.DETECTED:
        n_after_sleep = night.n_epochs - 1 - persistent[-1]
        earlier = int(np.clip(n_after_sleep - _AWAKE_IN_BED_EPOCHS, 0, most_moved))
        on = replace(on, epoch=on.epoch - earlier, earliest=on.earliest - earlier)
    return replace(night, off=off, on=on)
