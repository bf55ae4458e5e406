"""A recording, whatever format it came from. Time is seconds from its start."""

import datetime
from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from somnoflow.hypnogram import StageProbabilities, StageSpan, count_epochs, to_epochs
from somnoflow.notes import Note
from somnoflow.support.arrays import FloatArray, IntArray, TextArray

# Written into the header of every simulated file, so that results from them are always marked.
SIMULATOR_MARK = "somnoflow-simulator"
# Every 16- or 24-bit value may be a real sample, so marking gaps takes a wider type.
GAP = int(np.iinfo(np.int32).min)
_MOST_DECIMALS = 9
_LARGEST_SAMPLE = 2**31 - 1
# Values that no number of decimals holds exactly are spread over this many integer steps.
_STEPS_OVER_RANGE = 2**30
_QUICK_CHECK_VALUES = 1000
DAY_S = 86400.0
UNIX_EPOCH = datetime.date(1970, 1, 1)


class Role(StrEnum):
    """What a channel measures. `RESPIRATION` is breathing from a sensor of unknown kind."""

    ECG = "ecg"
    BCG = "bcg"
    EFFORT = "effort"
    AIRFLOW = "airflow"
    RESPIRATION = "respiration"
    HEART_RATE = "heart-rate"
    LEG_EMG = "leg-emg"
    EOG = "eog"
    MICROPHONE = "microphone"
    SPO2 = "spo2"
    OTHER = "other"


BREATHING_ROLES = (Role.EFFORT, Role.AIRFLOW, Role.RESPIRATION)
EVENT_ROLES = (Role.LEG_EMG, Role.EOG, Role.MICROPHONE, Role.SPO2)
"""Only event detection uses these, so they are stored only when asked for."""


class EventType(StrEnum):
    """What was scored. Free text is never kept, since it can name the patient."""

    OBSTRUCTIVE_APNEA = "obstructive-apnea"
    CENTRAL_APNEA = "central-apnea"
    MIXED_APNEA = "mixed-apnea"
    APNEA = "apnea"
    HYPOPNEA = "hypopnea"
    UNSURE = "unsure"
    RERA = "rera"
    PERIODIC_BREATHING = "periodic-breathing"
    DESATURATION = "desaturation"
    AROUSAL = "arousal"
    LIMB_MOVEMENT = "limb-movement"
    EYE_MOVEMENT = "eye-movement"
    SNORE = "snore"
    LIGHTS_OFF = "lights-off"
    LIGHTS_ON = "lights-on"
    APNEA_MINUTE = "apnea-minute"
    CLEAR_MINUTE = "clear-minute"


@dataclass(frozen=True)
class Event:
    """A scored event. Its onset is in seconds from the recording's start."""

    onset_s: float
    duration_s: float
    type: EventType


@dataclass(frozen=True)
class Channel:
    """One signal at its own sampling rate: physical value = sample * scale + offset.

    Samples are integers, as in EDF and WFDB. `from_values` makes a channel from floats.
    """

    label: str
    role: Role
    rate_hz: float
    samples: IntArray
    scale: float = 1.0
    offset: float = 0.0
    unit: str = ""
    missing: int | None = None
    """The sample value that marks a gap, if there is one."""
    file_unit: str = ""
    """The unit as the file gave it, if it was converted."""

    @classmethod
    def from_values(
        cls, label: str, role: Role, rate_hz: float, values: FloatArray, unit: str = ""
    ) -> "Channel":
        """Make a channel from physical values. Those with only a few decimals are kept exactly.

        Args:
            label: The channel's name.
            role: What it measures.
            rate_hz: The sampling rate.
            values: The evenly spaced values, with NaN in gaps.
            unit: The unit of the values, such as "mV".

        >>> Channel.from_values("ECG", Role.ECG, 100.0, np.array([0.25, -1.5])).samples.tolist()
        [25, -150]
        """
        is_known = np.isfinite(values)
        scale, offset = _scale_and_offset(values, values[is_known])
        samples = np.where(is_known, np.rint((values - offset) / scale), GAP).astype(np.int32)
        return cls(label, role, rate_hz, samples, scale, offset, unit, missing=GAP)

    def physical(self) -> FloatArray:
        """The signal in its unit, with NaN in gaps."""
        # Single precision holds 16-bit samples exactly, in half the memory.
        dtype = np.float32 if self.samples.itemsize <= 2 else np.float64
        values: FloatArray = self.samples.astype(dtype)
        values *= self.scale
        values += self.offset
        if self.missing is not None:
            values[self.samples == self.missing] = np.nan
        return values


