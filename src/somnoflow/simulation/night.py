"""One simulated night, with the truth behind it."""

from dataclasses import dataclass

import numpy as np

from somnoflow.arrays import FloatArray
from somnoflow.errors import SettingsError, unknown_name
from somnoflow.hypnogram import EPOCH_S, Stage, StageSpan, count_epochs
from somnoflow.recording import Recording
from somnoflow.simulation.bed import record_bed
from somnoflow.simulation.person import Person
from somnoflow.simulation.rhythms import simulate_rhythms
from somnoflow.simulation.sensors import record_breathing, record_ecg
from somnoflow.simulation.sleep import simulate_absences, simulate_hypnogram, simulate_movements

SENSORS = ("psg", "bed", "all")


@dataclass(frozen=True)
class SimulatedNight:
    recording: Recording
    beats_s: FloatArray
    breaths_s: FloatArray
    """The ends of the inspirations, where the belts peak."""
    movements_s: FloatArray
    """(start, stop) of each body movement."""
    electrode_off_s: FloatArray
    """(start, stop) of each stretch in which the ECG is flat."""
    out_of_bed_s: FloatArray
    """(start, stop) of each absence from the bed sensor. Its J peaks follow the beats by 0.2 s."""


def simulate_night(
    hours: float, seed: int = 0, person: int = 0, night: int = 0, sensors: str = "psg"
) -> SimulatedNight:
    """The same seed and person give the same sleeper, whatever the size of the cohort.

    `sensors` is 'psg' (ECG, airflow and two belts), 'bed' (four BCG transducers) or 'all'.
    """
    if sensors not in SENSORS:
        raise SettingsError(unknown_name("sensor set", sensors, SENSORS))
    sleeper = Person.draw(np.random.default_rng([seed, person, 0]))
    rng = np.random.default_rng([seed, person, night + 1])
    hypnogram = simulate_hypnogram(sleeper, count_epochs(hours * 3600), rng)
    duration_s = len(hypnogram) * EPOCH_S
    movements_s = simulate_movements(hypnogram, rng)
    rhythms = simulate_rhythms(sleeper, hypnogram, movements_s, rng)
    ecg, electrode_off_s = record_ecg(sleeper, rhythms, movements_s, duration_s, rng)
    breathing = record_breathing(sleeper, rhythms.breathing, movements_s, duration_s, rng)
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
    peaks_s = rhythms.breathing.peaks_s
    breaths_s = peaks_s[(peaks_s >= 0) & (peaks_s < duration_s)]
    return SimulatedNight(
        recording, rhythms.beats_s, breaths_s, movements_s, electrode_off_s, out_of_bed_s
    )
