"""Features 68 to 79 of Fonseca et al. (2017), Table III: the shape of the ECG in each epoch.

Their units assume millivolts. Those that use differences depend on the sampling rate as well, which
a z-score within the night removes.
"""

import numpy as np
import scipy

from somnoflow.features import dfa, spectra, waveforms, windows
from somnoflow.features.groups import fonseca_rules as rules
from somnoflow.features.night import Columns, FeatureGroup, Need, Night, listed
from somnoflow.hypnogram import EPOCH_S
from somnoflow.signals.hamilton import remove_baseline
from somnoflow.support.arrays import FloatArray
from somnoflow.support.compiled import compiled

_HURST_BOXES = (2, 4, 8, 16, 32, 64)
_FEATURES = listed(
    "fonseca_ecg_",
    [
        ("power", "mV^2", EPOCH_S, "Mean square"),
        ("fourth_power", "mV^4", EPOCH_S, "Mean fourth power"),
        ("curve_length", "mV", EPOCH_S, "Sum of absolute differences"),
        ("nonlinear_energy", "mV^2", EPOCH_S, "Mean Teager energy"),
        ("mobility", "1", EPOCH_S, "Hjorth mobility, per sample"),
        ("complexity", "1", EPOCH_S, "Hjorth complexity"),
        ("peak_power", "mV^2/Hz", EPOCH_S, "Highest point of the periodogram"),
        ("peak_frequency", "Hz", EPOCH_S, "Its frequency"),
        ("mean_power", "mV^2/Hz", EPOCH_S, "Mean of the periodogram"),
        ("median_power", "mV^2/Hz", EPOCH_S, "Median of the periodogram"),
        ("spectral_entropy", "1", EPOCH_S, "Entropy of the periodogram, as a share of the most"),
        ("hurst", "1", EPOCH_S, "Slope of the log rescaled range, in 2 to 64 boxes"),
    ],
)


def shape_features(rows: FloatArray, rate_hz: float) -> FloatArray:
    """The twelve features of each row of ECG, as columns in the order of `_FEATURES`."""
    squares = rows**2
    slopes = np.diff(rows)
    mobility = windows.ratio(slopes.std(axis=1), rows.std(axis=1))
    slope_mobility = windows.ratio(np.diff(slopes).std(axis=1), slopes.std(axis=1))
    frequencies_hz, density = spectra.periodogram(rows, rate_hz, "boxcar")
    shares = windows.ratio(density, density.sum(axis=1, keepdims=True))
    lengths = [rows.shape[1] // count for count in _HURST_BOXES]
    ranges = np.column_stack([_rescaled_ranges(rows, length) for length in lengths])
    return np.column_stack(
        [
            squares.mean(axis=1),
            (squares**2).mean(axis=1),
            np.abs(slopes).sum(axis=1),
            (squares[:, 1:-1] - rows[:, :-2] * rows[:, 2:]).mean(axis=1),
            mobility,
            windows.ratio(slope_mobility, mobility),
            density.max(axis=1),
            frequencies_hz[density.argmax(axis=1)],
            density.mean(axis=1),
            np.median(density, axis=1),
            scipy.special.entr(shares).sum(axis=1) / np.log(shares.shape[1]),
            dfa.exponent(ranges, lengths),
        ]
    )


@compiled
def _rescaled_ranges(rows: FloatArray, length: int) -> FloatArray:
    """By row, the mean over boxes of the running sum's range over the standard deviation."""
    means = np.empty(len(rows))
    for row in range(len(rows)):
        total = 0.0
        count = 0.0
        for first in range(0, rows.shape[1] - length + 1, length):
            box = rows[row, first : first + length]
            mean = box.mean()
            running_sum = highest = lowest = squares = 0.0
            for value in box:
                running_sum += value - mean
                squares += (value - mean) ** 2
                highest = max(highest, running_sum)
                lowest = min(lowest, running_sum)
            if squares > 0:
                total += (highest - lowest) / np.sqrt(squares / length)
                count += 1
        means[row] = total / count
    return means


def _compute(night: Night) -> Columns:
    values = waveforms.by_epoch(night.ecg, night.n_epochs, remove_baseline, shape_features)
    columns = {feature.name: column for feature, column in zip(_FEATURES, values.T, strict=True)}
    return rules.interpolate_rejected(columns, _FEATURES, rules.beats_cover(night))


FONSECA_ECG = FeatureGroup(
    "fonseca-ecg", "Fonseca et al. 2017, Table III", (Need.ECG, Need.BEATS), _FEATURES, _compute
)
