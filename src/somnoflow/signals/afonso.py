"""The filter bank beat detector of Afonso et al. (1999), which Goldammer et al. used.

Departures: each sub-band's magnitude is that of its analytic signal, so it does not depend on the
phase at which the band is decimated. Beats are timed by `refine_peaks`, since the decimated bands
resolve only 90 ms. The levels start afresh after ten seconds without a beat, so that one huge
artefact does not blind the detector for the rest of the night.
"""

import numpy as np
from scipy import signal

from somnoflow.arrays import BoolArray, FloatArray, IntArray
from somnoflow.compiled import compiled
from somnoflow.signals.filters import butterworth, local_maxima, to_about
from somnoflow.signals.r_peaks import refine_peaks

BAND_WIDTH_HZ = 5.6
_N_BANDS = 4
_FILTER_S = 0.36
_LENIENT, _STRICT, _RESTORING, _SEARCH_BACK = 0.08, 0.7, 0.3, 0.2
_HISTORY = 8
_LONG_GAP = 1.5
_REFRACTORY_S = 0.25
_RESTART_S = 10.0
_CLIMB_S = 0.09


def detect_afonso(ecg: FloatArray, rate_hz: float) -> FloatArray:
    wave, working_hz, first_s = to_about(ecg, rate_hz, 100.0)
    wave = butterworth(wave, working_hz, 1.0, None, order=2)
    step = round(working_hz / (2 * BAND_WIDTH_HZ))
    bands = np.array([_magnitude(wave, working_hz, band, step) for band in range(1, _N_BANDS + 1)])
    sums = np.array([bands[:3].sum(axis=0), bands.sum(axis=0), bands[1:].sum(axis=0)])
    features = (sums[:, :-1] + sums[:, 1:]) / 2  # The moving window integrator.
    events = local_maxima(features[0], 1)
    times_s = first_s + (events + 0.5) * step / working_hz
    is_beat, strengths = _decide(times_s, features[1][events], features[2][events])
    beats = _review_timing(times_s, is_beat, strengths, features[1][events])
    return refine_peaks(ecg, rate_hz, times_s[beats], _CLIMB_S)


def _magnitude(wave: FloatArray, rate_hz: float, band: int, step: int) -> FloatArray:
    reach = step * round(_FILTER_S / 2 * rate_hz / step)
    low_pass = signal.firwin(2 * reach + 1, BAND_WIDTH_HZ / 2, fs=rate_hz)
    phase = 2 * np.pi * (band + 0.5) * BAND_WIDTH_HZ * np.arange(-reach, reach + 1) / rate_hz
    parts = (signal.upfirdn(low_pass * f(phase), wave, down=step) for f in (np.cos, np.sin))
    return np.hypot(*parts)[reach // step : (reach + len(wave)) // step]


@compiled
def _decide(
    times_s: FloatArray, second: FloatArray, third: FloatArray
) -> tuple[BoolArray, FloatArray]:
    """Levels 2 to 4: which events are beats, and each one's strength on the third feature."""
    is_beat, strengths = np.zeros(len(times_s), np.bool_), np.zeros(len(times_s))
    # By detector (lenient, strict, restoring), then noise or signal: the last few values.
    history, written = np.zeros((3, 2, _HISTORY)), np.zeros((3, 2), np.int64)
    strength = np.zeros(3)
    last_beat_s = -np.inf
    for event in range(len(times_s)):
        if times_s[event] - last_beat_s > _RESTART_S:
            ahead = slice(event, event + _HISTORY + 2)
            for detector in range(3):
                feature = third if detector == 2 else second
                for slot in range(_HISTORY):
                    history[detector, 0, slot] = 0.0
                    history[detector, 1, slot] = feature[ahead].max()
            last_beat_s = times_s[event]
        values = (second[event], second[event], third[event])
        for detector in range(3):
            noise, beats = history[detector, 0].mean(), history[detector, 1].mean()
            share = (values[detector] - noise) / (beats - noise) if beats > noise else 0.0
            strength[detector] = min(max(share, 0.0), 1.0)
        lenient, strict = strength[0] > _LENIENT, strength[1] > _STRICT
        margin_for = (strength[0] - _LENIENT) / (1 - _LENIENT)
        margin_against = (_STRICT - strength[1]) / _STRICT
        fused = strict or (lenient and margin_for > margin_against)
        is_beat[event] = fused or strength[2] > _RESTORING
        strengths[event] = strength[2]
        last_beat_s = times_s[event] if is_beat[event] else last_beat_s
        for detector, verdict in enumerate((lenient, strict, bool(is_beat[event]))):
            side = 1 if verdict else 0
            history[detector, side, written[detector, side] % _HISTORY] = values[detector]
            written[detector, side] += 1
    return is_beat, strengths


@compiled
def _review_timing(
    times_s: FloatArray, is_beat: BoolArray, strengths: FloatArray, heights: FloatArray
) -> IntArray:
    """Level 5: search long gaps again, and of two beats too close together keep the higher."""
    beats: list[int] = []
    for event in range(len(times_s)):
        if not is_beat[event]:
            continue
        if len(beats) and times_s[event] - times_s[beats[-1]] < _REFRACTORY_S:
            beats[-1] = event if heights[event] > heights[beats[-1]] else beats[-1]
            continue
        if len(beats) > 1:
            count = min(len(beats) - 1, _HISTORY)
            usual_s = (times_s[beats[-1]] - times_s[beats[-1 - count]]) / count
            if times_s[event] - times_s[beats[-1]] > _LONG_GAP * usual_s:
                for skipped in range(beats[-1] + 1, event):
                    apart_s = min(
                        times_s[skipped] - times_s[beats[-1]], times_s[event] - times_s[skipped]
                    )
                    if strengths[skipped] > _SEARCH_BACK and apart_s >= _REFRACTORY_S:
                        beats.append(skipped)
        beats.append(event)
    return np.array(beats)
