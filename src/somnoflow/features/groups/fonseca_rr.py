"""Features 1 to 67, 80 and 81 of Fonseca et al. (2017), Table III: those from beat times.

The paper defines many only by citation. Each description gives the definition used here.
Detrended means less the mean of the surrounding 20 minutes.
"""

import numpy as np

from somnoflow.features import autoregression, dfa, entropy, spectra, windows
from somnoflow.features.groups import fonseca_rules as rules
from somnoflow.features.groups.thesis_hrv import NN50_S
from somnoflow.features.night import Columns, FeatureGroup, Need, Night, listed, prefixed
from somnoflow.features.windows import Windows
from somnoflow.hypnogram import EPOCH_S
from somnoflow.support.arrays import FloatArray

_PREFIX = "fonseca_"
_WINDOW_S = 270
_ENTROPY_WINDOW_S = 510
_DFA_WINDOW_S = 330
_TREND_S = 1200
_PERCENTS = (10, 25, 50, 75, 90)
_N_SCALES = 10
_AR_ORDER = 9
_VLF_HZ = (0.003, 0.04)
_ALL_SCALES = (*dfa.SHORT_SCALES, *dfa.LONG_SCALES[1:])
_PDFA_BEATS = 64
# The unit of each series, and its name in descriptions.
_SERIES = {
    "hr": ("1/min", "heart rate"),
    "rr": ("s", "interval"),
    "detrended_hr": ("1/min", "detrended heart rate"),
    "detrended_rr": ("s", "detrended interval"),
}

_FEATURES = listed(
    _PREFIX,
    [
        ("hr_mean", "1/min", _WINDOW_S, "Mean of 60 / interval"),
        ("rr_mean", "s", _WINDOW_S, "Mean interval"),
        ("detrended_rr_mean", "s", _WINDOW_S, "Mean detrended interval"),
        ("sdnn", "s", _WINDOW_S, "Standard deviation of intervals"),
        ("rr_range", "s", _WINDOW_S, "Longest less shortest interval"),
        ("pnn50", "%", _WINDOW_S, "Successive differences above 50 ms"),
        ("rmssd", "s", _WINDOW_S, "Root mean square of successive differences"),
        ("sdsd", "s", _WINDOW_S, "Standard deviation of successive differences"),
        ("rr_vlf", "ln s^2", _WINDOW_S, "Log power from 0.003 to 0.04 Hz, Hann window at 4 Hz"),
        ("rr_lf", "ln s^2", _WINDOW_S, "Log power from 0.04 to 0.15 Hz"),
        ("rr_hf", "ln s^2", _WINDOW_S, "Log power from 0.15 to 0.4 Hz"),
        ("rr_lf_hf", "1", _WINDOW_S, "LF over HF power"),
        ("rr_breath_frequency", "Hz", _WINDOW_S, "Frequency of the HF band's highest point"),
        ("rr_breath_power", "ln s^2/Hz", _WINDOW_S, "Log density at that point"),
        ("hf_pole_phase", "rad", _WINDOW_S, "Phase of the strongest HF pole, AR order 9"),
        ("hf_pole_modulus", "1", _WINDOW_S, "Modulus of that pole"),
        *(
            (
                f"mse_m{m}_scale{scale}",
                "nat",
                _ENTROPY_WINDOW_S,
                f"Sample entropy, length {m}, of means of {scale}",
            )
            for m in (1, 2)
            for scale in range(1, _N_SCALES + 1)
        ),
        ("dfa", "ln s", _DFA_WINDOW_S, "Mean log detrended fluctuation, 4 to 64 beats"),
        ("dfa_short", "1", _DFA_WINDOW_S, "Scaling exponent, 4 to 16 beats"),
        ("dfa_long", "1", _DFA_WINDOW_S, "Scaling exponent, 16 to 64 beats"),
        ("dfa_all", "1", _DFA_WINDOW_S, "Scaling exponent, 4 to 64 beats"),
        ("wdfa", "ln s", _DFA_WINDOW_S, "Log fluctuation about one line through the whole window"),
        (
            "pdfa",
            "ln s^2",
            EPOCH_S,
            "Log growth per beat of the night's summed squared fluctuation, in boxes of 64 beats",
        ),
        *(
            (f"{name}_mad", unit, _WINDOW_S, f"Mean absolute deviation of the {words}")
            for name, (unit, words) in _SERIES.items()
        ),
        *(
            (
                f"{name}_p{percent}",
                _SERIES[name][0],
                _WINDOW_S,
                f"{percent}th percentile of the {_SERIES[name][1]}",
            )
            for name in ("rr", "hr", "detrended_rr", "detrended_hr")
            for percent in _PERCENTS
        ),
        (
            "binary_entropy",
            "nat",
            _WINDOW_S,
            "Sample entropy, length 2, of whether intervals lengthen",
        ),
        (
            "rr_coordination_short",
            "1",
            _WINDOW_S,
            "Share of beats in a repeating pattern of 3 to 5 lengthenings and shortenings",
        ),
        ("rr_coordination_long", "1", _WINDOW_S, "The same for patterns of 6 to 8"),
    ],
)


