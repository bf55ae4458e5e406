"""The result of `events`, and publishing it."""

import math
from dataclasses import dataclass

import pandas as pd

from somnoflow.events.kinds import EVENT_KINDS, MINUTES
from somnoflow.events.trials import unsure_notes
from somnoflow.flows.plans.events import DetectorsPlan, outcome_notes
from somnoflow.flows.results.runs import ResultWithRun, publish, rows_as
from somnoflow.tasks.steps.events import EventsRun


@dataclass(frozen=True)
class MeanIndex:
    """What a detector found in a cohort."""

    model: str
    task: str
    cohort: str
    optimistic: bool
    nights: int
    index: float
    """The mean over nights."""
    unit: str


@dataclass(frozen=True)
class EventLeaderboardRow:
    """A detector's scores, pooled over a cohort's scored nights, at the real prevalence."""

    model: str
    task: str
    cohort: str
    optimistic: bool
    nights: int
    accuracy: float
    kappa: float
    event_f1: float
    trivial_accuracy: float = math.nan
    """That of never calling the event, or of always calling it if that is more often right."""


@dataclass(frozen=True)
class EventsResult(ResultWithRun):
    run: str
    run_url: str
    simulated: bool
    n_recordings: int
    found: list[MeanIndex]
    leaderboard: list[EventLeaderboardRow]
    failures: dict[str, str]
    """By recording, or by detector and fold."""
    notes: list[str]
    report_url: str = ""


def publish_events(plan: DetectorsPlan, run: EventsRun | None = None) -> EventsResult:
    """Without `run`, no trial failed."""
    run = run or plan.run_without([])
    published = publish(plan.inputs.store, run)
    indices = published.table("indices")
    return EventsResult(
        run=run.key,
        run_url=published.url,
        simulated=run.simulated,
        n_recordings=len(plan.nights),
        found=_mean_indices(indices[indices["events"].notna()]),
        leaderboard=rows_as(EventLeaderboardRow, published.table("summary")),
        failures=run.failures,
        notes=unsure_notes(plan.nights) + outcome_notes(indices),
        report_url=published.report_url,
    )


def _mean_indices(indices: pd.DataFrame) -> list[MeanIndex]:
    found = []
    for (task, model, cohort), nights in indices.groupby(["task", "model", "cohort"]):
        periods = sorted(per.removeprefix("hour of ") for per in nights["per"].unique())
        counted = " min" if task == MINUTES else ""
        unit = f"{counted}/h of {' or '.join(periods)}"
        optimistic = bool(nights["optimistic"].any())
        mean_index = nights["index"].mean()
        found.append(MeanIndex(model, task, cohort, optimistic, len(nights), mean_index, unit))
    return sorted(found, key=lambda row: list(EVENT_KINDS).index(row.task))
