"""The job `run`, which is the main one: `ingest`, then `sweep`."""

from prefect import flow

from somnoflow.flows.ingest import DatasetName, ingest_flow
from somnoflow.flows.plans.run import explained_by
from somnoflow.flows.results.run import RunResult
from somnoflow.flows.runtime.supervision import FLOW_OPTIONS, supervised
from somnoflow.flows.sweep import sweep_flow
from somnoflow.settings import IngestJobSettings, RunJobSettings, SweepJobSettings


@flow(name="somnoflow-run", **FLOW_OPTIONS)
@supervised
def run_flow(
    source: str,
    store: str,
    dataset: DatasetName | None = None,
    cohort: str | None = None,
    settings: RunJobSettings = RunJobSettings(),
) -> RunResult:
    """Ingest a cohort, then cross-validate staging models on it.

    Args:
        source: The folder or bucket of recordings.
        store: The folder or bucket for the results.
        dataset: The layout of a known dataset. By default the source is a plain folder.
        cohort: The cohort's name in the store. By default the dataset's, else the folder's.
        settings: How to ingest, what to sweep, and where to run.

    Returns:
        The results of the two jobs, as `ingest` and `sweep`.

    Raises:
        SomnoflowError: If no recording can be used, or no candidate can be fitted.
    """
    ingested = ingest_flow.fn(
        source, store, dataset, cohort, IngestJobSettings(ingest=settings.ingest)
    )
    with explained_by(ingested.failures):
        swept = sweep_flow.fn(
            store, ingested.cohort, settings=SweepJobSettings(sweep=settings.sweep)
        )
    return RunResult(ingested, swept)
