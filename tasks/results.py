"""Gathering a sweep's fits into the run's tables."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from somnoflow.evaluation.agreement import confusion_matrix, kappa
from somnoflow.evaluation.inference import compare_models
from somnoflow.evaluation.protocols import Split
from somnoflow.evaluation.tables import Rows, add_rows, as_arrays
from somnoflow.hypnogram import TASKS
from somnoflow.locations import Location
from somnoflow.staging.thresholds import best_threshold
from somnoflow.storage.keys import make_key
from somnoflow.storage.shelf import Kind, Shelf
from somnoflow.storage.tables import PREDICTIONS, read_table, write_table
from somnoflow.tasks.fits import FitJob

RESULTS_VERSION = 1
NESTED = "nested-winner"
_LIBRARIES = ("numpy", "scipy", "scikit-learn", "lightgbm")


@dataclass(frozen=True)
class ResultsJob:
    store_url: str
    name: str
    fits: tuple[FitJob, ...]
    simulated: bool
    """One simulated night among the others taints every figure."""
    settings: dict[str, Any]

    @property
    def key(self) -> str:
        fits = [[fit.name, *map(fit.key, fit.splits)] for fit in self.fits]
        return make_key(version=RESULTS_VERSION, fits=fits, settings=self.settings)


def write_results(job: ResultsJob) -> None:
    shelf = Shelf(Location.of(job.store_url))
    design, rows, predictions = job.fits[0].design, Rows(), []
    winners: dict[str, dict[int, str]] = {}
    for model, fit, table in _outcomes(shelf, job.fits, winners):
        labels = {
            "model": model,
            "task": fit.task,
            "protocol": fit.protocol.label(design.nights) + "-shuffled" * design.shuffle_stages,
            "optimistic": fit.optimistic,
            "simulated": job.simulated,
        }
        own = model != NESTED
        paper_kappa = fit.candidate.paper_kappa.get(fit.task, np.nan) if own else np.nan
        extras = {"paper_kappa": paper_kappa, "reference": fit.candidate.reference * own}
        add_rows(rows, table, labels, extras, design.seed)
        predictions.append(pd.DataFrame(labels | dict(table.items())))

    metrics = pd.DataFrame(rows.metrics)
    honest = metrics[~metrics["optimistic"] & (metrics["model"] != NESTED)]
    comparisons = [
        compare_models(honest[honest["task"] == task]).assign(task=task, simulated=job.simulated)
        for task in metrics["task"].unique()
    ]
    tables = {
        "predictions": pd.concat(predictions),
        "metrics": metrics,
        "summary": pd.DataFrame(rows.summary),
        "comparisons": pd.concat(comparisons),
        "confusion": pd.concat(rows.confusion),
        "curves": pd.concat(rows.curves or [pd.DataFrame()]),
    }
    draft = shelf.draft(Kind.RUNS, job.key)
    for name, table in tables.items():
        write_table(draft, f"{name}.parquet", table)
    details = {
        "cohorts": list(design.cubes),
        "cubes": list(design.cubes.values()),
        "settings": job.settings,
    }
    candidates = {
        fit.candidate.name: {
            "parameters": fit.candidate.stager().model_dump(),
            "features": fit.features,
            "transforms": fit.transforms,
        }
        for fit in job.fits
    }
    libraries = {name: version(name) for name in _LIBRARIES}
    draft.commit(details | {"candidates": candidates, "winners": winners, "libraries": libraries})


def _outcomes(
    shelf: Shelf, fits: Sequence[FitJob], winners: dict[str, dict[int, str]]
) -> Iterator[tuple[str, FitJob, pd.DataFrame]]:
    """Each model's name, job and predictions; after each task, those of its nested winner."""
    for task in dict.fromkeys(fit.task for fit in fits):
        rivals = []
        for fit in (fit for fit in fits if fit.task == task):
            table = _read(shelf, fit, [split for split in fit.splits if not split.inner])
            if over := fit.candidate.stager().test_threshold():
                _cut_on_test_results(table, task, over)
            if inner := [split for split in fit.splits if split.inner]:
                rivals.append((fit, table, _mean_kappa_by_fold(_read(shelf, fit, inner), task)))
            yield fit.candidate.name, fit, table
        if len(rivals) > 1:
            best = (
                pd.concat([kappas for *_, kappas in rivals], axis=1, ignore_index=True)
                .fillna(-1)
                .idxmax(axis=1)
            )
            winners[task] = {int(fold): rivals[at][0].candidate.name for fold, at in best.items()}
            parts = [rivals[at][1][rivals[at][1]["fold"] == fold] for fold, at in best.items()]
            yield NESTED, rivals[0][0], pd.concat(parts, ignore_index=True)


def _read(shelf: Shelf, fit: FitJob, splits: Sequence[Split]) -> pd.DataFrame:
    parts = [
        read_table(shelf, shelf.get(Kind.FITS, fit.key(split)), PREDICTIONS).assign(fold=split.fold)
        for split in splits
    ]
    table = pd.concat(parts).sort_values(["night", "epoch"], ignore_index=True)
    ids = pd.DataFrame(fit.design.nights).rename(columns={"name": "recording"})
    who = ids.loc[table.pop("night"), ["cohort", "subject", "recording"]].reset_index(drop=True)
    return pd.concat([who, table.pop("fold"), table], axis=1)


def _mean_kappa_by_fold(table: pd.DataFrame, task: str) -> pd.Series:
    def of_night(night: pd.DataFrame) -> float:
        return kappa(confusion_matrix(*as_arrays(night, task)[:2], len(TASKS[task])))

    return table.groupby(["fold", "cohort", "recording"]).apply(of_night).groupby("fold").mean()


def _cut_on_test_results(table: pd.DataFrame, task: str, over: str) -> None:
    """The papers' optimistic threshold, for the best kappa pooled or as a mean over nights."""
    truth, _, probabilities = as_arrays(table, task)
    nights = table.groupby(["cohort", "recording"]).ngroup().to_numpy() if over == "mean" else None
    cut = best_threshold(probabilities[:, 0], truth == 0, nights)
    table["predicted"] = np.where(probabilities[:, 0] > cut, *TASKS[task])
