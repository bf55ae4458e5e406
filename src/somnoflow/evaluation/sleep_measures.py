"""The thesis's measures of a night's sleep (Yang 2015, 2.1.2 and 3.6.1), and a stager's errors."""

from collections.abc import Sequence

import numpy as np

from somnoflow.arrays import BoolArray, IntArray, TextArray
from somnoflow.hypnogram import EPOCH_S, Stage

_SUSTAINED_EPOCHS = round(3 * 60 / EPOCH_S)
ERRORS = ("efficiency_error", "onset_error_min", "sustained_onset_error_min", "rem_share_error")


def onset_min(epochs: IntArray, asleep: BoolArray, must_last: BoolArray) -> float:
    """From the first epoch to the first sleep that lasts three minutes, or that need not."""
    so_far = np.r_[0, np.cumsum(asleep), np.full(_SUSTAINED_EPOCHS, asleep.sum())]
    lasts = (so_far[_SUSTAINED_EPOCHS:] - so_far[:-_SUSTAINED_EPOCHS])[
        : len(asleep)
    ] == _SUSTAINED_EPOCHS
    onsets = epochs[asleep & (lasts | ~must_last)]
    return float(onsets[0] - epochs[0]) * EPOCH_S / 60 if len(onsets) else np.nan


def sleep_errors(
    epochs: IntArray,
    stages: TextArray,
    truth: IntArray,
    predicted: IntArray,
    classes: Sequence[str],
) -> dict[str, float]:
    """Predicted less true, over one night's scored epochs. Shares are in percentage points.

    Sustained onset is the thesis's: a scorer's sleep must last three minutes if it begins as N1,
    and a stager's always must. A measure that the task's classes do not give is NaN.
    """
    errors = dict.fromkeys(ERRORS, np.nan)
    if "wake" not in classes:
        return errors
    true, called = truth != classes.index("wake"), predicted != classes.index("wake")
    never, is_n1 = (
        np.zeros(len(epochs), dtype=bool),
        np.isin(stages, [Stage.N1.value, Stage.S1.value]),
    )
    errors["efficiency_error"] = 100 * float(called.mean() - true.mean())
    errors["onset_error_min"] = onset_min(epochs, called, never) - onset_min(epochs, true, never)
    errors["sustained_onset_error_min"] = onset_min(epochs, called, ~never) - onset_min(
        epochs, true, is_n1
    )
    if "rem" in classes and true.any() and called.any():
        rem = classes.index("rem")
        errors["rem_share_error"] = 100 * float(
            np.mean(predicted[called] == rem) - np.mean(truth[true] == rem)
        )
    return errors
