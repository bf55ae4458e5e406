"""What the sensors record: the rhythms as waveforms, with noise and artefacts."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from somnoflow.recording import Channel, Event, Role
from somnoflow.signals.filters import butterworth
from somnoflow.simulation.events import breathing_gains
from somnoflow.simulation.person import Person
from somnoflow.simulation.rhythms import Breathing, Rhythms
from somnoflow.support.arrays import FloatArray

ECG_RATE_HZ = 128.0
BREATHING_RATE_HZ = 16.0
_FULL_SCALE = 32767
_MAINS_HZ = 50.0
_BEAT_SPAN_S = (-0.3, 0.5)
_HOURS_BETWEEN_ELECTRODE_LOSSES = 4


@dataclass(frozen=True)
class Wave:
    """One deflection of a heartbeat, shaped as a Gaussian."""

    offset_s: float
    """From the time of the beat to the wave's middle."""
    width_s: float
    """The Gaussian's standard deviation."""
    height: float


_VENTRICULAR_WAVES = (Wave(0, 0.028, 1.3), Wave(0.08, 0.03, -0.4), Wave(0.28, 0.06, -0.4))


def record_ecg(
    person: Person,
    rhythms: Rhythms,
    movements_s: FloatArray,
    duration_s: float,
    rng: np.random.Generator,
) -> Channel:
    """One lead, which is flat now and then, as when an electrode is off."""
    times_s = np.arange(round(duration_s * ECG_RATE_HZ)) / ECG_RATE_HZ
    normal_waves = (
        Wave(-0.17, 0.025, 0.12),  # P
        Wave(-0.03, 0.009, -0.1),  # Q
        Wave(0, 0.011, 1),  # R
        Wave(0.032, 0.01, -person.s_wave),
        Wave(0.26, 0.05, person.t_wave),
    )
    ecg = np.zeros(len(times_s))
    for waves, chosen in ((normal_waves, ~rhythms.ectopic), (_VENTRICULAR_WAVES, rhythms.ectopic)):
        beats_s = rhythms.beats_s[chosen]
        heights = 1 + 0.1 * rhythms.breathing.volume(beats_s)
        ecg += render_beats(beats_s, heights, waves, ECG_RATE_HZ, len(ecg))
    ecg += 0.12 * rhythms.breathing.volume(times_s)  # Baseline wander.
    ecg += 0.01 * np.sin(2 * np.pi * _MAINS_HZ * times_s)
    ecg += person.noise * rng.standard_normal(len(ecg))
    # A movement shifts the electrodes, and adds the muscles' noise.
    add_bursts(ecg, ECG_RATE_HZ, movements_s, band_hz=(0.3, 4.0), amplitude=0.35, rng=rng)
    add_bursts(ecg, ECG_RATE_HZ, movements_s, band_hz=(15.0, 60.0), amplitude=0.12, rng=rng)

    n_losses = rng.poisson(duration_s / 3600 / _HOURS_BETWEEN_ELECTRODE_LOSSES)
    starts_s = np.sort(rng.uniform(0, duration_s, n_losses))
    off_s = np.column_stack([starts_s, starts_s + rng.uniform(10, 90, len(starts_s))])
    for start, stop in (off_s * ECG_RATE_HZ).astype(int):
        ecg[start:stop] = 0
    ecg_mv = ecg * person.ecg_gain_mv
    return digitise("ECG", Role.ECG, ECG_RATE_HZ, ecg_mv, limit=5.0, unit="mV")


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
    gains = np.ones((2, len(times_s))) if apneas is None else breathing_gains(apneas, times_s, rng)
    flow_gain, belt_gain = gains
    channels = []
    for label, role, wave in (
        ("Airflow", Role.AIRFLOW, flow_gain * np.gradient(volume) * rate_hz / 2),
        ("Thorax", Role.EFFORT, belt_gain * (volume - 0.5)),
        ("Abdomen", Role.EFFORT, belt_gain * (breathing.volume(times_s + 0.1) - 0.5)),
    ):
        # Each change of posture shifts a sensor, and so its gain.
        posture_gains = rng.lognormal(0, 0.2, len(movements_s) + 1)
        sensed = wave * posture_gains[np.searchsorted(movements_s.mean(axis=1), times_s)]
        sensed += _drift(times_s, duration_s, rng)
        sensed += person.noise * rng.standard_normal(len(sensed))
        add_bursts(sensed, rate_hz, movements_s, band_hz=(0.2, 3.0), amplitude=0.7, rng=rng)
        channels.append(digitise(label, role, rate_hz, sensed, limit=4.0, unit="au"))
    return channels


def render_beats(
    beats_s: FloatArray,
    heights: FloatArray,
    waves: Sequence[Wave],
    rate_hz: float,
    n_samples: int,
) -> FloatArray:
    """A signal with the waves of each beat at its exact time, not at the nearest sample."""
    offsets = np.arange(round(_BEAT_SPAN_S[0] * rate_hz), round(_BEAT_SPAN_S[1] * rate_hz))
    index = np.rint(beats_s * rate_hz).astype(int)[:, None] + offsets
    since_s = index / rate_hz - beats_s[:, None]
    shape = np.zeros(index.shape)
    for wave in waves:
        shape += wave.height * np.exp(-0.5 * ((since_s - wave.offset_s) / wave.width_s) ** 2)
    inside = (index >= 0) & (index < n_samples)
    weights = (shape * heights[:, None])[inside]
    return np.bincount(index[inside], weights, n_samples).astype(np.float64)


def add_bursts(
    wave: FloatArray,
    rate_hz: float,
    spans_s: FloatArray,
    band_hz: tuple[float, float],
    amplitude: float,
    rng: np.random.Generator,
) -> None:
    """Add a burst of band-limited noise to `wave` in each (start, stop) span."""
    for start, stop in (spans_s * rate_hz).astype(int):
        burst = butterworth(rng.standard_normal(stop - start), rate_hz, *band_hz, order=2)
        envelope = amplitude * rng.lognormal(0, 0.4) * np.hanning(len(burst))
        wave[start:stop] += envelope * burst / burst.std()


def digitise(
    label: str, role: Role, rate_hz: float, wave: FloatArray, limit: float, unit: str
) -> Channel:
    """The wave as a channel of 16-bit samples, clipped at `limit`."""
    scale = limit / _FULL_SCALE
    samples = np.rint(np.clip(wave, -limit, limit) / scale).astype(np.int16)
    return Channel(label, role, rate_hz, samples, scale, unit=unit)


def _drift(times_s: FloatArray, duration_s: float, rng: np.random.Generator) -> FloatArray:
    """A baseline that moves to a new random level each minute."""
    minutes = np.arange(duration_s // 60 + 2)
    return np.interp(times_s / 60, minutes, rng.normal(0, 0.1, len(minutes)))
