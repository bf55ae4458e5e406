"""How the steps of a flow hand out their work, and how someone watching hears of it."""

from collections.abc import Callable, Sequence
from contextvars import ContextVar
from typing import Protocol, TypeVar

from somnoflow.errors import SomnoflowError, one_line

RECORDINGS = "Recordings"
"""The label of jobs on one recording each, whose time and memory are limited."""


class Job(Protocol):
    @property
    def name(self) -> str: ...


AnyJob = TypeVar("AnyJob", bound=Job)


class Executor(Protocol):
    def run(
        self, work: Callable[[AnyJob], None], jobs: Sequence[AnyJob], label: str
    ) -> list[BaseException | None]:
        """Do every job, whatever happens to the others, and give each one's error or None."""


class WorkPending(Exception):
    """The store does not hold every result yet."""


class StoredOnly:
    """An executor for a run that has nothing to compute, and so needs no server or cluster."""

    def run(
        self, work: Callable[[AnyJob], None], jobs: Sequence[AnyJob], label: str
    ) -> list[BaseException | None]:
        if jobs:
            raise WorkPending(label)
        return []


def run_all(
    executor: Executor, work: Callable[[AnyJob], None], jobs: Sequence[AnyJob], label: str
) -> None:
    """Do jobs that the run cannot go on without."""
    for error in filter(None, executor.run(work, jobs, label)):
        raise error


def failures_of(
    jobs: Sequence[AnyJob], errors: Sequence[BaseException | None]
) -> list[tuple[AnyJob, str]]:
    """The jobs on one recording each that failed, and why. Our own errors name their file."""
    return [
        (job, f"{job.name}: " * (not isinstance(error, SomnoflowError)) + one_line(error))
        for job, error in zip(jobs, errors, strict=True)
        if error
    ]


# Called with a label, the jobs done and their total. It is not a flow parameter, because those
# must be plain data.
on_progress: ContextVar[Callable[[str, int, int], None] | None] = ContextVar(
    "on_progress", default=None
)
