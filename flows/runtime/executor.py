"""How a flow hands out its tasks. Under Prefect they go to Dask; otherwise they run here."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

from somnoflow.errors import SomnoflowError, one_line
from somnoflow.support.registry import Package


class TaskSpec(Protocol):
    """The one argument of a task."""

    @property
    def name(self) -> str:
        """Of the task run in Prefect's UI."""

    @property
    def packages(self) -> tuple[Package, ...]:
        """The plugins that its worker must have."""


Spec = TypeVar("Spec", bound=TaskSpec)


class Executor(Protocol):
    def run(
        self, task: Callable[[Spec], None], specs: Sequence[Spec], label: str, isolated: bool
    ) -> list[BaseException | None]:
        """Run the task on every spec, whatever happens to the others. Gives each one's error."""


class InProcess:
    """Runs the tasks one after another, with no timeout and no memory limit."""

    def run(
        self, task: Callable[[Spec], None], specs: Sequence[Spec], label: str, isolated: bool
    ) -> list[BaseException | None]:
        errors: list[BaseException | None] = []
        for spec in specs:
            try:
                task(spec)
            except Exception as error:
                errors.append(error)
            else:
                errors.append(None)
        return errors


@dataclass(frozen=True)
class Failure(Generic[Spec]):
    spec: Spec
    error: BaseException
    cause: str
    """One line for the user, which names the spec."""


_executor: ContextVar[Executor | None] = ContextVar("executor", default=None)
# Called with a label, the tasks done and their total. It is not a flow parameter, because those
# must be plain data.
on_progress: ContextVar[Callable[[str, int, int], None] | None] = ContextVar(
    "on_progress", default=None
)


@contextmanager
def executing_on(executor: Executor) -> Iterator[None]:
    token = _executor.set(executor)
    try:
        yield
    finally:
        _executor.reset(token)


def fan_out(
    task: Callable[[Spec], None], specs: Sequence[Spec], label: str, *, isolated: bool = False
) -> list[Failure[Spec]]:
    """Run a task on each spec, and wait for them all. One that fails does not stop the others.

    Args:
        task: A function of `somnoflow.tasks`.
        specs: Its arguments.
        label: For the progress bar.
        isolated: Whether each works on one recording, under the timeout and the memory limit.
    """
    if not specs:
        return []
    errors = (_executor.get() or InProcess()).run(task, specs, label, isolated)
    failures = []
    for spec, error in zip(specs, errors, strict=True):
        if error is None:
            continue
        names_its_file = isolated and isinstance(error, SomnoflowError)
        cause = one_line(error)
        if not names_its_file:
            cause = f"{spec.name}: " + cause.removeprefix(f"{spec.name}: ")
        failures.append(Failure(spec, error, cause))
    return failures


def run_all(task: Callable[[Spec], None], specs: Sequence[Spec], label: str) -> None:
    """As `fan_out`, for tasks that the run cannot go on without. It raises the first error."""
    failures = fan_out(task, specs, label)
    if failures:
        raise failures[0].error
