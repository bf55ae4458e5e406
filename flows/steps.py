"""The main job as plain steps, for any executor."""

from dataclasses import dataclass

from somnoflow.errors import CohortError
from somnoflow.flows.executor import Executor
from somnoflow.flows.ingest import IngestResult, ingest
from somnoflow.flows.sweep import SweepResult, sweep
from somnoflow.settings import Settings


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
        return RunResult(ingested, sweep(store, ingested.cohort, settings.sweep, executor))
    except CohortError as error:
        if not ingested.failures:
            raise
        # The recordings that failed are the likely reason, and would otherwise go unmentioned.
        first = next(iter(ingested.failures.values()))
        raise CohortError(f"{error} {len(ingested.failures)} failed, such as {first}") from None
