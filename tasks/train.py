"""The task of `train`."""

from prefect import State, task

from somnoflow.tasks.batch import TASK_OPTIONS, Batch
from somnoflow.tasks.steps import train
from somnoflow.tasks.steps.train import TrainingSpec


@task(name="train-model", **TASK_OPTIONS)
def train_model(batch: Batch[TrainingSpec]) -> State | None:
    """Fit one model on everybody, and store it as a model file."""
    return batch.run(train.train_model)
