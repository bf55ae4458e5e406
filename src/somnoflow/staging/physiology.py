"""Heart rate, its variability and the breathing rate in each stage, from clean windows.

The measures and their five-minute windows are those of the Task Force of the European Society of
Cardiology and NASPE (1996).
"""

import numpy as np
import pandas as pd
import scipy

from somnoflow.features import spectra, windows
from somnoflow.features.night import Need, Night
from somnoflow.features.usable import usable_epochs
from somnoflow.hypnogram import EPOCH_S, TASKS, is_asleep
from somnoflow.staging.epoch_runs import runs_of
from somnoflow.support.arrays import BoolArray, FloatArray, IntArray, TextArray

WINDOW_EPOCHS = 10
WINDOW_S = WINDOW_EPOCHS * EPOCH_S
MEASURES = ("heart_rate_bpm", "rmssd_ms", "sdnn_ms", "lf_ms2", "hf_ms2", "breathing_rate_per_min")
ALL_SLEEP = "sleep"
_LEAST_COVERAGE = 0.95
_MS_PER_S = 1000.0
# So that rounding cannot drop the bin at a band's edge.
_EDGE_TOLERANCE_HZ = 1e-9
_BREATHING_HZ = (0.14, 0.5)
# Breathing is read from the beats only if this share of its band lies in one narrow peak.
_PEAK_HZ = 0.02
_LEAST_IN_PEAK = 0.4


def physiology_by_stage(night: Night, classes: TextArray, task: str) -> pd.DataFrame:
    """A row for each of the task's classes and for all sleep, with means over clean windows.

    `classes` names each epoch's class. The night must have no irregular rhythm left in it.
    """
    epochs_by_stage = {name: classes == name for name in TASKS[task]}
    epochs_by_stage[ALL_SLEEP] = is_asleep(classes)
    heart = _HeartWindows(night)
    rows = []
    for name, in_stage in epochs_by_stage.items():
        heart_measures = heart.measure(_window_starts(in_stage & heart.usable))
        if night.has(Need.RESPIRATION):
            usable = usable_epochs(night, Need.RESPIRATION)
            breathing = _rates_of_breaths(night, _window_starts(in_stage & usable))
        else:
            breathing = heart_measures["breathing_rate_per_min"]
        means = heart_measures.mean().to_dict() | {"breathing_rate_per_min": breathing.mean()}
        counts = {"heart_windows": len(heart_measures), "breathing_windows": breathing.count()}
        rows.append({"stage": name} | means | counts)
    return pd.DataFrame(rows).assign(breathing_from=_source_of_breathing(night))


def _source_of_breathing(night: Night) -> str:
    if night.has(Need.RESPIRATION):
        return "breaths"
    if night.has(Need.BEATS):
        return "beats"
    return ""


def _window_starts(allowed: BoolArray) -> IntArray:
    """The first epochs of as many windows as fit, end to end, into each run of allowed epochs."""
    starts: list[int] = []
    for run in runs_of(allowed):
        starts += range(run.start, run.stop - WINDOW_EPOCHS + 1, WINDOW_EPOCHS)
    return np.array(starts, dtype=int)


