"""How well a score ranks one class against the rest, and how well it states its own odds."""

from dataclasses import dataclass

import numpy as np

from somnoflow.arrays import BoolArray, FloatArray, IntArray

_CALIBRATION_BINS = 10


@dataclass(frozen=True)
class Curve:
    """A point per distinct score, from the highest down. At or above it is called positive."""

    threshold: FloatArray
    sensitivity: FloatArray
    false_positive_rate: FloatArray
    precision: FloatArray

    @classmethod
    def of(cls, scores: FloatArray, positive: BoolArray) -> "Curve | None":
        """None unless there are epochs of both kinds."""
        if positive.all() or not positive.any():
            return None
        order = np.argsort(-scores, kind="stable")
        last = np.flatnonzero(np.diff(scores[order], append=-np.inf))
        hits = np.cumsum(positive[order])[last]
        false = last + 1 - hits
        return cls(scores[order][last], hits / hits[-1], false / false[-1], hits / (last + 1))

    @property
    def roc_area(self) -> float:
        return float(np.trapezoid(np.r_[0, self.sensitivity], np.r_[0, self.false_positive_rate]))

    @property
    def pr_area(self) -> float:
        """The average precision, since straight lines between points would flatter it."""
        return float(np.diff(self.sensitivity, prepend=0) @ self.precision)

    def thinned(self, most: int) -> dict[str, FloatArray]:
        """At most so many points, spread evenly along the ROC curve."""
        along = self.sensitivity + self.false_positive_rate
        points = np.unique(np.searchsorted(along, np.linspace(0, along[-1], most)))
        return {name: values[points] for name, values in vars(self).items()}


def calibration_error(probabilities: FloatArray, truth: IntArray) -> float:
    """The mean gap between the confidence in the likeliest class and how often it is right."""
    confidence, right = probabilities.max(axis=1), probabilities.argmax(axis=1) == truth
    bins = np.minimum(confidence * _CALIBRATION_BINS, _CALIBRATION_BINS - 1).astype(int)
    return float(np.abs(np.bincount(bins, confidence - right)).sum() / len(truth))
