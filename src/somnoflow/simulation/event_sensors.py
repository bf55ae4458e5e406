"""The channels that show events, each with the things that are mistaken for them."""

import numpy as np
from scipy import ndimage

from somnoflow.arrays import FloatArray, TextArray
from somnoflow.hypnogram import EPOCH_S
from somnoflow.recording import Channel, Event, EventType, Role
from somnoflow.signals.filters import butterworth
from somnoflow.simulation.sensors import add_bursts, digitise, render_beats

_EMG_HZ, _EOG_HZ, _SOUND_HZ = 128.0, 64.0, 256.0
_CIRCULATION_S = 15.0


def record_legs(
    movements: list[Event],
    turns_s: FloatArray,
    beats_s: FloatArray,
    duration_s: float,
    rng: np.random.Generator,
) -> list[Channel]:
    """With the heartbeat's crosstalk, twitches too short to count, and turning over."""
    count, side, channels = round(duration_s * _EMG_HZ), rng.integers(3, size=len(movements)), []
    for leg, label in enumerate(("Leg L", "Leg R")):
        size = np.full(count, rng.uniform(1.5, 3.5))
        twitches = _by_chance(40, (0.1, 0.25), duration_s, rng)
        for start, stop in (np.r_[_spans(movements)[side != leg], twitches] * _EMG_HZ).astype(int):
            size[start:stop] += 8 + rng.lognormal(3, 0.6)
        emg = size * rng.standard_normal(count)
        emg += render_beats(beats_s, np.ones(len(beats_s)), [(0, 0.012, 15)], _EMG_HZ, count)
        add_bursts(emg, _EMG_HZ, turns_s[rng.random(len(turns_s)) < 0.3], (10.0, 60.0), 25, rng)
        channels.append(digitise(label, Role.LEG_EMG, _EMG_HZ, emg, 1000.0, "uV"))
    return channels


def record_eyes(
    glances: list[Event], hypnogram: TextArray, rng: np.random.Generator
) -> list[Channel]:
    """With blinks when awake, slow rolling in N1, and deep sleep's waves in both leads."""
    count = round(len(hypnogram) * EPOCH_S * _EOG_HZ)

    def noise(stage: str, low_hz: float, high_hz: float) -> FloatArray:
        wave = butterworth(rng.standard_normal(count), _EOG_HZ, low_hz, high_hz, order=3)
        during = np.repeat(1.0 * (hypnogram == stage), round(EPOCH_S * _EOG_HZ))
        return wave / wave.std() * ndimage.uniform_filter1d(during, round(4 * _EOG_HZ))

    steps, blinks = np.zeros(count), np.zeros(count)
    at = ((_spans(glances)[:, 0] + 0.1) * _EOG_HZ).astype(int)
    steps[at] = (-1) ** np.arange(len(at)) * rng.lognormal(4.4, 0.4, len(at))
    gaze = ndimage.gaussian_filter1d(np.cumsum(steps), 0.03 * _EOG_HZ) + 25 * noise("n1", 0.1, 0.3)
    at = rng.integers(count, size=round(count / _EOG_HZ / 6))
    blinks[at[hypnogram[at // round(EPOCH_S * _EOG_HZ)] == "wake"]] = 1500
    shared = ndimage.gaussian_filter1d(blinks, 0.07 * _EOG_HZ) + 20 * noise("n3", 0.5, 2.0)
    leads = [sign * gaze + shared + 8 * rng.standard_normal(count) for sign in (1, -1)]
    return [
        digitise(label, Role.EOG, _EOG_HZ, butterworth(lead, _EOG_HZ, 0.1, None, 1), 1000.0, "uV")
        for label, lead in zip(("EOG L", "EOG R"), leads, strict=True)
    ]


def record_sound(
    snores: list[Event], turns_s: FloatArray, duration_s: float, rng: np.random.Generator
) -> Channel:
    """With coughs, talk and the rustle of turning over."""
    size = np.ones(round(duration_s * _SOUND_HZ), dtype=np.float32)
    others = [_by_chance(8, (0.3, 0.8), duration_s, rng), _by_chance(3, (4, 15), duration_s, rng)]
    for start, stop in (np.concatenate([_spans(snores), turns_s, *others]) * _SOUND_HZ).astype(int):
        size[start:stop] += rng.lognormal(2, 0.5)
    sound = size * rng.standard_normal(len(size), dtype=np.float32)
    return digitise("Snore", Role.MICROPHONE, _SOUND_HZ, sound, 200.0, "au")


def record_oxygen(
    events: list[Event], turns_s: FloatArray, duration_s: float, rng: np.random.Generator
) -> tuple[Channel, list[Event]]:
    """Whole percents that fall after each breathing event, and 0 when the probe slips."""
    times_s = np.arange(round(duration_s), dtype=np.float64)
    percent = rng.uniform(94, 97) + ndimage.gaussian_filter1d(rng.normal(0, 3, len(times_s)), 30)
    desaturations = []
    for event in events:
        depth = event.duration_s * (0.17 if event.type == EventType.HYPOPNEA else 0.3)
        start_s = event.onset_s + _CIRCULATION_S
        turns = [start_s, start_s + event.duration_s, start_s + event.duration_s + 12]
        percent -= np.interp(times_s, turns, [0, depth, 0])
        if depth >= 3:
            desaturations.append(Event(start_s, event.duration_s, EventType.DESATURATION))
    for start, stop in turns_s[rng.random(len(turns_s)) < 0.3].astype(int):
        percent[start : stop + 5] = 0
    return digitise("SpO2", Role.SPO2, 1.0, np.rint(percent), 127.0, "%"), desaturations


def _spans(events: list[Event]) -> FloatArray:
    return np.reshape([(one.onset_s, one.onset_s + one.duration_s) for one in events], (-1, 2))


def _by_chance(
    per_hour: float, length_s: tuple[float, float], duration_s: float, rng: np.random.Generator
) -> FloatArray:
    starts_s = rng.uniform(0, duration_s, rng.poisson(per_hour * duration_s / 3600))
    return np.column_stack([starts_s, starts_s + rng.uniform(*length_s, len(starts_s))])
