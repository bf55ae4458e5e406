"""The event detectors' inputs: all that they need of one recording, small enough to store."""

from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from somnoflow.events import bursts, traces
from somnoflow.events.breathing import find_breathing_events
from somnoflow.events.cycles import minute_features
from somnoflow.events.kinds import MINUTE_S
from somnoflow.events.oxygen import find_desaturations, saturation
from somnoflow.events.spans import Spans
from somnoflow.features import windows
from somnoflow.features.night import Need, Night
from somnoflow.features.usable import breathing_noise
from somnoflow.hypnogram import EPOCH_S
from somnoflow.io.building.roles import event_role_of
from somnoflow.recording import BREATHING_ROLES, Channel, Event, EventType, Recording, Role
from somnoflow.signals.cleaning import LONGEST_BREATH_S
from somnoflow.signals.series import RESPIRATION_RATE_HZ
from somnoflow.support.arrays import BoolArray, FloatArray, TextArray

_BREATHING_ENVELOPE_BAND_HZ = (0.1, 1.0)
_EOG_ENVELOPE_BAND_HZ = (0.5, bursts.EOG_BAND_HZ[1])
_LEAST_RATE_HZ = {Role.LEG_EMG: 50.0, Role.EOG: 10.0, Role.MICROPHONE: 8.0, Role.SPO2: 0.1}
# For each sensor: the kind of event that it shows, and our rule that finds it.
_SHORT_EVENTS = {
    Role.LEG_EMG: ("limb-movement", bursts.find_limb_movements),
    Role.EOG: ("eye-movement", bursts.find_eye_movements),
    Role.MICROPHONE: ("snore", bursts.find_snores),
}
# Added to an envelope before its logarithm is taken, which digital silence would make infinite.
_ENVELOPE_FLOOR = 0.02


@dataclass
class EventInputs:
    """One recording, reduced to what the event detectors and their scoring need."""

    duration_s: float
    stages: TextArray
    reference: list[Event]
    """The events that the scorer marked."""
    usable: dict[str, Spans] = field(default_factory=dict)
    """By signal, when it worked."""
    lacking: dict[str, str] = field(default_factory=dict)
    """By signal, why it gives nothing."""
    found: dict[str, Spans] = field(default_factory=dict)
    """By kind, the events that our rules found. The rules need no training."""
    envelopes: dict[str, FloatArray] = field(default_factory=dict)
    """By signal, for the HMMs: log amplitudes against the night's median, by time and channel."""
    minutes: FloatArray | None = None
    """For apnea from the heartbeat: the features, by minute and feature."""

    def scored_events(self, *types: EventType) -> Spans:
        """The scorer's events of these types."""
        return Spans.of(
            (event.onset_s, event.onset_s + event.duration_s, 1.0)
            for event in self.reference
            if event.type in types
        )

    def set_usable(self, signal: str, usable: BoolArray, rate_hz: float, if_never: str) -> None:
        """Record when a signal worked. If it never did, record the reason `if_never` instead."""
        if usable.any():
            self.usable[signal] = Spans.where(usable, rate_hz)
        else:
            self.lacking.setdefault(signal, if_never)


def gather_inputs(night: Night, signals: Collection[str], envelope: str | None) -> EventInputs:
    """Prepare a night for the event detectors, and apply our rules to it.

    Args:
        night: The recording, with its beats and breaths.
        signals: The `signal` of each kind of event that is wanted.
        envelope: One of `traces.ENVELOPES`, or None to leave out what only the HMMs need.
    """
    recording = night.recording
    inputs = EventInputs(recording.duration_s, recording.hypnogram(), recording.events)
    length = int(recording.duration_s * traces.RATE_HZ)
    # The rule for hypopneas uses the desaturations.
    if "spo2" in signals or "breathing" in signals:
        _add_oxygen(inputs, recording)
    if "breathing" in signals:
        _add_breathing(inputs, night, length, envelope)
    for role in _SHORT_EVENTS:
        if role in signals:
            _add_short_events(inputs, recording, role, length, envelope)
    if "beats" in signals:
        _add_minutes(inputs, night)
    return inputs


def _add_oxygen(inputs: EventInputs, recording: Recording) -> None:
    channels = _suitable_channels(recording, Role.SPO2)
    if not channels:
        inputs.lacking["spo2"] = _why_none_suits(recording, Role.SPO2)
        return
    readings = [saturation(channel, int(inputs.duration_s)) for channel in channels]
    most_complete = min(readings, key=lambda percent: np.isnan(percent).sum())
    inputs.found["desaturation"] = find_desaturations(most_complete)
    inputs.set_usable("spo2", ~np.isnan(most_complete), 1, "its spo2 is never 50 to 100 %")


