"""Fitting a stager on one fold's training nights, and predicting its test nights."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from somnoflow.evaluation.folds import Split
from somnoflow.evaluation.protocols import NightId, Protocol, seeded_by_name
from somnoflow.evaluation.tables import Coded
from somnoflow.hypnogram import NO_CLASS, TASKS, Stage, StageProbabilities, to_classes
from somnoflow.models.stagers.stager import Checkpoints, Stager, Training
from somnoflow.models.stagers.thresholds import best_threshold
from somnoflow.support.arrays import BoolArray, FloatArray, IntArray, TextArray
from somnoflow.support.deferred import pd

_EPOCHS_PER_SAMPLED_RUN = 10


@dataclass(frozen=True)
class LazyNight:
    """A night's stages, and features that are read only when they are asked for."""

    id: NightId
    first_epoch: int
    """Where its window begins in the recording."""
    stages: TextArray
    read: Callable[[], FloatArray]
    weight: float | None = None
    """For a night that is for training only."""
    model_labels: StageProbabilities | None = None
    """In place of the stages, which are then all unscored."""

    @property
    def values(self) -> FloatArray:
        """By epoch and feature."""
        return self.read()


class NightValues(Sequence[FloatArray]):
    """The nights' features as a sequence, so that a cohort need not fit in memory."""

    def __init__(self, nights: Iterable[LazyNight]) -> None:
        self._nights = list(nights)

    def __len__(self) -> int:
        return len(self._nights)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return NightValues(self._nights[index])
        return self._nights[index].values


@dataclass(frozen=True)
class Learner:
    """An unfitted stager, and what it is to learn from which features."""

    stager: Stager
    features: Sequence[str]
    task: str
    seed: int

    def fit(self, nights: Sequence[LazyNight], checkpoints: Checkpoints | None = None) -> Stager:
        """A fitted copy of the stager."""
        training = Training(
            nights=NightValues(nights),
            stages=[self._stages_of(night) for night in nights],
            subjects=[night.id.subject for night in nights],
            features=self.features,
            task=self.task,
            seed=self.seed,
            checkpoints=checkpoints,
        )
        if any(night.weight for night in nights):
            training = replace(
                training,
                training_only=[night.weight is not None for night in nights],
                probabilities=[night.model_labels for night in nights],
            )
            if self.stager.takes_weights:
                training = replace(training, weights=[night.weight or 1.0 for night in nights])
        return self.stager.model_copy(deep=True).fit(training)

    def _stages_of(self, night: LazyNight) -> TextArray:
        stages = night.model_labels.stages(self.task) if night.model_labels else night.stages
        if night.weight is None or self.stager.takes_weights:
            return stages
        return np.where(self._sampled(night, night.weight), stages, Stage.UNSCORED.value)

    def _sampled(self, night: LazyNight, share: float) -> BoolArray:
        """That share of a night's epochs, evenly spread, in runs that keep their transitions."""
        runs = np.arange(len(night.stages)) // _EPOCHS_PER_SAMPLED_RUN
        phase = seeded_by_name(self.seed, night.id.name).random()
        return np.floor((runs + 1) * share + phase) > np.floor(runs * share + phase)


def fit_and_predict(
    learner: Learner,
    nights: Mapping[int, LazyNight],
    split: Split,
    protocol: Protocol,
    checkpoints: Checkpoints | None = None,
) -> pd.DataFrame:
    """A row per scored test epoch: `night`, `epoch`, `stage`, `truth`, `predicted` and `p_*`."""
    labels = {}
    tested = {}
    for position in split.test:
        night = nights[position]
        labels[position] = to_classes(night.stages, learner.task)
        tested[position] = protocol.tested_epochs(labels[position], night.id.name, split.fold)

    stager = None
    if not (protocol.name == "within-night" and _has_one_class(labels[split.test[0]])):
        training = [_hiding(nights[position], tested.get(position)) for position in split.train]
        stager = learner.fit(training, checkpoints)

    tables = []
    for position in split.test:
        night = nights[position]
        truth = labels[position]
        if stager is None:  # A night of one class has nothing to learn, and no kappa.
            probabilities: FloatArray = np.eye(len(TASKS[learner.task]))[truth]
            predicted = truth
        else:
            probabilities = stager.predict_proba(night.values)
            predicted = stager.decide(probabilities)
        only = tested[position]
        rows = np.flatnonzero(truth != NO_CLASS if only is None else only)
        table = prediction_table(
            task=learner.task,
            nights=np.full(len(rows), position),
            epochs=night.first_epoch + rows,
            stages=night.stages[rows],
            truth=truth[rows],
            predicted=predicted[rows],
            probabilities=probabilities[rows],
        )
        tables.append(table)
    return pd.concat(tables)


def prediction_table(
    task: str,
    nights: IntArray,
    epochs: IntArray,
    stages: TextArray,
    truth: IntArray,
    predicted: IntArray,
    probabilities: FloatArray,
) -> pd.DataFrame:
    """A fit's table, from arrays by epoch. `truth` and `predicted` are positions of classes."""
    classes = pd.Index(list(TASKS[task]))
    columns = {
        "night": nights,
        "epoch": epochs.astype(np.int32),
        "stage": stages,
        "truth": classes.take(truth),
        "predicted": classes.take(predicted),
        **probability_columns(probabilities, task),
    }
    return pd.DataFrame(columns)


def probability_columns(probabilities: FloatArray, task: str) -> dict[str, FloatArray]:
    by_class = probabilities.astype(np.float32).T
    return {f"p_{name}": column for name, column in zip(TASKS[task], by_class, strict=True)}


def with_names(
    predictions: pd.DataFrame, nights: Sequence[NightId], categorical: bool = False
) -> pd.DataFrame:
    """In order, and with each night's cohort, subject and name in place of its position."""
    table = predictions.sort_values(["night", "epoch"], ignore_index=True)
    names = pd.DataFrame(nights).rename(columns={"name": "recording"})
    if categorical:
        names = names.astype("category")
    of_each_row = names[["cohort", "subject", "recording"]].take(table.pop("night"))
    return pd.concat([of_each_row.reset_index(drop=True), table], axis=1)


def thresholded_on_test(predictions: pd.DataFrame, task: str, kappa: str) -> pd.DataFrame:
    """Predict again with the threshold that is best on these very epochs, as some papers do.

    That is optimistic. `kappa` is "pooled", or "mean" for the mean over nights.
    """
    coded = Coded.of(predictions, task)
    nights = None
    if kappa == "mean":
        nights = predictions.groupby(["cohort", "recording"], observed=True).ngroup().to_numpy()
    scores = coded.probabilities[:, 0]
    threshold = best_threshold(scores, coded.truth == 0, nights)
    looked_for, other = TASKS[task]
    return predictions.assign(predicted=np.where(scores > threshold, looked_for, other))


def _has_one_class(labels: IntArray) -> bool:
    return len(set(labels) - {NO_CLASS}) < 2


def _hiding(night: LazyNight, test_epochs: BoolArray | None) -> LazyNight:
    """The night without the stages of its test epochs."""
    if test_epochs is None:
        return night
    return replace(night, stages=np.where(test_epochs, Stage.UNSCORED.value, night.stages))
