"""A bed sensor: four transducers side by side, which feel the sleeper as far as they are near."""

import numpy as np

from somnoflow.arrays import FloatArray
from somnoflow.recording import Channel, Role
from somnoflow.simulation.person import Person
from somnoflow.simulation.rhythms import Rhythms
from somnoflow.simulation.sensors import add_bursts, digitise, render_beats

RATE_HZ = 100.0
J_DELAY_S = 0.2
_N_TRANSDUCERS = 4
_REACH = 0.7
_TURNS_OVER = 0.3
_BREATHING_OVER_HEART = 6.0
# The H, I, J, K, L and M waves: (time from J, width, height).
_WAVES = (
    (-0.16, 0.028, 0.3),
    (-0.08, 0.028, -0.7),
    (0.0, 0.03, 1.0),
    (0.09, 0.032, -0.75),
    (0.19, 0.035, 0.35),
    (0.29, 0.04, -0.15),
)


def record_bed(
    person: Person,
    rhythms: Rhythms,
    movements_s: FloatArray,
    out_of_bed_s: FloatArray,
    duration_s: float,
    rng: np.random.Generator,
) -> list[Channel]:
    times_s = np.arange(round(duration_s * RATE_HZ)) / RATE_HZ
    waves = [(at_s, width_s, height * rng.uniform(0.8, 1.2)) for at_s, width_s, height in _WAVES]
    heights = rng.lognormal(0, 0.15, len(rhythms.beats_s)) * np.where(rhythms.ectopic, 0.4, 1)
    body = render_beats(rhythms.beats_s + J_DELAY_S, heights, waves, RATE_HZ, len(times_s))
    body += _BREATHING_OVER_HEART * (rhythms.breathing.volume(times_s) - 0.5)
    for start, stop in (out_of_bed_s * RATE_HZ).astype(int):
        body[start:stop] = 0
    absent = [
        ((start < out_of_bed_s[:, 1]) & (stop > out_of_bed_s[:, 0])).any()
        for start, stop in movements_s
    ]
    movements_s = movements_s[~np.array(absent, dtype=bool)]

    turns_s = movements_s.mean(axis=1)[rng.random(len(movements_s)) < _TURNS_OVER]
    places = rng.uniform(0, _N_TRANSDUCERS - 1, len(turns_s) + 1)
    posture = np.searchsorted(turns_s, times_s)
    channels = []
    for index in range(_N_TRANSDUCERS):
        sensed = body * np.exp(-0.5 * ((places - index) / _REACH) ** 2)[posture]
        sensed += 2 * person.noise * rng.standard_normal(len(sensed))
        add_bursts(sensed, RATE_HZ, movements_s, (0.5, 8.0), 8.0, rng)
        channels.append(digitise(f"BCG {index + 1}", Role.BCG, RATE_HZ, sensed, 25.0, "au"))
    return channels
