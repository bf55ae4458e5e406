"""When each breath and each heartbeat happens, given the stages."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from somnoflow.arrays import BoolArray, FloatArray, TextArray
from somnoflow.hypnogram import EPOCH_S, Stage
from somnoflow.recording import Event
from somnoflow.signals.filters import butterworth
from somnoflow.simulation.person import Person

_GRID_HZ = 4
_STAGE_LAG_S = 15


class _Tone(NamedTuple):
    """A stage's levels, relative to the sleeper's own."""

    beat_interval: float
    sinus_arrhythmia: float
    low_frequency: float
    very_low_frequency: float
    breath_interval: float
    breath_irregularity: float
    breath_depth: float


_TONES = {
    Stage.WAKE: _Tone(0.88, 0.016, 0.028, 0.045, 0.92, 0.20, 1.15),
    Stage.N1: _Tone(0.96, 0.021, 0.025, 0.030, 0.98, 0.12, 1.00),
    Stage.N2: _Tone(1.00, 0.028, 0.019, 0.018, 1.00, 0.07, 0.95),
    Stage.N3: _Tone(1.00, 0.034, 0.011, 0.009, 1.00, 0.04, 1.00),
    Stage.REM: _Tone(0.94, 0.016, 0.025, 0.045, 0.93, 0.17, 0.75),
}


@dataclass(frozen=True)
class Breathing:
    """Breath k rises from trough k to peak k, and falls to trough k + 1."""

    troughs_s: FloatArray
    peaks_s: FloatArray
    depths: FloatArray

    def volume(self, times_s: FloatArray) -> FloatArray:
        turns_s = np.column_stack([self.troughs_s, self.peaks_s]).ravel()
        half_breaths = np.interp(times_s, turns_s, np.arange(len(turns_s)))
        return self.depths[(half_breaths // 2).astype(int)] * (1 - np.cos(np.pi * half_breaths)) / 2


@dataclass(frozen=True)
class Rhythms:
    breathing: Breathing
    beats_s: FloatArray
    ectopic: BoolArray


def simulate_rhythms(
    person: Person,
    hypnogram: TextArray,
    movements_s: FloatArray,
    rng: np.random.Generator,
    apneas: Sequence[Event] = (),
) -> Rhythms:
    grid_s = np.arange(round(len(hypnogram) * EPOCH_S * _GRID_HZ)) / _GRID_HZ

    def noise(low_hz: float | None, high_hz: float) -> FloatArray:
        # Drawn longer than the night, so that even a short night has slow waves of the right size.
        white = rng.standard_normal(len(grid_s) + 16_000)
        wave = butterworth(white, _GRID_HZ, low_hz, high_hz, order=2)[4000:-4000]
        return wave[: len(grid_s)] / wave.std()

    by_epoch = np.array([_TONES[Stage(stage)] for stage in hypnogram])
    usual = np.array(_TONES[Stage.N2])
    by_epoch = usual * (by_epoch / usual) ** person.responsiveness
    levels = np.repeat(by_epoch, round(EPOCH_S * _GRID_HZ), axis=0)
    tone = dict(
        zip(
            _Tone._fields, ndimage.gaussian_filter1d(levels.T, _STAGE_LAG_S * _GRID_HZ), strict=True
        )
    )

    # The levels also wander for reasons of their own, so that no feature gives the stage away.
    breathing = _simulate_breathing(
        person.breath_interval_s * tone["breath_interval"] * np.exp(0.04 * noise(None, 0.001)),
        tone["breath_irregularity"] * np.exp(0.25 * noise(None, 0.002)),
        tone["breath_depth"],
        rng,
    )
    volume = breathing.volume(grid_s)
    free, arousals = np.ones(len(grid_s)), np.zeros(len(grid_s))
    for event in apneas:  # The heart slows while the breath is held, and races afterwards.
        start, stop = grid_s.searchsorted([event.onset_s, event.onset_s + event.duration_s])
        free[start:stop], arousals[start:stop], arousals[stop : stop + 8 * _GRID_HZ] = (
            0.4,
            -0.04,
            0.1,
        )
    swings = (
        -tone["sinus_arrhythmia"] * free * (volume - volume.mean()) / volume.std()
        + tone["low_frequency"] * noise(0.05, 0.14)
        + tone["very_low_frequency"] * noise(0.004, 0.04)
    ) * np.exp(0.2 * noise(None, 0.002))
    for start, stop in (movements_s * _GRID_HZ).astype(int):
        arousals[start : stop + 5 * _GRID_HZ] = 0.15
    intervals_s = (person.beat_interval_s * tone["beat_interval"]) * np.exp(
        person.variability * swings
        + 0.03 * noise(None, 0.0005)
        - ndimage.gaussian_filter1d(arousals, 2 * _GRID_HZ)
    )
    # The heart beats each time that the integral of its rate passes a whole number.
    phase = np.cumsum(1 / intervals_s) / _GRID_HZ
    beats_s = np.interp(np.arange(1, int(phase[-1])), phase, grid_s)
    ectopic = rng.random(len(beats_s)) < person.ectopic_share
    ectopic[0] = False
    ectopic[1:] &= ~ectopic[:-1]
    beats_s[ectopic] -= 0.35 * np.diff(beats_s, prepend=0)[ectopic]
    return Rhythms(breathing, beats_s, ectopic)


def _simulate_breathing(
    interval_s: FloatArray, irregularity: FloatArray, depth: FloatArray, rng: np.random.Generator
) -> Breathing:
    breaths = []
    time_s = -rng.uniform(0, 3)
    while time_s < len(interval_s) / _GRID_HZ + 10:
        at = min(max(int(time_s * _GRID_HZ), 0), len(interval_s) - 1)
        timing, size, shape = rng.standard_normal(3)
        length_s = min(max(interval_s[at] * np.exp(irregularity[at] * timing), 1.8), 12)
        breath_depth = depth[at] * np.exp(irregularity[at] * (0.6 * timing + size))
        breaths.append((time_s, time_s + length_s * (0.42 + 0.02 * shape), breath_depth))
        time_s += length_s
    return Breathing(*np.array(breaths).T)
