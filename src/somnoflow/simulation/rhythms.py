"""When each breath and each heartbeat happens, given the stages."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from somnoflow.hypnogram import EPOCH_S, Stage
from somnoflow.recording import Event
from somnoflow.signals.filters import butterworth
from somnoflow.simulation.person import Person
from somnoflow.support.arrays import BoolArray, FloatArray, TextArray

_GRID_HZ = 4
_STAGE_LAG_S = 15
# An ectopic beat comes early by this share of its interval.
_ECTOPIC_PREMATURITY = 0.35


class _Levels(NamedTuple):
    """A stage's levels, relative to the sleeper's own."""

    beat_interval: float
    sinus_arrhythmia: float
    low_frequency: float
    very_low_frequency: float
    breath_interval: float
    breath_irregularity: float
    breath_depth: float


_STAGE_LEVELS = {
    Stage.WAKE: _Levels(0.88, 0.016, 0.028, 0.045, 0.92, 0.20, 1.15),
    Stage.N1: _Levels(0.96, 0.021, 0.025, 0.030, 0.98, 0.12, 1.00),
    Stage.N2: _Levels(1.00, 0.028, 0.019, 0.018, 1.00, 0.07, 0.95),
    Stage.N3: _Levels(1.00, 0.034, 0.011, 0.009, 1.00, 0.04, 1.00),
    Stage.REM: _Levels(0.94, 0.016, 0.025, 0.045, 0.93, 0.17, 0.75),
}


@dataclass(frozen=True)
class Breathing:
    """Breath k rises from trough k to peak k, and falls to trough k + 1."""

    troughs_s: FloatArray
    peaks_s: FloatArray
    depths: FloatArray

    def volume(self, times_s: FloatArray) -> FloatArray:
        """The lungs' volume above that at the troughs."""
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
    """The breaths and beats of a night with these stages, movements and apneas."""
    grid_s = np.arange(round(len(hypnogram) * EPOCH_S * _GRID_HZ)) / _GRID_HZ

    def noise(low_hz: float | None, high_hz: float) -> FloatArray:
        # Drawn longer than the night, so that even a short night has slow waves of the right size.
        white = rng.standard_normal(len(grid_s) + 16_000)
        wave = butterworth(white, _GRID_HZ, low_hz, high_hz, order=2)[4000:-4000]
        return wave[: len(grid_s)] / wave.std()

    levels = _levels_on_grid(person, hypnogram)
    # The levels also wander at random, so that no one feature reveals the stage.
    breath_interval_s = person.breath_interval_s * levels["breath_interval"]
    breath_interval_s *= np.exp(0.04 * noise(None, 0.001))
    irregularity = levels["breath_irregularity"] * np.exp(0.25 * noise(None, 0.002))
    breathing = _simulate_breathing(breath_interval_s, irregularity, levels["breath_depth"], rng)

    volume = breathing.volume(grid_s)
    breathing_effect, speed_up = _responses_to_events(grid_s, apneas, movements_s)
    sinus_arrhythmia = levels["sinus_arrhythmia"] * breathing_effect
    swings = -sinus_arrhythmia * (volume - volume.mean()) / volume.std()
    swings += levels["low_frequency"] * noise(0.05, 0.14)
    swings += levels["very_low_frequency"] * noise(0.004, 0.04)
    swings *= np.exp(0.2 * noise(None, 0.002))
    log_change = person.variability * swings + 0.03 * noise(None, 0.0005) - speed_up
    intervals_s = person.beat_interval_s * levels["beat_interval"] * np.exp(log_change)

    # The heart beats each time that the integral of its rate passes a whole number.
    phase = np.cumsum(1 / intervals_s) / _GRID_HZ
    beats_s = np.interp(np.arange(1, int(phase[-1])), phase, grid_s)
    ectopic = rng.random(len(beats_s)) < person.ectopic_share
    ectopic[0] = False
    ectopic[1:] &= ~ectopic[:-1]  # Never two in a row.
    beats_s[ectopic] -= _ECTOPIC_PREMATURITY * np.diff(beats_s, prepend=0)[ectopic]
    return Rhythms(breathing, beats_s, ectopic)


def _levels_on_grid(person: Person, hypnogram: TextArray) -> dict[str, FloatArray]:
    """Each field of `_Levels` through the night, changing smoothly from stage to stage."""
    by_epoch = np.array([_STAGE_LEVELS[Stage(stage)] for stage in hypnogram])
    in_n2 = np.array(_STAGE_LEVELS[Stage.N2])
    by_epoch = in_n2 * (by_epoch / in_n2) ** person.responsiveness
    on_grid = np.repeat(by_epoch, round(EPOCH_S * _GRID_HZ), axis=0)
    smoothed = ndimage.gaussian_filter1d(on_grid.T, _STAGE_LAG_S * _GRID_HZ)
    return dict(zip(_Levels._fields, smoothed, strict=True))


def _responses_to_events(
    grid_s: FloatArray, apneas: Sequence[Event], movements_s: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """How much of breathing's effect on the heart is left, and the rise in log heart rate."""
    breathing_effect = np.ones(len(grid_s))
    speed_up = np.zeros(len(grid_s))
    for event in apneas:  # The heart slows while the breath is held, and races afterwards.
        start, stop = grid_s.searchsorted([event.onset_s, event.onset_s + event.duration_s])
        breathing_effect[start:stop] = 0.4
        speed_up[start:stop] = -0.04
        speed_up[stop : stop + 8 * _GRID_HZ] = 0.1
    for start, stop in (movements_s * _GRID_HZ).astype(int):
        speed_up[start : stop + 5 * _GRID_HZ] = 0.15
    return breathing_effect, ndimage.gaussian_filter1d(speed_up, 2 * _GRID_HZ)


def _simulate_breathing(
    interval_s: FloatArray, irregularity: FloatArray, depth: FloatArray, rng: np.random.Generator
) -> Breathing:
    breaths = []
    time_s = -rng.uniform(0, 3)
    while time_s < len(interval_s) / _GRID_HZ + 10:
        index = min(max(int(time_s * _GRID_HZ), 0), len(interval_s) - 1)
        length_noise, depth_noise, shape_noise = rng.standard_normal(3)
        length_s = min(max(interval_s[index] * np.exp(irregularity[index] * length_noise), 1.8), 12)
        breath_depth = depth[index] * np.exp(
            irregularity[index] * (0.6 * length_noise + depth_noise)
        )
        peak_s = time_s + length_s * (0.42 + 0.02 * shape_noise)
        breaths.append((time_s, peak_s, breath_depth))
        time_s += length_s
    troughs_s, peaks_s, depths = np.array(breaths).T
    return Breathing(troughs_s, peaks_s, depths)
