"""Each job as plain steps, for any executor. The parameters are those of its flow."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from somnoflow.errors import CohortError, UnscoredError
from somnoflow.flows.apply import ApplyResult, apply_models
from somnoflow.flows.events import EventsResult, detect_events
from somnoflow.flows.executor import Executor
from somnoflow.flows.individualize import IndividualizeResult, individualize
from somnoflow.flows.ingest import IngestResult, ingest
from somnoflow.flows.sweep import SweepResult, sweep
from somnoflow.flows.train import TrainResult, train
from somnoflow.settings import Settings
from somnoflow.storage.leases import leased
from somnoflow.storage.shelf import Kind, Shelf
from somnoflow.tasks.reports import REPORT, report_of

Cohorts = str | list[str] | None
Reported = TypeVar("Reported", SweepResult, IndividualizeResult, EventsResult, ApplyResult)


@dataclass(frozen=True)
class RunResult:
    ingest: IngestResult
    sweep: SweepResult


def ingest_and_sweep(
    source: str,
    store: str,
    dataset: str | None,
    cohort: str | None,
    settings: Settings,
    executor: Executor,
) -> RunResult:
    ingested = ingest(source, store, dataset, cohort, settings.ingest, executor)
    try:
        with leased(Shelf.open(store), "sweep"):
            return RunResult(ingested, sweep(store, ingested.cohort, settings.sweep, executor))
    except CohortError as error:
        if not ingested.failures:
            raise
        # The recordings that failed are the likely reason, and would otherwise go unmentioned.
        first = next(iter(ingested.failures.values()))
        raise CohortError(f"{error} {len(ingested.failures)} failed, such as {first}") from None


def run_steps(
    executor: Executor,
    source: str,
    store: str,
    dataset: str | None,
    cohort: str | None,
    settings: Settings,
) -> RunResult:
    result = ingest_and_sweep(source, store, dataset, cohort, settings, executor)
    with leased(Shelf.open(store), "report"):
        return replace(result, sweep=_reported(store, result.sweep))


@dataclass(frozen=True)
class ReprocessResult:
    ingest: IngestResult
    sweep: SweepResult | None
    staged: ApplyResult | None
    """In place of the sweep, for a cohort without stages."""


def reprocess_steps(
    executor: Executor,
    source: str,
    store: str,
    dataset: str | None,
    cohort: str | None,
    settings: Settings,
) -> ReprocessResult:
    ingested = ingest(source, store, dataset, cohort, settings.ingest, executor)
    try:
        return ReprocessResult(
            ingested, sweep_steps(executor, store, ingested.cohort, settings), None
        )
    except UnscoredError:
        return ReprocessResult(
            ingested, None, apply_steps(executor, store, ingested.cohort, settings)
        )


def ingest_steps(
    executor: Executor,
    source: str,
    store: str,
    dataset: str | None,
    cohort: str | None,
    settings: Settings,
) -> IngestResult:
    return ingest(source, store, dataset, cohort, settings.ingest, executor)


def sweep_steps(executor: Executor, store: str, cohort: Cohorts, settings: Settings) -> SweepResult:
    with leased(Shelf.open(store), "sweep"):
        return _reported(store, sweep(store, cohort, settings.sweep, executor))


def individualize_steps(
    executor: Executor, store: str, cohort: Cohorts, settings: Settings
) -> IndividualizeResult:
    with leased(Shelf.open(store), "individualize"):
        return _reported(store, individualize(store, cohort, settings.individualize, executor))


def events_steps(
    executor: Executor, store: str, cohort: Cohorts, settings: Settings
) -> EventsResult:
    with leased(Shelf.open(store), "events"):
        return _reported(store, detect_events(store, cohort, settings.events, executor))


def train_steps(
    executor: Executor, store: str, cohort: Cohorts, out: str | None, settings: Settings
) -> TrainResult:
    with leased(Shelf.open(store), "train"):
        return train(store, cohort, out, settings.train, executor)


def apply_steps(executor: Executor, store: str, cohort: Cohorts, settings: Settings) -> ApplyResult:
    with leased(Shelf.open(store), "apply"):
        return _reported(store, apply_models(store, cohort, settings.apply, executor))


STEPS: dict[str, Callable[..., Any]] = {
    "run": run_steps,
    "reprocess": reprocess_steps,
    "ingest": ingest_steps,
    "sweep": sweep_steps,
    "individualize": individualize_steps,
    "events": events_steps,
    "train": train_steps,
    "apply": apply_steps,
}


def _reported(store: str, result: Reported) -> Reported:
    shelf = Shelf.open(store)
    report = report_of(shelf, shelf.get(Kind.RUNS, result.run))
    return replace(result, report_url=f"{shelf.url_of(report)}/{REPORT}")
