"""What a feature is, and what it is computed from."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property

import numpy as np

from somnoflow.features.groups.irregular_rhythm import Rhythm, rhythm_of_beats, rhythm_of_heart_rate
from somnoflow.hypnogram import EPOCH_S
from somnoflow.recording import Channel, Recording
from somnoflow.signals.bcg import Bed
from somnoflow.signals.cleaning import keep_normal
from somnoflow.signals.intervals import Breaths, Intervals
from somnoflow.signals.series import RESPIRATION_RATE_HZ, Series
from somnoflow.support.arrays import BoolArray, FloatArray, TextArray

Columns = dict[str, FloatArray]
"""A value per epoch, by feature name."""


class Need(StrEnum):
    """An input that a feature group cannot do without. A night with `BEATS` has `HEART_RATE`."""

    BEATS = "beats"
    RESPIRATION = "respiration"
    HEART_RATE = "heart rate"
    ECG = "an ECG waveform"
    BCG = "a bed sensor"


@dataclass(frozen=True)
class Night:
    """What features are computed from: a recording, and the beats and breaths found in it.

    Times are seconds from the recording's start. An input may be read only if the group `needs` it,
    or if `has` says that it is there. Its arrays are shared, and must not be changed.

    Attributes:
        recording: The recording as it was read. A feature must not use its stages or events.
        series: The beats, breaths, heart rate and signal quality that were derived from it.
        computed: A cache of the features by group, since staging and apnea share features.
    """

    recording: Recording
    series: Series
    computed: dict[str, Columns] = field(default_factory=dict, init=False, compare=False)

    def has(self, need: Need) -> bool:
        """Whether the night has that input."""
        inputs: Mapping[Need, object] = {
            Need.BEATS: self.series.beats,
            Need.RESPIRATION: self.series.breaths,
            Need.HEART_RATE: self.series.heart_rate_bpm,
            Need.ECG: self.series.ecg_channel,
            Need.BCG: self.series.bed,
        }
        return inputs[need] is not None

    @property
    def n_epochs(self) -> int:
        """The number of 30 s epochs."""
        return self.series.n_epochs

    @property
    def centres_s(self) -> FloatArray:
        """The time of each epoch's middle."""
        return (np.arange(self.n_epochs) + 0.5) * EPOCH_S

    @property
    def beats(self) -> Intervals:
        """The heartbeats' `times_s`, and the intervals' `lengths_s`, which are NaN across gaps."""
        assert self.series.beats is not None
        return self.series.beats

    @cached_property
    def normal_beats(self) -> Intervals:
        """The beats with only the NN intervals valid: no ectopic, missed or false beats."""
        return keep_normal(self.beats)

    @cached_property
    def rhythm(self) -> TextArray:
        """A `Rhythm` for each epoch."""
        if self.has(Need.BEATS):
            return rhythm_of_beats(self.beats, self.n_epochs)
        if self.has(Need.HEART_RATE):
            return rhythm_of_heart_rate(self.heart_rate_bpm, self.n_epochs)
        return np.full(self.n_epochs, Rhythm.REGULAR.value)

    @property
    def irregular(self) -> BoolArray:
        """Whether each epoch has fibrillation, bigeminy or fixed pacing."""
        return self.rhythm != Rhythm.REGULAR.value

    @property
    def breaths(self) -> Breaths:
        """The breaths: `peaks`, which are like `beats`, and `trough_times_s`."""
        assert self.series.breaths is not None
        return self.series.breaths

    @property
    def respiration(self) -> FloatArray:
        """The breathing waveform at 10 Hz, in arbitrary units, with NaN where it was unusable."""
        assert self.series.respiration is not None
        return self.series.respiration

    @property
    def heart_rate_bpm(self) -> FloatArray:
        """The heart rate every 5 s, so six values to an epoch, with NaN in gaps."""
        assert self.series.heart_rate_bpm is not None
        return self.series.heart_rate_bpm

    @property
    def ecg(self) -> Channel:
        """The best ECG channel, with its `rate_hz` and its `physical()` values."""
        assert self.series.ecg_channel is not None
        return self.recording.channels[self.series.ecg_channel]

    @property
    def bed(self) -> Bed:
        """What a bed sensor gave, such as `movement_s` and `out_of_bed_s` for each epoch."""
        assert self.series.bed is not None
        return self.series.bed

    def covered(self, intervals: Intervals, window_s: float) -> FloatArray:
        """Tell how much of the window around each epoch has valid intervals.

        Args:
            intervals: Those of the beats or of the breaths.
            window_s: The length of the window, which is centred on the epoch.

        Returns:
            For each epoch, a share from 0 to 1 of the part of its window that is in the night.
        """
        starts_s = np.maximum(self.centres_s - window_s / 2, 0)
        stops_s = np.minimum(self.centres_s + window_s / 2, self.n_epochs * EPOCH_S)
        return intervals.covered_s(starts_s, stops_s) / (stops_s - starts_s)

    def respiration_at(self, times_s: FloatArray) -> FloatArray:
        """The breathing waveform at those times, by linear interpolation."""
        wave = self.respiration
        return np.interp(times_s * RESPIRATION_RATE_HZ, np.arange(len(wave)), wave)


