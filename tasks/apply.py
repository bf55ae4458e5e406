"""The task of `apply`."""

from prefect import State, task

from somnoflow.tasks.batch import TASK_OPTIONS, Batch
from somnoflow.tasks.steps import apply
from somnoflow.tasks.steps.apply import StagingSpec


@task(name="stage-stored-recording", **TASK_OPTIONS)
def stage_stored_recording(batch: Batch[StagingSpec]) -> State | None:
    """Stage each recording with trained models, and store its tables and report."""
    return batch.run(apply.stage_stored_recording)
