"""Telling rest from being up and about, by the heart alone and with no clock.

A stager judges each epoch against the rest of its night, so it finds sleep in any recording. This
detector uses absolute signs instead: the heart rate, its variability, and how breathing shows in
the beats. In a long recording it also uses how far the rate lies above the person's own lowest.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from somnoflow.features import spectra, windows
from somnoflow.features.transforms import transform
from somnoflow.hypnogram import EPOCH_S, EPOCHS_PER_HOUR
from somnoflow.models.stagers.stager import Scaler
from somnoflow.support.arrays import FloatArray

SMOOTHINGS = ("smooth:3", "smooth:15")
# About half an hour, and an hour and a half. Each is an odd number of epochs.
_NEARBY_WINDOWS_S = (1830, 5430)
# A shift in the rate is measured from this many epochs before to as many after.
_SHIFT_EPOCHS = 3
# A recording with this many hours of heart rate counts as a whole day.
_WHOLE_DAY_H = 20


@dataclass(frozen=True)
class RestDetector:
    """A neural network with one hidden layer of rectified linear units."""

    scaler: Scaler
    hidden_weights: FloatArray
    hidden_offsets: FloatArray
    output_weights: FloatArray
    output_offset: float

    @classmethod
    def mean_of(cls, detectors: Sequence["RestDetector"]) -> "RestDetector":
        """One wider network, whose log odds are the mean of theirs. They must share a scaler."""
        output_weights = np.concatenate([detector.output_weights for detector in detectors])
        return cls(
            scaler=detectors[0].scaler,
            hidden_weights=np.hstack([detector.hidden_weights for detector in detectors]),
            hidden_offsets=np.concatenate([detector.hidden_offsets for detector in detectors]),
            output_weights=output_weights / len(detectors),
            output_offset=float(np.mean([detector.output_offset for detector in detectors])),
        )

    def log_odds_of_being_up(self, features: FloatArray) -> FloatArray:
        """Each epoch's log odds, from a whole recording's features. NaN without a heart rate."""
        scaled = self.scaler(network_inputs(features))
        hidden = np.maximum(scaled @ self.hidden_weights + self.hidden_offsets, 0)
        log_odds = hidden @ self.output_weights + self.output_offset
        return np.where(np.isnan(features[:, 0]), np.nan, log_odds)


def network_inputs(features: FloatArray) -> FloatArray:
    """By epoch: every feature under each of `SMOOTHINGS`, then the rate against its surroundings.

    The first feature must be `rate_level`, the logarithm of the heart rate.
    """
    log_rate = features[:, 0]
    columns = [
        transform(features, SMOOTHINGS),
        *_against_nearby_epochs(log_rate),
        *_against_the_day(log_rate),
    ]
    return np.column_stack(columns).astype(np.float32)


def _against_nearby_epochs(log_rate: FloatArray) -> list[FloatArray]:
    """The rate's spread nearby, its height above the nearby low, and how much it shifts.

    At rest the rate keeps returning to the same low. By day it shifts with every change of posture.
    """
    smoothed = _smoothed(log_rate, sigma_epochs=2)
    columns = []
    for window_s in _NEARBY_WINDOWS_S:
        nearby = spectra.around_epochs(smoothed, window_s)
        low, median, high = windows.percentiles(nearby, [10, 50, 90])
        columns += [median - low, high - median, smoothed - low]
    around = spectra.around_epochs(smoothed, (2 * _SHIFT_EPOCHS + 1) * EPOCH_S)
    shift = np.abs(around[:, -1] - around[:, 0])
    columns.append(_smoothed(shift, sigma_epochs=20))
    return columns


def _against_the_day(log_rate: FloatArray) -> list[FloatArray]:
    """Where the rate lies within the day's range.

    A short recording's lowest rate may not be the night's. So the network is also given how much of
    a day was recorded, and each column multiplied by that share.
    """
    fast = _smoothed(log_rate, sigma_epochs=3)
    slow = _smoothed(log_rate, sigma_epochs=15)
    where_known = np.where(np.isnan(log_rate), np.nan, _smoothed(log_rate, sigma_epochs=10))
    low, high, hours = _range_of_day(where_known)
    share_of_day = np.minimum(hours / _WHOLE_DAY_H, 1)
    columns = [share_of_day]
    for column in (fast - low, slow - low, slow - (low + high) / 2, high - low):
        columns += [column, column * share_of_day]
    return columns


def _range_of_day(log_rate: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """For each epoch: its day's 5th and 90th percentiles, and how many hours they are taken from.

    An epoch's day is the 24 h around the start of its hour, moved to lie within the recording.
    """
    n_epochs = len(log_rate)
    day_epochs = min(24 * EPOCHS_PER_HOUR, n_epochs)
    hour_starts = np.arange(0, n_epochs, EPOCHS_PER_HOUR)
    day_starts = np.clip(hour_starts - day_epochs // 2, 0, n_epochs - day_epochs)
    days = log_rate[day_starts[:, None] + np.arange(day_epochs)]
    low, high = windows.percentiles(days, [5, 90])
    hour = np.arange(n_epochs) // EPOCHS_PER_HOUR
    return low[hour], high[hour], windows.count(days)[hour] / EPOCHS_PER_HOUR


def _smoothed(values: FloatArray, sigma_epochs: int) -> FloatArray:
    return transform(values[:, None], [f"smooth:{sigma_epochs}"])[:, 0]
