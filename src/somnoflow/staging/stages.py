"""Staging a recording's nights and naps, and saying why other epochs are not staged."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np
import pandas as pd

from somnoflow.features import feature_columns
from somnoflow.features.excerpts import excerpt
from somnoflow.features.night import Need, Night
from somnoflow.features.transforms import transform
from somnoflow.features.usable import has_signal, usable_epochs
from somnoflow.hypnogram import EPOCH_S, EPOCHS_PER_HOUR, TASKS, Stage, merging
from somnoflow.models.files.model import Model
from somnoflow.staging.model_choice import source_task
from somnoflow.staging.periods import Period, Periods
from somnoflow.staging.rests import SHORTEST_NIGHT_EPOCHS, USUAL_NIGHT_EPOCHS
from somnoflow.support.arrays import BoolArray, FloatArray, IntArray, TextArray

_COLLAPSED_SHARE = 0.97


class Reason(StrEnum):
    """Why an epoch's stage does not come from the stager."""

    NONE = ""
    NOT_RESTING = "not-resting"
    IRREGULAR_RHYTHM = "irregular-rhythm"
    NO_SIGNAL = "no-signal"
    NOISE = "noise"


@dataclass(frozen=True)
class Staging:
    table: pd.DataFrame
    """A row per epoch: `onset_s`, `stage`, `p_<class>`, `reason`."""
    is_far_from_training: bool
    """Whether a night's features lie far from the model's training data."""
    collapsed_to: str | None
    """The stage, if a night has next to no other."""


def unusable_reasons(night: Night, signal: Need) -> TextArray:
    """A `Reason` for each epoch whose signal cannot be staged, and `NONE` for the others."""
    reasons = np.where(has_signal(night, signal), Reason.NOISE.value, Reason.NO_SIGNAL.value)
    reasons = np.where(usable_epochs(night, signal), Reason.NONE.value, reasons)
    irregular = night.irregular & (signal != Need.RESPIRATION)
    return np.where(irregular, Reason.IRREGULAR_RHYTHM.value, reasons)


def stage_epochs(
    night: Night, model: Model, task: str, reasons: TextArray, periods: Periods
) -> Staging:
    """Stage each night and nap by itself. Being up is wake, with a probability of 1."""
    # The model may know more classes than were asked for. They are then merged.
    model_task = source_task(model, task)
    assert model_task is not None
    merged_class = merging(model_task, task)
    assert merged_class is not None
    stager = model.stagers[model_task]
    classes = np.array(list(TASKS[task]))
    merge_matrix = np.eye(len(classes))[merged_class]

    usable = reasons == Reason.NONE.value
    stages = np.full(night.n_epochs, Stage.UNSCORED.value)
    probabilities = np.full((night.n_epochs, len(classes)), np.nan)
    is_far_from_training = False
    collapsed_to = None
    for period in [*periods.naps, *periods.nights]:
        rows = np.flatnonzero(usable[period.staged] & ~periods.up[period.staged])
        if not len(rows):
            continue
        features = _features(night, model, period.staged, usable)
        full_night = _night_to_compare_with(period, periods)
        if full_night:
            features = np.concatenate(
                [features, _features(night, model, full_night.staged, usable)]
            )
        model_probabilities = stager.predict_proba(transform(features, model.features.transforms))
        model_classes = stager.decide(model_probabilities)[rows]
        epochs = period.staged.start + rows
        stages[epochs] = classes[merged_class[model_classes]]
        probabilities[epochs] = model_probabilities[rows] @ merge_matrix
        if period in periods.nights:
            if model.typical and model.typical.is_far(features):
                is_far_from_training = True
            collapsed_to = _nearly_only_stage(model_classes, model_task) or collapsed_to

    up = usable & periods.up
    not_resting = up | (usable & (stages == Stage.UNSCORED.value))
    stages[up] = Stage.WAKE.value
    probabilities[up] = classes == Stage.WAKE.value
    table = pd.DataFrame({"onset_s": np.arange(night.n_epochs) * round(EPOCH_S), "stage": stages})
    table[[f"p_{name}" for name in classes]] = probabilities
    table["reason"] = np.where(not_resting, Reason.NOT_RESTING.value, reasons)
    return Staging(table, is_far_from_training, collapsed_to)


def _nearly_only_stage(classes: IntArray, task: str) -> str | None:
    """The class of nearly every epoch, if there is one. Of two classes, that can be right."""
    counts = np.bincount(classes)
    if len(TASKS[task]) > 2 and counts.max() >= _COLLAPSED_SHARE * len(classes):
        return list(TASKS[task])[counts.argmax()]
    return None


def _night_to_compare_with(period: Period, periods: Periods) -> Period | None:
    """For a nap, the nearest full night.

    Features are scaled within what is staged together. Scaled against itself alone, most of any
    quiet half hour would come out as sleep.
    """
    nights = [night for night in periods.nights if not night.is_short and night != period]
    if not period.is_short or not nights:
        return None
    return min(nights, key=lambda night: abs(night.off.epoch - period.off.epoch))


def _features(night: Night, model: Model, epochs: slice, usable: BoolArray) -> FloatArray:
    """The model's features, as they would be for a recording that held only these epochs."""
    names = model.features.names
    features = feature_columns(excerpt(night, epochs), names)
    features[~usable[epochs]] = np.nan
    _set_time_features(features, names)
    return features


def _set_time_features(features: FloatArray, names: list[str]) -> None:
    """Fill in the time of night, which is known even where the signal is lost.

    A nap is timed as the start of a night of usual length, and not as a whole night.
    """
    epochs = np.arange(len(features))
    night_length = len(features) if len(features) >= SHORTEST_NIGHT_EPOCHS else USUAL_NIGHT_EPOCHS
    times = {
        "time_elapsed": (epochs + 0.5) / EPOCHS_PER_HOUR,
        "time_share": (epochs + 0.5) / night_length,
        "goldammer_time_index": epochs,
    }
    for name, values in times.items():
        if name in names:
            features[:, names.index(name)] = values
