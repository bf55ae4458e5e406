"""What the jobs that end in a run share: publishing it, and reading back its standings."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, Protocol, TypeVar

import pandas as pd

from somnoflow.flows.executor import Executor, Job, run_all
from somnoflow.storage import pointers
from somnoflow.storage.shelf import Commit, Kind, Shelf


class KeyedJob(Job, Protocol):
    @property
    def key(self) -> str: ...


RunJob = TypeVar("RunJob", bound=KeyedJob)


@dataclass(frozen=True)
class Standing:
    """A candidate's scores on a task and a cohort, as means over nights."""

    model: str
    task: str
    cohort: str
    optimistic: bool
    kappa: float
    kappa_low: float
    kappa_high: float
    accuracy: float
    nights: int
    paper_kappa: float
    reference: str


def publish(
    shelf: Shelf, executor: Executor, work: Callable[[RunJob], None], job: RunJob
) -> Commit:
    """Write the run unless it is there, and make it the latest."""
    if not shelf.find(Kind.RUNS, job.key):
        run_all(executor, work, [job], "Metrics")
    run = shelf.get(Kind.RUNS, job.key)
    pointers.save_latest_run(shelf, run.key)
    return run


def standings(summary: pd.DataFrame) -> list[Standing]:
    return rows_as(Standing, summary)


def rows_as(kind: Any, table: pd.DataFrame) -> list[Any]:
    """A dataclass per row, from the columns that are named like its fields."""
    return [kind(**row) for row in table[[one.name for one in fields(kind)]].to_dict("records")]