def _compute(night: Night) -> Columns:
    columns = (
        statistics(night) | spectral(night) | multiscale(night) | scaling(night) | _symbolic(night)
    )
    return rules.interpolate_rejected(
        prefixed(_PREFIX, columns), _FEATURES, rules.beats_cover(night)
    )


def _windows(night: Night, length_s: float = _WINDOW_S) -> Windows:
    return Windows.of_intervals(night.beats.times_s, night.centres_s, length_s)


def statistics(night: Night) -> Columns:
    """The time-domain features, of intervals and heart rate, plain and detrended."""
    lengths_s = night.beats.lengths_s
    ends_s = night.beats.times_s[1:]
    within = _windows(night)
    series = {"hr": 60 / lengths_s, "rr": lengths_s}
    series |= {f"detrended_{name}": _detrended(values, ends_s) for name, values in series.items()}
    columns = {}
    for name, values in series.items():
        rows = within.rows(values)
        mean = windows.mean(rows)
        columns[f"{name}_mean"] = mean
        columns[f"{name}_mad"] = windows.mean(np.abs(rows - mean[:, None]))
        for percent, column in zip(_PERCENTS, windows.percentiles(rows, _PERCENTS), strict=True):
            columns[f"{name}_p{percent}"] = column
    rows = within.rows(lengths_s)
    differences = np.diff(rows)
    return columns | {
        "sdnn": windows.std(rows),
        "rr_range": windows.maximum(rows) - windows.minimum(rows),
        "pnn50": windows.percent_above(differences, NN50_S),
        "rmssd": windows.rms(differences),
        "sdsd": windows.std(differences),
    }


def _detrended(values: FloatArray, times_s: FloatArray) -> FloatArray:
    around = Windows.of_events(times_s, times_s, _TREND_S)
    cumulative_sums = np.r_[0, np.nancumsum(values)]
    cumulative_counts = np.r_[0.0, np.cumsum(~np.isnan(values))]
    total = cumulative_sums[around.stop] - cumulative_sums[around.first]
    count = cumulative_counts[around.stop] - cumulative_counts[around.first]
    return values - windows.ratio(total, count)


