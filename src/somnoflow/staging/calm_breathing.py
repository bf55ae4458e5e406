"""Guessing the nights of a long recording that has only breathing, which cannot show being up."""

from dataclasses import replace

import numpy as np
import scipy

from somnoflow.features import windows
from somnoflow.features.night import Night
from somnoflow.hypnogram import EPOCHS_PER_HOUR
from somnoflow.staging.lights import LONGEST_NIGHT_EPOCHS, Lights
from somnoflow.staging.periods import End, Origin, Period, Periods, between_lights
from somnoflow.support.arrays import BoolArray, FloatArray

_GUESSED_NIGHT_EPOCHS = 9 * EPOCHS_PER_HOUR
_LEAST_BETWEEN_NIGHTS_EPOCHS = 7 * EPOCHS_PER_HOUR
_UNEVENNESS_WINDOW_S = 120
# No epoch counts as more uneven than this percentile, and one without signal counts as that.
_MOST_UNEVEN_PERCENTILE = 80
# This many usable epochs in a row show that the sensor is being worn.
_WORN_EPOCHS = 10


def periods_by_breathing(night: Night, usable: BoolArray, lights: Lights) -> Periods:
    """All the time between the lights, if that could be one night; and else a guess of 9 h."""
    periods = between_lights(night.n_epochs, lights)
    (whole,) = periods.nights
    has_both_lights = lights.off is not None and lights.on is not None
    if whole.n_epochs <= LONGEST_NIGHT_EPOCHS or has_both_lights:
        return periods
    if lights.off is not None:
        nights = [_period(whole.off, _guessed(whole.off.epoch + _GUESSED_NIGHT_EPOCHS))]
    elif lights.on is not None:
        nights = [_period(_guessed(whole.on.epoch - _GUESSED_NIGHT_EPOCHS), whole.on)]
    else:
        nights = [
            _period(_guessed(stretch.start), _guessed(stretch.stop))
            for stretch in _calmest_stretches(night, usable)
        ]
    return replace(periods, nights=nights)


def _period(off: End, on: End) -> Period:
    return Period(off, on, staged=slice(off.epoch, on.epoch))


def _guessed(epoch: int) -> End:
    return End.exactly(epoch, Origin.GUESSED)


def _calmest_stretches(night: Night, usable: BoolArray) -> list[slice]:
    """For each day, the hours in which the breaths' lengths vary least."""
    peaks = night.breaths.peaks
    within = windows.Windows.of_intervals(peaks.times_s, night.centres_s, _UNEVENNESS_WINDOW_S)
    lengths_s = within.rows(peaks.lengths_s)
    variation = windows.ratio(windows.std(lengths_s), windows.mean(lengths_s))
    starts = _calmest_starts(np.where(usable, variation, np.nan))
    return [_while_worn(slice(start, start + _GUESSED_NIGHT_EPOCHS), usable) for start in starts]


def _calmest_starts(unevenness: FloatArray) -> list[int]:
    """The first epoch of each day's calmest stretch, with a waking day between the stretches."""
    known = unevenness[~np.isnan(unevenness)]
    ceiling = np.percentile(known, _MOST_UNEVEN_PERCENTILE) if len(known) else 0.0
    capped = np.fmin(unevenness, ceiling)
    centred_means = scipy.ndimage.uniform_filter1d(capped, _GUESSED_NIGHT_EPOCHS)
    n_starts = len(capped) - _GUESSED_NIGHT_EPOCHS + 1
    mean_from_start = centred_means[_GUESSED_NIGHT_EPOCHS // 2 :][:n_starts]
    n_days = max(round(len(capped) / EPOCHS_PER_HOUR / 24), 1)
    starts: list[int] = []
    while len(starts) < n_days and np.isfinite(mean_from_start).any():
        start = int(mean_from_start.argmin())
        starts.append(start)
        distances = np.abs(np.arange(len(mean_from_start)) - start)
        mean_from_start[distances < _GUESSED_NIGHT_EPOCHS + _LEAST_BETWEEN_NIGHTS_EPOCHS] = np.inf
    return sorted(starts)


def _while_worn(stretch: slice, usable: BoolArray) -> slice:
    """The stretch without the ends at which the sensor was not yet, or no longer, on."""
    worn = np.flatnonzero(scipy.ndimage.binary_opening(usable[stretch], np.ones(_WORN_EPOCHS)))
    if not len(worn):
        return stretch
    return slice(stretch.start + int(worn[0]), stretch.start + int(worn[-1]) + 1)
