"""A night's sleep in a few numbers. The definitions are YASA's, but for the latency of REM."""

from collections.abc import Sequence

import numpy as np

from somnoflow.arrays import TextArray
from somnoflow.hypnogram import EPOCH_S, Stage

_EPOCH_MIN = EPOCH_S / 60


def sleep_summary(classes_in_bed: TextArray, classes: Sequence[str]) -> dict[str, float]:
    """From the class names of the epochs between lights off and lights on.

    Unscored epochs are time in bed, and neither wake nor sleep. REM latency is from sleep onset.
    Wake after onset and awakenings lie between the first sleep and the last. What the night does
    not have, such as a latency without sleep, is NaN.
    """
    sleep = [name for name in classes if name != Stage.WAKE]
    asleep = np.flatnonzero(np.isin(classes_in_bed, sleep))
    period = classes_in_bed[asleep[0] : asleep[-1] + 1] if len(asleep) else classes_in_bed[:0]
    awake, rem = period[period != Stage.UNSCORED] == Stage.WAKE, np.flatnonzero(period == Stage.REM)
    n_unscored = int(np.sum(classes_in_bed == Stage.UNSCORED))
    known = 1.0 if n_unscored < len(classes_in_bed) else np.nan
    slept = 1.0 if len(asleep) else np.nan
    summary = {
        "time_in_bed_min": len(classes_in_bed) * _EPOCH_MIN,
        "total_sleep_min": known * len(asleep) * _EPOCH_MIN,
        "efficiency_percent": known * 100 * len(asleep) / max(len(classes_in_bed), 1),
        "onset_latency_min": asleep[0] * _EPOCH_MIN if len(asleep) else np.nan,
        "rem_latency_min": rem[0] * _EPOCH_MIN if len(rem) else np.nan,
        "wake_after_onset_min": slept * awake.sum() * _EPOCH_MIN,
        "awakenings": slept * np.sum(awake[1:] & ~awake[:-1]),
        "unscored_min": n_unscored * _EPOCH_MIN,
    }
    for name in sleep if len(sleep) > 1 else ():
        summary[f"{name}_percent"] = slept * 100 * np.sum(period == name) / max(len(asleep), 1)
    return {name: float(value) for name, value in summary.items()}
