"""Assembling and sweeping a cube of 6,000 generated nights of our features, on two workers.

python benchmarks/large_cube.py [MODEL ...]    # times whole sweeps; needs 7 GB of disk
python benchmarks/large_cube.py --memory       # the peak memory of the default sweep's tasks
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from harness import PeakMemory, Pooled, print_table  # isort: skip

import numpy as np
from generated import generate_night, store_cohort, store_night
from in_process import executing_on

from somnoflow.features import feature_names
from somnoflow.flows.plans.sweep import plan_sweep
from somnoflow.flows.results.runs import publish
from somnoflow.flows.sweep import sweep_flow, write_sweep_run
from somnoflow.hypnogram import to_classes
from somnoflow.models.stagers.cross_validation import prediction_table
from somnoflow.settings import Settings, SweepSettings
from somnoflow.storage import kinds
from somnoflow.storage.records import FitDetails, Member
from somnoflow.storage.result_store import ResultStore
from somnoflow.storage.tables import PREDICTIONS, write_table
from somnoflow.tasks.steps.night_set import load_nights
from somnoflow.tasks.steps.sweep import FitSpec, fit_splits

_EPOCHS = 1000
_FEATURES = len(feature_names("ours"))
# The shortcuts of --memory, which save time and leave the training data at full size.
_DISTINCT_NIGHTS = 50
_TREES = 2
_TESTED_NIGHTS = 32


@dataclass(frozen=True)
class Cost:
    core_s: float
    peak_bytes: int
    """Sampled during the task."""
    highest_bytes: int
    """The system's own record of the process, from its start. It misses no brief peak."""


class Measuring:
    """An executor that prints what each task cost. As in Dask, a worker runs many tasks."""

    def __init__(self, pool: ProcessPoolExecutor) -> None:
        self._pool = pool

    def run(
        self, task: Callable[[Any], None], specs: Sequence[Any], label: str, of_recordings: bool
    ) -> list[None]:
        costs = self._pool.map(partial(measured, task), specs)
        for spec, cost in zip(specs, costs, strict=True):
            print_cost(f"{label}: {spec.name}", cost)
        return [None] * len(specs)


def measured(task: Callable[[Any], object], spec: object) -> Cost:
    began_s = time.process_time()
    with PeakMemory() as memory:
        task(spec)
    unit_bytes = 1 if sys.platform == "darwin" else 1024
    highest_bytes = unit_bytes * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return Cost(time.process_time() - began_s, memory.largest, highest_bytes)


def print_cost(name: str, cost: Cost) -> None:
    peaks = f"{cost.peak_bytes / 1e9:.2f} GB | {cost.highest_bytes / 1e9:.2f} GB"
    print(f"| {name} | {cost.core_s:.0f} s | {peaks} |", flush=True)


def member(url: str, person: int) -> Member:
    night = generate_night(person, _EPOCHS, _FEATURES)
    return store_night(ResultStore.open(url), f"p{person:04}", night, "ours")


def time_sweeps(
    store: ResultStore, pool: ProcessPoolExecutor, n_nights: int, models: list[str]
) -> None:
    rows = []
    members = list(pool.map(partial(member, store.url), range(n_nights), chunksize=50))
    steps = {"Assembling the cube": partial(store_cohort, store, members, executor=Pooled(pool))}
    for model in models:
        settings = Settings(sweep={"models": [model], "folds": 2})
        sweep = partial(sweep_flow.fn, store.url, "generated", settings=settings)
        steps[f"{model} in 2 folds, its tables and report"] = sweep
    for name, step in steps.items():
        began = time.perf_counter()
        with PeakMemory() as memory, executing_on(Pooled(pool)):
            step()
        peaks = [f"{one / 1e9:.1f} GB" for one in (memory.largest, memory.total)]
        rows.append([name, f"{time.perf_counter() - began:.0f} s", *peaks])
        title = f"{n_nights} nights of {_EPOCHS} epochs and {_FEATURES} features"
        print_table(title, ["Step", "Time", "Largest process", "All"], rows)


def measure_memory(store: ResultStore, pool: ProcessPoolExecutor, n_nights: int) -> None:
    distinct = list(pool.map(partial(member, store.url), range(_DISTINCT_NIGHTS)))
    names = [f"p{person:04}" for person in range(n_nights)]
    members = [
        distinct[person % len(distinct)].model_copy(update={"name": name, "subject": name})
        for person, name in enumerate(names)
    ]
    store_cohort(store, members, executor=Pooled(pool))
    plan = plan_sweep(store, ["generated"], SweepSettings())
    print(
        f"The nights are {_DISTINCT_NIGHTS} under many names. Each model is fitted on the first "
        f"fold's {len(plan.fits[0].splits[0].train)} training nights, with {_TREES} trees or "
        f"boosting rounds, and tested on {_TESTED_NIGHTS}. The tables are of random predictions "
        f"for all {sum(len(fit.splits) for fit in plan.fits)} fits."
    )
    title = f"The default sweep on {n_nights} nights of {_EPOCHS} epochs and {_FEATURES} features"
    print_table(title, ["Task", "Core time", "Peak memory", "Its process's highest so far"], [])
    executor = Measuring(pool)
    executor.run(fit_splits, [shortened(fit) for fit in plan.fits], "One fit", of_recordings=False)

    n_splits = len(plan.fits[0].splits)
    halves = [range(first, n_splits, 2) for first in range(2)]
    list(pool.map(partial(store_random_predictions, plan.fits), halves))
    run = plan.run_without([])
    with executing_on(executor):
        write_sweep_run(store, run)
    print_cost("The report, in the flow's process", measured(partial(publish, store), run))


def shortened(fit: FitSpec) -> FitSpec:
    candidate = fit.candidate
    if "trees" in candidate.stager().model_dump():
        candidate = candidate.model_copy(update={"parameters": {"trees": _TREES}})
    split = replace(fit.splits[0], test=fit.splits[0].test[:_TESTED_NIGHTS])
    return replace(fit, candidate=candidate, splits=(split,))


def store_random_predictions(fits: list[FitSpec], positions: Sequence[int]) -> None:
    """For the splits at these positions, one file each, which serves as every model's fit."""
    fit = fits[0]
    store = ResultStore.open(fit.store_url)
    nights = load_nights(store, fit.night_set, range(len(fit.night_set.nights)), [], ["raw"])
    details = FitDetails(model="random", task=fit.task, made_from=fit.night_set.made_from)
    for position in positions:
        split = fit.splits[position]
        stages = np.concatenate([nights[night].stages for night in split.test])
        probabilities = np.random.default_rng(position).dirichlet(np.ones(3), len(stages))
        predictions = prediction_table(
            task=fit.task,
            nights=np.repeat(split.test, _EPOCHS),
            epochs=np.tile(np.arange(_EPOCHS), len(split.test)),
            stages=stages,
            truth=to_classes(stages, fit.task),
            predicted=probabilities.argmax(axis=1),
            probabilities=probabilities,
        )
        draft = store.draft(kinds.FITS, fit.key(split))
        write_table(draft, PREDICTIONS, predictions)
        for model in fits:
            store.commit(kinds.FITS, model.key(model.splits[position]), details, draft.folder)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=["lda"])
    parser.add_argument("--memory", action="store_true")
    parser.add_argument("--nights", type=int, default=6000)
    arguments = parser.parse_args()
    context = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(2, context) as pool:
        store = ResultStore.create(folder)
        if arguments.memory:
            measure_memory(store, pool, arguments.nights)
        else:
            time_sweeps(store, pool, arguments.nights, arguments.models)


if __name__ == "__main__":
    main()
