"""A plausible night: cycles of about 90 minutes, with deep sleep early and REM late."""

import numpy as np

from somnoflow.hypnogram import EPOCH_S, Stage
from somnoflow.signals.quality import spans_of
from somnoflow.simulation.person import Person
from somnoflow.support.arrays import FloatArray, TextArray

_AWAKENINGS_PER_HOUR = 1.5
_WAKING_TO_GET_UP_S = 240.0
_ABSENCE_S = 150.0
_MOVEMENTS_PER_EPOCH = {Stage.WAKE: 0.3, Stage.N1: 0.04}
_MOVEMENTS_PER_EPOCH_ASLEEP = 0.006


def simulate_hypnogram(person: Person, n_epochs: int, rng: np.random.Generator) -> TextArray:
    """A stage for each epoch: sleep cycles, broken by short awakenings."""
    # A night shorter than one cycle is squeezed, so that it still has every stage.
    squeeze = min(n_epochs / 240, 1)

    def bout(stage: Stage, minutes: float) -> list[str]:
        epochs = round(2 * minutes * squeeze * rng.lognormal(0, 0.25))
        return [stage.value] * max(epochs, 1)

    stages = bout(Stage.WAKE, 12 * person.restlessness)
    cycle = 0
    while len(stages) < n_epochs:
        deep_minutes = 32 * 0.55**cycle
        rem_minutes = min(12 + 6 * cycle, 32)
        light_minutes = 86 - deep_minutes - rem_minutes
        stages += (
            bout(Stage.N1, 4) + bout(Stage.N2, 0.55 * light_minutes) + bout(Stage.N3, deep_minutes)
        )
        stages += bout(Stage.N2, 0.45 * light_minutes) + bout(Stage.REM, rem_minutes)
        if rng.random() < 0.6:
            stages += bout(Stage.WAKE, 3 * person.restlessness)
        cycle += 1
    hypnogram = np.array(stages[:n_epochs], dtype="<U8")
    expected = _AWAKENINGS_PER_HOUR * person.restlessness * n_epochs * EPOCH_S / 3600
    for first in rng.integers(n_epochs, size=rng.poisson(expected)):
        if hypnogram[first] != Stage.WAKE:
            stop = first + rng.geometric(0.5)
            hypnogram[first:stop] = Stage.WAKE.value
            hypnogram[stop : stop + rng.integers(1, 4)] = Stage.N1.value
    return hypnogram


def simulate_movements(hypnogram: TextArray, rng: np.random.Generator) -> FloatArray:
    """(start, stop) in seconds of each body movement. Most happen awake."""
    chances = [_MOVEMENTS_PER_EPOCH.get(stage, _MOVEMENTS_PER_EPOCH_ASLEEP) for stage in hypnogram]
    epochs = np.flatnonzero(rng.random(len(hypnogram)) < chances)
    starts_s = epochs * EPOCH_S + rng.uniform(0, 20, len(epochs))
    return np.column_stack([starts_s, starts_s + rng.uniform(2, 9, len(epochs))])


def simulate_absences(hypnogram: TextArray) -> FloatArray:
    """(start, stop) in seconds out of bed: the middle of the longest waking, if long enough."""
    awake = spans_of(hypnogram == Stage.WAKE) * EPOCH_S
    start_s, stop_s = awake[np.argmax(awake[:, 1] - awake[:, 0])]
    if stop_s - start_s < _WAKING_TO_GET_UP_S:
        return np.empty((0, 2))
    middle_s = (start_s + stop_s) / 2
    return np.array([[middle_s - _ABSENCE_S / 2, middle_s + _ABSENCE_S / 2]])
