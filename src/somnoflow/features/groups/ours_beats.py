"""Our features from beat times alone.

Many of them measure how breathing shows in the heartbeat, which is regular in NREM sleep and
irregular in REM and wake. Intervals are taken as logarithms, so each swing is relative to the heart
rate. A window that is under a third covered by normal intervals gives NaN.
"""

import numpy as np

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
from somnoflow.signals.filters import analytic_signal, butterworth
from somnoflow.support.arrays import FloatArray

_PREFIX = "beats_"
_MIN_COVERAGE = 1 / 3
# Beat times are rounded, so half of a window's intervals can be equal.
_LEAST_SPREAD = 0.003
# The window lengths of each kind of feature.
_STATISTICS_S = (30, 90, 270)
_POWERS_S = (60, 150)
_WAVE_S = (30, 120)
_COMPLEXITY_S = (90, 270)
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
    log_tachogram = windows.log(spectra.tachogram(beats, night.n_epochs, spline=True))
    log_tachogram = log_tachogram[:: round(spectra.TACHOGRAM_RATE_HZ / rhythm.RATE_HZ)]
    columns = _time_domain(night)
    columns |= _spectral(log_tachogram, night.n_epochs)
    columns |= _breathing_wave(log_tachogram, night.n_epochs)
    columns = prefixed(_PREFIX, columns)

    windows_s = {feature.window_s for feature in _FEATURES}
    coverage = {window_s: night.covered(beats, window_s) for window_s in windows_s}
    result = {f"{_PREFIX}lost_{length_s}": 1 - coverage[length_s] for length_s in _STATISTICS_S}
    for feature in _FEATURES:
        if feature.name not in result:
            enough = coverage[feature.window_s] >= _MIN_COVERAGE
            result[feature.name] = np.where(enough, columns[feature.name], np.nan)
    return result


def _time_domain(night: Night) -> Columns:
    """The statistics and the complexity of the log intervals, for each window length."""
    normal_logs = np.log(night.normal_beats.lengths_s)
    raw_logs = np.log(night.beats.lengths_s)
    columns: Columns = {}
    for length_s in _STATISTICS_S:
        within = Windows.of_intervals(night.beats.times_s, night.centres_s, length_s)
        rows = within.rows(normal_logs)
        measures = _statistics(rows, within.rows(raw_logs))
        if length_s in _COMPLEXITY_S:
            measures["dfa_short"] = dfa.scaling_exponent(rows, dfa.SHORT_SCALES)
            measures["sample_entropy"] = entropy.sample_entropy(rows)[:, 0]
        if length_s == _COMPLEXITY_S[-1]:
            columns["dfa_long"] = dfa.scaling_exponent(rows, dfa.LONG_SCALES)
        columns |= {f"{name}_{length_s}": values for name, values in measures.items()}
    return columns


def _statistics(rows: FloatArray, raw_rows: FloatArray) -> Columns:
    """`rows` has the normal log intervals of each window, and `raw_rows` all of them."""
    low, lower, middle, upper, high = windows.percentiles(rows, [10, 25, 50, 75, 90])
    differences = np.diff(rows)
    mean = windows.mean(rows)
    sd = windows.std(rows)
    rmssd = windows.rms(differences)
    centred = rows - mean[:, None]
    return {
        "mean": mean,
        "low": low - middle,
        "high": high - middle,
        "iqr": np.log(upper - lower + _LEAST_SPREAD),
        "sd": windows.log(sd),
        "rmssd": windows.log(rmssd),
        "roughness": windows.ratio(rmssd, sd),
        "jitter": windows.ratio(windows.rms(np.diff(differences)), rmssd),
        "evenness": windows.ratio(windows.mean(np.abs(differences)), rmssd),
        # NumPy squares much faster than it cubes.
        "skew": windows.ratio(windows.mean(centred**2 * centred), sd**3),
        "difference_skew": windows.ratio(windows.mean(differences**2 * differences), rmssd**3),
        # Missed and false beats come with moving, so what cleaning removes is a sign in itself.
        "raw_rmssd": windows.log(windows.rms(np.diff(raw_rows))),
        "raw_range": windows.log(windows.maximum(raw_rows) - windows.minimum(raw_rows)),
    }


def _spectral(log_tachogram: FloatArray, n_epochs: int) -> Columns:
    """The breathing peak, the band powers and the slow cycles of apneas."""
    columns: Columns = {}
    for length_s in rhythm.WINDOWS_S:
        frequencies_hz, density = rhythm.spectrum(log_tachogram, n_epochs, length_s)
        band = (frequencies_hz >= _BREATHING_HZ[0]) & (frequencies_hz <= _BREATHING_HZ[1])
        # The slower rhythms spill into this band. Weighting by frequency squared flattens them.
        flattened = density[:, band] * frequencies_hz[band] ** 2
        columns |= rhythm.describe(frequencies_hz[band], flattened, length_s)
        if length_s in _POWERS_S:
            for name, band_hz in _BANDS_HZ.items():
                power = spectra.band_power(frequencies_hz, density, band_hz)
                columns[f"{name}_{length_s}"] = windows.log(power)
        if length_s == _CYCLES_S:
            columns |= _apnea_cycles(frequencies_hz, density)
    return columns


def _apnea_cycles(frequencies_hz: FloatArray, density: FloatArray) -> Columns:
    slow_power = spectra.band_power(frequencies_hz, density, (0.0, spectra.LF_HZ[1]))
    apnea_power = spectra.band_power(frequencies_hz, density, _APNEA_HZ)
    drift_power = spectra.band_power(frequencies_hz, density, (0.0, _APNEA_HZ[0]))
    peak_hz, peak_density = spectra.band_peak(frequencies_hz, density, _APNEA_HZ)
    bin_width_hz = frequencies_hz[1]
    return {
        "cycles": windows.ratio(apnea_power, slow_power),
        "cycles_peak": windows.ratio(peak_density * bin_width_hz, slow_power),
        "cycles_frequency": peak_hz,
        "drift": windows.log(drift_power),
    }


def _breathing_wave(log_tachogram: FloatArray, n_epochs: int) -> Columns:
    """The rate and depth of breathing, from the analytic signal of the breathing band."""
    slope = np.nan_to_num(np.gradient(log_tachogram))
    wave = butterworth(slope, rhythm.RATE_HZ, *_BREATHING_HZ, order=2)
    analytic = analytic_signal(wave)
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
