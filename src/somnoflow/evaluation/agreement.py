"""Agreement between scored and predicted classes. What is undefined is NaN, never zero.

A search scores thousands of fits, and scikit-learn's `confusion_matrix` takes fifty times as long
or more. Its other scores take labels, and cannot be had from counts that were added up.
"""

from collections.abc import Sequence

import numpy as np

from somnoflow.support.arrays import FloatArray, IntArray


def confusion_matrix(truth: IntArray, predicted: IntArray, n_classes: int) -> IntArray:
    """Counts, with a row per true class and a column per predicted class."""
    cells = truth.astype(np.int64) * n_classes + predicted
    return np.bincount(cells, minlength=n_classes**2).reshape(n_classes, n_classes)


def kappa(confusion: IntArray | FloatArray) -> float:
    """Cohen's kappa. It is NaN when both sides give one and the same class throughout."""
    counts = confusion.astype(np.float64)
    total = counts.sum()
    # Both are shares of the epochs, multiplied by the total squared.
    agreed = total * np.trace(counts)
    by_chance = counts.sum(axis=0) @ counts.sum(axis=1)
    return ratio_or_nan(agreed - by_chance, total**2 - by_chance)


def scores(confusion: IntArray, classes: Sequence[str]) -> dict[str, float]:
    """Kappa, accuracy, and each class's sensitivity, specificity, precision and F1."""
    total = confusion.sum()
    result = {"kappa": kappa(confusion), "accuracy": ratio_or_nan(np.trace(confusion), total)}
    for index, name in enumerate(classes):
        n_true = confusion[index].sum()
        n_predicted = confusion[:, index].sum()
        true_positives = confusion[index, index]
        true_negatives = total - n_true - n_predicted + true_positives
        f1 = ratio_or_nan(2 * true_positives, n_true + n_predicted)
        result[f"sensitivity_{name}"] = ratio_or_nan(true_positives, n_true)
        result[f"specificity_{name}"] = ratio_or_nan(true_negatives, total - n_true)
        result[f"precision_{name}"] = ratio_or_nan(true_positives, n_predicted)
        result[f"f1_{name}"] = f1 if n_true else np.nan
    return result


def ratio_or_nan(numerator: float, denominator: float) -> float:
    """The ratio, or NaN if the denominator is 0."""
    return float(numerator / denominator) if denominator else np.nan
