"""Our features from beat times alone.

Much of the signal is in how breathing shows in the heartbeat: sharp and steady in NREM sleep,
ragged in REM and wake. Intervals are taken as logarithms, so each swing is relative to the heart
rate. A window that is under a third covered by normal intervals gives NaN.
"""

import numpy as np
from scipy import fft, signal

from somnoflow.arrays import FloatArray
from somnoflow.features import dfa, entropy, rhythm, spectra, windows
from somnoflow.features.night import (
    Columns,
    FeatureGroup,
    Need,
    Night,
    listed,
    per_window,
    prefixed,
)
from somnoflow.features.windows import Windows
from somnoflow.signals.filters import butterworth

_PREFIX = "beats_"
_MIN_COVERAGE = 1 / 3
# Beat times are rounded, so half of a window's intervals can be equal.
_LEAST_SPREAD = 0.003
_STATISTICS_S, _POWERS_S, _WAVE_S, _COMPLEXITY_S = (30, 90, 270), (60, 150), (30, 120), (90, 270)
_CYCLES_S = 300
_BANDS_HZ = {
    "vlf": (0.0, 0.04),
    "lf1": (0.04, 0.09),
    "lf2": (0.09, 0.15),
    "hf1": (0.15, 0.25),
    "hf2": (0.25, 0.4),
    "vhf": (0.4, 0.6),
}
_BREATHING_HZ = (0.14, 0.5)
# Repeated apneas swing the heart rate every 20 to 80 s, and people have them only while asleep.
_APNEA_HZ = (0.012, 0.05)

_FEATURES = listed(
    _PREFIX,
    [
        *per_window(
            _STATISTICS_S,
            ("mean", "ln s", "Mean log interval"),
            ("sd", "1", "Log standard deviation"),
            ("rmssd", "1", "Log root mean square of successive differences"),
            ("roughness", "1", "That root mean square over the standard deviation"),
            ("jitter", "1", "Root mean square of second differences over that of first"),
            ("evenness", "1", "Mean absolute difference over its root mean square"),
            ("skew", "1", "Skewness of the intervals"),
            ("difference_skew", "1", "Skewness of successive differences"),
            ("low", "1", "10th percentile less the median"),
            ("high", "1", "90th percentile less the median"),
            ("iqr", "1", "Log interquartile range"),
            ("raw_rmssd", "1", "Log root mean square of differences, abnormal intervals included"),
            ("raw_range", "1", "Log range, abnormal intervals included"),
            ("lost", "1", "Share of the time not in normal intervals"),
        ),
        *per_window(
            _POWERS_S,
            *(
                (band, "1", f"Log power from {low} to {high} Hz")
                for band, (low, high) in _BANDS_HZ.items()
            ),
        ),
        *rhythm.ROWS,
        *per_window(
            _WAVE_S,
            ("breath_rate", "Hz", "Median instantaneous frequency of the breathing band"),
            ("breath_rate_spread", "1", "Its interquartile range over its median"),
            ("breath_depth_cv", "1", "Variation of the breathing band's envelope"),
        ),
        ("cycles", "1", _CYCLES_S, "Share of the slow power that is at the pace of apneas"),
        ("cycles_peak", "1", _CYCLES_S, "Share of it in the highest point there"),
        ("cycles_frequency", "Hz", _CYCLES_S, "Frequency of that point"),
        ("drift", "1", _CYCLES_S, "Log power below 0.012 Hz"),
        *per_window(
            _COMPLEXITY_S,
            ("dfa_short", "1", "Scaling exponent, 4 to 16 beats"),
            ("sample_entropy", "nat", "Sample entropy, length 1"),
        ),
        ("dfa_long", "1", _COMPLEXITY_S[-1], "Scaling exponent, 16 to 64 beats"),
    ],
)


def _compute(night: Night) -> Columns:
    beats = night.normal_beats
    tachogram = windows.log(spectra.tachogram(beats, night.n_epochs, spline=True))
    even = tachogram[:: round(spectra.TACHOGRAM_RATE_HZ / rhythm.RATE_HZ)]
    columns = _statistics(night) | _spectral(even, night.n_epochs) | _wave(even, night.n_epochs)
    covered = {
        one: night.covered(beats, one) for one in {feature.window_s for feature in _FEATURES}
    }
    columns = prefixed(_PREFIX, columns)
    lost = {f"{_PREFIX}lost_{length_s}": 1 - covered[length_s] for length_s in _STATISTICS_S}
    return lost | {
        feature.name: np.where(
            covered[feature.window_s] >= _MIN_COVERAGE, columns[feature.name], np.nan
        )
        for feature in _FEATURES
        if feature.name not in lost
    }


