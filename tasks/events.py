"""The tasks of `events`."""

from prefect import State, task

from somnoflow.tasks.batch import TASK_OPTIONS, Batch
from somnoflow.tasks.steps import events
from somnoflow.tasks.steps.events import InputsSpec, TrialsSpec


@task(name="prepare-recording", **TASK_OPTIONS)
def prepare_recording(batch: Batch[InputsSpec]) -> State | None:
    """Store what the event detectors need of each recording."""
    return batch.run(events.prepare_recording)


@task(name="run-trials", **TASK_OPTIONS)
def run_trials(batch: Batch[TrialsSpec]) -> State | None:
    """Train one detector on a fold, and store what it finds in the test nights."""
    return batch.run(events.run_trials)
