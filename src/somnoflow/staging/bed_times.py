"""Moving the detected ends of a rest in towards its sleep, once that is known."""

from dataclasses import replace

import numpy as np
import scipy

from somnoflow.hypnogram import EPOCHS_PER_HOUR
from somnoflow.staging.periods import Origin, Period, Periods
from somnoflow.support.arrays import BoolArray

# Ten minutes without waking is the usual definition of persistent sleep.
_PERSISTENT_SLEEP_EPOCHS = EPOCHS_PER_HOUR // 6
# This much time in bed is kept before the first persistent sleep, and after the last.
_AWAKE_IN_BED_EPOCHS = EPOCHS_PER_HOUR // 6
_MOST_MOVED_EPOCHS = 3 * EPOCHS_PER_HOUR // 2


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
