"""Gathering a sweep's fits into the run's predictions and metrics."""

from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

import pandas as pd

from somnoflow.evaluation.agreement import confusion_matrix, scores
from somnoflow.hypnogram import TASKS
from somnoflow.locations import Location
from somnoflow.storage.keys import make_key
from somnoflow.storage.shelf import Kind, Shelf
from somnoflow.storage.tables import METRICS, PREDICTIONS, read_table, write_table
from somnoflow.tasks.fits import FitJob

RESULTS_VERSION = 1
_LIBRARIES = ("numpy", "scipy", "scikit-learn", "lightgbm")


@dataclass(frozen=True)
class ResultsJob:
    store_url: str
    name: str
    """The cohort's."""
    fits: tuple[FitJob, ...]
    settings: dict[str, Any]

    @property
    def key(self) -> str:
        fits = [fit.key(fold) for fit in self.fits for fold in fit.folds]
        return make_key(version=RESULTS_VERSION, cohort=self.name, fits=fits)


def write_results(job: ResultsJob) -> None:
    shelf = Shelf(Location.of(job.store_url))
    cube = shelf.get(Kind.CUBES, job.fits[0].design.cube_key)
    recordings = {recording["name"]: recording for recording in cube.details["recordings"]}
    predictions, metrics = [], []
    for fit in job.fits:
        design, classes = fit.design, list(TASKS[fit.task])
        protocol = f"{len(design.folds)}-fold-by-person" + "-shuffled" * design.shuffle_stages
        # One simulated night in the training data taints every figure of the fit.
        simulated = any(recordings[name]["simulated"] for name in design.fold_of)
        commits = [shelf.get(Kind.FITS, fit.key(fold)) for fold in fit.folds]
        table = pd.concat([read_table(shelf, commit, PREDICTIONS) for commit in commits])
        for name, night in table.groupby("recording"):
            labels = {
                "model": fit.candidate.name,
                "task": fit.task,
                "protocol": protocol,
                "optimistic": False,
                "simulated": simulated,
                "cohort": job.name,
                "subject": recordings[name]["subject"],
                "recording": name,
                "fold": design.fold_of[name],
            }
            predictions.append(pd.DataFrame(labels | dict(night.drop(columns="recording").items())))
            truth, predicted = (
                pd.Categorical(night[column], classes).codes for column in ("truth", "predicted")
            )
            confusion = confusion_matrix(truth, predicted, len(classes))
            metrics.append(labels | {"epochs": len(night)} | scores(confusion, classes))
    draft = shelf.draft(Kind.RUNS, job.key)
    write_table(draft, PREDICTIONS, pd.concat(predictions))
    write_table(draft, METRICS, pd.DataFrame(metrics))
    draft.commit(
        {
            "cohort": job.name,
            "cube": cube.key,
            "settings": job.settings,
            "parameters": {
                fit.candidate.name: fit.candidate.stager().model_dump() for fit in job.fits
            },
            "libraries": {name: version(name) for name in _LIBRARIES},
        }
    )
