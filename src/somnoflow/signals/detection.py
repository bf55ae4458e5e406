"""Beats and breaths from a whole signal, by any detector, skipping where the sensor was dead."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from somnoflow.arrays import FloatArray
from somnoflow.errors import SettingsError, unknown_name
from somnoflow.signals.afonso import detect_afonso
from somnoflow.signals.breath_variants import detect_fonseca, detect_local_maxima, detect_respdetect
from somnoflow.signals.breaths import detect_turns
from somnoflow.signals.hamilton import detect_hamilton
from somnoflow.signals.qrs import detect_qrs
from somnoflow.signals.stretches import as_signal, dead_runs, live_stretches

BeatDetector = Callable[[FloatArray, float], FloatArray]
BreathDetector = Callable[[FloatArray, float], tuple[FloatArray, FloatArray]]

BEAT_DETECTORS: dict[str, BeatDetector] = {
    "default": detect_qrs,
    "afonso": detect_afonso,
    "hamilton": detect_hamilton,
}
BREATH_DETECTORS: dict[str, BreathDetector] = {
    "default": detect_turns,
    "local-maxima": detect_local_maxima,
    "respdetect": detect_respdetect,
    "fonseca": detect_fonseca,
}


@dataclass(frozen=True)
class SignalKind:
    """When a kind of signal is dead: constant for `flat_s`, or missing for `hole_s`."""

    min_rate_hz: float
    flat_s: float
    hole_s: float
    min_stretch_s: float

    def stretches(self, samples: ArrayLike, rate_hz: float) -> Iterator[tuple[float, FloatArray]]:
        signal = as_signal(samples, rate_hz, self.min_rate_hz)
        return live_stretches(signal, rate_hz, self.flat_s, self.hole_s, self.min_stretch_s)

    def dead_spans_s(self, signal: FloatArray, rate_hz: float) -> FloatArray:
        return dead_runs(signal, rate_hz, self.flat_s, self.hole_s) / rate_hz


CARDIAC = SignalKind(min_rate_hz=40.0, flat_s=2.0, hole_s=0.04, min_stretch_s=2.0)
BREATHING = SignalKind(min_rate_hz=1.0, flat_s=10.0, hole_s=1.5, min_stretch_s=8.0)


def detect_beats(samples: ArrayLike, rate_hz: float, method: str = "default") -> FloatArray:
    """Heartbeat times in an ECG, in seconds from its first sample.

    Gain, offset and polarity do not matter. Flat or NaN stretches give no beats. `method` is
    'default', 'afonso' or 'hamilton'.
    """
    if method not in BEAT_DETECTORS:
        raise SettingsError(unknown_name("beat detector", method, BEAT_DETECTORS))
    found = [
        start_s + BEAT_DETECTORS[method](stretch, float(rate_hz))
        for start_s, stretch in CARDIAC.stretches(samples, rate_hz)
    ]
    return np.concatenate([np.empty(0), *found])


def detect_breaths(samples: ArrayLike, rate_hz: float, method: str = "default") -> FloatArray:
    """The times of the peaks of a respiration signal, in seconds from its first sample.

    Gain and offset do not matter. Flat or NaN stretches give no breaths. `method` is 'default',
    'local-maxima', 'respdetect' or 'fonseca'.
    """
    return detect_troughs_and_peaks(samples, rate_hz, method)[1]


def detect_troughs_and_peaks(
    samples: ArrayLike, rate_hz: float, method: str = "default"
) -> tuple[FloatArray, FloatArray]:
    if method not in BREATH_DETECTORS:
        raise SettingsError(unknown_name("breath detector", method, BREATH_DETECTORS))
    troughs_s: list[FloatArray] = [np.empty(0)]
    peaks_s: list[FloatArray] = [np.empty(0)]
    for start_s, stretch in BREATHING.stretches(samples, rate_hz):
        troughs, peaks = BREATH_DETECTORS[method](stretch, float(rate_hz))
        troughs_s.append(start_s + troughs)
        peaks_s.append(start_s + peaks)
    return np.concatenate(troughs_s), np.concatenate(peaks_s)
