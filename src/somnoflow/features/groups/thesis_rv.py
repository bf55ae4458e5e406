"""The 11 respiratory variability features of Yang (2015), section 3.3.2.

The rate is the mean of 60 / interval; the printed sum is off by one. The thesis calls trough to
peak expiration, as it is on its bed sensor. On a belt that is inspiration, so the two ratios are
named for the waveform: rise over fall.
"""

import numpy as np

from somnoflow.features import windows
from somnoflow.features.night import Columns, Feature, FeatureGroup, Need, Night
from somnoflow.features.windows import Windows
from somnoflow.hypnogram import EPOCH_S

_FEATURES = (
    ("mean_difference", "s", "Mean successive difference of breath intervals (mDI)"),
    ("madi", "s", "Largest absolute successive difference (MADI)"),
    ("rate", "1/min", "Mean of 60 / interval (RR)"),
    ("rate_sd", "1/min", "Standard deviation of the rate (SDRR)"),
    ("rmssd", "s", "Root mean square of successive differences"),
    ("cv", "1", "Standard deviation of intervals over their mean"),
    ("rate_median", "1/min", "Median rate"),
    ("rate_iqr", "1/min", "Interquartile range of the rate"),
    ("rate_mad", "1/min", "Mean absolute deviation of the rate"),
    ("amplitude_ratio", "1", "Height risen over height fallen"),
    ("time_ratio", "1", "Time rising over time falling"),
)


def _compute(night: Night) -> Columns:
    peaks = night.breaths.peaks
    epochs = Windows.of_intervals(peaks.times_s, night.centres_s, EPOCH_S)
    intervals = epochs.rows(peaks.lengths_s)
    differences = np.diff(intervals)
    rates = 60 / intervals
    rate = windows.mean(rates)
    lower, middle, upper = windows.percentiles(rates, [25, 50, 75])

    troughs_s = np.where(peaks.valid, night.breaths.trough_times_s, np.nan)
    tops = night.respiration_at(peaks.times_s)
    bottoms = night.respiration_at(troughs_s)
    risen = windows.mean(epochs.rows(tops[1:] - bottoms))
    fallen = windows.mean(epochs.rows(tops[:-1] - bottoms))
    rising_s = windows.mean(epochs.rows(peaks.times_s[1:] - troughs_s))
    falling_s = windows.mean(epochs.rows(troughs_s - peaks.times_s[:-1]))
    return {
        "rv_mean_difference": windows.mean(differences),
        "rv_madi": windows.maximum(np.abs(differences)),
        "rv_rate": rate,
        "rv_rate_sd": windows.std(rates),
        "rv_rmssd": windows.rms(differences),
        "rv_cv": windows.std(intervals) / windows.mean(intervals),
        "rv_rate_median": middle,
        "rv_rate_iqr": upper - lower,
        "rv_rate_mad": windows.mean(np.abs(rates - rate[:, None])),
        "rv_amplitude_ratio": windows.ratio(risen, fallen),
        "rv_time_ratio": windows.ratio(rising_s, falling_s),
    }


THESIS_RV = FeatureGroup(
    name="thesis-rv",
    source="Yang 2015, 3.3.2",
    needs=(Need.RESPIRATION,),
    features=tuple(Feature(f"rv_{name}", unit, EPOCH_S, text) for name, unit, text in _FEATURES),
    compute=_compute,
)
