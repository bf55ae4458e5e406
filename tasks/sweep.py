"""The tasks of `sweep`."""

from prefect import State, task

from somnoflow.tasks.batch import TASK_OPTIONS, Batch
from somnoflow.tasks.steps import sweep, sweep_tables
from somnoflow.tasks.steps.sweep import FitSpec
from somnoflow.tasks.steps.sweep_tables import ScoreSpec


@task(name="fit-splits", **TASK_OPTIONS)
def fit_splits(batch: Batch[FitSpec]) -> State | None:
    """Fit one candidate on some folds, and store its predictions."""
    return batch.run(sweep.fit_splits)


@task(name="score-model", **TASK_OPTIONS)
def score_model(batch: Batch[ScoreSpec]) -> State | None:
    """Score one model's stored predictions."""
    return batch.run(sweep_tables.score_model)