@dataclass(frozen=True)
class Feature:
    """The description of one number that is computed for each epoch.

    Attributes:
        name: Letters, digits and underscores. No other feature may have it, so give it a prefix.
        unit: Such as `s` or `bpm`; `1` if it has none.
        window_s: The span around the epoch's centre that it is computed from, at least 30 s.
            It is infinite for the whole night.
        description: What it measures, in a few words.
    """

    name: str
    unit: str
    window_s: float
    description: str


@dataclass(frozen=True)
class FeatureGroup:
    """A feature set: features that are computed together, from the same inputs.

    Attributes:
        name: What selects it, in lower case. A plugin's is the name of its entry point.
        source: The paper or the package that it is from.
        needs: The inputs that it reads. It is skipped for a night that lacks one.
        features: What it computes.
        compute: A function that gives, by feature name, one value for each epoch of a night.
            A value that the data do not give is NaN.
        version: Raise it when the values change, so that cached ones are computed again.

    Examples:
        >>> def highest_rate(night):
        ...     by_epoch = night.heart_rate_bpm.reshape(night.n_epochs, -1)
        ...     return {"lab_highest_rate": by_epoch.max(axis=1)}
        >>> group = FeatureGroup(
        ...     name="lab-rate",
        ...     source="our laboratory",
        ...     needs=(Need.HEART_RATE,),
        ...     features=(Feature("lab_highest_rate", "bpm", 30, "The highest heart rate"),),
        ...     compute=highest_rate,
        ... )
        >>> group.version
        1
    """

    name: str
    source: str
    needs: tuple[Need, ...]
    features: tuple[Feature, ...]
    compute: Callable[[Night], Columns]
    version: int = 1

    def checked_columns(self, night: Night) -> Columns:
        """Call `compute`, and raise `ValueError` unless each feature has one number per epoch."""
        computed = self.compute(night)
        columns: Columns = {}
        for feature in self.features:
            if feature.name not in computed:
                raise ValueError(f"it gave no values for {feature.name}")
            values = np.asarray(computed[feature.name], dtype=np.float64)
            if values.shape != (night.n_epochs,):
                raise ValueError(
                    f"{feature.name} has the shape {values.shape}, "
                    f"and the night has {night.n_epochs} epochs"
                )
            columns[feature.name] = values
        return columns


def listed(prefix: str, rows: Iterable[tuple[str, str, float, str]]) -> tuple[Feature, ...]:
    """Features from rows of name, unit, window and description."""
    return tuple(
        Feature(prefix + name, unit, window_s, text) for name, unit, window_s, text in rows
    )


def prefixed(prefix: str, columns: Columns) -> Columns:
    """The same columns, with the prefix before each name."""
    return {prefix + name: values for name, values in columns.items()}


def per_window(
    lengths_s: Iterable[int], *rows: tuple[str, str, str]
) -> list[tuple[str, str, float, str]]:
    """Rows for `listed`: each name, unit and description once for each window length."""
    repeated: list[tuple[str, str, float, str]] = []
    for length_s in lengths_s:
        for name, unit, description in rows:
            repeated.append((f"{name}_{length_s}", unit, length_s, description))
    return repeated
