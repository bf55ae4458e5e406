"""From one model's predictions on one task to its rows of a run's tables."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from somnoflow.arrays import FloatArray, IntArray
from somnoflow.evaluation.agreement import confusion_matrix, scores
from somnoflow.evaluation.curves import Curve, calibration_error
from somnoflow.evaluation.inference import bootstrap_interval
from somnoflow.evaluation.sleep_measures import ERRORS, sleep_errors
from somnoflow.evaluation.summary_agreement import judge, sleep_pairs
from somnoflow.hypnogram import TASKS

ALL = "(all)"
"""In place of a cohort or a recording, for figures that pool them."""
_POOLED_POINTS, _NIGHT_POINTS = 201, 21
Block = tuple[Mapping[str, Any], Mapping[str, Any]]
"""Some rows of a table: the values that they share, and their columns."""


@dataclass
class Rows:
    metrics: list[dict[str, Any]] = field(default_factory=list)
    summary: list[dict[str, Any]] = field(default_factory=list)
    agreement: list[dict[str, str | float | None]] = field(default_factory=list)
    confusion: list[Block] = field(default_factory=list)
    curves: list[Block] = field(default_factory=list)


def stacked(blocks: list[Block]) -> pd.DataFrame:
    if not blocks:
        return pd.DataFrame()
    lengths = [len(next(iter(columns.values()))) for _, columns in blocks]
    shared = pd.DataFrame([values for values, _ in blocks])
    table = shared.loc[shared.index.repeat(lengths)].reset_index(drop=True)
    return table.assign(
        **{name: np.concatenate([columns[name] for _, columns in blocks]) for name in blocks[0][1]}
    )


def as_arrays(predictions: pd.DataFrame, task: str) -> tuple[IntArray, IntArray, FloatArray]:
    """Truth, predicted classes and probabilities."""
    classes = pd.Index(list(TASKS[task]))
    truth, predicted = (classes.get_indexer(predictions[name]) for name in ("truth", "predicted"))
    return truth, predicted, predictions[[f"p_{name}" for name in classes]].to_numpy(np.float64)


def add_rows(
    rows: Rows,
    predictions: pd.DataFrame,
    labels: Mapping[str, Any],
    extras: Mapping[str, Any],
    seed: int,
) -> None:
    """`labels` go into every table and hold the task. `extras` go into the summary alone."""
    task = labels["task"]
    arrays = truth, predicted, _ = as_arrays(predictions, task)
    epochs, folds = predictions["epoch"].to_numpy(), predictions["fold"].to_numpy()
    subjects, stages = predictions["subject"].array, predictions["stage"].to_numpy("U8")
    nights = []
    for (cohort, name), at in sorted(predictions.groupby(["cohort", "recording"]).indices.items()):
        at = at[np.argsort(epochs[at])]
        who = {"cohort": cohort, "subject": subjects[at[0]], "recording": name}
        own_labels = {**labels, "cohort": cohort, "recording": name}
        figures = _figures(rows, arrays, at, own_labels, _NIGHT_POINTS)
        errors = sleep_errors(epochs[at], stages[at], truth[at], predicted[at], list(TASKS[task]))
        fold = folds[at[0]] if np.ptp(folds[at]) == 0 else -1
        nights.append({**labels, **who, "fold": fold} | figures | errors)
    rows.metrics += nights
    if task.startswith("stages"):
        pairs = sleep_pairs(predictions, list(TASKS[task]))
        rows.agreement += [{**labels, **one.model_dump()} for one in judge(pairs)]

    metrics = pd.DataFrame(nights)
    cohorts = list(metrics["cohort"].unique())
    for cohort in cohorts + [ALL] * (len(cohorts) > 1):
        own = metrics[(metrics["cohort"] == cohort) | (cohort == ALL)]
        at = np.flatnonzero((predictions["cohort"] == cohort) | (cohort == ALL))
        own_labels = {**labels, "cohort": cohort, "recording": ALL}
        pooled = _figures(rows, arrays, at, own_labels, _POOLED_POINTS)
        summary = {**labels, "cohort": cohort, **extras, "people": own["subject"].nunique()}
        summary |= {"nights": int(own["kappa"].count()), "epochs": pooled.pop("epochs")}
        for name in ("kappa", "accuracy"):
            low, high = bootstrap_interval(own[name], own["subject"], seed)
            summary |= {name: own[name].mean(), f"{name}_sd": own[name].std()}
            summary |= {f"{name}_low": low, f"{name}_high": high}
        summary["trivial_accuracy"] = _trivial_accuracy(predictions, truth, at)
        summary |= {f"absolute_{name}": own[name].abs().mean() for name in ERRORS}
        rows.summary.append(summary | {f"pooled_{name}": value for name, value in pooled.items()})


def _trivial_accuracy(predictions: pd.DataFrame, truth: IntArray, at: IntArray) -> float:
    """The mean over nights for always giving the class that is commonest in these epochs."""
    epochs = predictions[["cohort", "recording"]].iloc[at]
    right = truth[at] == np.bincount(truth[at]).argmax()
    return float(epochs.assign(right=right).groupby(["cohort", "recording"])["right"].mean().mean())


def _figures(
    rows: Rows, arrays: tuple[Any, ...], at: IntArray, labels: dict[str, Any], points: int
) -> dict[str, float]:
    """The scores of these epochs. Their confusion matrix and curves are added to `rows`."""
    classes = list(TASKS[labels["task"]])
    truth, predicted, probabilities = (one[at] for one in arrays)
    confusion = confusion_matrix(truth, predicted, len(classes))
    cells = {"truth": np.repeat(classes, len(classes)), "predicted": classes * len(classes)}
    rows.confusion.append((labels, cells | {"epochs": confusion.ravel()}))
    figures = {"epochs": len(truth)} | scores(confusion, classes)
    for index, name in enumerate(classes):
        curve = Curve.of(probabilities[:, index], truth == index)
        figures[f"roc_auc_{name}"] = curve.roc_area if curve else np.nan
        figures[f"pr_auc_{name}"] = curve.pr_area if curve else np.nan
        if curve:
            rows.curves.append((labels | {"class": name}, curve.thinned(points)))
    return figures | {"calibration_error": calibration_error(probabilities, truth)}
