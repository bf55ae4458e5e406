"""The filter bank beat detector of Afonso et al. (1999), which Goldammer et al. used.

The ECG is split into four sub-bands, and three features are summed from their magnitudes. The
paper decides in levels. Level 1 takes each peak of the first feature as a candidate. Levels 2 to 4
judge the candidates by the other two features. Level 5 reviews the beats' timing.

Departures: each sub-band's magnitude is that of its analytic signal, so it does not depend on the
phase at which the band is decimated. Beats are timed by `refine_peaks`, since the decimated bands
resolve only 90 ms. The signal and noise levels start afresh after ten seconds without a beat, so
that one huge artefact does not stop detection for the rest of the night.
"""

import numpy as np
import scipy

from somnoflow.signals.filters import butterworth, local_maxima, to_working_rate
from somnoflow.signals.r_peaks import refine_peaks
from somnoflow.support.arrays import BoolArray, FloatArray, IntArray
from somnoflow.support.compiled import compiled

BAND_WIDTH_HZ = 5.6
_WORKING_RATE_HZ = 100.0
_HIGH_PASS_HZ = 1.0
_N_BANDS = 4
_FILTER_LENGTH_S = 0.36

# Thresholds on the detection strength, which is 0 at the noise level and 1 at the signal level.
_LENIENT_THRESHOLD = 0.08
_STRICT_THRESHOLD = 0.7
_RESTORING_THRESHOLD = 0.3
_SEARCH_BACK_THRESHOLD = 0.2

# The three detectors of levels 2 to 4. Each keeps a history of noise and of signal values.
_LENIENT = 0
_STRICT = 1
_RESTORING = 2
_N_DETECTORS = 3
_NOISE = 0
_SIGNAL = 1
_HISTORY_LENGTH = 8

# An interval this many times the usual one is searched again for a missed beat.
_SEARCH_BACK_RATIO = 1.5
_REFRACTORY_S = 0.25
_RESTART_S = 10.0
_PEAK_SEARCH_S = 0.09


def detect_afonso(ecg: FloatArray, rate_hz: float) -> FloatArray:
    """Beat times in seconds, in a stretch of ECG without gaps."""
    working = to_working_rate(ecg, rate_hz, _WORKING_RATE_HZ)
    wave = butterworth(working.samples, working.rate_hz, _HIGH_PASS_HZ, None, order=2)
    step = round(working.rate_hz / (2 * BAND_WIDTH_HZ))
    bands = np.array(
        [_band_magnitude(wave, working.rate_hz, band, step) for band in range(1, _N_BANDS + 1)]
    )
    lower_bands = _moving_window_integral(bands[:3].sum(axis=0))
    all_bands = _moving_window_integral(bands.sum(axis=0))
    upper_bands = _moving_window_integral(bands[1:].sum(axis=0))

    candidates = local_maxima(lower_bands, 1)
    times_s = working.times_s((candidates + 0.5) * step)
    is_beat, strengths = _classify(times_s, all_bands[candidates], upper_bands[candidates])
    beats = _review_timing(times_s, is_beat, strengths, all_bands[candidates])
    return refine_peaks(ecg, rate_hz, times_s[beats], _PEAK_SEARCH_S)


