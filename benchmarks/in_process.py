"""A flow's body with neither a Prefect server nor Dask, for tests, benchmarks and debugging.

The flow maps its real tasks, and an executor of the caller's own runs their steps.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any, Protocol
from unittest import mock


class Executor(Protocol):
    def run(
        self, step: Callable[[Any], None], specs: Sequence[Any], label: str, of_recordings: bool
    ) -> list[Exception | None]:
        """Run the step on every spec, and give each one's error."""


class InProcess:
    """Runs the steps one after another, with no timeout and no memory limit."""

    def run(
        self, step: Callable[[Any], None], specs: Sequence[Any], label: str, of_recordings: bool
    ) -> list[Exception | None]:
        errors = []
        for spec in specs:
            try:
                step(spec)
            except Exception as error:
                errors.append(error)
            else:
                errors.append(None)
        return errors


@contextmanager
def executing_on(executor: Executor) -> Iterator[None]:
    """Within it, call a flow as `sweep_flow.fn(...)`."""
    from prefect import Task

    from somnoflow.flows.runtime.fan_out import current_fan_out

    def step_of(task: Task, batches: object) -> Callable[[Any], None]:
        return task.fn(SimpleNamespace(run=lambda step: step))

    def wait(label: str, batches: Sequence[Any], step: Callable[[Any], None]) -> list[dict]:
        specs = [spec for batch in batches for spec in batch.specs]
        errors = iter(executor.run(step, specs, label, batches[0].of_recordings))
        return [
            {position: error for position in range(len(batch.specs)) if (error := next(errors))}
            for batch in batches
        ]

    fan_out = SimpleNamespace(count_workers=lambda: 1, worker_settings=lambda: None, wait=wait)
    token = current_fan_out.set(fan_out)
    try:
        with mock.patch.object(Task, "map", step_of):
            yield
    finally:
        current_fan_out.reset(token)
