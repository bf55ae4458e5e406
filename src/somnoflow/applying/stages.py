"""Choosing a model for a night, and staging the epochs that have signal."""

import numpy as np
import pandas as pd

from somnoflow.applying.periods import HOUR, LONGEST_NIGHT_H, REST_H, Period
from somnoflow.arrays import BoolArray, FloatArray
from somnoflow.errors import RecordingError
from somnoflow.features import GROUPS, compute_features
from somnoflow.features.night import Need, Night
from somnoflow.features.transforms import transform
from somnoflow.features.usable import usable_epochs
from somnoflow.hypnogram import EPOCH_S, TASKS, Stage, merging
from somnoflow.models import shipped
from somnoflow.models.model import Model

_SHIPPED = {
    Need.BEATS: shipped.BEATS,
    Need.HEART_RATE: shipped.HEART_RATE,
    Need.RESPIRATION: shipped.RESPIRATION,
}
_SHORT_H, _USUAL_H = 3, 7
_COLLAPSED, _MUCH_UNSCORED = 0.97, 0.2


def choose_model(night: Night, name: str, own: Model | None) -> tuple[Model, Need]:
    """The best signal that lasts at least half as long as any, and the model to use on it."""
    needs = [need for need in _SHIPPED if night.has(need)]
    if night.has(Need.BEATS):  # The heart rate is then made from them.
        needs.remove(Need.HEART_RATE)
    if own:
        lacking = [
            need
            for group in own.features.required
            for need in GROUPS[group].needs
            if not night.has(need)
        ]
        used = {need for group in own.features.versions for need in GROUPS[group].needs}
        needs = [need for need in _SHIPPED if night.has(need) and need in used] or needs
        if lacking:
            raise RecordingError(
                f"{name}: lacks {lacking[0]}, which the model {own.card.name} needs. "
                "Name the channel with --channel, or leave --model out."
            )
    if not needs:
        raise RecordingError(f"{name}: has no heartbeat or breathing. Name one with --channel.")
    shares = {need: usable_epochs(night, need).mean() for need in needs}
    need = next(need for need in needs if shares[need] >= max(shares.values()) / 2)
    return own or shipped.shipped(_SHIPPED[need]), need


def source_task(model: Model, task: str) -> str | None:
    """The coarsest of the model's tasks whose classes merge into those of `task`."""
    able = (own for own in model.stagers if merging(own, task) is not None)
    return min(able, key=lambda own: len(TASKS[own]), default=None)


def stage_epochs(
    night: Night, model: Model, task: str, usable: BoolArray, periods: list[Period]
) -> tuple[pd.DataFrame, list[str]]:
    """The table of stages and probabilities, and the doubts about it."""
    own_task = source_task(model, task)
    assert own_task is not None
    stager, classes = model.stagers[own_task], np.array([*TASKS[task], Stage.UNSCORED.value])
    merged = merging(own_task, task)
    assert merged is not None
    values, doubts = _features(night, model), []
    predicted, odds = (
        np.full(night.n_epochs, -1),
        np.full((night.n_epochs, len(classes) - 1), np.nan),
    )
    for period in periods:
        known = usable[period.staged]
        if not known.any():
            continue
        window = np.where(known[:, None], values[period.staged], np.nan)
        _reset_times(window, model.features.names)
        probabilities = stager.predict_proba(transform(window, model.features.transforms))
        decided, rows = (
            stager.decide(probabilities)[known],
            period.staged.start + np.flatnonzero(known),
        )
        predicted[rows], odds[rows] = (
            merged[decided],
            probabilities[known] @ np.eye(odds.shape[1])[merged],
        )
        if model.typical and model.typical.is_far(window):
            doubts.append(
                "This night lies far from the model's training data, as with an irregular rhythm, "
                "a pacemaker, a child or a wrong channel. Do not trust its stages."
            )
        if len(TASKS[own_task]) > 2 and np.bincount(decided).max() >= _COLLAPSED * len(decided):
            stage = list(TASKS[own_task])[np.bincount(decided).argmax()]
            doubts.append(f"The night collapsed to one stage, {stage}. Check the signal.")
    table = pd.DataFrame(
        {"onset_s": np.arange(night.n_epochs) * round(EPOCH_S), "stage": classes[predicted]}
    )
    table[[f"p_{name}" for name in TASKS[task]]] = odds
    return table, [
        *_doubts_of_length(usable, periods),
        *dict.fromkeys(doubts),
        *_doubts_of_model(model),
    ]


def _features(night: Night, model: Model) -> FloatArray:
    table = compute_features(night, model.features.versions)
    columns, absent = (
        dict(zip(table.names, table.values.T, strict=True)),
        np.full(night.n_epochs, np.nan),
    )
    return np.column_stack([columns.get(name, absent) for name in model.features.names]).astype(
        np.float32
    )


def _reset_times(window: FloatArray, names: list[str]) -> None:
    """Time counts from the period's start, and a nap is the start of a night, not a whole one."""
    epochs = np.arange(len(window))
    length = len(window) if len(window) >= _SHORT_H * HOUR else _USUAL_H * HOUR
    times = {
        "time_elapsed": (epochs + 0.5) / HOUR,
        "time_share": (epochs + 0.5) / length,
        "goldammer_time_index": epochs,
    }
    for name in times.keys() & names:
        window[:, names.index(name)] = times[name]


def _doubts_of_length(usable: BoolArray, periods: list[Period]) -> list[str]:
    known, doubts = np.concatenate([usable[period.staged] for period in periods]), []
    if periods[0].guessed:
        starts = ", ".join(f"{period.staged.start / HOUR:.1f} h" for period in periods)
        doubts.append(
            f"It lasts over {LONGEST_NIGHT_H} h, so at most the calmest {REST_H} h of each day "
            f"were staged, from {starts}. Give --lights-off and --lights-on to choose the night."
        )
    if 1 - known.mean() > _MUCH_UNSCORED:
        doubts.append(f"{1 - known.mean():.0%} of the night has no usable signal, and is unscored.")
    if 0 < known.sum() < _SHORT_H * HOUR:
        doubts.append(
            f"Only {known.sum() * 60 / HOUR:g} min can be staged. Each epoch is judged against the "
            "rest of its night, so a short recording is staged less well."
        )
    return doubts


def _doubts_of_model(model: Model) -> list[str]:
    changed = [
        name for name, version in model.features.versions.items() if GROUPS[name].version != version
    ]
    return [
        f"The features {name} have been corrected since this model was trained." for name in changed
    ]
