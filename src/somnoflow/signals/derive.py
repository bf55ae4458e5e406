"""From a recording to its series."""

import numpy as np

from somnoflow.errors import RecordingError
from somnoflow.hypnogram import EPOCH_S
from somnoflow.recording import EVENT_ROLES, HeartRate, Recording, Role
from somnoflow.signals import bcg, heart_rate, quality
from somnoflow.signals.cleaning import keep_normal
from somnoflow.signals.detection import CARDIAC
from somnoflow.signals.heartbeats import add_beats, set_beats
from somnoflow.signals.respiration import add_breaths, assess_breathing, set_breaths
from somnoflow.signals.series import Series


def derive_series(
    recording: Recording,
    name: str,
    beat_detector: str = "default",
    breath_detector: str = "default",
) -> Series:
    """The beats, breaths and quality of whatever the recording has. `name` is for messages."""
    if recording.n_epochs == 0:
        raise RecordingError(
            f"{name}: lasts {recording.duration_s:g} s, less than one epoch of {EPOCH_S:g} s. "
            "Use a longer recording."
        )
    series = Series.empty(recording.n_epochs)
    add_beats(series, recording, beat_detector)
    add_breaths(series, recording, breath_detector)
    _add_bed_sensor(series, recording, breath_detector)
    _add_heart_rate(series, recording)
    useful = series.heart_rate_bpm is not None or series.breaths is not None
    if not useful and not recording.with_role(*EVENT_ROLES):
        raise RecordingError(f"{name}: {_why_unusable(recording, series.notes)}")
    return series


def _why_unusable(recording: Recording, notes: list[str]) -> str:
    """A channel that the user names has a role, so the flag is asked for only if none has."""
    used = ", ".join(repr(listed.label) for listed in recording.listing if listed.role)
    unused = ", ".join(repr(listed.label) for listed in recording.listing if not listed.role)
    if not used and not notes:
        return (
            f"no ECG or breathing channel among {unused or 'its channels'}. "
            "Name one with --channel ecg=LABEL or --channel respiration=LABEL."
        )
    cause = " ".join(notes) or f"no usable heartbeat, heart rate or breathing is in {used}."
    if unused:
        return f"{cause} Check the signal, or choose another channel among {unused}."
    return f"{cause} Check the signal."


def _add_bed_sensor(series: Series, recording: Recording, breath_detector: str) -> None:
    """A bed sensor stands in for the ECG or the breathing channel that a recording lacks."""
    channels = bcg.transducers_of(recording)
    if len(channels) < len(recording.with_role(Role.BCG)):
        series.notes.append(f"a BCG channel is sampled below {bcg.MIN_RATE_HZ:g} Hz, too slowly.")
    if not channels:
        return
    n_epochs = series.n_epochs
    found = bcg.analyse_bed(channels, n_epochs)
    series.bed = found.bed
    if series.beats is None:
        for index, channel in enumerate(channels):
            shares = quality.assess(
                channel.physical(), channel.rate_hz, CARDIAC, found.moving_s, n_epochs
            )
            used = found.bed.transducer == index
            series.quality_of("cardiac")[used, :-1] = shares[used]
        set_beats(series, found.beats, "the bed sensor")
    if series.breaths is None:
        shares = assess_breathing(found.respiration, bcg.RATE_HZ, n_epochs)
        series.quality_of("respiration")[:, :-1] = shares
        set_breaths(series, found.respiration, bcg.RATE_HZ, breath_detector, "the bed sensor")


def _add_heart_rate(series: Series, recording: Recording) -> None:
    if series.beats is not None:
        series.heart_rate_bpm = heart_rate.from_beats(keep_normal(series.beats), series.n_epochs)
    elif readings := recording.heart_rate or _rate_channel(recording):
        bpm = heart_rate.from_readings(readings.times_s, readings.bpm, series.n_epochs)
        known = np.isfinite(bpm).reshape(series.n_epochs, -1).mean(axis=1)
        series.quality_of("cardiac")[:, -2:] = np.column_stack([1 - known, known])
        if known.any():
            series.heart_rate_bpm = bpm
            series.origins["beats"] = "none: only a heart rate"
        else:
            low, high = heart_rate.PLAUSIBLE_BPM
            series.notes.append(f"no heart rate reading is between {low:g} and {high:g} bpm.")


def _rate_channel(recording: Recording) -> HeartRate | None:
    """An oximeter's pulse rate, say. A pulse wave by that name swings too widely to be taken."""
    for channel in recording.with_role(Role.HEART_RATE):
        bpm = channel.physical()
        if len(bpm) > 1 and np.nanmedian(np.abs(np.r_[0, np.diff(bpm)])) * channel.rate_hz < 5:
            return HeartRate(np.arange(len(bpm)) / channel.rate_hz, bpm)
    return None
