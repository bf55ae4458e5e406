"""A fitted scikit-learn classifier, with what is needed to save it and to get probabilities."""

from dataclasses import dataclass
from math import ceil
from typing import Any

import numpy as np
import scipy

from somnoflow.support.arrays import FloatArray, IntArray

_EPOCHS_KEPT = 200


@dataclass(frozen=True)
class FittedClassifier:
    """A fitted classifier whose classes are numbered from 0 without gaps."""

    classifier: Any
    n_classes: int
    values: FloatArray
    """A sample of the training epochs, on which a saved copy is compared with the classifier.

    For nearest neighbours it is all of them, because they are the model.
    """
    classes: IntArray

    @classmethod
    def fit(
        cls, classifier: Any, values: FloatArray, classes: IntArray, given_as: object = None
    ) -> "FittedClassifier":
        """`given_as` is the same values in another form, if the classifier is quicker with that."""
        # Some libraries refuse classes with a gap, such as 0 and 2 where 1 does not occur.
        seen, renumbered = np.unique(classes, return_inverse=True)
        classifier.fit(values if given_as is None else given_as, renumbered)
        if hasattr(classifier, "kneighbors"):
            return cls(classifier, len(seen), values, renumbered)
        step = ceil(len(values) / _EPOCHS_KEPT)
        return cls(classifier, len(seen), values[::step].copy(), renumbered[::step].copy())

    def predict_proba(self, values: FloatArray) -> FloatArray:
        """By epoch and class. They are not calibrated if the classifier has no `predict_proba`."""
        classifier = self.classifier
        if hasattr(classifier, "predict_proba"):
            return classifier.predict_proba(values)
        scores_pairs = getattr(classifier, "decision_function_shape", None) == "ovo"
        if hasattr(classifier, "decision_function") and not scores_pairs:
            return softmax_of_scores(classifier.decision_function(values))
        return np.eye(self.n_classes)[classifier.predict(values)]


def softmax_of_scores(scores: FloatArray) -> FloatArray:
    """Probabilities from scores by epoch and class. A lone score is for the second of 2 classes."""
    if scores.ndim == 1 or scores.shape[1] == 1:
        scores = np.column_stack([np.zeros(len(scores), dtype=scores.dtype), scores])
    return scipy.special.softmax(scores, axis=1)
