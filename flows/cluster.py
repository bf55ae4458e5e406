"""Running jobs as Prefect tasks on Dask."""

import logging
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import Any, Self

import distributed
from dask.system import CPU_COUNT
from distributed.system import MEMORY_LIMIT
from prefect import Task
from prefect.cache_policies import NO_CACHE
from prefect.context import FlowRunContext
from prefect.settings import PREFECT_API_URL, temporary_settings
from prefect_dask.task_runners import DaskTaskRunner

from somnoflow.errors import LocationError, one_line
from somnoflow.flows.executor import AnyJob, on_progress
from somnoflow.settings import ClusterSettings

_BYTES_PER_WORKER = 2 * 1024**3
_MIN_WORKERS_WANTED = 6


class DaskExecutor:
    """For use inside a flow. The cluster is started by the first job, so maybe never."""

    def __init__(self, settings: ClusterSettings) -> None:
        self._settings = settings
        self._stack = ExitStack()
        self._runner: DaskTaskRunner | None = None

    def __enter__(self) -> Self:
        # With an embedded server no address is set, and each worker would start its own server.
        context = FlowRunContext.get()
        if context and not PREFECT_API_URL.value():
            address = str(context.client.api_url)
            self._stack.enter_context(temporary_settings({PREFECT_API_URL: address}))
        return self

    def __exit__(self, *exception: Any) -> None:
        self._stack.__exit__(*exception)

    def run(
        self, work: Callable[[AnyJob], None], jobs: Sequence[AnyJob], label: str
    ) -> list[BaseException | None]:
        if not jobs:
            return []
        report = on_progress.get() or (lambda label, done, total: None)
        report(label, 0, len(jobs))
        runner = self._started(len(jobs))
        # The store is the cache, and holds every result.
        task = Task(
            work,
            name=work.__name__.replace("_", "-"),
            task_run_name="{job.name}",
            cache_policy=NO_CACHE,
            persist_result=False,
        )
        futures = [runner.submit(task, {"job": job}) for job in jobs]
        finishing = distributed.as_completed(
            [future.wrapped_future for future in futures], loop=runner.client.loop
        )
        for done, _ in enumerate(finishing, start=1):
            report(label, done, len(jobs))
        return [_error_of(future) for future in futures]

    def _started(self, n_jobs: int) -> DaskTaskRunner:
        if self._runner is None:
            address = self._settings.address
            if address:
                runner = DaskTaskRunner(address=address)
            else:
                runner = DaskTaskRunner(cluster_kwargs=_local_cluster(self._settings, n_jobs))
            self._runner = self._stack.enter_context(runner)
            try:
                _ = runner.client
            except (OSError, ValueError) as error:
                raise LocationError(
                    f"cannot reach the Dask cluster: {one_line(error)}. Check its address."
                ) from error
        return self._runner


def _local_cluster(settings: ClusterSettings, n_jobs: int) -> dict[str, Any]:
    affordable = max(MEMORY_LIMIT // _BYTES_PER_WORKER, 1)
    n_workers = settings.workers or min(CPU_COUNT, affordable, max(n_jobs, _MIN_WORKERS_WANTED))
    return {
        "n_workers": n_workers,
        "threads_per_worker": 1,
        "memory_limit": MEMORY_LIMIT // n_workers,
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        "silence_logs": logging.CRITICAL,
    }


def _error_of(future: Any) -> BaseException | None:
    try:
        outcome = future.result(raise_on_failure=False)
    except Exception as error:  # The worker died, so the task has no state.
        return error
    return outcome if isinstance(outcome, BaseException) else None
