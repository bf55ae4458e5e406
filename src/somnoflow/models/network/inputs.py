"""Turning a night's columns into what the network reads: a few series, and features by epoch."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pydantic
import scipy
from pydantic import PositiveFloat

from somnoflow.errors import CohortError
from somnoflow.features.catalogue import BUILT_IN_FEATURES
from somnoflow.features.groups.series import SERIES_BEATS, SERIES_BREATHING, SERIES_HEART_RATE
from somnoflow.features.night import Need
from somnoflow.models.constants import CHECKED, Length
from somnoflow.models.stagers.stager import Scaler
from somnoflow.support.arrays import BoolArray, FloatArray, IntArray

BEATS = "beats"
HEART_RATE = "heart_rate"
BREATHING = "breathing"
FEATURES = "features"
SERIES_GROUPS = {BEATS: SERIES_BEATS, HEART_RATE: SERIES_HEART_RATE, BREATHING: SERIES_BREATHING}

Signals = dict[str, FloatArray]
"""A night's values, by input. Each is by epoch and column, with NaN where it is missing."""
Inputs = dict[str, FloatArray]
"""The same, scaled and without NaN. Each is by epoch, sample and channel.

The last channel of a series is 1 where the sample is known. The features have one sample an epoch.
"""

N_CHANNELS = {BEATS: 5, HEART_RATE: 5, BREATHING: 2}


@pydantic.dataclasses.dataclass(frozen=True, config=CHECKED)
class InputConstants:
    """The constants by which a network's inputs are scaled."""

    limit_sd: PositiveFloat
    usual_rate_bpm: PositiveFloat
    spread_between_people: PositiveFloat
    spread_within_night: PositiveFloat
    """These two are of the logarithm of the heart rate."""
    least_swing: PositiveFloat
    """Beat times and a watch's readings are rounded, so smaller swings than this mean nothing."""
    linear_swings: PositiveFloat
    """Beyond about so many times the night's usual swing, the scale turns logarithmic."""
    baseline_epochs: dict[str, Length]
    """By series, the length of the running mean that its swings are measured from."""


CONSTANTS = InputConstants(
    limit_sd=4.0,
    usual_rate_bpm=65.0,
    spread_between_people=0.3,
    spread_within_night=0.1,
    least_swing=0.002,
    linear_swings=2.0,
    baseline_epochs={BEATS: 1, HEART_RATE: 10},
)


@dataclass(frozen=True)
class Layout:
    """Which of a night's columns belong to which input."""

    columns: dict[str, IntArray]
    feature_needs: list[tuple[Need, ...]]
    """For each column of `FEATURES`, the signals that it is computed from, as far as is known."""

    @classmethod
    def of(cls, names: Sequence[str]) -> "Layout":
        """Find the series by their columns' names. Every other column is a feature.

        Raises:
            CohortError: A series is only partly there, or only transformed.
        """
        position_of = {name: position for position, name in enumerate(names)}
        untransformed = [name.partition(":")[0] for name in names]
        columns = {}
        in_a_series = set()
        for series, group in SERIES_GROUPS.items():
            samples = [feature.name for feature in group.features]
            in_a_series.update(samples)
            if all(sample in position_of for sample in samples):
                columns[series] = np.array([position_of[sample] for sample in samples])
            elif not set(samples).isdisjoint(untransformed):
                raise CohortError(
                    f"the network needs all of {group.name}, untransformed. "
                    "Give it the whole set, and the transform raw."
                )

        others = [at for at, name in enumerate(untransformed) if name not in in_a_series]
        if others:
            columns[FEATURES] = np.array(others)
        groups = [BUILT_IN_FEATURES.get(untransformed[position]) for position in others]
        return cls(columns, [group.needs if group else () for group in groups])

    def signals(self, night: FloatArray) -> Signals:
        """A copy of the night's values, split by input."""
        known = np.where(np.isfinite(night), night, np.nan).astype(np.float32)
        return {name: known.take(columns, axis=1) for name, columns in self.columns.items()}

    def n_channels(self) -> dict[str, int]:
        """By input. Each feature is given twice: see `to_inputs`."""
        channels = N_CHANNELS | {FEATURES: 2 * len(self.feature_needs)}
        return {name: channels[name] for name in self.columns}


def to_inputs(signals: Signals, scaler: Scaler | None, constants: InputConstants) -> Inputs:
    """Scale one whole night. Each feature is scaled by the training nights, and by this night."""
    inputs = {}
    for name, values in signals.items():
        if name == FEATURES:
            assert scaler is not None
            both = np.concatenate(
                [scaler(values), _standardised(values, constants.limit_sd)], axis=1
            )
            inputs[name] = both[:, None, :]
        else:
            inputs[name] = _series_channels(name, values, constants)
    return inputs


def _series_channels(name: str, values: FloatArray, constants: InputConstants) -> FloatArray:
    n_epochs, per_epoch = values.shape
    series = values.ravel()
    known = ~np.isnan(series) if name == BREATHING else series > 0
    result = np.zeros((len(series), N_CHANNELS[name]), dtype=np.float32)
    if known.any():
        positions = np.flatnonzero(known)
        filled = np.interp(np.arange(len(series)), positions, series[known]).astype(np.float32)
        if name == BREATHING:
            swings = filled - np.median(filled[known])
            channels = [_compressed(swings, known, 1e-30, constants.linear_swings)]
        else:
            rate_bpm = 60 / filled if name == BEATS else filled
            n_baseline = constants.baseline_epochs[name] * per_epoch
            channels = _heart_channels(rate_bpm, known, n_baseline, constants)
        result[:] = np.stack([*channels, known], axis=1) * known[:, None]
    return result.reshape(n_epochs, per_epoch, -1)


def _heart_channels(
    rate_bpm: FloatArray, known: BoolArray, n_baseline: int, constants: InputConstants
) -> list[FloatArray]:
    """The rate's level, its level within the night, its swings, and its steps."""
    log_rate = np.log(rate_bpm / constants.usual_rate_bpm)
    baseline = scipy.ndimage.uniform_filter1d(log_rate, n_baseline + 1, mode="nearest")
    steps = np.diff(log_rate, prepend=log_rate[0])
    return [
        baseline / constants.spread_between_people,
        np.arcsinh((baseline - np.median(log_rate[known])) / constants.spread_within_night),
        _compressed(log_rate - baseline, known, constants.least_swing, constants.linear_swings),
        _compressed(steps, known, constants.least_swing, constants.linear_swings),
    ]


def _compressed(swings: FloatArray, known: BoolArray, least: float, linear: float) -> FloatArray:
    """In units of the night's usual swing, and logarithmic beyond it, so no artefact dominates."""
    usual = float(np.median(np.abs(swings[known]))) + least
    return np.arcsinh(swings / (linear * usual))


def _standardised(values: FloatArray, limit_sd: float) -> FloatArray:
    """Each column's z-score within the night, and 0 where it is missing or constant."""
    known = ~np.isnan(values)
    count = np.maximum(known.sum(axis=0), 1)
    mean = np.where(known, values, 0).sum(axis=0, dtype=np.float64) / count
    centred = np.where(known, values - mean, 0)
    deviation = np.sqrt((centred**2).sum(axis=0) / count)
    scores = centred / np.where(deviation > 0, deviation, 1)
    return np.clip(scores, -limit_sd, limit_sd).astype(np.float32)
