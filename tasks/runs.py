"""The task that every job with a run ends in."""

from prefect import State, task

from somnoflow.tasks.batch import TASK_OPTIONS, Batch
from somnoflow.tasks.steps import run_tables
from somnoflow.tasks.steps.run_tables import RunSpec


@task(name="write-run", **TASK_OPTIONS)
def write_run(batch: Batch[RunSpec]) -> State | None:
    """Gather a run's stored results into its tables."""
    return batch.run(run_tables.write_run)
