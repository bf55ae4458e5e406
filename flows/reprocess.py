"""The job `reprocess`, which runs on a schedule: `ingest`, then `sweep` or else `apply`."""

from prefect import flow

from somnoflow.errors import UnscoredError
from somnoflow.flows.apply import apply_flow
from somnoflow.flows.ingest import DatasetName, ingest_flow
from somnoflow.flows.results.reprocess import ReprocessResult
from somnoflow.flows.runtime.overlap import give_way_to_earlier_run
from somnoflow.flows.runtime.supervision import FLOW_OPTIONS, supervised
from somnoflow.flows.sweep import sweep_flow
from somnoflow.settings import (
    ApplyJobSettings,
    IngestJobSettings,
    ReprocessJobSettings,
    SweepJobSettings,
)
from somnoflow.storage import pointers
from somnoflow.storage.result_store import ResultStore


@flow(name="somnoflow-reprocess", **FLOW_OPTIONS)
@supervised
def reprocess_flow(
    source: str,
    store: str,
    dataset: DatasetName | None = None,
    cohort: str | None = None,
    settings: ReprocessJobSettings = ReprocessJobSettings(),
) -> ReprocessResult:
    """Bring a cohort up to date; then sweep it, or stage it if too little is scored.

    Args:
        source: The folder or bucket of recordings.
        store: The folder or bucket for the results.
        dataset: The layout of a known dataset. By default the source is a plain folder.
        cohort: The cohort's name in the store. By default the dataset's, else the folder's.
        settings: How to ingest, what to sweep or stage with, and where to run.

    Returns:
        The results of the jobs, as `ingest` and either `sweep` or `staged`.

    Raises:
        SomnoflowError: If no recording can be used.
    """
    give_way_to_earlier_run()
    ingested = ingest_flow.fn(
        source, store, dataset, cohort, IngestJobSettings(ingest=settings.ingest)
    )
    name = ingested.cohort
    try:
        swept = sweep_flow.fn(store, name, settings=SweepJobSettings(sweep=settings.sweep))
    except UnscoredError:
        staged = apply_flow.fn(store, name, ApplyJobSettings(apply=settings.apply))
        result = ReprocessResult(ingested, sweep=None, staged=staged)
    else:
        result = ReprocessResult(ingested, sweep=swept, staged=None)
    pointers.save_success(ResultStore.open(store), ingested.cohort, "reprocess")
    return result
