"""The argument of every task: some specs, and the limits under which their steps run."""

import math
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic

from distributed.system import MEMORY_LIMIT
from prefect import State
from prefect.cache_policies import NO_CACHE
from prefect.states import Cancelled

from somnoflow.errors import (
    MissingPackageError,
    OutageError,
    SomnoflowError,
    StoreAccessError,
    WorkerError,
    one_line,
)
from somnoflow.settings import ClusterSettings
from somnoflow.support.registry import require_packages
from somnoflow.support.subprocesses import CallStopped, ProcessLimits, SubprocessDied
from somnoflow.tasks.cancellation import dask_worker, is_cancelled
from somnoflow.tasks.isolation import POOL
from somnoflow.tasks.steps.spec import Spec

MORE_MEMORY = "Give each worker more memory, as with fewer --workers."
_FAULTS_OF_THE_WORKER = (OutageError, StoreAccessError, MissingPackageError, WorkerError)


class BatchError(SomnoflowError):
    """The steps of some specs failed. The others' results are stored."""

    def __init__(self, errors: dict[int, Exception]) -> None:
        super().__init__(errors)
        self.errors = errors
        """By position in the batch."""

    def __str__(self) -> str:
        return " ".join(one_line(error) for error in self.errors.values())


@dataclass(frozen=True)
class WorkerSettings:
    """What all the tasks of one flow run share."""

    run_token: str
    """Names this attempt of the run when it is cancelled."""
    cluster: ClusterSettings
    credentials: Callable[[], AbstractContextManager[None]]
    """Finds the buckets' keys on the worker. They are never sent to it."""
    memory_bytes: float | None
    """Each task's share on the local cluster. Other clusters' workers know their own."""


class Batch(Generic[Spec]):
    """It is no dataclass, since Prefect would search one field by field for futures."""

    def __init__(self, specs: Sequence[Spec], worker: WorkerSettings, of_recordings: bool) -> None:
        self.specs = specs
        self.worker = worker
        self.of_recordings = of_recordings
        """Whether each spec is one recording, which has a timeout and its own memory limit."""
        self.name = specs[0].name
        if len(specs) > 1:
            self.name += f" and {len(specs) - 1} more"
        self._pending = list(range(len(specs)))
        self._errors: dict[int, Exception] = {}

    def run(self, step: Callable[[Spec], None]) -> State | None:
        """Run the step on each spec. When Prefect retries the task, only what is left is run.

        Raises:
            BatchError: Some specs failed, which did not stop the others.
            SomnoflowError: The store or the worker is at fault, so no spec would succeed.
        """
        try:
            with self.worker.credentials():
                for position in list(self._pending):
                    self._run_one(step, position)
        except CallStopped:
            return Cancelled(message="Its flow run no longer waits for it.")
        if self._errors:
            raise BatchError(self._errors)
        return None

    def _run_one(self, step: Callable[[Spec], None], position: int) -> None:
        spec = self.specs[position]
        cancelled = partial(is_cancelled, self.worker.run_token)
        if cancelled():
            raise CallStopped
        require_packages(spec.packages)
        try:
            POOL.call(step, spec, self._limits(), cancelled)
        except (CallStopped, *_FAULTS_OF_THE_WORKER):
            raise
        except SubprocessDied as error:
            self._errors[position] = error
            return  # It stays pending, for the retry.
        except Exception as error:
            self._errors[position] = error
        else:
            self._errors.pop(position, None)
        self._pending.remove(position)

    def _limits(self) -> ProcessLimits:
        cluster = self.worker.cluster
        worker = dask_worker()
        n_bytes = self.worker.memory_bytes
        if worker and not n_bytes:
            n_bytes = worker.memory_manager.memory_limit
        if not self.of_recordings:
            return ProcessLimits(math.inf, n_bytes or math.inf, memory_remedy=MORE_MEMORY)
        if cluster.recording_memory_gb:
            n_bytes = cluster.recording_memory_gb * 1e9
        return ProcessLimits(cluster.recording_minutes, n_bytes or MEMORY_LIMIT / 2)


def _is_transient(task: Any, task_run: Any, state: State) -> bool:
    error = state.data
    if isinstance(error, BatchError):
        return any(isinstance(cause, SubprocessDied) for cause in error.errors.values())
    return isinstance(error, OutageError)


TASK_OPTIONS: dict[str, Any] = {
    "task_run_name": "{batch.name}",
    # The store is the cache, and holds every result.
    "cache_policy": NO_CACHE,
    "persist_result": False,
    "retries": 2,
    "retry_delay_seconds": [2, 8],
    "retry_condition_fn": _is_transient,
}