def _band_magnitude(wave: FloatArray, rate_hz: float, band: int, step: int) -> FloatArray:
    """The magnitude of one sub-band's analytic signal, at every `step`th sample."""
    radius = step * round(_FILTER_LENGTH_S / 2 * rate_hz / step)
    low_pass = scipy.signal.firwin(2 * radius + 1, BAND_WIDTH_HZ / 2, fs=rate_hz)
    phase = 2 * np.pi * (band + 0.5) * BAND_WIDTH_HZ * np.arange(-radius, radius + 1) / rate_hz
    real = scipy.signal.upfirdn(low_pass * np.cos(phase), wave, down=step)
    imaginary = scipy.signal.upfirdn(low_pass * np.sin(phase), wave, down=step)
    return np.hypot(real, imaginary)[radius // step : (radius + len(wave)) // step]


def _moving_window_integral(values: FloatArray) -> FloatArray:
    return (values[:-1] + values[1:]) / 2


@compiled
def _classify(
    times_s: FloatArray, all_bands: FloatArray, upper_bands: FloatArray
) -> tuple[BoolArray, FloatArray]:
    """Levels 2 to 4: which candidates are beats, and each one's strength in the upper bands."""
    is_beat = np.zeros(len(times_s), np.bool_)
    upper_strengths = np.zeros(len(times_s))
    # Ring buffers by detector, and then by noise or signal.
    history = np.zeros((_N_DETECTORS, 2, _HISTORY_LENGTH))
    n_written = np.zeros((_N_DETECTORS, 2), np.int64)
    strengths = np.zeros(_N_DETECTORS)
    last_beat_s = -np.inf
    for candidate in range(len(times_s)):
        if times_s[candidate] - last_beat_s > _RESTART_S:
            upcoming = slice(candidate, candidate + _HISTORY_LENGTH + 2)
            history[:, _NOISE] = 0.0
            history[_LENIENT, _SIGNAL] = all_bands[upcoming].max()
            history[_STRICT, _SIGNAL] = all_bands[upcoming].max()
            history[_RESTORING, _SIGNAL] = upper_bands[upcoming].max()
            last_beat_s = times_s[candidate]

        values = (all_bands[candidate], all_bands[candidate], upper_bands[candidate])
        for detector in range(_N_DETECTORS):
            noise_level = history[detector, _NOISE].mean()
            signal_level = history[detector, _SIGNAL].mean()
            strengths[detector] = _detection_strength(values[detector], noise_level, signal_level)
        lenient_accepts = strengths[_LENIENT] > _LENIENT_THRESHOLD
        strict_accepts = strengths[_STRICT] > _STRICT_THRESHOLD
        # Where the two disagree, the one that is further from its threshold decides.
        margin_for = (strengths[_LENIENT] - _LENIENT_THRESHOLD) / (1 - _LENIENT_THRESHOLD)
        margin_against = (_STRICT_THRESHOLD - strengths[_STRICT]) / _STRICT_THRESHOLD
        pair_accepts = strict_accepts or (lenient_accepts and margin_for > margin_against)
        accepted = pair_accepts or strengths[_RESTORING] > _RESTORING_THRESHOLD

        is_beat[candidate] = accepted
        upper_strengths[candidate] = strengths[_RESTORING]
        if accepted:
            last_beat_s = times_s[candidate]
        for detector, accepts in enumerate((lenient_accepts, strict_accepts, accepted)):
            kind = _SIGNAL if accepts else _NOISE
            slot = n_written[detector, kind] % _HISTORY_LENGTH
            history[detector, kind, slot] = values[detector]
            n_written[detector, kind] += 1
    return is_beat, upper_strengths


@compiled
def _detection_strength(value: float, noise_level: float, signal_level: float) -> float:
    """Where a value lies between the noise level, 0, and the signal level, 1."""
    if signal_level > noise_level:
        return min(max((value - noise_level) / (signal_level - noise_level), 0.0), 1.0)
    return 0.0


@compiled
def _review_timing(
    times_s: FloatArray, is_beat: BoolArray, strengths: FloatArray, heights: FloatArray
) -> IntArray:
    """Level 5: search long gaps again, and of two beats too close together keep the higher."""
    beats: list[int] = []
    for candidate in range(len(times_s)):
        if not is_beat[candidate]:
            continue
        time_s = times_s[candidate]
        if len(beats) and time_s - times_s[beats[-1]] < _REFRACTORY_S:
            if heights[candidate] > heights[beats[-1]]:
                beats[-1] = candidate
            continue
        if len(beats) > 1:
            n_intervals = min(len(beats) - 1, _HISTORY_LENGTH)
            usual_s = (times_s[beats[-1]] - times_s[beats[-1 - n_intervals]]) / n_intervals
            if time_s - times_s[beats[-1]] > _SEARCH_BACK_RATIO * usual_s:
                for skipped in range(beats[-1] + 1, candidate):
                    since_beat_s = times_s[skipped] - times_s[beats[-1]]
                    until_beat_s = time_s - times_s[skipped]
                    has_room = min(since_beat_s, until_beat_s) >= _REFRACTORY_S
                    if has_room and strengths[skipped] > _SEARCH_BACK_THRESHOLD:
                        beats.append(skipped)
        beats.append(candidate)
    return np.array(beats)
