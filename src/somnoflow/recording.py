"""A recording, whatever format it came from. Time is seconds from its start."""

import datetime
from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from somnoflow.arrays import FloatArray, IntArray, TextArray
from somnoflow.hypnogram import StageSpan, count_epochs, to_epochs

# Written into the header of every simulated file, so that results from them are always marked.
SIMULATOR_MARK = "somnoflow-simulator"


class Role(StrEnum):
    """What a channel measures. `RESPIRATION` is breathing from a sensor of unknown kind."""

    ECG = "ecg"
    BCG = "bcg"
    EFFORT = "effort"
    AIRFLOW = "airflow"
    RESPIRATION = "respiration"


BREATHING_ROLES = (Role.EFFORT, Role.AIRFLOW, Role.RESPIRATION)


@dataclass(frozen=True)
class Channel:
    """One signal at its native rate: physical value = sample * scale + offset."""

    label: str
    role: Role
    rate_hz: float
    samples: IntArray
    scale: float = 1.0
    offset: float = 0.0
    unit: str = ""
    missing: int | None = None
    """The sample value that marks a gap, if there is one."""

    def physical(self) -> FloatArray:
        """The signal in its unit, with NaN in gaps."""
        values: FloatArray = self.samples.astype("f4" if self.samples.itemsize <= 2 else "f8")
        values *= self.scale
        values += self.offset
        if self.missing is not None:
            values[self.samples == self.missing] = np.nan
        return values


@dataclass(frozen=True)
class Start:
    """When a file begins, as far as it says. It serves to align files, and is never stored."""

    date: datetime.date | None = None
    clock_s: float | None = None
    """Seconds after midnight."""


@dataclass(frozen=True)
class HeartRate:
    """A wearable's readings, at whatever times it gave them."""

    times_s: FloatArray
    bpm: FloatArray


@dataclass
class Recording:
    """Whatever a night has: waveforms, annotated beats, heart rate, stages."""

    duration_s: float
    start: Start = field(default_factory=Start)
    channels: list[Channel] = field(default_factory=list)
    beat_times_s: FloatArray | None = None
    heart_rate: HeartRate | None = None
    stages: list[StageSpan] = field(default_factory=list)
    other_labels: list[str] = field(default_factory=list)
    """Labels of the channels that were given no role, and so were not read."""
    simulated: bool = False
    notes: list[str] = field(default_factory=list)
    """Repairs made and doubts met while reading."""

    @property
    def n_epochs(self) -> int:
        return count_epochs(self.duration_s)

    def hypnogram(self) -> TextArray:
        return to_epochs(self.stages, self.n_epochs)

    def with_role(self, *roles: Role) -> list[Channel]:
        """The channels that have one of `roles`, in the order of `roles`."""
        return [channel for role in roles for channel in self.channels if channel.role == role]
