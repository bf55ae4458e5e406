"""A stager's errors in the measures of sleep that Yang (2015) uses, in sections 2.1.2 and 3.6.1."""

from collections.abc import Sequence

import numpy as np

from somnoflow.hypnogram import EPOCH_S, Stage
from somnoflow.support.arrays import BoolArray, IntArray, TextArray

# Sleep is sustained if it lasts three minutes.
_SUSTAINED_EPOCHS = round(3 * 60 / EPOCH_S)
ERRORS = ("efficiency_error", "onset_error_min", "sustained_onset_error_min", "rem_share_error")


def sleep_errors(
    epochs: IntArray,
    stages: TextArray,
    truth: IntArray,
    predicted: IntArray,
    classes: Sequence[str],
) -> dict[str, float]:
    """The `ERRORS`, as predicted less true, over one night's scored epochs.

    Shares are in percentage points. Sustained onset is the thesis's: a scorer's sleep must last
    three minutes if it begins as N1, and a stager's always must. A measure that the task's classes
    do not give is NaN.

    Args:
        epochs: The scored epochs' positions in the recording.
        stages: Their stages, as scored.
        truth: Their true classes, as positions in `classes`.
        predicted: Their predicted classes, likewise.
        classes: The names of the task's classes.
    """
    errors = dict.fromkeys(ERRORS, np.nan)
    if "wake" not in classes:
        return errors
    true_sleep = truth != classes.index("wake")
    predicted_sleep = predicted != classes.index("wake")
    errors["efficiency_error"] = 100 * float(predicted_sleep.mean() - true_sleep.mean())
    errors["onset_error_min"] = _onset_min(epochs, predicted_sleep) - _onset_min(epochs, true_sleep)

    is_n1 = np.isin(stages, [Stage.N1.value, Stage.S1.value])
    true_onset_min = _onset_min(epochs, _is_sustained(true_sleep) | (true_sleep & ~is_n1))
    predicted_onset_min = _onset_min(epochs, _is_sustained(predicted_sleep))
    errors["sustained_onset_error_min"] = predicted_onset_min - true_onset_min

    if "rem" in classes and true_sleep.any() and predicted_sleep.any():
        rem = classes.index("rem")
        true_share = np.mean(truth[true_sleep] == rem)
        predicted_share = np.mean(predicted[predicted_sleep] == rem)
        errors["rem_share_error"] = 100 * float(predicted_share - true_share)
    return errors


def _onset_min(epochs: IntArray, counts_as_onset: BoolArray) -> float:
    """Minutes from the first epoch to the first that counts as sleep onset. NaN if none does."""
    onsets = epochs[counts_as_onset]
    if not len(onsets):
        return np.nan
    return float(onsets[0] - epochs[0]) * EPOCH_S / 60


def _is_sustained(asleep: BoolArray) -> BoolArray:
    """For each epoch, whether it begins three minutes of unbroken sleep."""
    padded = np.r_[asleep, np.zeros(_SUSTAINED_EPOCHS, dtype=bool)]
    windows = np.lib.stride_tricks.sliding_window_view(padded, _SUSTAINED_EPOCHS)
    return windows[: len(asleep)].sum(axis=1) == _SUSTAINED_EPOCHS