def _scale_and_offset(values: FloatArray, finite_values: FloatArray) -> tuple[float, float]:
    """Choose how to store values as 32-bit integers: exactly if they can be, or else finely."""
    lowest = finite_values.min() if len(finite_values) else 0.0
    highest = finite_values.max() if len(finite_values) else 0.0
    # Checking a thousand values first rules out most numbers of decimals quickly.
    subsample = finite_values[:: max(len(values) // _QUICK_CHECK_VALUES, 1)]
    for decimals in range(_MOST_DECIMALS + 1):
        fits = max(-lowest, highest) * 10**decimals < _LARGEST_SAMPLE
        if fits and _is_rounded(subsample, decimals) and _is_rounded(values, decimals):
            return 10.0**-decimals, 0.0
    scale = float(highest - lowest) / _STEPS_OVER_RANGE
    if scale == 0:  # The signal is constant.
        scale = 1.0
    return scale, float(lowest)


def _is_rounded(values: FloatArray, decimals: int) -> bool:
    return np.array_equal(np.round(values, decimals), values, equal_nan=True)


@dataclass(frozen=True)
class Listed:
    """A channel that a file has, whether or not it was read."""

    label: str
    rate_hz: float | None
    role: str | None


@dataclass(frozen=True)
class Column:
    """A column of a table, and what it was read as."""

    name: str
    use: str | None


@dataclass(frozen=True)
class Start:
    """An instant, as far as a file gives it. Its date, time of day and zone may each be unknown.

    It serves to align files. The date identifies a patient, so it is never stored or shown.
    """

    date: datetime.date | None = None
    clock_s: float | None = None
    """The local time of day, in seconds after midnight."""
    utc_offset_s: float | None = None
    """How far the local time is ahead of UTC."""
    unix_s: float | None = None
    """Seconds since 1970 in UTC. Unix time gives only this, and no local date or time of day."""

    @classmethod
    def from_unix(cls, unix_s: float, utc_offset_s: float | None = None) -> "Start":
        """Make a start from Unix time. With the zone's offset, it has a local time too."""
        if utc_offset_s is None:
            return cls(unix_s=unix_s)
        local = cls(UNIX_EPOCH, 0.0).later(unix_s + utc_offset_s)
        return cls(local.date, local.clock_s, utc_offset_s, unix_s)

    @property
    def local_s(self) -> float | None:
        """Seconds since 1970 on the local clock."""
        if self.date is None or self.clock_s is None:
            return None
        return (self.date - UNIX_EPOCH).days * DAY_S + self.clock_s

    @property
    def utc_clock_s(self) -> float | None:
        """The time of day in UTC."""
        if self.unix_s is not None:
            return self.unix_s % DAY_S
        if self.clock_s is None or self.utc_offset_s is None:
            return None
        return (self.clock_s - self.utc_offset_s) % DAY_S

    def later(self, seconds: float, clock_shift_s: float = 0.0) -> "Start":
        """The instant `seconds` later, by when the clocks have gone forward by `clock_shift_s`."""
        unix_s = None if self.unix_s is None else self.unix_s + seconds
        if self.clock_s is None:
            return Start(self.date, unix_s=unix_s)
        days, clock_s = divmod(round(self.clock_s + seconds + clock_shift_s, 6), DAY_S)
        date = None if self.date is None else self.date + datetime.timedelta(days)
        offset_s = None if self.utc_offset_s is None else self.utc_offset_s + clock_shift_s
        return Start(date, round(clock_s, 6), offset_s, unix_s)


@dataclass(frozen=True)
class ClockChange:
    """A jump of the local clock during a recording, as for daylight saving."""

    at_s: float
    shift_s: float
    """Positive if it goes forward."""


@dataclass(frozen=True)
class HeartRate:
    """A wearable's readings in beats per minute, at whatever times it gave them.

    `times_s` are seconds from the recording's start, in rising order.
    """

    times_s: FloatArray
    bpm: FloatArray


@dataclass
class Recording:
    """Whatever a night has: waveforms, annotated beats, heart rate, stages and events.

    Every time is in seconds from the recording's start. Only the duration is required.

    >>> Recording(duration_s=95.0, beat_times_s=np.arange(95.0)).n_epochs
    3
    """

    duration_s: float
    start: Start = field(default_factory=Start)
    """When it began, as far as that is known."""
    channels: list[Channel] = field(default_factory=list)
    """The evenly sampled signals that were read."""
    beat_times_s: FloatArray | None = None
    """Heartbeats that the file gives, in rising order. Beats found in an ECG are not kept here."""
    heart_rate: HeartRate | None = None
    stages: list[StageSpan] = field(default_factory=list)
    """As scored. `hypnogram` gives them by epoch."""
    events: list[Event] = field(default_factory=list)
    listing: list[Listed] = field(default_factory=list)
    """Every signal of the file, whether or not it was read."""
    declared_duration_s: float | None = None
    """What the header claimed, if that is not what the file holds."""
    simulated: bool = False
    notes: list[Note] = field(default_factory=list)
    """The repairs that were made while reading, and any warnings."""
    beat_gaps_s: FloatArray | None = None
    """A (start, stop) row for each pair of neighbouring beats with lost data between them."""
    clock_changes: list[ClockChange] = field(default_factory=list)
    scoring_zero_s: float = 0.0
    """When a scoring without a clock begins."""
    frame_rate_hz: float | None = None
    """The rate at which a WFDB record's annotations count samples, unless they state their own."""
    format: str = ""
    """The name of the format that it was read from."""
    columns: list[Column] = field(default_factory=list)
    """For a table, each column and what it was read as."""
    missing_files: list[str] = field(default_factory=list)
    """Signal files that a header lists, and that are not beside it."""
    model_labels: StageProbabilities | None = None
    """A stager's output. It is kept apart from `stages`, so that nothing is scored against it."""

    def instant_at(self, time_s: float) -> Start:
        """The date and time at `time_s`, on the local clock as it then stood."""
        shift_s = sum(change.shift_s for change in self.clock_changes if change.at_s <= time_s)
        return self.start.later(time_s, shift_s)

    @property
    def steady_clock_s(self) -> float | None:
        """The time of day at the start, or None if the clocks change during the recording."""
        return None if self.clock_changes else self.start.clock_s

    @property
    def n_epochs(self) -> int:
        """The number of whole 30 s epochs."""
        return count_epochs(self.duration_s)

    def hypnogram(self) -> TextArray:
        """The scored stage of each epoch, or `unscored`."""
        return to_epochs(self.stages, self.n_epochs)

    def with_role(self, *roles: Role) -> list[Channel]:
        """The channels that have one of `roles`, in the order of `roles`."""
        found: list[Channel] = []
        for role in roles:
            found += [channel for channel in self.channels if channel.role == role]
        return found
