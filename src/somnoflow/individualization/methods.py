"""The four methods of choosing the index person's training people.

| Method | Chooses by | Scored on |
|---|---|---|
| oracle | all the person's labels | the same labels, so it is optimistic |
| calibrated | the person's first night, or first part of the night | the rest |
| unsupervised | likeness of features and covariates | all the labels |
| control | the labels, shifted in time | the same shifted labels |
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from somnoflow.evaluation.agreement import confusion_matrix, kappa
from somnoflow.evaluation.protocols import seeded_by_name
from somnoflow.hypnogram import NO_CLASS, TASKS, Stage, to_classes
from somnoflow.individualization import similarity
from somnoflow.individualization.labels import calibration_split, shifted_places
from somnoflow.individualization.predictors import Predictor
from somnoflow.individualization.search import Step, final_subset, floating_search
from somnoflow.models.stagers.cross_validation import LazyNight, probability_columns
from somnoflow.support.arrays import BoolArray, FloatArray, IntArray, TextArray


@dataclass(frozen=True)
class Choice:
    """What one method chose for one person, and how that subset stages them."""

    method: str
    steps: list[Step]
    predictions: pd.DataFrame
    """With an empty subset there is no `predicted`, and the general model's stands in later."""
    distances: list[float] = field(default_factory=list)
    """For `unsupervised`, that of each step's person."""


@dataclass(frozen=True)
class IndexPerson:
    name: str
    nights: Mapping[int, LazyNight]
    """By position in the run."""
    others: Sequence[int]
    """The people who can be chosen."""
    predictor: Predictor
    task: str
    max_people: int

    def unsupervised(self, own: Sequence[FloatArray], others: Sequence[FloatArray]) -> Choice:
        """Take the nearest people. See `similarity.distances` for the arguments."""
        distances = similarity.distances(own, others)
        nearest = np.argsort(distances, kind="stable")[: self.max_people]
        steps = []
        chosen = []
        for place in nearest:
            chosen.append(self.others[place])
            steps.append(Step("add", chosen[-1], np.nan, tuple(sorted(chosen))))
        stages = self._stages()
        every_epoch = np.ones(len(stages), dtype=bool)
        predictions = self._predictions("unsupervised", steps, stages, every_epoch)
        return Choice("unsupervised", steps, predictions, distances[nearest].tolist())

    def oracle(self) -> Choice:
        stages = self._stages()
        scored = to_classes(stages, self.task) != NO_CLASS
        return self._search("oracle", stages, choosing=scored, scoring=scored)

    def control(self, seed: int) -> Choice:
        places = shifted_places(self._labels(), seeded_by_name(seed, self.name))
        stages = self._stages()[places]
        scored = to_classes(stages, self.task) != NO_CLASS
        return self._search("control", stages, choosing=scored, scoring=scored)

    def calibrated(self, share: float, gap_epochs: int) -> Choice | None:
        """None if the person has too few scored epochs."""
        sides = calibration_split(self._labels(), share, gap_epochs)
        if sides is None:
            return None
        choosing, scoring = sides
        return self._search("calibrated", self._stages(), choosing, scoring)

    def _stages(self) -> TextArray:
        return np.concatenate([night.stages for night in self.nights.values()])

    def _labels(self) -> list[IntArray]:
        return [to_classes(night.stages, self.task) for night in self.nights.values()]

    def _search(
        self, method: str, stages: TextArray, choosing: BoolArray, scoring: BoolArray
    ) -> Choice:
        rows = np.flatnonzero(choosing)
        truth = to_classes(stages, self.task)[rows]
        n_classes = len(TASKS[self.task])

        def kappa_of(subset: tuple[int, ...]) -> float:
            return kappa(confusion_matrix(truth, self.predictor.classes(subset)[rows], n_classes))

        steps = floating_search(self.others, kappa_of, self.max_people)
        return Choice(method, steps, self._predictions(method, steps, stages, scoring))

    def _predictions(
        self, method: str, steps: list[Step], stages: TextArray, scoring: BoolArray
    ) -> pd.DataFrame:
        classes = np.array([*TASKS[self.task], Stage.UNSCORED.value])
        epochs = [
            night.first_epoch + np.arange(len(night.stages), dtype=np.int32)
            for night in self.nights.values()
        ]
        columns = {
            "model": method,
            "night": np.repeat(list(self.nights), list(map(len, epochs))),
            "epoch": np.concatenate(epochs),
            "stage": stages,
            "truth": classes[to_classes(stages, self.task)],
        }
        subset = final_subset(steps)
        if subset:
            staged = self.predictor.staged(subset)
            columns["predicted"] = classes[staged.classes]
            columns |= probability_columns(staged.probabilities, self.task)
        return pd.DataFrame(columns)[scoring]
