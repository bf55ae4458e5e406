"""Agreement between scored and predicted classes. What is undefined is NaN, never zero."""

from collections.abc import Sequence

import numpy as np

from somnoflow.arrays import FloatArray, IntArray


def confusion_matrix(truth: IntArray, predicted: IntArray, n_classes: int) -> IntArray:
    """Counts, with a row per true class and a column per predicted class."""
    cells = truth.astype(np.int64) * n_classes + predicted
    return np.bincount(cells, minlength=n_classes**2).reshape(n_classes, n_classes)


def kappa(confusion: IntArray | FloatArray) -> float:
    """Cohen's kappa. It is undefined when both sides give one and the same class throughout."""
    counts = confusion.astype(np.float64)
    total = counts.sum()
    by_chance = counts.sum(axis=0) @ counts.sum(axis=1)
    return _share(total * np.trace(counts) - by_chance, total**2 - by_chance)


def scores(confusion: IntArray, classes: Sequence[str]) -> dict[str, float]:
    """Kappa, accuracy, and each class's sensitivity, specificity, precision and F1."""
    total = confusion.sum()
    result = {"kappa": kappa(confusion), "accuracy": _share(np.trace(confusion), total)}
    for index, name in enumerate(classes):
        hits = confusion[index, index]
        true, called = confusion[index].sum(), confusion[:, index].sum()
        result[f"sensitivity_{name}"] = _share(hits, true)
        result[f"specificity_{name}"] = _share(total - true - called + hits, total - true)
        result[f"precision_{name}"] = _share(hits, called)
        result[f"f1_{name}"] = _share(2 * hits, true + called) if true else np.nan
    return result


def _share(part: float, whole: float) -> float:
    return float(part / whole) if whole else np.nan
