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
from somnoflow.hypnogram import TASKS

ALL = "(all)"
"""In place of a cohort or a recording, for figures that pool them."""
_POOLED_POINTS, _NIGHT_POINTS = 201, 21


@dataclass
class Rows:
    metrics: list[dict[str, Any]] = field(default_factory=list)
    summary: list[dict[str, Any]] = field(default_factory=list)
    confusion: list[pd.DataFrame] = field(default_factory=list)
    curves: list[pd.DataFrame] = field(default_factory=list)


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
    nights = []
    for (cohort, name), night in predictions.groupby(["cohort", "recording"]):
        night = night.sort_values("epoch")
        folds = night["fold"].unique()
        who = {"cohort": cohort, "subject": night["subject"].iloc[0], "recording": name}
        figures = _figures(
            rows, night, {**labels, "cohort": cohort, "recording": name}, _NIGHT_POINTS
        )
        truth, predicted, _ = as_arrays(night, task)
        stages = night["stage"].to_numpy(str)
        errors = sleep_errors(
            night["epoch"].to_numpy(), stages, truth, predicted, list(TASKS[task])
        )
        nights.append(
            {**labels, **who, "fold": folds[0] if len(folds) == 1 else -1} | figures | errors
        )
    rows.metrics += nights

    metrics = pd.DataFrame(nights)
    cohorts = list(metrics["cohort"].unique())
    for cohort in cohorts + [ALL] * (len(cohorts) > 1):
        own, epochs = (
            one if cohort == ALL else one[one["cohort"] == cohort] for one in (metrics, predictions)
        )
        pooled = _figures(
            rows, epochs, {**labels, "cohort": cohort, "recording": ALL}, _POOLED_POINTS
        )
        summary = {**labels, "cohort": cohort, **extras, "people": own["subject"].nunique()}
        summary |= {"nights": int(own["kappa"].count()), "epochs": pooled.pop("epochs")}
        for name in ("kappa", "accuracy"):
            low, high = bootstrap_interval(own[name], own["subject"], seed)
            summary |= {name: own[name].mean(), f"{name}_sd": own[name].std()}
            summary |= {f"{name}_low": low, f"{name}_high": high}
        summary |= {f"absolute_{name}": own[name].abs().mean() for name in ERRORS}
        rows.summary.append(summary | {f"pooled_{name}": value for name, value in pooled.items()})


def _figures(
    rows: Rows, predictions: pd.DataFrame, labels: dict[str, Any], points: int
) -> dict[str, float]:
    """The scores of these epochs. Their confusion matrix and curves are added to `rows`."""
    classes = list(TASKS[labels["task"]])
    truth, predicted, probabilities = as_arrays(predictions, labels["task"])
    confusion = confusion_matrix(truth, predicted, len(classes))
    cells = {"truth": np.repeat(classes, len(classes)), "predicted": classes * len(classes)}
    rows.confusion.append(pd.DataFrame(labels | cells | {"epochs": confusion.ravel()}))
    figures = {"epochs": len(truth)} | scores(confusion, classes)
    for index, name in enumerate(classes):
        curve = Curve.of(probabilities[:, index], truth == index)
        figures[f"roc_auc_{name}"] = curve.roc_area if curve else np.nan
        figures[f"pr_auc_{name}"] = curve.pr_area if curve else np.nan
        if curve:
            rows.curves.append(pd.DataFrame(labels | {"class": name} | curve.thinned(points)))
    return figures | {"calibration_error": calibration_error(probabilities, truth)}
