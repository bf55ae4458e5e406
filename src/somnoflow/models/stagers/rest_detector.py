"""Telling rest from being up and about, by the heart alone and with no clock.

A stager judges each epoch against the rest of its night, so it finds sleep in any recording. This
detector uses absolute signs instead: the heart rate, its variability, and how breathing shows in
the beats. In a long recording it also uses how far the rate lies above the person's own lowest.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
import pydantic
from pydantic import Field, PositiveFloat, PositiveInt

from somnoflow.features import spectra, windows
from somnoflow.features.transforms import transform
from somnoflow.hypnogram import EPOCH_S, EPOCHS_PER_HOUR
from somnoflow.models.constants import CHECKED, Length
from somnoflow.models.stagers.stager import Scaler
from somnoflow.support.arrays import FloatArray

Percent = Annotated[float, Field(ge=0, le=100)]


@pydantic.dataclasses.dataclass(frozen=True, config=CHECKED)
class RestConstants:
    """The constants of a rest detector's inputs. A sigma is that of a Gaussian, in epochs."""

    smoothings: tuple[str, ...]
    """The transforms of every feature."""
    nearby_sigma: Length
    nearby_windows: tuple[Length, ...]
    """Each is an odd number of epochs."""
    nearby_percentiles: tuple[Percent, Percent, Percent]
    shift_epochs: Length
    """A shift in the rate is measured from this many epochs before to as many after."""
    shift_sigma: Length
    fast_sigma: Length
    slow_sigma: Length
    day_sigma: Length
    day_percentiles: tuple[Percent, Percent]
    day_h: PositiveInt
    whole_day_h: PositiveFloat
    """A recording with this many hours of heart rate counts as a whole day."""


CONSTANTS = RestConstants(
    smoothings=("smooth:3", "smooth:15"),
    nearby_sigma=2,
    nearby_windows=(61, 181),
    nearby_percentiles=(10, 50, 90),
    shift_epochs=3,
    shift_sigma=20,
    fast_sigma=3,
    slow_sigma=15,
    day_sigma=10,
    day_percentiles=(5, 90),
    day_h=24,
    whole_day_h=20,
)


@dataclass(frozen=True)
class RestDetector:
    """A neural network with one hidden layer of rectified linear units."""

    scaler: Scaler
    hidden_weights: FloatArray
    hidden_offsets: FloatArray
    output_weights: FloatArray
    output_offset: float
    constants: RestConstants

    @staticmethod
    def mean_of(detectors: Sequence["RestDetector"]) -> "RestDetector":
        """One wider network, whose log odds are the mean of theirs. Their inputs must agree."""
        output_weights = np.concatenate([detector.output_weights for detector in detectors])
        return replace(
            detectors[0],
            hidden_weights=np.hstack([detector.hidden_weights for detector in detectors]),
            hidden_offsets=np.concatenate([detector.hidden_offsets for detector in detectors]),
            output_weights=output_weights / len(detectors),
            output_offset=float(np.mean([detector.output_offset for detector in detectors])),
        )

    def log_odds_of_being_up(self, features: FloatArray) -> FloatArray:
        """Each epoch's log odds, from a whole recording's features. NaN without a heart rate."""
        scaled = self.scaler(network_inputs(features, self.constants))
        hidden = np.maximum(scaled @ self.hidden_weights + self.hidden_offsets, 0)
        log_odds = hidden @ self.output_weights + self.output_offset
        return np.where(np.isnan(features[:, 0]), np.nan, log_odds)


def network_inputs(features: FloatArray, constants: RestConstants) -> FloatArray:
    """By epoch: every feature under each smoothing, then the rate against its surroundings.

    The first feature must be `rate_level`, the logarithm of the heart rate.
    """
    log_rate = features[:, 0]
    columns = [
        transform(features, constants.smoothings),
        *_against_nearby_epochs(log_rate, constants),
        *_against_the_day(log_rate, constants),
    ]
    return np.column_stack(columns).astype(np.float32)


def _against_nearby_epochs(log_rate: FloatArray, constants: RestConstants) -> list[FloatArray]:
    """The rate's spread nearby, its height above the nearby low, and how much it shifts.

    At rest the rate keeps returning to the same low. By day it shifts with every change of posture.
    """
    smoothed = _smoothed(log_rate, constants.nearby_sigma)
    columns = []
    for window in constants.nearby_windows:
        nearby = spectra.around_epochs(smoothed, window * EPOCH_S)
        low, median, high = windows.percentiles(nearby, constants.nearby_percentiles)
        columns += [median - low, high - median, smoothed - low]
    around = spectra.around_epochs(smoothed, (2 * constants.shift_epochs + 1) * EPOCH_S)
    shift = np.abs(around[:, -1] - around[:, 0])
    columns.append(_smoothed(shift, constants.shift_sigma))
    return columns


def _against_the_day(log_rate: FloatArray, constants: RestConstants) -> list[FloatArray]:
    """Where the rate lies within the day's range.

    A short recording's lowest rate may not be the night's. So the network is also given how much of
    a day was recorded, and each column multiplied by that share.
    """
    fast = _smoothed(log_rate, constants.fast_sigma)
    slow = _smoothed(log_rate, constants.slow_sigma)
    where_known = np.where(np.isnan(log_rate), np.nan, _smoothed(log_rate, constants.day_sigma))
    low, high, hours = _range_of_day(where_known, constants)
    share_of_day = np.minimum(hours / constants.whole_day_h, 1)
    columns = [share_of_day]
    for column in (fast - low, slow - low, slow - (low + high) / 2, high - low):
        columns += [column, column * share_of_day]
    return columns


def _range_of_day(
    log_rate: FloatArray, constants: RestConstants
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """For each epoch: its day's low and high percentiles, and how many hours they are taken from.

    An epoch's day is the `day_h` hours around the start of its hour, kept within the recording.
    """
    n_epochs = len(log_rate)
    day_epochs = min(constants.day_h * EPOCHS_PER_HOUR, n_epochs)
    hour_starts = np.arange(0, n_epochs, EPOCHS_PER_HOUR)
    day_starts = np.clip(hour_starts - day_epochs // 2, 0, n_epochs - day_epochs)
    days = log_rate[day_starts[:, None] + np.arange(day_epochs)]
    low, high = windows.percentiles(days, constants.day_percentiles)
    hour = np.arange(n_epochs) // EPOCHS_PER_HOUR
    return low[hour], high[hour], windows.count(days)[hour] / EPOCHS_PER_HOUR


def _smoothed(values: FloatArray, sigma_epochs: int) -> FloatArray:
    return transform(values[:, None], [f"smooth:{sigma_epochs}"])[:, 0]
