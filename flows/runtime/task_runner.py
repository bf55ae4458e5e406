"""Prefect's runner for Dask, without its costs for each task.

The stock runner serialises the whole flow and all of Prefect's settings with every task, and a
worker then reads its settings and opens a new client for each. Here both happen once for a run.
"""

import functools
import pickle
import threading
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import cloudpickle
import distributed
from prefect import Flow, Task
from prefect.cache_policies import NO_CACHE
from prefect.context import SettingsContext, SyncClientContext, serialize_context
from prefect.task_engine import run_task_sync
from prefect_dask.task_runners import DaskTaskRunner

from somnoflow.errors import OutageError
from somnoflow.support.subprocesses import SubprocessDied

_RETRY_DELAYS_S = [2.0, 8.0]
_CALLS_PER_MESSAGE = 200
_RUNS_REMEMBERED = 8
_preparing = threading.Lock()


class BatchingTaskRunner(DaskTaskRunner):
    """For the tasks of one flow run."""

    _context: bytes | None = None

    def submit_all(
        self, name: str, function: Callable[[Any], None], calls: Sequence[object]
    ) -> "list[distributed.Future[BaseException | None]]":
        """A Prefect task run on Dask for each call, started in order. Each gives its error.

        The function takes one parameter, `call`, whose `name` is that of the task run.
        """
        self._context = self._context or _flow_run_context()
        task_run = _TaskRun(name, function, self._context)
        futures = []
        for first in range(0, len(calls), _CALLS_PER_MESSAGE):
            batch = calls[first : first + _CALLS_PER_MESSAGE]
            # Dask starts a batch's tasks in the order of their keys.
            prefix = f"{name}-{uuid.uuid4().hex}"
            keys = [f"{prefix}-{position:03d}" for position in range(len(batch))]
            # Prefect's own client would submit them one by one.
            futures += distributed.Client.map(self.client, task_run, batch, key=keys)
        return futures


def _flow_run_context() -> bytes:
    """It goes to the workers through Dask, and is never stored."""
    context = serialize_context()
    of_flow = context["flow_run_context"]
    # A task needs only the flow's name, and the flow itself is slow to import.
    of_flow["flow"] = of_flow["flow"].name
    of_flow["parameters"] = {}
    return cloudpickle.dumps(context)


@dataclass(frozen=True)
class _TaskRun:
    """What Dask calls on a worker."""

    name: str
    function: Callable[[Any], None]
    context: bytes

    def __call__(self, call: object) -> BaseException | None:
        with _preparing:
            flow_run = _prepared(self.context)
            task = _task(self.name, self.function)
        with flow_run.settings.model_copy(), flow_run.client.model_copy():
            state = run_task_sync(
                task, parameters={"call": call}, context=flow_run.context, return_type="state"
            )
            assert state is not None
            outcome = state.result(raise_on_failure=False)
        return outcome if isinstance(outcome, BaseException) else None


class _FlowRunOnWorker:
    def __init__(self, context: bytes) -> None:
        self.context = pickle.loads(context)
        self.settings = SettingsContext(**self.context.pop("settings_context"))
        of_flow = self.context["flow_run_context"]
        with self.settings:
            of_flow["flow"] = Flow(_stand_in, name=of_flow["flow"])
            self.client = SyncClientContext()
            # It counts its users, so it now stays open from one task to the next.
            self.client.client.__enter__()


_prepared = functools.lru_cache(_RUNS_REMEMBERED)(_FlowRunOnWorker)


@functools.cache
def _task(name: str, function: Callable[[Any], None]) -> Task[..., None]:
    return Task(
        function,
        name=name,
        task_run_name="{call.name}",
        # The store is the cache, and holds every result.
        cache_policy=NO_CACHE,
        persist_result=False,
        retries=len(_RETRY_DELAYS_S),
        retry_delay_seconds=_RETRY_DELAYS_S,
        retry_condition_fn=_is_transient,
    )


def _stand_in() -> None:
    """For the flow, on a worker."""


def _is_transient(task: Any, task_run: Any, state: Any) -> bool:
    return isinstance(state.data, OutageError | SubprocessDied)
