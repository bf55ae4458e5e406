"""What the sensors record: the rhythms as waveforms, with noise and artefacts."""

import numpy as np

from somnoflow.arrays import FloatArray
from somnoflow.recording import Channel, Event, Role
from somnoflow.signals.filters import butterworth
from somnoflow.simulation.events import breathing_gains
from somnoflow.simulation.person import Person
from somnoflow.simulation.rhythms import Breathing, Rhythms

ECG_RATE_HZ = 128.0
BREATHING_RATE_HZ = 16.0
_FULL_SCALE = 32767
_MAINS_HZ = 50.0
_BEAT_SPAN_S = (-0.3, 0.5)


def record_ecg(
    person: Person,
    rhythms: Rhythms,
    movements_s: FloatArray,
    duration_s: float,
    rng: np.random.Generator,
) -> tuple[Channel, FloatArray]:
    """The channel, and the (start, stop) spans in which an electrode was off."""
    times_s = np.arange(round(duration_s * ECG_RATE_HZ)) / ECG_RATE_HZ
    # Each wave of a beat is a Gaussian: (time from the R peak, width, height).
    normal = [
        (-0.17, 0.025, 0.12),
        (-0.03, 0.009, -0.1),
        (0, 0.011, 1),
        (0.032, 0.01, -person.s_wave),
        (0.26, 0.05, person.t_wave),
    ]
    ventricular = [(0, 0.028, 1.3), (0.08, 0.03, -0.4), (0.28, 0.06, -0.4)]
    ecg = np.zeros(len(times_s))
    for waves, chosen in ((normal, ~rhythms.ectopic), (ventricular, rhythms.ectopic)):
        beats_s = rhythms.beats_s[chosen]
        heights = 1 + 0.1 * rhythms.breathing.volume(beats_s)
        ecg += render_beats(beats_s, heights, waves, ECG_RATE_HZ, len(ecg))
    ecg += 0.12 * rhythms.breathing.volume(times_s)
    ecg += 0.01 * np.sin(2 * np.pi * _MAINS_HZ * times_s)
    ecg += person.noise * rng.standard_normal(len(ecg))
    add_bursts(ecg, ECG_RATE_HZ, movements_s, (0.3, 4.0), 0.35, rng)
    add_bursts(ecg, ECG_RATE_HZ, movements_s, (15.0, 60.0), 0.12, rng)

    starts_s = np.sort(rng.uniform(0, duration_s, rng.poisson(duration_s / 3600 / 4)))
    off_s = np.column_stack([starts_s, starts_s + rng.uniform(10, 90, len(starts_s))])
    for start, stop in (off_s * ECG_RATE_HZ).astype(int):
        ecg[start:stop] = 0
    return digitise("ECG", Role.ECG, ECG_RATE_HZ, ecg * person.ecg_gain_mv, 5.0, "mV"), off_s


def record_breathing(
    person: Person,
    breathing: Breathing,
    movements_s: FloatArray,
    duration_s: float,
    rng: np.random.Generator,
    apneas: list[Event] | None = None,
) -> list[Channel]:
    """Airflow, which is the slope of the lungs' volume, and two belts that follow the volume."""
    rate_hz = BREATHING_RATE_HZ
    times_s = np.arange(round(duration_s * rate_hz)) / rate_hz
    volume = breathing.volume(times_s)
    flow, belts = (1, 1) if apneas is None else breathing_gains(apneas, times_s, rng)
    channels = []
    for label, role, wave in (
        ("Airflow", Role.AIRFLOW, flow * np.gradient(volume) * rate_hz / 2),
        ("Thorax", Role.EFFORT, belts * (volume - 0.5)),
        ("Abdomen", Role.EFFORT, belts * (breathing.volume(times_s + 0.1) - 0.5)),
    ):
        # Each change of posture shifts a sensor, and so its gain.
        gains = rng.lognormal(0, 0.2, len(movements_s) + 1)
        sensed = wave * gains[np.searchsorted(movements_s.mean(axis=1), times_s)]
        sensed += np.interp(times_s / 60, *_drift(duration_s, rng))
        sensed += person.noise * rng.standard_normal(len(sensed))
        add_bursts(sensed, rate_hz, movements_s, (0.2, 3.0), 0.7, rng)
        channels.append(digitise(label, role, rate_hz, sensed, 4.0, "au"))
    return channels


def render_beats(
    beats_s: FloatArray,
    heights: FloatArray,
    waves: list[tuple[float, float, float]],
    rate_hz: float,
    n_samples: int,
) -> FloatArray:
    """Each beat at its exact time, not at the nearest sample."""
    reach = np.arange(*(round(edge_s * rate_hz) for edge_s in _BEAT_SPAN_S))
    index = np.rint(beats_s * rate_hz).astype(int)[:, None] + reach
    since_s = index / rate_hz - beats_s[:, None]
    shape = np.zeros(index.shape)
    for at_s, width_s, height in waves:
        shape += height * np.exp(-0.5 * ((since_s - at_s) / width_s) ** 2)
    inside = (index >= 0) & (index < n_samples)
    weights = (shape * heights[:, None])[inside]
    return np.bincount(index[inside], weights, n_samples).astype(np.float64)


def add_bursts(
    wave: FloatArray,
    rate_hz: float,
    spans_s: FloatArray,
    band_hz: tuple[float, float],
    size: float,
    rng: np.random.Generator,
) -> None:
    for start, stop in (spans_s * rate_hz).astype(int):
        burst = butterworth(rng.standard_normal(stop - start), rate_hz, *band_hz, order=2)
        wave[start:stop] += (
            size * rng.lognormal(0, 0.4) * np.hanning(len(burst)) * burst / burst.std()
        )


def digitise(
    label: str, role: Role, rate_hz: float, wave: FloatArray, limit: float, unit: str
) -> Channel:
    """As 16-bit samples, clipped at `limit`."""
    scale = limit / _FULL_SCALE
    samples = np.rint(np.clip(wave, -limit, limit) / scale).astype(np.int16)
    return Channel(label, role, rate_hz, samples, scale, unit=unit)


def _drift(duration_s: float, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
    minutes = np.arange(duration_s // 60 + 2)
    return minutes, rng.normal(0, 0.1, len(minutes))
