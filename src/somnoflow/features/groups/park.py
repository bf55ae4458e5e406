"""What Park's stager needs beyond the thesis's HRV, as Yang (2015) describes it in section 4.1."""

import numpy as np

from somnoflow.features import dfa, spectra, windows
from somnoflow.features.night import Columns, FeatureGroup, Need, Night, listed
from somnoflow.features.windows import Windows
from somnoflow.hypnogram import EPOCH_S
from somnoflow.support.arrays import BoolArray, FloatArray

_BASELINE_EPOCHS = 6
# An epoch has some 30 beats, and a scale needs two boxes.
_SCALES = tuple(range(4, 11))
_FEATURES = listed(
    "park_",
    [
        ("rise", "s", 210, "Longest time above the mean heart rate of the three minutes before"),
        ("dfa", "1", EPOCH_S, "Scaling exponent, 4 to 10 beats"),
        ("autocorrelation", "1", EPOCH_S, "Correlation of each interval with the next (rRR)"),
    ],
)


def _compute(night: Night) -> Columns:
    beats = night.beats
    rows = Windows.of_intervals(beats.times_s, night.centres_s, EPOCH_S).rows(beats.lengths_s)
    rates = 60 / spectra.tachogram(beats, night.n_epochs).reshape(night.n_epochs, -1)
    rates[windows.count(rows) == 0] = np.nan
    around = spectra.around_epochs(windows.mean(rates), (2 * _BASELINE_EPOCHS + 1) * EPOCH_S)
    baseline = windows.mean(around[:, :_BASELINE_EPOCHS])
    rise_s = _longest_run(rates > baseline[:, None]) / spectra.TACHOGRAM_RATE_HZ
    is_known = np.isfinite(baseline) & np.isfinite(rates[:, 0])
    return {
        "park_rise": np.where(is_known, rise_s, np.nan),
        "park_dfa": dfa.scaling_exponent(rows, _SCALES),
        "park_autocorrelation": windows.correlation(rows[:, :-1], rows[:, 1:]),
    }


def _longest_run(above: BoolArray) -> FloatArray:
    """The length of each row's longest run of True."""
    position = np.arange(1.0, above.shape[1] + 1)
    last_false = np.maximum.accumulate(np.where(above, 0, position), axis=1)
    return (position - last_false).max(axis=1)


PARK = FeatureGroup("park", "Yang 2015, 4.1", (Need.BEATS,), _FEATURES, _compute)
