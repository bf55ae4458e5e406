"""A bed sensor: four transducers side by side, which sense the sleeper more when nearer."""

from dataclasses import replace

import numpy as np

from somnoflow.recording import Channel, Role
from somnoflow.simulation.person import Person
from somnoflow.simulation.rhythms import Rhythms
from somnoflow.simulation.sensors import Wave, add_bursts, digitise, render_beats
from somnoflow.support.arrays import FloatArray

RATE_HZ = 100.0
J_DELAY_S = 0.2
_N_TRANSDUCERS = 4
# The standard deviation of a transducer's sensitivity, in the spacing between transducers.
_SENSITIVITY_WIDTH = 0.7
_SHARE_OF_MOVEMENTS_THAT_TURN = 0.3
_BREATHING_TO_HEART_RATIO = 6.0
# The H, I, J, K, L and M waves, timed from J.
_WAVES = (
    Wave(-0.16, 0.028, 0.3),
    Wave(-0.08, 0.028, -0.7),
    Wave(0.0, 0.03, 1.0),
    Wave(0.09, 0.032, -0.75),
    Wave(0.19, 0.035, 0.35),
    Wave(0.29, 0.04, -0.15),
)


def record_bed(
    person: Person,
    rhythms: Rhythms,
    movements_s: FloatArray,
    out_of_bed_s: FloatArray,
    duration_s: float,
    rng: np.random.Generator,
) -> list[Channel]:
    """A BCG channel for each transducer."""
    times_s = np.arange(round(duration_s * RATE_HZ)) / RATE_HZ
    waves = [replace(wave, height=wave.height * rng.uniform(0.8, 1.2)) for wave in _WAVES]
    heights = rng.lognormal(0, 0.15, len(rhythms.beats_s)) * np.where(rhythms.ectopic, 0.4, 1)
    body = render_beats(rhythms.beats_s + J_DELAY_S, heights, waves, RATE_HZ, len(times_s))
    body += _BREATHING_TO_HEART_RATIO * (rhythms.breathing.volume(times_s) - 0.5)
    for start, stop in (out_of_bed_s * RATE_HZ).astype(int):
        body[start:stop] = 0
    movements_s = _movements_in_bed(movements_s, out_of_bed_s)

    turns_over = rng.random(len(movements_s)) < _SHARE_OF_MOVEMENTS_THAT_TURN
    turns_s = movements_s.mean(axis=1)[turns_over]
    # Where the sleeper lies in each posture, counted in transducers.
    positions = rng.uniform(0, _N_TRANSDUCERS - 1, len(turns_s) + 1)
    posture = np.searchsorted(turns_s, times_s)
    channels = []
    for index in range(_N_TRANSDUCERS):
        sensitivities = np.exp(-0.5 * ((positions - index) / _SENSITIVITY_WIDTH) ** 2)
        sensed = body * sensitivities[posture]
        sensed += 2 * person.noise * rng.standard_normal(len(sensed))
        add_bursts(sensed, RATE_HZ, movements_s, band_hz=(0.5, 8.0), amplitude=8.0, rng=rng)
        label = f"BCG {index + 1}"
        channels.append(digitise(label, Role.BCG, RATE_HZ, sensed, limit=25.0, unit="au"))
    return channels


def _movements_in_bed(movements_s: FloatArray, out_of_bed_s: FloatArray) -> FloatArray:
    overlaps_absence = np.zeros(len(movements_s), dtype=bool)
    for left_s, returned_s in out_of_bed_s:
        overlaps_absence |= (movements_s[:, 0] < returned_s) & (movements_s[:, 1] > left_s)
    return movements_s[~overlaps_absence]
