"""A night's sleep statistics: total sleep time, efficiency, latencies and the stages' shares.

The definitions are YASA's, with two departures: REM latency is from sleep onset, and efficiency is
a share of the scored time, so that unscored time is not taken for wake.
"""

from collections.abc import Sequence

import numpy as np

from somnoflow.hypnogram import EPOCH_MIN, Stage
from somnoflow.support.arrays import TextArray

# The shares of the time in bed that must be scored for these figures to be given.
LEAST_SCORED_FOR_TOTALS = 0.8
LEAST_SCORED_FOR_SHARES = 0.5
_TOTALS = ("total_sleep_min", "wake_after_onset_min", "awakenings")
# Sleep, or a first REM period, could hide in more unscored time than this.
_MOST_UNSCORED_IN_LATENCY_MIN = 10.0


def sleep_summary(classes_in_bed: TextArray, classes: Sequence[str]) -> dict[str, float]:
    """The statistics, from the class names of the epochs between lights off and lights on.

    Unscored epochs are time in bed, and neither wake nor sleep. Wake after onset and awakenings
    lie between the first sleep and the last. What the night does not have, such as a latency
    without sleep, is NaN.
    """
    sleep_classes = [name for name in classes if name != Stage.WAKE]
    sleep_epochs = np.flatnonzero(np.isin(classes_in_bed, sleep_classes))
    n_asleep = len(sleep_epochs)
    n_scored = np.sum(classes_in_bed != Stage.UNSCORED)
    summary = {
        "time_in_bed_min": len(classes_in_bed) * EPOCH_MIN,
        "total_sleep_min": n_asleep * EPOCH_MIN if n_scored else np.nan,
        "efficiency_percent": 100 * n_asleep / n_scored if n_scored else np.nan,
        "onset_latency_min": np.nan,
        "rem_latency_min": np.nan,
        "wake_after_onset_min": np.nan,
        "awakenings": np.nan,
        "scored_min": n_scored * EPOCH_MIN,
        "unscored_min": (len(classes_in_bed) - n_scored) * EPOCH_MIN,
    }
    if n_asleep:
        period = classes_in_bed[sleep_epochs[0] : sleep_epochs[-1] + 1]
        awake = period[period != Stage.UNSCORED] == Stage.WAKE
        summary["onset_latency_min"] = sleep_epochs[0] * EPOCH_MIN
        summary["wake_after_onset_min"] = awake.sum() * EPOCH_MIN
        wakes_up = awake[1:] & ~awake[:-1]
        summary["awakenings"] = wakes_up.sum()
        if Stage.REM in period:
            summary["rem_latency_min"] = np.argmax(period == Stage.REM) * EPOCH_MIN
    if len(sleep_classes) > 1:
        for name in sleep_classes:
            count = np.sum(classes_in_bed == name)
            summary[f"{name}_percent"] = 100 * count / n_asleep if n_asleep else np.nan
    return {name: float(value) for name, value in summary.items()}


def unsupported_figures(classes_in_bed: TextArray, summary: dict[str, float]) -> list[str]:
    """The names of the figures that should be withheld, because too little was scored."""
    unscored = classes_in_bed == Stage.UNSCORED
    if not unscored.any():
        return []
    scored_share = 1 - unscored.mean()
    names: list[str] = []
    if scored_share < LEAST_SCORED_FOR_TOTALS:
        names += _TOTALS
    if scored_share < LEAST_SCORED_FOR_SHARES:
        names += [name for name in summary if name.endswith("_percent")]
    onset_min = summary["onset_latency_min"]
    latencies_end_min = {
        "onset_latency_min": onset_min,
        "rem_latency_min": onset_min + summary["rem_latency_min"],
    }
    for name, end_min in latencies_end_min.items():
        if not np.isnan(end_min):
            hidden_min = unscored[: round(end_min / EPOCH_MIN)].sum() * EPOCH_MIN
            if hidden_min > _MOST_UNSCORED_IN_LATENCY_MIN:
                names.append(name)
    return names
