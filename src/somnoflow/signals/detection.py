"""Beats and breaths from a whole signal, by any detector, skipping where the sensor was dead."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from somnoflow.errors import SettingsError, unknown_name
from somnoflow.signals.afonso import detect_afonso
from somnoflow.signals.breath_variants import detect_fonseca, detect_local_maxima, detect_respdetect
from somnoflow.signals.breaths import detect_turns
from somnoflow.signals.hamilton import detect_hamilton
from somnoflow.signals.qrs import detect_qrs
from somnoflow.signals.stretches import as_signal, bridge, dead_runs
from somnoflow.support.arrays import FloatArray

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
    """The limits within which a kind of signal can be analysed."""

    min_rate_hz: float
    flat_s: float
    """A sensor whose signal is constant for this long is dead."""
    hole_s: float
    """So is one whose signal is missing for this long. Shorter holes are interpolated."""
    min_stretch_s: float
    """A shorter stretch between two dead spans is skipped."""

    def stretches(self, samples: ArrayLike, rate_hz: float) -> Iterator[tuple[float, FloatArray]]:
        """Each stretch in which the sensor worked: its start in seconds, and its samples.

        Short holes in it are bridged.
        """
        signal = as_signal(samples, rate_hz, self.min_rate_hz)
        dead = dead_runs(signal, rate_hz, self.flat_s, self.hole_s)
        for start, stop in np.r_[0, dead.ravel(), len(signal)].reshape(-1, 2):
            if stop - start >= self.min_stretch_s * rate_hz:
                yield start / rate_hz, bridge(signal[start:stop])

    def dead_spans_s(self, signal: FloatArray, rate_hz: float) -> FloatArray:
        """(start, stop) of each span in which the sensor was dead."""
        return dead_runs(signal, rate_hz, self.flat_s, self.hole_s) / rate_hz


CARDIAC = SignalKind(min_rate_hz=40.0, flat_s=2.0, hole_s=0.04, min_stretch_s=2.0)
BREATHING = SignalKind(min_rate_hz=1.0, flat_s=10.0, hole_s=1.5, min_stretch_s=8.0)


def detect_beats(samples: ArrayLike, rate_hz: float, method: str = "default") -> FloatArray:
    """Find the heartbeats (R peaks) in an ECG.

    Gain, offset and polarity do not matter. A stretch that is constant for 2 s, or NaN for 40 ms,
    gives no beats. Shorter holes are interpolated.

    Args:
        samples: One lead of ECG, in one dimension and any unit. NaN marks a missing sample.
        rate_hz: The sampling rate in hertz, at least 40.
        method: The detector. `"default"` is somnoflow's own, `"afonso"` the filter bank of Afonso
            et al. (1999), and `"hamilton"` that of Hamilton and Tompkins (1986).

    Returns:
        The beats' times in seconds from the first sample, in order. They are finer than the
        sampling. The array is empty if there are no beats.

    Raises:
        SettingsError: If `method` is unknown.
        ValueError: If `samples` is not one-dimensional, or `rate_hz` is below 40 or not finite.

    Examples:
        Ten seconds with a spike in the middle of each:

        >>> import numpy as np
        >>> from somnoflow.signals import detect_beats
        >>> times_s = np.arange(2500) / 250
        >>> ecg = np.exp(-(((times_s % 1 - 0.5) / 0.015) ** 2))
        >>> detect_beats(ecg, rate_hz=250).round(2).tolist()
        [0.5, 1.5, 2.5, 3.5, 4.5, 5.5, 6.5, 7.5, 8.5, 9.5]
    """
    if method not in BEAT_DETECTORS:
        raise SettingsError(unknown_name("beat detector", method, BEAT_DETECTORS))
    detect = BEAT_DETECTORS[method]
    beats_s: list[FloatArray] = [np.empty(0)]
    for start_s, stretch in CARDIAC.stretches(samples, rate_hz):
        beats_s.append(start_s + detect(stretch, float(rate_hz)))
    return np.concatenate(beats_s)


def detect_breaths(samples: ArrayLike, rate_hz: float, method: str = "default") -> FloatArray:
    """Find the breaths in a respiration signal, each at its peak.

    Gain and offset do not matter. A stretch that is constant for 10 s, or NaN for 1.5 s, gives no
    breaths. Shorter holes are interpolated.

    Args:
        samples: A belt's or an airflow sensor's signal, in one dimension and any unit. NaN marks a
            missing sample.
        rate_hz: The sampling rate in hertz, at least 1.
        method: The detector. `"default"` is somnoflow's own, `"local-maxima"` that of Yang (2015),
            `"respdetect"` BioSig's, which marks each peak about 1 s late, and `"fonseca"` that of
            Fonseca et al. (2017).

    Returns:
        The peaks' times in seconds from the first sample, in order. The array is empty if there
        are no breaths.

    Raises:
        SettingsError: If `method` is unknown.
        ValueError: If `samples` is not one-dimensional, or `rate_hz` is below 1 or not finite.

    Examples:
        Half a minute with a breath every four seconds:

        >>> import numpy as np
        >>> from somnoflow.signals import detect_breaths
        >>> times_s = np.arange(320) / 10
        >>> belt = -np.cos(2 * np.pi * times_s / 4)
        >>> detect_breaths(belt, rate_hz=10).round().tolist()
        [2.0, 6.0, 10.0, 14.0, 18.0, 22.0, 26.0, 30.0]
    """
    _, peaks_s = detect_troughs_and_peaks(samples, rate_hz, method)
    return peaks_s


def detect_troughs_and_peaks(
    samples: ArrayLike, rate_hz: float, method: str = "default"
) -> tuple[FloatArray, FloatArray]:
    """As `detect_breaths`, but it gives the troughs' times and then the peaks'."""
    if method not in BREATH_DETECTORS:
        raise SettingsError(unknown_name("breath detector", method, BREATH_DETECTORS))
    troughs_s: list[FloatArray] = [np.empty(0)]
    peaks_s: list[FloatArray] = [np.empty(0)]
    for start_s, stretch in BREATHING.stretches(samples, rate_hz):
        troughs, peaks = BREATH_DETECTORS[method](stretch, float(rate_hz))
        troughs_s.append(start_s + troughs)
        peaks_s.append(start_s + peaks)
    return np.concatenate(troughs_s), np.concatenate(peaks_s)
