"""Epochs in which the heartbeat says nothing of sleep, because the sinus node does not set it.

This marks a signal as unusable. It is no diagnosis: many false beats look like fibrillation too.
"""

from enum import StrEnum

import numpy as np
import scipy

from somnoflow.features import spectra, windows
from somnoflow.hypnogram import EPOCH_S
from somnoflow.signals.intervals import Intervals
from somnoflow.support.arrays import BoolArray, FloatArray, TextArray


class Rhythm(StrEnum):
    """What an epoch's beats look like. `REGULAR` includes epochs with too few beats to tell."""

    REGULAR = ""
    FIBRILLATION = "fibrillation"
    BIGEMINY = "bigeminy"
    FIXED_RATE = "fixed pacing"


# The weights of a logistic regression on `fibrillation_signs`, and last its intercept.
# `recipes/fit_rhythm.py` fits them, and cross-validates them by person.
FIBRILLATION_WEIGHTS = (6.2, -9.0, -4.1, 18.1)
_FIBRILLATION_WINDOW_S = 90.0
_FEWEST_INTERVALS = 20
_LAGS = range(1, 7)
_DIFFERENCE_PERCENTILE = 30
# Beat times are rounded, so a difference below this share of the interval means nothing.
_LEAST_DIFFERENCE = 0.005
# Without limits, a runner's short intervals alone would count as fibrillation.
_INTERVAL_LIMITS_S = (0.55, 1.2)
_MAJORITY_EPOCHS = 5

_BIGEMINY_WINDOW_S = 60.0
_BIGEMINY_STEP = 0.15
_BIGEMINY_SHARE = 0.6

# An unpaced heart's rate wanders by over 0.5 % in five minutes, even in heart failure.
_FIXED_RANGE = 0.003
_FIXED_BEATS_WINDOW_S = 330.0
# A watch rounds and smooths its rate, which can then stand still for minutes.
_FIXED_RATE_WINDOW_S = 1230.0


def rhythm_of_beats(beats: Intervals, n_epochs: int) -> TextArray:
    """A `Rhythm` for each epoch, from all intervals, with no cleaning."""
    fibrillation = is_fibrillation(fibrillation_signs(beats, n_epochs), FIBRILLATION_WEIGHTS)
    mean_logs = windows.mean(_log_intervals(beats, n_epochs, EPOCH_S))
    return np.select(
        [_is_bigeminy(beats, n_epochs), fibrillation, _is_fixed(mean_logs, _FIXED_BEATS_WINDOW_S)],
        [Rhythm.BIGEMINY.value, Rhythm.FIBRILLATION.value, Rhythm.FIXED_RATE.value],
        Rhythm.REGULAR.value,
    )


def rhythm_of_heart_rate(bpm: FloatArray, n_epochs: int) -> TextArray:
    """A `Rhythm` for each epoch. A heart rate shows a fixed one, but hides the other two."""
    mean_logs = windows.mean(np.log(bpm).reshape(n_epochs, -1))
    fixed = _is_fixed(mean_logs, _FIXED_RATE_WINDOW_S)
    return np.where(fixed, Rhythm.FIXED_RATE.value, Rhythm.REGULAR.value)


def fibrillation_signs(beats: Intervals, n_epochs: int) -> FloatArray:
    """By epoch: how unlike any recent interval each is, their length, and their autocorrelation.

    Breathing and ectopic beats also make intervals differ, but in patterns that repeat within
    a few beats. In fibrillation no lag predicts the next interval.
    """
    rows = _log_intervals(beats, n_epochs, _FIBRILLATION_WINDOW_S)
    signs = np.full((n_epochs, 3), np.nan)
    enough = windows.count(rows) >= _FEWEST_INTERVALS
    if not enough.any():
        return signs
    rows = rows[enough]
    differences = []
    correlations = []
    for lag in _LAGS:
        earlier = rows[:, :-lag]
        later = rows[:, lag:]
        distances = np.abs(later - earlier)
        differences.append(windows.percentiles(distances, [_DIFFERENCE_PERCENTILE])[0])
        correlations.append(np.abs(windows.correlation(earlier, later)))
    signs[enough, 0] = np.log(np.fmin.reduce(differences) + _LEAST_DIFFERENCE)
    signs[enough, 1] = np.clip(windows.median(rows), *np.log(_INTERVAL_LIMITS_S))
    signs[enough, 2] = np.fmax.reduce(correlations)
    return signs


def is_fibrillation(signs: FloatArray, weights: tuple[float, ...]) -> BoolArray:
    """Which epochs are fibrillation, by a majority of five so that a burst of noise is not."""
    log_odds = signs @ np.array(weights[:-1]) + weights[-1]
    votes = (log_odds > 0).astype(np.uint8)
    majority = scipy.ndimage.median_filter(votes, _MAJORITY_EPOCHS, mode="nearest") > 0
    return majority & ~np.isnan(log_odds)


def _is_bigeminy(beats: Intervals, n_epochs: int) -> BoolArray:
    """Most intervals are much shorter than both of their neighbours, or much longer."""
    steps = np.diff(_log_intervals(beats, n_epochs, _BIGEMINY_WINDOW_S))
    large = np.abs(steps) > _BIGEMINY_STEP
    products = steps[:, 1:] * steps[:, :-1]
    alternating = (products < 0) & large[:, 1:] & large[:, :-1]
    count = windows.count(products)
    return (count >= _FEWEST_INTERVALS) & (alternating.sum(axis=1) > _BIGEMINY_SHARE * count)


def _is_fixed(mean_logs: FloatArray, window_s: float) -> BoolArray:
    """The epoch is in a window that has one rate for the most part, and has that rate too."""
    rows = spectra.around_epochs(mean_logs, window_s)
    low, middle, high = windows.percentiles(rows, [15, 50, 85])
    steady = (high - low < _FIXED_RANGE) & (windows.count(rows) > rows.shape[1] / 2)
    nearby_rates = spectra.around_epochs(np.where(steady, middle, np.nan), window_s)
    return np.any(np.abs(nearby_rates - mean_logs[:, None]) < _FIXED_RANGE, axis=1)


def _log_intervals(beats: Intervals, n_epochs: int, window_s: float) -> FloatArray:
    centres_s = (np.arange(n_epochs) + 0.5) * EPOCH_S
    within = windows.Windows.of_intervals(beats.times_s, centres_s, window_s)
    return within.rows(np.log(beats.lengths_s))