class _HeartWindows:
    """Measures windows of the beats; or, for a wearable, of the heart rate."""

    def __init__(self, night: Night) -> None:
        self._night = night
        self.usable = usable_epochs(night, Need.BEATS if night.has(Need.BEATS) else Need.HEART_RATE)
        if night.has(Need.BEATS):
            self._tachogram_s = spectra.tachogram(night.normal_beats, night.n_epochs, spline=True)

    def measure(self, starts: IntArray) -> pd.DataFrame:
        """A row of `MEASURES` for each clean window, of those that begin at these epochs."""
        columns: dict[str, FloatArray] = {}
        if len(starts) and self._night.has(Need.BEATS):
            columns = self._of_beats(starts * EPOCH_S)
        elif len(starts):
            columns = self._of_heart_rate(starts)
        return pd.DataFrame(columns, columns=list(MEASURES), dtype=float)

    def _of_heart_rate(self, starts: IntArray) -> dict[str, FloatArray]:
        by_epoch = self._night.heart_rate_bpm.reshape(self._night.n_epochs, -1)
        by_window = by_epoch[starts[:, None] + np.arange(WINDOW_EPOCHS)].reshape(len(starts), -1)
        clean = windows.count(by_window) >= _LEAST_COVERAGE * by_window.shape[1]
        return {"heart_rate_bpm": windows.mean(by_window[clean])}

    def _of_beats(self, starts_s: FloatArray) -> dict[str, FloatArray]:
        beats = self._night.normal_beats
        covered_s = beats.covered_s(starts_s, starts_s + WINDOW_S)
        starts_s = starts_s[covered_s >= _LEAST_COVERAGE * WINDOW_S]
        if not len(starts_s):
            return {}
        within = windows.Windows.of_intervals(beats.times_s, starts_s + WINDOW_S / 2, WINDOW_S)
        intervals_ms = _MS_PER_S * within.rows(beats.lengths_s)
        rate_hz = spectra.TACHOGRAM_RATE_HZ
        samples = np.rint(starts_s[:, None] * rate_hz + np.arange(WINDOW_S * rate_hz)).astype(int)
        rows_ms = _MS_PER_S * self._tachogram_s[samples]
        # Three half windows that overlap give a steadier power, and one whole a sharper peak.
        length = rows_ms.shape[1]
        frequencies_hz, density = scipy.signal.welch(
            rows_ms, rate_hz, nperseg=length // 2, nfft=length
        )
        breathing_hz = _breathing_peak_hz(*spectra.periodogram(rows_ms, rate_hz))
        return {
            "heart_rate_bpm": 60 * _MS_PER_S / windows.mean(intervals_ms),
            "rmssd_ms": windows.rms(np.diff(intervals_ms)),
            "sdnn_ms": windows.std(intervals_ms),
            "lf_ms2": _band_power(frequencies_hz, density, spectra.LF_HZ),
            "hf_ms2": _band_power(frequencies_hz, density, spectra.HF_HZ),
            "breathing_rate_per_min": 60 * breathing_hz,
        }


def _band_power(
    frequencies_hz: FloatArray, density: FloatArray, band_hz: tuple[float, float]
) -> FloatArray:
    """Each window's power in a band, as the area from edge to edge.

    A sum of bins would take in half a bin of the slower band.
    """
    low_hz, high_hz = band_hz
    within = frequencies_hz > low_hz - _EDGE_TOLERANCE_HZ
    within &= frequencies_hz < high_hz + _EDGE_TOLERANCE_HZ
    return np.asarray(np.trapezoid(density[:, within], frequencies_hz[within]))


def _breathing_peak_hz(frequencies_hz: FloatArray, density: FloatArray) -> FloatArray:
    """The frequency at which breathing modulates the beats; NaN if it does not do so clearly."""
    band = (frequencies_hz >= _BREATHING_HZ[0]) & (frequencies_hz <= _BREATHING_HZ[1])
    band_hz = frequencies_hz[band]
    # The slower rhythms spill into this band. Weighting by frequency squared flattens them.
    flattened = density[:, band] * band_hz**2
    near = np.abs(band_hz[:, None] - band_hz) <= _PEAK_HZ
    shares = windows.ratio(flattened @ near, flattened.sum(axis=1, keepdims=True))
    in_peak = flattened * near[np.nan_to_num(shares).argmax(axis=1)]
    centre_hz = windows.ratio(in_peak @ band_hz, in_peak.sum(axis=1))
    return np.where(shares.max(axis=1) >= _LEAST_IN_PEAK, centre_hz, np.nan)


def _rates_of_breaths(night: Night, starts: IntArray) -> pd.Series:
    """Breaths per minute in each clean window, by its median breath, which no apnea lengthens."""
    peaks = night.breaths.peaks
    starts_s = starts * EPOCH_S
    clean = peaks.covered_s(starts_s, starts_s + WINDOW_S) >= _LEAST_COVERAGE * WINDOW_S
    within = windows.Windows.of_intervals(peaks.times_s, starts_s[clean] + WINDOW_S / 2, WINDOW_S)
    return pd.Series(60 / windows.median(within.rows(peaks.lengths_s)), dtype=float)
