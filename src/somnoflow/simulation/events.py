"""When a simulated sleeper's events happen, and what they do to the breathing."""

import numpy as np
from scipy import ndimage

from somnoflow.hypnogram import EPOCH_S, Stage
from somnoflow.recording import Event, EventType
from somnoflow.support.arrays import BoolArray, FloatArray, TextArray

# What is left of the airflow, and of the belts' movement.
_REMAINING_SHARES = {
    EventType.OBSTRUCTIVE_APNEA: (0.03, 0.6),
    EventType.CENTRAL_APNEA: (0.03, 0.04),
    EventType.HYPOPNEA: (0.42, 0.6),
}
_RECOVERY_S = 8.0
_RECOVERY_GAIN = 1.4
_SIGH_GAIN = 2.2
_PAUSE_AFTER_SIGH_GAIN = 0.2
_SIGHS_PER_HOUR = 6
_APNEA_PROBABILITY = {Stage.N1: 1.0, Stage.N2: 0.8, Stage.N3: 0.2, Stage.REM: 1.0}


def breathing_events(hypnogram: TextArray, burden: float, rng: np.random.Generator) -> list[Event]:
    """Trains of apneas and hypopneas. `burden` is about the share of light sleep that has them."""
    events = []
    time_s = 60.0
    types = list(_REMAINING_SHARES)
    in_train = _bouts(len(hypnogram), burden, 16, rng)
    while time_s < len(hypnogram) * EPOCH_S - 90:
        epoch = int(time_s // EPOCH_S)
        probability = _APNEA_PROBABILITY.get(hypnogram[epoch], 0)
        if not in_train[epoch]:
            probability *= 0.01
        if rng.random() < probability:
            kind = types[rng.choice(len(types), p=[0.4, 0.15, 0.45])]
            events.append(Event(round(time_s, 1), round(rng.uniform(13, 32), 1), kind))
            time_s += events[-1].duration_s
        time_s += rng.uniform(20, 32)
    return events


def breathing_gains(
    events: list[Event], times_s: FloatArray, rng: np.random.Generator
) -> FloatArray:
    """The depth of breathing relative to normal: a row for airflow, and one for the belts.

    Deep breaths follow each event, and sighs come by chance.
    """
    gains = np.ones((2, len(times_s)))

    def during(start_s: float, length_s: float) -> slice:
        return slice(*times_s.searchsorted([start_s, start_s + length_s]))

    n_sighs = rng.poisson(_SIGHS_PER_HOUR * times_s[-1] / 3600)
    for start_s in rng.uniform(0, times_s[-1], n_sighs):
        gains[:, during(start_s, 4)] = _SIGH_GAIN
        gains[:, during(start_s + 4, 5)] = _PAUSE_AFTER_SIGH_GAIN
    for event in events:
        remaining = np.array(_REMAINING_SHARES[event.type]) * rng.uniform(0.7, 1.35)
        gains[:, during(event.onset_s, event.duration_s)] = remaining[:, None]
        gains[:, during(event.onset_s + event.duration_s, _RECOVERY_S)] = _RECOVERY_GAIN
    return ndimage.gaussian_filter1d(gains, 0.4 / (times_s[1] - times_s[0]))


def limb_movements(hypnogram: TextArray, burden: float, rng: np.random.Generator) -> list[Event]:
    """Periodic series in NREM sleep, and a few alone."""
    in_series = _bouts(len(hypnogram), burden, 14, rng) & ~np.isin(hypnogram, ["wake", "rem"])
    events = []
    time_s = 20.0
    while time_s < len(hypnogram) * EPOCH_S - 20:
        probability = 0.95 if in_series[int(time_s // EPOCH_S)] else 0.04
        if rng.random() < probability:
            length_s = min(0.7 + rng.exponential(1.2), 8)
            events.append(Event(round(time_s, 1), round(length_s, 1), EventType.LIMB_MOVEMENT))
        time_s += rng.uniform(18, 36)
    return events


def eye_movements(hypnogram: TextArray, rng: np.random.Generator) -> list[Event]:
    """Flurries of glances, mostly in REM sleep."""
    events: list[Event] = []
    for epoch in np.flatnonzero(np.isin(hypnogram, ["rem", "wake"])):
        count = rng.poisson(4 if hypnogram[epoch] == Stage.REM else 1)
        onsets_s = rng.uniform(0, 10) + np.cumsum(rng.uniform(1.0, 3.0, count))
        onsets_s = np.round(epoch * EPOCH_S + onsets_s[onsets_s < EPOCH_S - 1], 1)
        events += [Event(onset_s, 0.5, EventType.EYE_MOVEMENT) for onset_s in onsets_s.tolist()]
    return events


def snores(
    hypnogram: TextArray, inspirations_s: FloatArray, burden: float, rng: np.random.Generator
) -> list[Event]:
    """Snores on most of the (start, stop) inspirations, for minutes at a time."""
    snoring = _bouts(len(hypnogram), burden, 10, rng) & (hypnogram != Stage.WAKE)
    last_start_s = len(hypnogram) * EPOCH_S - 5
    events = []
    for start_s, stop_s in inspirations_s.tolist():
        may_snore = 0 < start_s < last_start_s and snoring[int(start_s // EPOCH_S)]
        if may_snore and rng.random() < 0.9:
            length_s = float(np.clip(stop_s - start_s - 0.4, 0.6, 3))
            events.append(Event(round(start_s + 0.2, 1), round(length_s, 1), EventType.SNORE))
    return events


def _bouts(n_epochs: int, share: float, length: int, rng: np.random.Generator) -> BoolArray:
    """A random `share` of the epochs, in runs of roughly `length` epochs."""
    wander = ndimage.gaussian_filter1d(rng.standard_normal(n_epochs), length / 3)
    return wander >= np.quantile(wander, 1 - share)
