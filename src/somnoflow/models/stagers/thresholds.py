"""Choosing the decision threshold of a two-class stager. The first class is the positive one."""

from typing import Literal

import numpy as np
from pydantic import PrivateAttr

from somnoflow.hypnogram import NO_CLASS, TASKS
from somnoflow.models.stagers.stager import Stager
from somnoflow.support.arrays import BoolArray, FloatArray, IntArray, TextArray

_MOST_THRESHOLDS_TRIED = 200


def best_threshold(
    scores: FloatArray, positive: BoolArray, groups: TextArray | IntArray | None = None
) -> float:
    """The threshold with the best kappa, when a score above it is called positive.

    Kappa is pooled over all epochs or, if each epoch's group is given, averaged over the groups.
    If all the scores are equal, the threshold is 0.5.
    """
    distinct = np.unique(scores)
    midpoints = (distinct[1:] + distinct[:-1]) / 2
    if not len(midpoints):
        return 0.5
    evenly_spread = np.linspace(0, len(midpoints) - 1, _MOST_THRESHOLDS_TRIED).astype(int)
    thresholds = midpoints[np.unique(evenly_spread)]
    if groups is None:
        return float(thresholds[_kappas(scores, positive, thresholds).argmax()])
    kappas = []
    for group in np.unique(groups):
        in_group = groups == group
        kappas.append(_kappas(scores[in_group], positive[in_group], thresholds))
    return float(thresholds[np.mean(kappas, axis=0).argmax()])


def _kappas(scores: FloatArray, positive: BoolArray, thresholds: FloatArray) -> FloatArray:
    """Cohen's kappa at each threshold."""
    true_positives = _count_reaching(scores[positive], thresholds)
    false_positives = _count_reaching(scores[~positive], thresholds)
    true_negatives = np.sum(~positive) - false_positives
    accuracy = (true_positives + true_negatives) / len(scores)
    called_share = (true_positives + false_positives) / len(scores)
    true_share = positive.mean()
    by_chance = called_share * true_share + (1 - called_share) * (1 - true_share)
    return (accuracy - by_chance) / np.maximum(1 - by_chance, 1e-12)


def _count_reaching(scores: FloatArray, thresholds: FloatArray) -> IntArray:
    return len(scores) - np.searchsorted(np.sort(scores), thresholds)


class ThresholdedStager(Stager):
    """A stager that, with two classes, puts a threshold on the first class's probability.

    With more classes it takes the likeliest.
    """

    threshold: Literal["half", "training", "test"] = "training"
    """`half` is 0.5. `training` has the best kappa on the training epochs. `test` is chosen on the
    test results, as in the papers, and is marked optimistic.
    """

    _cut: float = PrivateAttr(0.5)

    def test_threshold(self) -> str | None:
        return "pooled" if self.threshold == "test" else None

    def can_do(self, task: str) -> bool:
        return self.threshold != "test" or len(TASKS[task]) == 2

    def choose_cut(
        self, probabilities: FloatArray, classes: IntArray, groups: TextArray | None = None
    ) -> None:
        """Set the threshold from the training epochs' probabilities and true classes."""
        self._cut = 0.5
        if self.threshold == "training" and probabilities.shape[1] == 2:
            scored = classes != NO_CLASS
            self._cut = best_threshold(probabilities[scored, 0], classes[scored] == 0, groups)

    def decide(self, probabilities: FloatArray) -> IntArray:
        if probabilities.shape[1] == 2:
            return np.where(probabilities[:, 0] > self._cut, 0, 1)
        return probabilities.argmax(axis=1)
