"""From a stored cohort to a run's metrics, fitting only what the store lacks."""

from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from somnoflow.errors import CohortError, one_line
from somnoflow.evaluation.folds import assign_folds
from somnoflow.features import GROUPS, select_groups
from somnoflow.flows.executor import Executor, run_one
from somnoflow.hypnogram import TASKS
from somnoflow.settings import SweepSettings
from somnoflow.storage import pointers
from somnoflow.storage.shelf import Commit, Kind, Shelf
from somnoflow.storage.tables import METRICS, read_table
from somnoflow.tasks.fits import Design, FitJob, fit_folds
from somnoflow.tasks.results import ResultsJob, write_results

# Enough fits to outweigh a task's overhead, and few enough to keep every worker busy.
_FOLDS_PER_JOB = 4
_CLASSED_STAGES = [stage for stages in TASKS["stages2"].values() for stage in stages]


@dataclass(frozen=True)
class Standing:
    """A candidate's scores on a task, as means over nights."""

    model: str
    task: str
    kappa: float
    kappa_sd: float
    accuracy: float
    n_nights: int


@dataclass(frozen=True)
class SweepResult:
    run: str
    run_url: str
    protocol: str
    simulated: bool
    leaderboard: list[Standing]
    n_fits: int
    n_computed: int
    failures: dict[str, str]
    """Why each candidate that is not in the tables is not."""
    notes: list[str]


def sweep(store_url: str, cohort: str, settings: SweepSettings, executor: Executor) -> SweepResult:
    shelf = Shelf.open(store_url)
    cube = shelf.get(Kind.CUBES, pointers.get_cohort(shelf, cohort).cube)
    design, notes = _design(cube, cohort, settings)
    designs = {task: _for_task(design, cube, task, notes) for task in settings.tasks}
    candidates = {candidate.name: candidate for candidate in settings.models}
    fits = [
        FitJob(shelf.url, designs[task], candidate, task, tuple(designs[task].folds))
        for task in settings.tasks
        for candidate in candidates.values()
    ]
    done = shelf.keys(Kind.FITS)
    pending = []
    for fit in fits:
        folds = [fold for fold in fit.folds if fit.key(fold) not in done]
        pending += [
            replace(fit, folds=tuple(folds[first : first + _FOLDS_PER_JOB]))
            for first in range(0, len(folds), _FOLDS_PER_JOB)
        ]
    outcomes = list(zip(pending, executor.run(fit_folds, pending, "Models"), strict=True))
    failures = {job.name: f"{job.name}: {one_line(error)}" for job, error in outcomes if error}
    finished = tuple(fit for fit in fits if fit.name not in failures)
    if not finished:
        raise CohortError(f"no model could be fitted. {next(iter(failures.values()))}")

    results = ResultsJob(shelf.url, cohort, finished, settings.model_dump(mode="json"))
    if not shelf.find(Kind.RUNS, results.key):
        run_one(executor, write_results, results, "Metrics")
    run = shelf.get(Kind.RUNS, results.key)
    pointers.save_latest_run(shelf, run.key)
    metrics = read_table(shelf, run, METRICS)
    return SweepResult(
        run=run.key,
        run_url=shelf.url_of(run),
        protocol=metrics["protocol"].iloc[0],
        simulated=bool(metrics["simulated"].any()),
        leaderboard=_leaderboard(metrics),
        n_fits=sum(len(fit.folds) for fit in finished),
        n_computed=sum(len(job.folds) for job in pending if job.name not in failures),
        failures=failures,
        notes=notes,
    )


def _design(cube: Commit, cohort: str, settings: SweepSettings) -> tuple[Design, list[str]]:
    groups = [g.name for g in select_groups(settings.features) if g.name in cube.details["groups"]]
    if not groups:
        raise CohortError(
            f"cohort {cohort!r} has none of the feature sets {', '.join(settings.features)}. "
            f"Choose from {', '.join(cube.details['groups'])}, or ingest it with those sets."
        )
    # Time of night alone is no reason to stage a recording whose signals gave nothing.
    telling = {name for name in groups if GROUPS[name].needs} or set(groups)
    scored = [one for one in cube.details["recordings"] if _has_stages(one)]
    usable = [one for one in scored if telling.intersection(one["groups"])]
    if not scored:
        raise CohortError(
            f"cohort {cohort!r} has no scored stages to cross-validate on; its features are "
            "stored. Put hypnograms beside the recordings, or use `somnoflow ingest`."
        )
    notes = [
        f"Left out of the sweep for lack of {reason}: {', '.join(names)}."
        for reason, names in (
            ("stages", [one["name"] for one in cube.details["recordings"] if not _has_stages(one)]),
            ("features", [one["name"] for one in scored if not telling & set(one["groups"])]),
        )
        if names
    ]
    fold_of = assign_folds((one["subject"] for one in usable), settings.folds, settings.seed)
    design = Design(
        cube_key=cube.key,
        fold_of={one["name"]: fold_of[one["subject"]] for one in usable},
        groups=groups,
        transforms=settings.transforms,
        seed=settings.seed,
        shuffle_stages=settings.shuffle_stages,
    )
    return design, notes


def _for_task(design: Design, cube: Commit, task: str, notes: list[str]) -> Design:
    """A night scored only as sleep or wake has all its sleep written as stage 2."""
    coarse = {
        one["name"]
        for one in cube.details["recordings"]
        if one["covariates"].get("sleep_wake_only")
    }
    coarse &= design.fold_of.keys()
    if task == "stages2" or not coarse:
        return design
    notes.append(f"Left out of {task}, as only sleep and wake were scored: {len(coarse)} nights.")
    fold_of = {name: fold for name, fold in design.fold_of.items() if name not in coarse}
    if len(set(fold_of.values())) < 2:
        raise CohortError(f"too few nights are scored finely enough for {task}. Use stages2.")
    return replace(design, fold_of=fold_of)


def _has_stages(recording: dict[str, Any]) -> bool:
    return any(stage in recording["used_counts"] for stage in _CLASSED_STAGES)


def _leaderboard(metrics: pd.DataFrame) -> list[Standing]:
    table = metrics.groupby(["model", "task"], as_index=False).agg(
        kappa=("kappa", "mean"),
        kappa_sd=("kappa", "std"),
        accuracy=("accuracy", "mean"),
        n_nights=("kappa", "count"),
    )
    ranked = table.sort_values(["task", "kappa"], ascending=[True, False])
    return [Standing(**row) for row in ranked.to_dict("records")]
