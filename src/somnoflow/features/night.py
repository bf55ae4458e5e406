"""What a feature is, and what it is computed from."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property

import numpy as np

from somnoflow.arrays import FloatArray
from somnoflow.hypnogram import EPOCH_S
from somnoflow.recording import Recording
from somnoflow.signals.cleaning import keep_normal
from somnoflow.signals.intervals import Breaths, Intervals
from somnoflow.signals.series import RESPIRATION_RATE_HZ, Series

Columns = dict[str, FloatArray]
"""A value per epoch, by feature name."""


class Need(StrEnum):
    BEATS = "beats"
    RESPIRATION = "respiration"
    ECG = "an ECG waveform"


@dataclass(frozen=True)
class Night:
    """A recording and its series. An input may be read only if `has` says that it is there."""

    recording: Recording
    series: Series

    def has(self, need: Need) -> bool:
        present: Mapping[Need, object] = {
            Need.BEATS: self.series.beats,
            Need.RESPIRATION: self.series.breaths,
            Need.ECG: self.series.ecg_channel,
        }
        return present[need] is not None

    @property
    def n_epochs(self) -> int:
        return self.series.n_epochs

    @property
    def centres_s(self) -> FloatArray:
        return (np.arange(self.n_epochs) + 0.5) * EPOCH_S

    @property
    def beats(self) -> Intervals:
        assert self.series.beats is not None
        return self.series.beats

    @cached_property
    def normal_beats(self) -> Intervals:
        return keep_normal(self.beats)

    @property
    def breaths(self) -> Breaths:
        assert self.series.breaths is not None
        return self.series.breaths

    @property
    def respiration(self) -> FloatArray:
        assert self.series.respiration is not None
        return self.series.respiration

    def respiration_at(self, times_s: FloatArray) -> FloatArray:
        wave = self.respiration
        return np.interp(times_s * RESPIRATION_RATE_HZ, np.arange(len(wave)), wave)


@dataclass(frozen=True)
class Feature:
    name: str
    unit: str
    window_s: float
    """The span around the epoch's centre that it is computed from."""
    description: str


@dataclass(frozen=True)
class FeatureGroup:
    """Features that are computed together, from the same inputs."""

    name: str
    source: str
    needs: tuple[Need, ...]
    features: tuple[Feature, ...]
    compute: Callable[[Night], Columns]
    version: int = 1
    """Raise it when the values change, so that stored ones are computed again."""
