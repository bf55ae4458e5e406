"""Running jobs as Prefect tasks on Dask."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, suppress
from typing import Any, Self

import distributed
from distributed.system import MEMORY_LIMIT
from prefect import Task
from prefect.cache_policies import NO_CACHE
from prefect.context import FlowRunContext
from prefect.settings import PREFECT_API_URL, temporary_settings
from prefect_dask.task_runners import DaskTaskRunner

from somnoflow.errors import LimitError, LocationError, OutageError, StoreAccessError, one_line
from somnoflow.flows.cluster import task_runner
from somnoflow.flows.credentials import credentials_from
from somnoflow.flows.executor import RECORDINGS, AnyJob, Job, on_progress
from somnoflow.flows.isolation import HelperDied, Limits, run_isolated
from somnoflow.settings import ClusterSettings

_TASK_WAITS_S = [2.0, 8.0]
_POLL_S, _LOOK_S = 0.05, 5.0


class Order:
    """A job with what is to be done to it. Prefect would search a dataclass field by field."""

    def __init__(
        self, work: Callable[[Any], None], job: Job, settings: ClusterSettings, isolated: bool
    ) -> None:
        self.work, self.job, self.settings, self.isolated = work, job, settings, isolated


class DaskExecutor:
    """For use inside a flow. The cluster is started by the first job, so maybe never."""

    def __init__(self, settings: ClusterSettings) -> None:
        self._settings = settings
        self.n_done = 0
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
        """A fault of the store or the cluster is raised, so that no result has a hole."""
        if not jobs:
            return []
        report = on_progress.get() or (lambda label, done, total: None)
        report(label, 0, len(jobs))
        self._runner = self._runner or self._stack.enter_context(
            task_runner(self._settings, len(jobs))
        )
        # The store is the cache, and holds every result.
        task = Task(
            carry_out,
            name=work.__name__.replace("_", "-"),
            task_run_name="{order.job.name}",
            cache_policy=NO_CACHE,
            persist_result=False,
            retries=len(_TASK_WAITS_S),
            retry_delay_seconds=_TASK_WAITS_S,
            retry_condition_fn=_is_passing,
        )
        orders = (Order(work, job, self._settings, label == RECORDINGS) for job in jobs)
        futures = [self._runner.submit(task, {"order": order}) for order in orders]
        places = {future.wrapped_future: at for at, future in enumerate(futures)}
        errors: list[BaseException | None] = [None] * len(jobs)
        client = self._runner.client
        try:
            for done, one in enumerate(_as_completed(client, places, self._settings), 1):
                error = errors[places[one]] = _error_of(one, jobs[places[one]])
                if isinstance(error, OutageError | StoreAccessError):
                    raise error
                self.n_done += error is None
                report(label, done, len(jobs))
        except LocationError:
            with suppress(Exception):  # The scheduler itself may be what has gone.
                client.cancel(list(places))
            raise
        return errors


def _as_completed(client: Any, futures: Iterable[Any], settings: ClusterSettings) -> Iterator[Any]:
    """Dask's own would wait for ever on a cluster that has no workers."""
    pending, staffed_at = distributed.as_completed(futures, loop=client.loop), time.monotonic()
    while not pending.is_empty():
        look_at = time.monotonic() + _LOOK_S
        while not pending.has_ready() and time.monotonic() < look_at:
            time.sleep(_POLL_S)
        if pending.has_ready():
            yield next(pending)
        elif not _has_workers(client):
            if time.monotonic() - staffed_at > 60 * settings.queue_minutes:
                raise LocationError(
                    f"the Dask cluster has had no worker for {settings.queue_minutes:g} minutes. "
                    "Start some, set cluster.workers, or raise cluster.queue_minutes."
                )
            continue
        staffed_at = time.monotonic()


def _has_workers(client: Any) -> bool:
    with suppress(OSError):
        return bool(client.nthreads())
    return False


def carry_out(order: Order) -> None:
    settings = order.settings
    with credentials_from(settings.credentials_block):
        if order.isolated:
            given = settings.recording_memory_gb
            limits = Limits(settings.recording_minutes, given * 1e9 if given else _worker_bytes())
            run_isolated(order.work, order.job, limits)
        else:
            order.work(order.job)


def _worker_bytes() -> float:
    return distributed.get_worker().memory_manager.memory_limit or MEMORY_LIMIT / 2


def _is_passing(task: Any, task_run: Any, state: Any) -> bool:
    return isinstance(state.data, OutageError | HelperDied)


def _error_of(future: Any, job: Job) -> BaseException | None:
    try:
        state = future.result()
    except distributed.KilledWorker:
        return LimitError(
            f"{job.name}: its worker died each time. Give each more memory, "
            "as with fewer --workers."
        )
    except Exception as error:  # A job's own errors come back in its state, so this is not one.
        raise LocationError(
            f"the Dask cluster could not run {job.name}: {one_line(error).rstrip('.')}. "
            "Its workers need this somnoflow, and a PREFECT_API_URL that they can reach."
        ) from error
    outcome = state.result(raise_on_failure=False)
    return outcome if isinstance(outcome, BaseException) else None
