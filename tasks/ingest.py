"""The tasks of `ingest`."""

from prefect import State, task

from somnoflow.tasks.batch import TASK_OPTIONS, Batch
from somnoflow.tasks.steps import cube, ingest
from somnoflow.tasks.steps.cube import CubeFinishSpec, CubePartSpec
from somnoflow.tasks.steps.ingest_specs import CubeSpec, RecordingSpec


@task(name="process-recording", **TASK_OPTIONS)
def process_recording(batch: Batch[RecordingSpec]) -> State | None:
    """Convert each recording, find its beats and breaths, and compute its features."""
    return batch.run(ingest.process_recording)


@task(name="assemble-cube", **TASK_OPTIONS)
def assemble_cube(batch: Batch[CubeSpec]) -> State | None:
    """Put a cohort's recordings together as one cube."""
    return batch.run(cube.assemble_cube)


@task(name="write-cube-part", **TASK_OPTIONS)
def write_cube_part(batch: Batch[CubePartSpec]) -> State | None:
    """Write some recordings of a large cube."""
    return batch.run(cube.write_cube_part)


@task(name="finish-cube", **TASK_OPTIONS)
def finish_cube(batch: Batch[CubeFinishSpec]) -> State | None:
    """Commit a large cube, all of whose parts are written."""
    return batch.run(cube.finish_cube)
