"""Our stager, the default: an `Ensemble`, calibrated on people that it was not fitted on."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Self

import numpy as np
import scipy
from pydantic import (
    Field,
    JsonValue,
    PositiveFloat,
    PositiveInt,
    PrivateAttr,
    SerializerFunctionWrapHandler,
    model_serializer,
)

from somnoflow.evaluation.folds import person_folds
from somnoflow.hypnogram import NO_CLASS, TASKS, merging, to_classes
from somnoflow.models.constants import Share
from somnoflow.models.stagers.ensemble import (
    TRANSFORMS,
    WIDE_TRANSFORMS,
    Ensemble,
    EnsembleSettings,
    TrainingEpochs,
)
from somnoflow.models.stagers.stager import Stager, Training, expert_nights
from somnoflow.support.arrays import FloatArray, IntArray

_FEWEST_PEOPLE_TO_CALIBRATE = 4
_MOST_CALIBRATION_NIGHTS_PER_HALF = 50
# Used when there are too few people to hold any out. Larger cohorts give about this.
_USUAL_SHARPNESS = 0.5
# Stored fits from before these parameters must keep their keys.
_OMITTED_AT_DEFAULT = ("wide_context", "shrinkage", "tree_weight", "adapt")


class OurStager(Stager):
    """Discriminants and boosted trees, adapted to each night, with calibrated probabilities."""

    transforms = ("raw",)
    takes_weights = True

    trees: PositiveInt = 150
    balance: Share = 0.15
    """0 decides by the probabilities, and 1 as if all classes were equally common."""
    max_epochs: Annotated[int, Field(ge=100)] = 200_000
    wide_context: bool = False
    """Also see each feature smoothed over 5 epochs, and its z-score smoothed over 30."""
    shrinkage: Annotated[float, Field(gt=0, le=1)] = 0.3
    """Of the discriminants' covariance. With a hundred nights or more, 0.1 does better."""
    tree_weight: PositiveFloat = 1.0
    """The weight of the trees' vote. Each of the two discriminants has 1."""
    adapt: bool = True
    """Whether to refine the votes by a discriminant that is fitted on the night being staged."""

    _ensemble: Ensemble = PrivateAttr()
    # The factor on the ensemble's log odds that calibrates them: one over a temperature.
    _sharpness: float = PrivateAttr()
    # A matrix of 0 and 1 that sums the ensemble's classes into the task's.
    _merge: FloatArray = PrivateAttr()

    @model_serializer(mode="wrap")
    def _dump(self, dump: SerializerFunctionWrapHandler) -> dict[str, JsonValue]:
        parameters = dump(self)
        for name in _OMITTED_AT_DEFAULT:
            if getattr(self, name) == OurStager.model_fields[name].default:
                parameters.pop(name, None)
        return parameters

    @property
    def _settings(self) -> EnsembleSettings:
        return EnsembleSettings(
            n_trees=self.trees,
            transforms=WIDE_TRANSFORMS if self.wide_context else TRANSFORMS,
            shrinkage=self.shrinkage,
        )

    def fit(self, training: Training) -> Self:
        training.labels()  # Refuses a fold that has only one class.
        task = _task_to_learn(training.task)
        self._merge = np.eye(training.n_classes)[merging(task, training.task)]

        epochs = TrainingEpochs.of(training, self._settings.transforms, self.max_epochs)
        self._ensemble = Ensemble.fit(training, epochs, task, self._settings)
        self._sharpness = self._calibrate(training, epochs, task)
        return self

    def predict_proba(self, night: FloatArray) -> FloatArray:
        log_odds = self._ensemble.log_odds(night, self.tree_weight, self.adapt)
        return scipy.special.softmax(self._sharpness * log_odds, axis=1) @ self._merge

    def decide(self, probabilities: FloatArray) -> IntArray:
        class_shares = self._ensemble.priors @ self._merge
        return (probabilities / class_shares**self.balance).argmax(axis=1)

    def merged(self, fitted_task: str, task: str) -> Self:
        """A stager for a coarser task that shares this one's fit, and so its room in a model file.

        It sums the probabilities before it decides. Merging the decisions would favour the classes
        that were not split.

        Raises:
            ValueError: The classes of `fitted_task` do not merge into those of `task`.
        """
        positions = merging(fitted_task, task)
        if positions is None:
            raise ValueError(f"the classes of {fitted_task} do not merge into those of {task}")
        coarser = self.model_copy()
        coarser._merge = self._merge @ np.eye(len(TASKS[task]))[positions]
        return coarser

    def _calibrate(self, training: Training, epochs: TrainingEpochs, task: str) -> float:
        """The best sharpness under two-fold cross-validation by person, with half the trees.

        Only the experts' nights are predicted. Other people's nights are trained on in both folds.
        """
        nights = epochs.scored_nights
        experts = expert_nights(training, nights)
        subjects = [training.subjects[night] for night in experts]
        if len(set(subjects)) < _FEWEST_PEOPLE_TO_CALIBRATE:
            return _USUAL_SHARPNESS

        settings = replace(self._settings, n_trees=max(self.trees // 2, 1))
        log_odds = []
        classes = []
        weights = []
        for test in reversed(_halves_by_person(experts, subjects, training.seed)):
            tested_people = {training.subjects[night] for night in test}
            train = [night for night in nights if training.subjects[night] not in tested_people]
            ensemble = Ensemble.fit(training, epochs.from_nights(train), task, settings)
            for night in test[:_MOST_CALIBRATION_NIGHTS_PER_HALF]:
                labels = to_classes(training.stages[night], task)
                log_odds.append(
                    ensemble.log_odds(training.nights[night], self.tree_weight, self.adapt)
                )
                classes.append(labels)
                weights.append(np.full(len(labels), training.weight_of(night)))
        return _best_sharpness(
            np.concatenate(log_odds), np.concatenate(classes), np.concatenate(weights)
        )


def _task_to_learn(task: str) -> str:
    """The coarsest task of three classes or more whose classes merge into those of `task`.

    REM resembles wake, so learning to tell it apart helps even when only wake is asked for.
    """
    for finer_task in ("stages3", "stages4"):
        if merging(finer_task, task) is not None:
            return finer_task
    return "stages5"


def _halves_by_person(nights: Sequence[int], subjects: Sequence[str], seed: int) -> list[list[int]]:
    """Split the nights, whose people are `subjects`, into two halves that share no person."""
    folds = person_folds(subjects, 2, seed)
    return [[nights[position] for position in fold.test] for fold in folds]


def _best_sharpness(log_odds: FloatArray, classes: IntArray, weights: FloatArray) -> float:
    """The factor on the log odds that makes the true classes likeliest (temperature scaling)."""
    scored = np.flatnonzero(classes != NO_CLASS)

    def cross_entropy(sharpness: float) -> float:
        log_probabilities = scipy.special.log_softmax(sharpness * log_odds, axis=1)
        return -np.average(log_probabilities[scored, classes[scored]], weights=weights[scored])

    return float(
        scipy.optimize.minimize_scalar(cross_entropy, bounds=(0.05, 2.0), method="bounded").x
    )
