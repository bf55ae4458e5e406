"""One simulated night, with the truth behind it."""

from dataclasses import dataclass

import numpy as np

from somnoflow.errors import SettingsError, unknown_name
from somnoflow.events.spans import Spans
from somnoflow.hypnogram import EPOCH_S, Stage, StageSpan, count_epochs
from somnoflow.recording import Event, Recording
from somnoflow.simulation import event_sensors, events
from somnoflow.simulation.bed import record_bed
from somnoflow.simulation.person import Burdens, Person
from somnoflow.simulation.rhythms import Rhythms, simulate_rhythms
from somnoflow.simulation.sensors import record_breathing, record_ecg
from somnoflow.simulation.sleep import simulate_absences, simulate_hypnogram, simulate_movements
from somnoflow.support.arrays import FloatArray

SENSORS = ("psg", "bed", "all")


@dataclass(frozen=True)
class SimulatedNight:
    recording: Recording
    beats_s: FloatArray
    breaths_s: FloatArray
    """The ends of the inspirations, where the belts peak."""
    movements_s: FloatArray
    """(start, stop) of each body movement."""
    out_of_bed_s: FloatArray
    """(start, stop) of each absence from the bed sensor. Its J peaks follow the beats by 0.2 s."""


def simulate_night(
    hours: float,
    seed: int = 0,
    person: int = 0,
    night: int = 0,
    sensors: str = "psg",
    with_events: bool = False,
) -> SimulatedNight:
    """The same seed and person give the same sleeper, whatever the size of the cohort.

    `sensors` is 'psg' (ECG, airflow and two belts), 'bed' (four BCG transducers) or 'all'.
    `with_events` adds scored events, and leg EMG, EOG, a microphone and SpO2.
    """
    if sensors not in SENSORS:
        raise SettingsError(unknown_name("sensor set", sensors, SENSORS))
    sleeper = Person.draw(np.random.default_rng([seed, person, 0]))
    rng = np.random.default_rng([seed, person, night + 1])
    hypnogram = simulate_hypnogram(sleeper, count_epochs(hours * 3600), rng)
    duration_s = len(hypnogram) * EPOCH_S
    movements_s = simulate_movements(hypnogram, rng)
    burdens = Burdens.draw(np.random.default_rng([seed, person, 0, 1]))
    apneas = events.breathing_events(hypnogram, burdens.apnea, rng) if with_events else None
    rhythms = simulate_rhythms(sleeper, hypnogram, movements_s, rng, apneas or ())
    ecg = record_ecg(sleeper, rhythms, movements_s, duration_s, rng)
    breathing = record_breathing(sleeper, rhythms.breathing, movements_s, duration_s, rng, apneas)
    channels = [] if sensors == "bed" else [ecg, *breathing]
    out_of_bed_s = simulate_absences(hypnogram)
    if sensors != "psg":
        channels += record_bed(sleeper, rhythms, movements_s, out_of_bed_s, duration_s, rng)
    recording = Recording(
        duration_s,
        channels=channels,
        stages=[StageSpan(i * EPOCH_S, EPOCH_S, Stage(stage)) for i, stage in enumerate(hypnogram)],
        simulated=True,
    )
    if apneas is not None:
        _add_events(recording, apneas, rhythms, movements_s, burdens, rng)
    peaks_s = rhythms.breathing.peaks_s
    breaths_s = peaks_s[(peaks_s >= 0) & (peaks_s < duration_s)]
    return SimulatedNight(recording, rhythms.beats_s, breaths_s, movements_s, out_of_bed_s)


def _add_events(
    recording: Recording,
    apneas: list[Event],
    rhythms: Rhythms,
    movements_s: FloatArray,
    burdens: Burdens,
    rng: np.random.Generator,
) -> None:
    """Add the scored events to the recording, and the channels that show them."""
    hypnogram = recording.hypnogram()
    duration_s = recording.duration_s
    inspirations_s = np.column_stack([rhythms.breathing.troughs_s, rhythms.breathing.peaks_s])
    apnea_spans = Spans.of((apnea.onset_s, apnea.onset_s + apnea.duration_s, 1) for apnea in apneas)
    in_apnea = apnea_spans.contains(inspirations_s[:, 0])
    kicks = events.limb_movements(hypnogram, burdens.limb_movement, rng)
    glances = events.eye_movements(hypnogram, rng)
    snores = events.snores(hypnogram, inspirations_s[~in_apnea], burdens.snoring, rng)
    oxygen, desaturations = event_sensors.record_oxygen(apneas, movements_s, duration_s, rng)
    recording.channels += [
        *event_sensors.record_legs(kicks, movements_s, rhythms.beats_s, duration_s, rng),
        *event_sensors.record_eyes(glances, hypnogram, rng),
        event_sensors.record_sound(snores, movements_s, duration_s, rng),
        oxygen,
    ]
    all_events = [*apneas, *desaturations, *kicks, *glances, *snores]
    recording.events = sorted(all_events, key=lambda event: event.onset_s)