def spectral(night: Night) -> Columns:
    """The band powers, the breathing peak, and the strongest autoregressive pole."""
    rate_hz = spectra.TACHOGRAM_RATE_HZ
    tachogram = spectra.tachogram(night.beats, night.n_epochs)
    segments = spectra.segments(tachogram, rate_hz, night.n_epochs, _WINDOW_S)
    frequencies_hz, density = spectra.periodogram(segments, rate_hz)
    vlf = spectra.band_power(frequencies_hz, density, _VLF_HZ)
    lf = spectra.band_power(frequencies_hz, density, spectra.LF_HZ)
    hf = spectra.band_power(frequencies_hz, density, spectra.HF_HZ)
    frequency_hz, height = spectra.band_peak(frequencies_hz, density, spectra.HF_HZ)
    rows = _windows(night).rows(night.beats.lengths_s)
    phase, modulus = autoregression.strongest_pole(rows, _AR_ORDER, spectra.HF_HZ)
    return {
        "rr_vlf": windows.log(vlf),
        "rr_lf": windows.log(lf),
        "rr_hf": windows.log(hf),
        "rr_lf_hf": windows.ratio(lf, hf),
        "rr_breath_frequency": frequency_hz,
        "rr_breath_power": windows.log(height),
        "hf_pole_phase": phase,
        "hf_pole_modulus": modulus,
    }


def multiscale(night: Night) -> Columns:
    """Multiscale sample entropy, for each pattern length `m` and each scale."""
    rows = _windows(night, _ENTROPY_WINDOW_S).rows(night.beats.lengths_s)
    values = entropy.multiscale_entropy(rows, _N_SCALES)
    return {
        f"mse_m{m}_scale{scale}": values[:, m - 1, scale - 1]
        for m in (1, 2)
        for scale in range(1, _N_SCALES + 1)
    }


def scaling(night: Night) -> Columns:
    """Detrended fluctuation analysis, with its windowed and its progressive form."""
    lengths_s = night.beats.lengths_s
    rows = _windows(night, _DFA_WINDOW_S).rows(lengths_s)
    fluctuation = dfa.fluctuations(rows, _ALL_SCALES)
    n_short = len(dfa.SHORT_SCALES)

    known = np.flatnonzero(night.beats.valid)
    padding = -len(known) % _PDFA_BEATS
    boxes = np.pad(lengths_s[known], (0, padding), constant_values=np.nan)
    residuals = dfa.residuals(boxes.reshape(-1, _PDFA_BEATS)).ravel()
    squares = np.full(len(lengths_s), np.nan)
    squares[known] = residuals[: len(known)] ** 2
    return {
        "dfa": windows.log(fluctuation).mean(axis=1),
        "dfa_short": dfa.exponent(fluctuation[:, :n_short], dfa.SHORT_SCALES),
        "dfa_long": dfa.exponent(fluctuation[:, n_short - 1 :], dfa.LONG_SCALES),
        "dfa_all": dfa.exponent(fluctuation, _ALL_SCALES),
        "wdfa": windows.log(windows.rms(dfa.residuals(windows.packed(rows)))),
        "pdfa": windows.log(windows.mean(_windows(night, EPOCH_S).rows(squares))),
    }


def _symbolic(night: Night) -> Columns:
    """The features of a binary series: 1 where an interval is longer than the last, else 0."""
    changes = np.diff(night.beats.lengths_s, prepend=np.nan)
    symbols = np.where(np.isnan(changes), np.nan, changes > 1e-9)
    within = _windows(night)
    tolerances = np.full(night.n_epochs, 0.5)
    columns = {"binary_entropy": entropy.sample_entropy(within.rows(symbols), tolerances)[:, 1]}
    # A run of equal symbols repeats at every length, and is a trend, not a rhythm.
    n_switches = np.r_[0, np.cumsum(np.abs(np.nan_to_num(np.diff(symbols))))]
    for name, lengths in (("short", rules.SHORT_PATTERNS), ("long", rules.LONG_PATTERNS)):
        repeats = np.zeros(len(symbols), dtype=bool)
        for length in lengths:
            same = (symbols[length:] == symbols[:-length]) & (
                n_switches[length:] > n_switches[:-length]
            )
            repeats[length:] |= rules.in_long_runs(same, length)
        rows = within.rows(windows.missing_like(repeats, symbols))
        columns[f"rr_coordination_{name}"] = windows.mean(rows)
    return columns


FONSECA_RR = FeatureGroup(
    "fonseca-rr", "Fonseca et al. 2017, Table III", (Need.BEATS,), _FEATURES, _compute
)
