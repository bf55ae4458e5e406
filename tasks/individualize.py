"""The tasks of `individualize`."""

from prefect import State, task

from somnoflow.tasks.batch import TASK_OPTIONS, Batch
from somnoflow.tasks.steps import individualize
from somnoflow.tasks.steps.individualize import PeopleSpec


@task(name="cast-votes", **TASK_OPTIONS)
def cast_votes(batch: Batch[PeopleSpec]) -> State | None:
    """Fit a model on each of some people, and store how it stages everybody."""
    return batch.run(individualize.cast_votes)


@task(name="search-people", **TASK_OPTIONS)
def search_people(batch: Batch[PeopleSpec]) -> State | None:
    """Choose the training people for each of some people."""
    return batch.run(individualize.search_people)
