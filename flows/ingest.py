"""The job `ingest`: from a source to a cohort's cube, computing only what the store lacks."""

from typing import Annotated

from prefect import flow

from somnoflow.flows.cube import build_cube
from somnoflow.flows.plans.ingest import plan_ingest, select_cohort
from somnoflow.flows.results.ingest import IngestResult, publish_ingest
from somnoflow.flows.runtime.fan_out import batches_of_recordings, gather
from somnoflow.flows.runtime.supervision import FLOW_OPTIONS, supervised
from somnoflow.io.cohorts.registry import DATASETS
from somnoflow.settings import IngestJobSettings
from somnoflow.settings.section import menu, one_of
from somnoflow.storage import kinds
from somnoflow.storage.leases import leased
from somnoflow.storage.result_store import ResultStore
from somnoflow.tasks.ingest import process_recording

DatasetName = Annotated[str, one_of("dataset", DATASETS), menu(DATASETS)]


@flow(name="somnoflow-ingest", **FLOW_OPTIONS)
@supervised
def ingest_flow(
    source: str,
    store: str,
    dataset: DatasetName | None = None,
    cohort: str | None = None,
    settings: IngestJobSettings = IngestJobSettings(),
) -> IngestResult:
    """Bring a cohort's feature cube up to date with its raw files.

    Args:
        source: The folder or bucket of recordings.
        store: The folder or bucket for the results.
        dataset: The layout of a known dataset. By default the source is a plain folder.
        cohort: The cohort's name in the store. By default the dataset's, else the folder's.
        settings: How to ingest, and where to run.

    Returns:
        The cube's URL, the counts of recordings and people, and the recordings that failed.

    Raises:
        SomnoflowError: If no recording can be used. The stored cohort then stays as it was.
    """
    # A wrong source is found before a store is made for it.
    selection = select_cohort(source, dataset, cohort, settings.ingest)
    with leased(ResultStore.create(store), "ingest") as results:
        plan = plan_ingest(results, selection)
        batches = batches_of_recordings(plan.pending)
        failed = gather("Recordings", batches, process_recording.map(batches))
        cube = plan.cube_spec(failed)
        if not results.find(kinds.CUBES, cube.key):
            build_cube(results, cube)
        return publish_ingest(plan, failed)
