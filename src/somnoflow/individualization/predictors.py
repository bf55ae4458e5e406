"""Two ways to stage the index person from a subset of the others: fit anew, or pool votes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from somnoflow.hypnogram import NO_CLASS, TASKS, to_classes
from somnoflow.individualization.search import Subset
from somnoflow.models.stagers.cross_validation import LazyNight, Learner
from somnoflow.support.arrays import FloatArray, IntArray

# Votes are whole numbers, so that they are small and their sums do not depend on the order. This
# total is a multiple of the usual numbers of trees.
FULL_VOTE = 240


@dataclass(frozen=True)
class Staged:
    """By epoch, with a person's nights end to end."""

    probabilities: FloatArray
    classes: IntArray

    @property
    def votes(self) -> IntArray:
        return np.rint(self.probabilities * FULL_VOTE).astype(np.uint8)


def fit_and_stage(
    learner: Learner, training: Sequence[LazyNight], people: Sequence[Sequence[LazyNight]]
) -> list[Staged]:
    """Fit once, on the training nights, and stage each of the people."""
    stages = np.concatenate([night.stages for night in training])
    classes_seen = np.setdiff1d(to_classes(stages, learner.task), NO_CLASS)
    if len(classes_seen) == 1:  # Such as someone who never slept.
        return [_always(classes_seen[0], nights, learner.task) for nights in people]
    stager = learner.fit(training)
    staged = []
    for nights in people:
        probabilities = [stager.predict_proba(night.values) for night in nights]
        classes = [stager.decide(of_night) for of_night in probabilities]
        staged.append(Staged(np.concatenate(probabilities), np.concatenate(classes)))
    return staged


def _always(label: int, nights: Sequence[LazyNight], task: str) -> Staged:
    classes = np.full(sum(len(night.stages) for night in nights), label)
    return Staged(np.eye(len(TASKS[task]))[classes], classes)


@dataclass
class Refitting:
    """The paper's model: one learner on the subset's epochs together."""

    learner: Learner
    others: Mapping[int, Sequence[LazyNight]]
    index_nights: Sequence[LazyNight]
    cache: dict[Subset, IntArray] = field(default_factory=dict)
    """The classes of the subsets tried so far. It serves all of this person's searches."""

    def classes(self, subset: Subset) -> IntArray:
        if subset not in self.cache:
            self.cache[subset] = self.staged(subset).classes.astype(np.int8)
        return self.cache[subset]

    def staged(self, subset: Subset) -> Staged:
        training = [night for person in subset for night in self.others[person]]
        return fit_and_stage(self.learner, training, [self.index_nights])[0]


@dataclass(frozen=True)
class Pooling:
    """Each person's own model votes, and all count alike."""

    votes: Mapping[int, IntArray]
    """By person, then epoch and class."""

    def classes(self, subset: Subset) -> IntArray:
        return self._total(subset).argmax(axis=1)

    def staged(self, subset: Subset) -> Staged:
        total = self._total(subset)
        return Staged(total / total.sum(axis=1, keepdims=True), total.argmax(axis=1))

    def _total(self, subset: Subset) -> IntArray:
        total = self.votes[subset[0]].astype(np.int32)
        for person in subset[1:]:
            total += self.votes[person]
        return total


Predictor = Refitting | Pooling
"""Stages the index person from a subset. It never reads the index person's stages."""
