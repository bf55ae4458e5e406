"""The 14 heart rate variability features of Yang (2015), section 3.3.1.

Departures: the thesis defines 13, and VLF from its Table 2.2 makes 14. The spline runs through
the whole night, not through each epoch alone, so no epoch's ends are extrapolated. Each epoch's
mean is removed before the FFT, since zero padding would spread it over every band.
"""

import numpy as np

from somnoflow.features import spectra, windows
from somnoflow.features.night import Columns, Feature, FeatureGroup, Need, Night
from somnoflow.features.windows import Windows
from somnoflow.hypnogram import EPOCH_S

NN50_S = 0.05
_FFT_POINTS = 256
_MIN_COVERAGE_FOR_SPECTRUM = 0.5

_FEATURES = (
    ("rmssd", "s", "Root mean square of successive differences"),
    ("pnn50", "%", "Successive differences above 50 ms"),
    ("mean", "s", "Mean beat interval (mHBI)"),
    ("sdsd", "s", "Standard deviation of successive differences"),
    ("sdnn", "s", "Standard deviation of intervals"),
    ("max", "s", "Longest interval"),
    ("min", "s", "Shortest interval"),
    ("range", "s", "Longest less shortest interval"),
    ("cv", "1", "Standard deviation over mean"),
    ("vlf", "s^2", "Power below 0.04 Hz"),
    ("lf", "s^2", "Power from 0.04 to 0.15 Hz"),
    ("hf", "s^2", "Power from 0.15 to 0.4 Hz"),
    ("total_power", "s^2", "Power below 0.4 Hz"),
    ("lf_hf", "1", "LF over HF power"),
)


def _compute(night: Night) -> Columns:
    beats = night.beats
    intervals = Windows.of_intervals(beats.times_s, night.centres_s, EPOCH_S).rows(beats.lengths_s)
    differences = np.diff(intervals)
    mean = windows.mean(intervals)
    sdnn = windows.std(intervals)
    longest = windows.maximum(intervals)
    shortest = windows.minimum(intervals)

    rate_hz = spectra.TACHOGRAM_RATE_HZ
    rows = spectra.tachogram(beats, night.n_epochs, spline=True).reshape(night.n_epochs, -1)
    rows[np.nansum(intervals, axis=1) < _MIN_COVERAGE_FOR_SPECTRUM * EPOCH_S] = np.nan
    frequencies_hz, density = spectra.periodogram(rows, rate_hz, "boxcar", _FFT_POINTS)
    vlf = spectra.band_power(frequencies_hz, density, spectra.VLF_HZ)
    lf = spectra.band_power(frequencies_hz, density, spectra.LF_HZ)
    hf = spectra.band_power(frequencies_hz, density, spectra.HF_HZ)
    return {
        "hrv_rmssd": windows.rms(differences),
        "hrv_pnn50": windows.percent_above(differences, NN50_S),
        "hrv_mean": mean,
        "hrv_sdsd": windows.std(differences),
        "hrv_sdnn": sdnn,
        "hrv_max": longest,
        "hrv_min": shortest,
        "hrv_range": longest - shortest,
        "hrv_cv": sdnn / mean,
        "hrv_vlf": vlf,
        "hrv_lf": lf,
        "hrv_hf": hf,
        "hrv_total_power": vlf + lf + hf,
        "hrv_lf_hf": windows.ratio(lf, hf),
    }


THESIS_HRV = FeatureGroup(
    name="thesis-hrv",
    source="Yang 2015, 3.3.1",
    needs=(Need.BEATS,),
    features=tuple(Feature(f"hrv_{name}", unit, EPOCH_S, text) for name, unit, text in _FEATURES),
    compute=_compute,
)
