"""A recording's heart rate, breathing rate and usable signal, epoch by epoch."""

import numpy as np
import pandas as pd

from somnoflow.features import windows
from somnoflow.features.night import Need, Night
from somnoflow.hypnogram import EPOCH_S
from somnoflow.signals.quality import MEASURES, SIGNALS

# One epoch holds too few breaths for a steady median.
_BREATHING_WINDOW_S = 2 * EPOCH_S


def signal_table(night: Night) -> pd.DataFrame:
    """A row per epoch, with columns only for the signals that the night has.

    `usable_cardiac` and `usable_respiration` are shares of the epoch, from 0 to 1.
    """
    table = pd.DataFrame({"onset_s": np.arange(night.n_epochs) * round(EPOCH_S)})
    if night.has(Need.HEART_RATE):
        table["heart_rate_bpm"] = windows.mean(night.heart_rate_bpm.reshape(night.n_epochs, -1))
    if night.has(Need.RESPIRATION):
        peaks = night.breaths.peaks
        within = windows.Windows.of_intervals(peaks.times_s, night.centres_s, _BREATHING_WINDOW_S)
        table["breathing_rate_per_min"] = 60 / windows.median(within.rows(peaks.lengths_s))
    for index, signal in enumerate(SIGNALS):
        coverage = night.series.quality[:, index, MEASURES.index("coverage")]
        if np.isnan(coverage).all():
            continue
        noisy = np.nan_to_num(night.series.quality[:, index, MEASURES.index("noisy")])
        usable = np.nan_to_num(np.minimum(coverage, 1 - noisy))
        if signal == "cardiac":
            usable[night.irregular] = 0
        table[f"usable_{signal}"] = usable
    return table
