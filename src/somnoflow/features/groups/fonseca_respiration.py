"""The 33 respiratory features of Fonseca et al. (2017), Table II.

They use the paper's own filtering and turns, whichever breath detector is set. The paper defines
many only by citation, and each description gives the definition used here. Self-similarity looks
ten minutes either way, not through the whole night, so that time grows in step with length.
"""

from functools import partial

import numpy as np

from somnoflow.features import entropy, spectra, warping, windows
from somnoflow.features.groups import fonseca_rules as rules
from somnoflow.features.night import Columns, FeatureGroup, Need, Night, listed, prefixed
from somnoflow.features.windows import Windows
from somnoflow.hypnogram import EPOCH_S
from somnoflow.signals.series import RESPIRATION_RATE_HZ as RATE_HZ
from somnoflow.support.arrays import FloatArray, IntArray

_PREFIX = "fonseca_resp_"
_DEPTH_WINDOW_S = 150
_VARIANCE_WINDOW_S = 180
_SPREAD_WINDOWS_S = (150, 210, 270)
_BANDS_HZ = {"vlf": (0.01, 0.05), "lf": (0.05, 0.15), "hf": (0.15, 0.5)}
_BREATHING_HZ = (0.05, 0.6)
_FFT_POINTS = 1024
_SHAPE_POINTS = 32
_WARP_REACH_EPOCHS = 20
# Time warping uses every fourth sample, which is 2.5 Hz.
_WARP_STEP = 4
# How far a warping path may stray: 2 s in time, or 0.05 Hz on the spectrum; or three breaths.
_WARP_BAND = 5
_BREATH_BAND = 3
_PARTS = ("breath", "inhalation", "exhalation")

_FEATURES = listed(
    _PREFIX,
    [
        ("frequency_time", "Hz", EPOCH_S, "1 / mean breath length"),
        ("frequency_spectrum", "Hz", EPOCH_S, "Frequency of the spectrum's peak"),
        ("peak_power", "ln au^2/Hz", EPOCH_S, "Log density at that peak"),
        *(
            (band, "1", EPOCH_S, f"Log share of the power from {low} to {high} Hz")
            for band, (low, high) in _BANDS_HZ.items()
        ),
        ("lf_hf", "1", EPOCH_S, "LF over HF power"),
        *(
            (
                f"frequency_sd_{length_s}",
                "Hz",
                length_s,
                "Standard deviation of the epochs' peak frequency",
            )
            for length_s in _SPREAD_WINDOWS_S
        ),
        ("correlation_mean", "1", EPOCH_S, "Mean correlation of a breath's shape with the next's"),
        ("correlation_sd", "1", EPOCH_S, "Standard deviation of that correlation"),
        ("length_sd", "s", EPOCH_S, "Standard deviation of breath lengths"),
        ("entropy", "nat", EPOCH_S, "Sample entropy of the signal, length 2"),
        ("variance", "au^2", _VARIANCE_WINDOW_S, "Variance of the signal"),
        ("time_warping", "1", EPOCH_S, "Least time-warped distance to another epoch"),
        (
            "frequency_warping",
            "1",
            EPOCH_S,
            "Least frequency-warped distance to another's spectrum",
        ),
        ("peak_mean", "1", _DEPTH_WINDOW_S, "Mean peak over its standard deviation"),
        ("peak_median", "1", _DEPTH_WINDOW_S, "Median peak over its interquartile range"),
        ("trough_mean", "1", _DEPTH_WINDOW_S, "Mean trough over its standard deviation"),
        ("trough_median", "1", _DEPTH_WINDOW_S, "Median trough over its interquartile range"),
        ("peak_entropy", "nat", _DEPTH_WINDOW_S, "Sample entropy of the peaks, length 1"),
        ("trough_entropy", "nat", _DEPTH_WINDOW_S, "Sample entropy of the troughs, length 1"),
        ("depth", "au", _DEPTH_WINDOW_S, "Median height from trough to peak"),
        (
            "envelope_warping",
            "1",
            _DEPTH_WINDOW_S,
            "Time-warped distance between the standardised peaks and troughs",
        ),
        *(
            (f"volume_{part}", "au s", _DEPTH_WINDOW_S, f"Median area above the trough per {part}")
            for part in _PARTS
        ),
        *(
            (
                f"flow_{part}",
                "au",
                _DEPTH_WINDOW_S,
                f"Median of that area over the time of the {part}",
            )
            for part in _PARTS
        ),
        ("volume_ratio", "1", _DEPTH_WINDOW_S, "Inhalation over exhalation volume"),
        ("flow_ratio", "1", _DEPTH_WINDOW_S, "Inhalation over exhalation flow"),
    ],
)


def _compute(night: Night) -> Columns:
    effort = rules.Effort.of(night)
    troughs = effort.turns[~effort.is_peak]
    # Breath k runs from trough k through peak k to trough k + 1.
    peaks = effort.turns[np.flatnonzero(~effort.is_peak)[:-1] + 1]
    wave = effort.wave
    troughs_s = troughs / RATE_HZ
    epochs = Windows.of_intervals(troughs_s, night.centres_s, EPOCH_S)
    depth_windows = Windows.of_intervals(troughs_s, night.centres_s, _DEPTH_WINDOW_S)
    columns = _from_waveform(wave, night.n_epochs)
    columns |= _from_shapes(wave, troughs, epochs)
    columns |= _from_depths(wave[troughs[:-1]], wave[peaks], depth_windows)
    columns |= _from_areas(wave, troughs, peaks, depth_windows)
    accepts = partial(effort.is_clean, night.centres_s)
    return rules.interpolate_rejected(prefixed(_PREFIX, columns), _FEATURES, accepts)


