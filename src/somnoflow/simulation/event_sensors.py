"""The channels that show events, each with the things that are mistaken for them."""

import numpy as np
from scipy import ndimage

from somnoflow.hypnogram import EPOCH_S
from somnoflow.recording import Channel, Event, EventType, Role
from somnoflow.signals.filters import butterworth
from somnoflow.simulation.sensors import Wave, add_bursts, digitise, render_beats
from somnoflow.support.arrays import FloatArray, TextArray

_EMG_HZ = 128.0
_EOG_HZ = 64.0
_SOUND_HZ = 256.0
_ECG_CROSSTALK = Wave(offset_s=0, width_s=0.012, height=15)
_SECONDS_PER_BLINK = 6
# The time that blood takes from the lungs to the oximeter, and the saturation to recover.
_CIRCULATION_S = 15.0
_RESATURATION_S = 12
_LEAST_DESATURATION_PERCENT = 3


def record_legs(
    movements: list[Event],
    body_movements_s: FloatArray,
    beats_s: FloatArray,
    duration_s: float,
    rng: np.random.Generator,
) -> list[Channel]:
    """Each leg's EMG, with ECG crosstalk, twitches too short to count, and turning over."""
    n_samples = round(duration_s * _EMG_HZ)
    # Each movement leaves leg 0 still, or leg 1, or (at 2) neither.
    still_leg = rng.integers(3, size=len(movements))
    crosstalk = render_beats(beats_s, np.ones(len(beats_s)), [_ECG_CROSSTALK], _EMG_HZ, n_samples)
    channels = []
    for leg, label in enumerate(("Leg L", "Leg R")):
        amplitude_uv = np.full(n_samples, rng.uniform(1.5, 3.5))
        twitches_s = _random_spans(duration_s, rng, per_hour=40, length_s=(0.1, 0.25))
        active_s = np.concatenate([_spans(movements)[still_leg != leg], twitches_s])
        for start, stop in (active_s * _EMG_HZ).astype(int):
            amplitude_uv[start:stop] += 8 + rng.lognormal(3, 0.6)
        emg = amplitude_uv * rng.standard_normal(n_samples) + crosstalk
        with_leg_s = body_movements_s[rng.random(len(body_movements_s)) < 0.3]
        add_bursts(emg, _EMG_HZ, with_leg_s, band_hz=(10.0, 60.0), amplitude=25, rng=rng)
        channels.append(digitise(label, Role.LEG_EMG, _EMG_HZ, emg, limit=1000.0, unit="uV"))
    return channels


def record_eyes(
    glances: list[Event], hypnogram: TextArray, rng: np.random.Generator
) -> list[Channel]:
    """Two EOG leads, with blinks when awake, slow rolling in N1, and deep sleep's slow waves."""
    samples_per_epoch = round(EPOCH_S * _EOG_HZ)
    n_samples = len(hypnogram) * samples_per_epoch

    def noise_during(stage: str, low_hz: float, high_hz: float) -> FloatArray:
        wave = butterworth(rng.standard_normal(n_samples), _EOG_HZ, low_hz, high_hz, order=3)
        in_stage = np.repeat(hypnogram == stage, samples_per_epoch).astype(np.float64)
        return wave / wave.std() * ndimage.uniform_filter1d(in_stage, round(4 * _EOG_HZ))

    glance_samples = ((_spans(glances)[:, 0] + 0.1) * _EOG_HZ).astype(int)
    directions = (-1) ** np.arange(len(glances))
    steps = np.zeros(n_samples)
    steps[glance_samples] = directions * rng.lognormal(4.4, 0.4, len(glances))
    gaze = ndimage.gaussian_filter1d(np.cumsum(steps), 0.03 * _EOG_HZ)
    gaze += 25 * noise_during("n1", 0.1, 0.3)

    blink_samples = rng.integers(n_samples, size=round(n_samples / _EOG_HZ / _SECONDS_PER_BLINK))
    awake = hypnogram[blink_samples // samples_per_epoch] == "wake"
    blinks = np.zeros(n_samples)
    blinks[blink_samples[awake]] = 1500
    in_both_leads = ndimage.gaussian_filter1d(blinks, 0.07 * _EOG_HZ)
    in_both_leads += 20 * noise_during("n3", 0.5, 2.0)

    channels = []
    for label, sign in (("EOG L", 1), ("EOG R", -1)):
        lead = sign * gaze + in_both_leads + 8 * rng.standard_normal(n_samples)
        lead = butterworth(lead, _EOG_HZ, 0.1, None, order=1)
        channels.append(digitise(label, Role.EOG, _EOG_HZ, lead, limit=1000.0, unit="uV"))
    return channels


def record_sound(
    snores: list[Event], body_movements_s: FloatArray, duration_s: float, rng: np.random.Generator
) -> Channel:
    """A microphone, with coughs, talk and the rustle of turning over."""
    amplitude = np.ones(round(duration_s * _SOUND_HZ), dtype=np.float32)
    coughs_s = _random_spans(duration_s, rng, per_hour=8, length_s=(0.3, 0.8))
    talk_s = _random_spans(duration_s, rng, per_hour=3, length_s=(4, 15))
    sounds_s = np.concatenate([_spans(snores), body_movements_s, coughs_s, talk_s])
    for start, stop in (sounds_s * _SOUND_HZ).astype(int):
        amplitude[start:stop] += rng.lognormal(2, 0.5)
    sound = amplitude * rng.standard_normal(len(amplitude), dtype=np.float32)
    return digitise("Snore", Role.MICROPHONE, _SOUND_HZ, sound, limit=200.0, unit="au")


def record_oxygen(
    events: list[Event], body_movements_s: FloatArray, duration_s: float, rng: np.random.Generator
) -> tuple[Channel, list[Event]]:
    """SpO2 in whole percents, and its desaturations.

    It falls after each breathing event, and reads 0 when a movement makes the probe slip.
    """
    times_s = np.arange(round(duration_s), dtype=np.float64)
    percent = rng.uniform(94, 97) + ndimage.gaussian_filter1d(rng.normal(0, 3, len(times_s)), 30)
    desaturations = []
    for event in events:
        fall_per_s = 0.17 if event.type == EventType.HYPOPNEA else 0.3
        depth = event.duration_s * fall_per_s
        start_s = event.onset_s + _CIRCULATION_S
        nadir_s = start_s + event.duration_s
        percent -= np.interp(times_s, [start_s, nadir_s, nadir_s + _RESATURATION_S], [0, depth, 0])
        if depth >= _LEAST_DESATURATION_PERCENT:
            desaturations.append(Event(start_s, event.duration_s, EventType.DESATURATION))
    slips_s = body_movements_s[rng.random(len(body_movements_s)) < 0.3]
    for start, stop in slips_s.astype(int):
        percent[start : stop + 5] = 0
    channel = digitise("SpO2", Role.SPO2, 1.0, np.rint(percent), limit=127.0, unit="%")
    return channel, desaturations


def _spans(events: list[Event]) -> FloatArray:
    spans_s = [(event.onset_s, event.onset_s + event.duration_s) for event in events]
    return np.reshape(spans_s, (-1, 2))


def _random_spans(
    duration_s: float, rng: np.random.Generator, per_hour: float, length_s: tuple[float, float]
) -> FloatArray:
    starts_s = rng.uniform(0, duration_s, rng.poisson(per_hour * duration_s / 3600))
    return np.column_stack([starts_s, starts_s + rng.uniform(*length_s, len(starts_s))])
