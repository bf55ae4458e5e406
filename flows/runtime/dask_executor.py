"""Running a flow's tasks as Prefect tasks on Dask."""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, suppress
from typing import Any, Self

import distributed
from distributed.system import MEMORY_LIMIT
from prefect.context import FlowRunContext
from prefect.settings import PREFECT_API_URL, temporary_settings

from somnoflow.errors import (
    LimitError,
    LocationError,
    MissingPackageError,
    OutageError,
    StoreAccessError,
    one_line,
)
from somnoflow.flows.runtime.cluster import local_memory_bytes, task_runner
from somnoflow.flows.runtime.credentials import Buckets
from somnoflow.flows.runtime.executor import Spec, TaskSpec, on_progress
from somnoflow.flows.runtime.isolation import pool_of
from somnoflow.flows.runtime.progress_artifacts import ProgressArtifacts
from somnoflow.flows.runtime.task_runner import BatchingTaskRunner
from somnoflow.settings import ClusterSettings
from somnoflow.support.registry import require_packages
from somnoflow.support.subprocesses import ProcessLimits

_POLL_S = 0.02
_CHECK_WORKERS_S = 5.0
_MORE_MEMORY = "Give each worker more memory, as with fewer --workers."
_NO_TASKS_FAULT = (OutageError, StoreAccessError, MissingPackageError)


class TaskCall:
    """A task with its spec. It is no dataclass, since Prefect would search one field by field."""

    def __init__(
        self,
        task: Callable[[Any], None],
        spec: TaskSpec,
        settings: ClusterSettings,
        buckets: Buckets,
        isolated: bool,
    ) -> None:
        self.name = spec.name  # On a worker that lacks a plugin, the spec might not know it.
        self.task = task
        self.spec = spec
        self.settings = settings
        self.buckets = buckets
        self.isolated = isolated
        self.local_memory_bytes = local_memory_bytes(settings)


class DaskExecutor:
    """For use inside a flow. The cluster is started by the first task, so maybe never."""

    def __init__(self, settings: ClusterSettings, buckets: Buckets) -> None:
        self._settings = settings
        self._buckets = buckets
        self.n_done = 0
        self._stack = ExitStack()
        self._runner: BatchingTaskRunner | None = None
        self._bars = ProgressArtifacts()

    def __enter__(self) -> Self:
        # With Prefect's temporary server no address is set, and each worker would start its own.
        context = FlowRunContext.get()
        if context and not PREFECT_API_URL.value():
            address = str(context.client.api_url)
            self._stack.enter_context(temporary_settings({PREFECT_API_URL: address}))
        return self

    def __exit__(self, *exception: Any) -> None:
        self._stack.__exit__(*exception)

    def run(
        self, task: Callable[[Spec], None], specs: Sequence[Spec], label: str, isolated: bool
    ) -> list[BaseException | None]:
        """A fault of the store or the cluster is raised, so that no result has a hole."""
        self._report(label, 0, len(specs))
        if self._runner is None:
            self._runner = self._stack.enter_context(task_runner(self._settings))
        calls = [TaskCall(task, spec, self._settings, self._buckets, isolated) for spec in specs]
        futures = self._runner.submit_all(task.__name__.replace("_", "-"), call_on_worker, calls)
        position_of = {future: position for position, future in enumerate(futures)}
        errors: list[BaseException | None] = [None] * len(specs)
        client = self._runner.client
        try:
            for done, future in enumerate(_as_completed(client, futures, self._settings), 1):
                position = position_of[future]
                error = _error_of(future, specs[position])
                if isinstance(error, _NO_TASKS_FAULT):
                    raise error
                if error is None:
                    self.n_done += 1
                errors[position] = error
                self._report(label, done, len(specs))
        except BaseException:
            with suppress(Exception):  # The scheduler itself may be what has gone.
                client.cancel(futures)
            raise
        return errors

    def _report(self, label: str, done: int, total: int) -> None:
        self._bars.report(label, done, total)
        in_terminal = on_progress.get()
        if in_terminal:
            in_terminal(label, done, total)


def call_on_worker(call: TaskCall) -> None:
    """Every task runs in a subprocess, so that a local cluster's workers can be mere threads."""
    require_packages(call.spec.packages)
    with call.buckets.in_use():
        pool_of(distributed.get_worker()).call(call.task, call.spec, _limits(call))


def _limits(call: TaskCall) -> ProcessLimits:
    settings = call.settings
    of_worker = call.local_memory_bytes or distributed.get_worker().memory_manager.memory_limit
    if not call.isolated:
        return ProcessLimits(math.inf, of_worker or math.inf, memory_remedy=_MORE_MEMORY)
    if settings.recording_memory_gb:
        return ProcessLimits(settings.recording_minutes, settings.recording_memory_gb * 1e9)
    return ProcessLimits(settings.recording_minutes, of_worker or MEMORY_LIMIT / 2)


def _as_completed(client: Any, futures: Iterable[Any], settings: ClusterSettings) -> Iterator[Any]:
    """Dask's own has no timeout, and would wait for ever on a cluster that has no workers."""
    pending = distributed.as_completed(futures, loop=client.loop)
    last_worker_seen = time.monotonic()
    while not pending.is_empty():
        next_check = time.monotonic() + _CHECK_WORKERS_S
        while not pending.has_ready() and time.monotonic() < next_check:
            time.sleep(_POLL_S)
        if pending.has_ready():
            yield next(pending)
        elif not _has_workers(client):
            if time.monotonic() - last_worker_seen > 60 * settings.queue_minutes:
                raise LocationError(
                    f"the Dask cluster has had no worker for {settings.queue_minutes:g} minutes. "
                    "Start some, set cluster.workers, or raise cluster.queue_minutes."
                )
            continue
        last_worker_seen = time.monotonic()


def _has_workers(client: Any) -> bool:
    with suppress(OSError):
        return bool(client.nthreads())
    return False


def _error_of(future: Any, spec: TaskSpec) -> BaseException | None:
    try:
        return future.result()
    except distributed.KilledWorker:
        return LimitError(f"{spec.name}: its worker died each time. {_MORE_MEMORY}")
    except Exception as error:  # A task's own errors come back as its result, so this is not one.
        raise LocationError(
            f"the Dask cluster could not run {spec.name}: {one_line(error).rstrip('.')}. "
            "Its workers need this somnoflow, and a PREFECT_API_URL that they can reach."
        ) from error