def _statistics(night: Night) -> Columns:
    beats = night.normal_beats
    logs = np.log(beats.lengths_s)
    columns: Columns = {}
    for length_s in _STATISTICS_S:
        within = Windows.of_intervals(beats.times_s, night.centres_s, length_s)
        # Missed and false beats come with moving, so what cleaning removes is a sign in itself.
        rows, raw = within.rows(logs), within.rows(np.log(night.beats.lengths_s))
        low, lower, middle, upper, high = windows.percentiles(rows, [10, 25, 50, 75, 90])
        differences = np.diff(rows)
        mean, sd, rmssd = windows.mean(rows), windows.std(rows), windows.rms(differences)
        centred = rows - mean[:, None]
        found = {
            "mean": mean,
            "low": low - middle,
            "high": high - middle,
            "iqr": np.log(upper - lower + _LEAST_SPREAD),
            "raw_rmssd": windows.log(windows.rms(np.diff(raw))),
            "raw_range": windows.log(windows.maximum(raw) - windows.minimum(raw)),
            "sd": windows.log(sd),
            "rmssd": windows.log(rmssd),
            "roughness": windows.ratio(rmssd, sd),
            "jitter": windows.ratio(windows.rms(np.diff(differences)), rmssd),
            "evenness": windows.ratio(windows.mean(np.abs(differences)), rmssd),
            "skew": windows.ratio(windows.mean(centred**2 * centred), sd**3),
            "difference_skew": windows.ratio(windows.mean(differences**2 * differences), rmssd**3),
        }
        if length_s in _COMPLEXITY_S:
            found["dfa_short"] = dfa.exponent(
                dfa.fluctuations(rows, dfa.SHORT_SCALES), dfa.SHORT_SCALES
            )
            found["sample_entropy"] = entropy.sample_entropy(rows)[:, 0]
        columns |= {f"{name}_{length_s}": values for name, values in found.items()}
    columns["dfa_long"] = dfa.exponent(dfa.fluctuations(rows, dfa.LONG_SCALES), dfa.LONG_SCALES)
    return columns


def _spectral(even: FloatArray, n_epochs: int) -> Columns:
    columns: Columns = {}
    for length_s in rhythm.WINDOWS_S:
        frequencies_hz, density = spectrum = rhythm.spectrum(even, n_epochs, length_s)
        band = (frequencies_hz >= _BREATHING_HZ[0]) & (frequencies_hz <= _BREATHING_HZ[1])
        # The slower rhythms spill into this band. Weighting by frequency squared flattens them.
        flattened = density[:, band] * frequencies_hz[band] ** 2
        columns |= rhythm.describe(frequencies_hz[band], flattened, length_s)
        if length_s in _POWERS_S:
            for name, band_hz in _BANDS_HZ.items():
                columns[f"{name}_{length_s}"] = windows.log(spectra.band_power(*spectrum, band_hz))
        if length_s == _CYCLES_S:
            slow = spectra.band_power(*spectrum, (0.0, spectra.LF_HZ[1]))
            columns["cycles_frequency"], height = spectra.band_peak(*spectrum, _APNEA_HZ)
            columns["cycles"] = windows.ratio(spectra.band_power(*spectrum, _APNEA_HZ), slow)
            columns["cycles_peak"] = windows.ratio(height * frequencies_hz[1], slow)
            columns["drift"] = windows.log(spectra.band_power(*spectrum, (0.0, _APNEA_HZ[0])))
    return columns


def _wave(even: FloatArray, n_epochs: int) -> Columns:
    """Breath by breath, from the analytic signal of the breathing band."""
    wave = butterworth(np.nan_to_num(np.gradient(even)), rhythm.RATE_HZ, *_BREATHING_HZ, order=2)
    analytic = signal.hilbert(wave, fft.next_fast_len(len(wave)))[: len(wave)]
    frequency_hz = np.angle(analytic[1:] * analytic[:-1].conj()) * rhythm.RATE_HZ / (2 * np.pi)
    columns: Columns = {}
    for length_s in _WAVE_S:
        depths = spectra.segments(np.abs(analytic), rhythm.RATE_HZ, n_epochs, length_s)
        rates_hz = spectra.segments(frequency_hz, rhythm.RATE_HZ, n_epochs, length_s)
        lower, middle, upper = windows.percentiles(rates_hz, [25, 50, 75])
        columns[f"breath_rate_{length_s}"] = middle
        columns[f"breath_rate_spread_{length_s}"] = windows.ratio(upper - lower, middle)
        columns[f"breath_depth_cv_{length_s}"] = windows.ratio(
            windows.std(depths), windows.mean(depths)
        )
    return columns


OURS_BEATS = FeatureGroup("ours-beats", "somnoflow", (Need.BEATS,), _FEATURES, _compute)