def _from_waveform(wave: FloatArray, n_epochs: int) -> Columns:
    """The features of each epoch's spectrum and samples, which need no breaths."""
    rows = wave.reshape(n_epochs, -1)
    frequencies_hz, density = spectra.periodogram(rows, RATE_HZ, n_fft=_FFT_POINTS)
    frequency_hz, height = spectra.band_peak(frequencies_hz, density, _BREATHING_HZ)
    powers = {
        band: spectra.band_power(frequencies_hz, density, edges)
        for band, edges in _BANDS_HZ.items()
    }
    total = np.sum(list(powers.values()), axis=0)
    breathing = density[:, frequencies_hz <= _BREATHING_HZ[1]]
    shares = windows.ratio(breathing, breathing.sum(axis=1, keepdims=True))
    # An epoch with any sample missing is not compared.
    complete = windows.missing_like(rows[:, ::_WARP_STEP], rows.sum(axis=1, keepdims=True))
    return {
        "frequency_spectrum": frequency_hz,
        "peak_power": windows.log(height),
        **{band: windows.log(windows.ratio(power, total)) for band, power in powers.items()},
        "lf_hf": windows.ratio(powers["lf"], powers["hf"]),
        **{
            f"frequency_sd_{length_s}": windows.std(spectra.around_epochs(frequency_hz, length_s))
            for length_s in _SPREAD_WINDOWS_S
        },
        "entropy": entropy.sample_entropy(rows)[:, 1],
        "variance": windows.std(spectra.segments(wave, RATE_HZ, n_epochs, _VARIANCE_WINDOW_S)) ** 2,
        "time_warping": warping.least_distance_to_neighbours(
            _standardised(complete), _WARP_BAND, _WARP_REACH_EPOCHS
        ),
        "frequency_warping": warping.least_distance_to_neighbours(
            shares, _WARP_BAND, _WARP_REACH_EPOCHS
        ),
    }


def _from_shapes(wave: FloatArray, troughs: IntArray, within: Windows) -> Columns:
    """The breaths' lengths, and how well each one's shape correlates with the last one's."""
    lengths = np.diff(troughs)
    positions = troughs[:-1, None] + lengths[:, None] * np.linspace(0, 1, _SHAPE_POINTS)
    shapes = np.interp(positions, np.arange(len(wave)), wave)
    with_previous = np.r_[np.nan, windows.correlation(shapes[:-1], shapes[1:])][: len(shapes)]
    # A window's first breath is left out, since the breath before it is outside the window.
    correlations = within.rows(with_previous)[:, 1:]
    lengths_s = within.rows(lengths / RATE_HZ)
    return {
        "frequency_time": 1 / windows.mean(lengths_s),
        "correlation_mean": windows.mean(correlations),
        "correlation_sd": windows.std(correlations),
        "length_sd": windows.std(lengths_s),
    }


def _from_depths(bottoms: FloatArray, tops: FloatArray, within: Windows) -> Columns:
    """The features of the heights of the breaths' troughs and peaks."""
    rows = {"peak": within.rows(tops), "trough": within.rows(bottoms)}
    columns = {}
    for name, heights in rows.items():
        lower, middle, upper = windows.percentiles(heights, [25, 50, 75])
        columns[f"{name}_mean"] = windows.ratio(windows.mean(heights), windows.std(heights))
        columns[f"{name}_median"] = windows.ratio(middle, upper - lower)
        columns[f"{name}_entropy"] = entropy.sample_entropy(heights)[:, 0]
    upper_envelope = _standardised(rows["peak"])
    lower_envelope = _standardised(rows["trough"])
    return columns | {
        "depth": windows.median(rows["peak"] - rows["trough"]),
        "envelope_warping": warping.distances(upper_envelope, lower_envelope, _BREATH_BAND),
    }


def _from_areas(wave: FloatArray, troughs: IntArray, peaks: IntArray, within: Windows) -> Columns:
    """Volumes, which are areas under the wave by the trapezoid rule, and flows."""
    integral = np.r_[0, np.nancumsum(wave[1:] + wave[:-1]) / 2]
    starts = troughs[:-1]
    ends = troughs[1:]
    rising = integral[peaks] - integral[starts] - wave[starts] * (peaks - starts)
    falling = integral[ends] - integral[peaks] - wave[ends] * (ends - peaks)
    areas = (rising + falling, rising, falling)
    lengths = (ends - starts, peaks - starts, ends - peaks)
    columns = {}
    for part, area, length in zip(_PARTS, areas, lengths, strict=True):
        columns[f"volume_{part}"] = windows.median(within.rows(area / RATE_HZ))
        columns[f"flow_{part}"] = windows.median(within.rows(area / length))
    for name in ("volume", "flow"):
        columns[f"{name}_ratio"] = windows.ratio(
            columns[f"{name}_inhalation"], columns[f"{name}_exhalation"]
        )
    return columns


def _standardised(rows: FloatArray) -> FloatArray:
    return windows.ratio(rows - windows.mean(rows)[:, None], windows.std(rows)[:, None])


FONSECA_RESPIRATION = FeatureGroup(
    "fonseca-respiration", "Fonseca et al. 2017, Table II", (Need.RESPIRATION,), _FEATURES, _compute
)