def _add_breathing(inputs: EventInputs, night: Night, length: int, envelope: str | None) -> None:
    channels = night.recording.with_role(*BREATHING_ROLES)
    if not channels and night.has(Need.RESPIRATION):  # It was derived from a bed sensor.
        derived = Channel.from_values("", Role.RESPIRATION, RESPIRATION_RATE_HZ, night.respiration)
        channels = [derived]
    if not channels:
        inputs.lacking["breathing"] = "no breathing channel"
        return

    desaturations = inputs.found.get("desaturation", Spans.of([]))
    events = find_breathing_events(channels, desaturations, length)
    noise = _only_noise(night)
    apneas = events.apneas[~noise.contains(events.apneas.start_s)]
    hypopneas = events.hypopneas[~noise.contains(events.hypopneas.start_s)]
    usable = events.usable & ~noise.contains(np.arange(length) / traces.RATE_HZ)
    inputs.found["apnea"] = apneas
    inputs.found["hypopnea"] = hypopneas
    inputs.found["apnea-or-hypopnea"] = apneas + hypopneas
    inputs.set_usable("breathing", usable, traces.RATE_HZ, "its breathing channels are flat")

    if envelope:
        belts = [channel for channel in channels if channel.role == Role.EFFORT]
        others = [channel for channel in channels if channel.role != Role.EFFORT]
        inputs.envelopes["breathing"] = np.column_stack(
            [_log_envelope(others, length, envelope), _log_envelope(belts, length, envelope)]
        )


def _only_noise(night: Night) -> Spans:
    """When the breathing signal is noise for longer than any apnea, as from a loose sensor."""
    if not night.has(Need.RESPIRATION):
        return Spans.of([])
    noisy = Spans.where(breathing_noise(night), 1 / EPOCH_S)
    return noisy.merged(2 * EPOCH_S).lasting(LONGEST_BREATH_S)


def _add_short_events(
    inputs: EventInputs, recording: Recording, role: Role, length: int, envelope: str | None
) -> None:
    channels = _suitable_channels(recording, role)
    if not channels:
        inputs.lacking[role.value] = _why_none_suits(recording, role)
        return
    kind, find_events = _SHORT_EVENTS[role]
    events, usable = find_events(channels, length)
    inputs.found[kind] = events
    inputs.set_usable(role.value, usable, traces.RATE_HZ, f"its {role} is flat")
    if envelope:
        inputs.envelopes[role.value] = _log_envelope(channels, length, envelope)[:, None]


def _add_minutes(inputs: EventInputs, night: Night) -> None:
    if not night.has(Need.BEATS):
        inputs.lacking["beats"] = "no beat times"
        return
    inputs.minutes, usable = minute_features(night)
    inputs.set_usable("beats", usable, 1 / MINUTE_S, "its beats are too few or too irregular")


def _stored_channels(recording: Recording, role: Role) -> list[Channel]:
    """The channels with this role. Those kept by `all_channels` have none, and go by label."""
    channels = recording.with_role(role)
    if channels:
        return channels
    without_role = recording.with_role(Role.OTHER)
    return [channel for channel in without_role if event_role_of(channel.label) == role]


def _suitable_channels(recording: Recording, role: Role) -> list[Channel]:
    """The channels with this role that are sampled fast enough."""
    channels = _stored_channels(recording, role)
    return [channel for channel in channels if channel.rate_hz >= _LEAST_RATE_HZ[role]]


def _why_none_suits(recording: Recording, role: Role) -> str:
    if _stored_channels(recording, role):
        return f"its {role} is sampled below {_LEAST_RATE_HZ[role]:g} Hz"
    if any(event_role_of(listed.label) == role for listed in recording.listing):
        return f"its {role} was not stored: ingest with --event-channels"
    return f"no {role} channel"


def _log_envelope(channels: list[Channel], length: int, method: str) -> FloatArray:
    """The logarithm of the channels' mean envelope, each taken against its own median."""
    relative = np.full((length, len(channels)), np.nan)
    for column, channel in enumerate(channels):
        amplitude = _envelope_of(channel, length, method)
        # A microphone's median may be digital silence.
        usual = np.fmax(windows.median(amplitude[None]), windows.maximum(amplitude) / 1e4)
        relative[:, column] = windows.ratio(amplitude, usual)
    return np.log(windows.mean(relative) + _ENVELOPE_FLOOR).astype(np.float32)


def _envelope_of(channel: Channel, length: int, method: str) -> FloatArray:
    """The channel's envelope, in the band that suits its kind of sensor."""
    role = event_role_of(channel.label) if channel.role == Role.OTHER else channel.role
    if role == Role.LEG_EMG:
        return traces.envelope(channel, bursts.EMG_BAND_HZ, bursts.FLAT_S, length, method)
    if role == Role.EOG:
        return traces.envelope(channel, _EOG_ENVELOPE_BAND_HZ, bursts.FLAT_S, length, method)
    if role == Role.MICROPHONE:
        band_hz = bursts.sound_band_hz(channel)
        return traces.envelope(channel, band_hz, bursts.NEVER_FLAT_S, length, method)
    return traces.envelope(channel, _BREATHING_ENVELOPE_BAND_HZ, LONGEST_BREATH_S, length, method)
