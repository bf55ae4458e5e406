"""ROC and precision-recall curves, and the calibration error of probabilities.

There is a curve for each model, night and class, and for one night scikit-learn's `roc_curve` takes
ten times as long.
"""

from dataclasses import dataclass

import numpy as np

from somnoflow.support.arrays import BoolArray, FloatArray, IntArray

_CALIBRATION_BINS = 10


@dataclass(frozen=True)
class Curve:
    """The ROC and precision-recall curves of one class against the rest.

    There is a point for each distinct score, from the highest down. A score at or above the point's
    threshold is called positive.
    """

    threshold: FloatArray
    sensitivity: FloatArray
    false_positive_rate: FloatArray
    precision: FloatArray

    @classmethod
    def of(cls, scores: FloatArray, positive: BoolArray) -> "Curve | None":
        """The curve, or None unless there are both positive and negative epochs."""
        if positive.all() or not positive.any():
            return None
        order = np.argsort(-scores, kind="stable")
        descending = scores[order]
        last_of_ties = np.flatnonzero(np.diff(descending, append=-np.inf))
        n_called = last_of_ties + 1
        true_positives = np.cumsum(positive[order])[last_of_ties]
        false_positives = n_called - true_positives
        return cls(
            threshold=descending[last_of_ties],
            sensitivity=true_positives / true_positives[-1],
            false_positive_rate=false_positives / false_positives[-1],
            precision=true_positives / n_called,
        )

    @property
    def roc_area(self) -> float:
        """The area under the ROC curve (AUC)."""
        return float(np.trapezoid(np.r_[0, self.sensitivity], np.r_[0, self.false_positive_rate]))

    @property
    def pr_area(self) -> float:
        """The average precision. Straight lines between the points would overstate the area."""
        return float(np.diff(self.sensitivity, prepend=0) @ self.precision)

    def thinned(self, most: int) -> dict[str, FloatArray]:
        """The curve's columns at no more than `most` points, spread evenly along the ROC curve."""
        distance = self.sensitivity + self.false_positive_rate
        points = np.unique(np.searchsorted(distance, np.linspace(0, distance[-1], most)))
        return {name: values[points] for name, values in vars(self).items()}


def calibration_error(probabilities: FloatArray, truth: IntArray) -> float:
    """The expected calibration error, over ten bins of confidence.

    It is the mean gap between the likeliest class's probability and how often that class is right.
    """
    confidence = probabilities.max(axis=1)
    correct = probabilities.argmax(axis=1) == truth
    bins = np.minimum(confidence * _CALIBRATION_BINS, _CALIBRATION_BINS - 1).astype(int)
    gaps = np.bincount(bins, weights=confidence - correct)
    return float(np.abs(gaps).sum() / len(truth))
