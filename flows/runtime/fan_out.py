"""Before and after `task.map`: making the batches, and gathering what became of them."""

import math
import queue
import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import suppress
from contextvars import ContextVar
from itertools import accumulate, pairwise
from typing import Any, Self
from urllib.parse import urlsplit

import distributed
from prefect import Task, get_run_logger
from prefect.futures import PrefectFuture
from prefect.settings import PREFECT_API_URL
from prefect.task_runners import TaskRunner
from prefect_dask.task_runners import DaskTaskRunner, PrefectDaskFuture

from somnoflow.errors import LimitError, LocationError, OutageError, SomnoflowError, one_line
from somnoflow.flows.runtime.cluster import cluster_of_the_run, local_memory_bytes
from somnoflow.flows.runtime.credentials import Buckets
from somnoflow.flows.runtime.heartbeat import Heartbeat
from somnoflow.flows.runtime.progress import on_progress
from somnoflow.flows.runtime.progress_artifacts import ProgressArtifacts
from somnoflow.settings import ClusterSettings
from somnoflow.tasks.batch import MORE_MEMORY, Batch, BatchError, WorkerSettings
from somnoflow.tasks.cancellation import StopCancelledTasks, end_run
from somnoflow.tasks.isolation import POOL
from somnoflow.tasks.steps.spec import Failure, Spec

Futures = Sequence[PrefectFuture[Any]]
Errors = dict[int, Exception]
"""By position in a batch."""

# A task costs Prefect about 0.15 s of processor time, nearly a tenth of what a night costs. And a
# flow submits only some tens of tasks a second, which would starve a large cluster.
MOST_UNBATCHED = 32
_MOST_TASKS = 200
_USUAL_BATCH = 16
_POLL_S = 0.5
_LOOPBACK = ("127.0.0.1", "localhost", "::1")
_CHECK_WORKERS_S = 5.0


class WorkerDied(LimitError):
    """Dask gave a task up, after several workers had died while running it."""


def batches_of_recordings(specs: Sequence[Spec]) -> list[Batch[Spec]]:
    """A task for each recording of a small cohort, and for each batch of a larger one."""
    if not specs:
        return []
    fan_out = _current()
    settings = fan_out.worker_settings()
    ends = accumulate(batch_sizes(len(specs), max(fan_out.count_workers(), 1)), initial=0)
    return [
        Batch(specs[start:stop], settings, of_recordings=True) for start, stop in pairwise(ends)
    ]


def batch_sizes(n_recordings: int, n_workers: int) -> list[int]:
    """Every worker gets a batch. The last batches are smaller, so that the workers end together."""
    if n_recordings <= MOST_UNBATCHED:
        return [1] * n_recordings
    smallest = max(n_recordings // max(_MOST_TASKS, n_workers), 1)
    sizes = []
    n_left = n_recordings
    while n_left:
        half_a_share = math.ceil(n_left / (2 * n_workers))
        size = max(min(half_a_share, _USUAL_BATCH), smallest)
        sizes.append(min(size, n_left))
        n_left -= sizes[-1]
    return sizes


def batches_of_one(specs: Sequence[Spec]) -> list[Batch[Spec]]:
    """A task for each spec, with no timeout. A plan has made these large enough already."""
    return [Batch([spec], _current().worker_settings(), of_recordings=False) for spec in specs]


def gather(label: str, batches: Sequence[Batch[Spec]], futures: Futures) -> list[Failure[Spec]]:
    """Wait for the batches' tasks, under a progress bar. One that fails does not stop the others.

    Raises:
        SomnoflowError: The store or the cluster is at fault, so the result would have a hole.
    """
    if not batches:
        return []
    failures = []
    for batch, errors in zip(batches, _current().wait(label, batches, futures), strict=True):
        for position, error in sorted(errors.items()):
            spec = batch.specs[position]
            cause = one_line(error)
            names_its_file = batch.of_recordings and isinstance(error, SomnoflowError)
            if not names_its_file:
                cause = f"{spec.name}: " + cause.removeprefix(f"{spec.name}: ")
            failures.append(Failure(spec, error, cause))
    return failures


def run_all(task: Task[..., Any], specs: Sequence[Spec], label: str) -> None:
    """Map and gather tasks that the run cannot go on without. It raises the first error."""
    batches = batches_of_one(specs)
    failures = gather(label, batches, task.map(batches))
    if failures:
        raise failures[0].error


class FanOut:
    """One flow run's use of its task runner. When it ends, so do the run's tasks."""

    def __init__(
        self,
        runner: TaskRunner[Any],
        cluster: ClusterSettings,
        buckets: Buckets,
        heartbeat: Heartbeat,
    ) -> None:
        self.n_done = 0
        """The tasks that have succeeded."""
        self._runner = runner
        self._cluster = cluster
        self._buckets = buckets
        self._heartbeat = heartbeat
        self._bars = ProgressArtifacts()
        self._run_token = uuid.uuid4().hex
        self._plugin = StopCancelledTasks(self._run_token)
        self._client: distributed.Client | None = None
        self._is_own_runner = getattr(runner, "cluster_class", None) is cluster_of_the_run

    def __enter__(self) -> Self:
        chosen = ("workers", "address", "cluster_class")
        unused = [f"cluster.{name}" for name in chosen if getattr(self._cluster, name)]
        if unused and not self._is_own_runner:
            get_run_logger().warning(
                "Not used, as the flow was given its own task runner: %s.", ", ".join(unused)
            )
        if isinstance(self._runner, DaskTaskRunner) and self._runner == DaskTaskRunner():
            get_run_logger().warning(
                "The given DaskTaskRunner names no cluster, so a local one is started. "
                "prefect-dask forgets `cluster=`: give `address=cluster.scheduler_address`."
            )
        self._heartbeat.on_cancel = self._stop_tasks
        self._context_token = current_fan_out.set(self)
        return self

    def __exit__(self, *exception: object) -> None:
        current_fan_out.reset(self._context_token)
        self._stop_tasks()
        POOL.stop_idle()

    def _stop_tasks(self) -> None:
        end_run(self._run_token)
        if self._client and self._client.status == "running":
            with suppress(OSError, ValueError):  # The scheduler has gone, or this was done before.
                self._client.unregister_worker_plugin(self._plugin.name)

    def worker_settings(self) -> WorkerSettings:
        """For tasks that are about to be submitted. The first call starts or joins the cluster."""
        self._heartbeat.stop_if_cancelled()
        self._connect()
        memory_bytes = local_memory_bytes(self._cluster) if self._is_own_runner else None
        return WorkerSettings(self._run_token, self._cluster, self._buckets.in_use, memory_bytes)

    def count_workers(self) -> int:
        """How many tasks can run at once, counting the workers that a batch queue still holds."""
        self._connect()
        asked_for = self._cluster.workers if self._is_own_runner else None
        return max(self._n_threads(), asked_for or 0)

    def wait(self, label: str, batches: Sequence[Batch[Any]], futures: Futures) -> list[Errors]:
        """Gives each batch's errors. If it raises, the tasks that are left are cancelled."""
        errors: list[Errors] = [{} for _ in batches]
        total = sum(len(batch.specs) for batch in batches)
        done = 0
        self._report(label, done, total)
        try:
            for position in self._as_completed(futures):
                errors[position] = _errors_of(futures[position], batches[position])
                if not errors[position]:
                    self.n_done += 1
                done += len(batches[position].specs)
                self._report(label, done, total)
        except BaseException:
            self._cancel(futures)
            raise
        for batch, own in zip(batches, errors, strict=True):
            if len(batch.specs) > 1 and isinstance(own.get(0), WorkerDied):
                # Most did nothing wrong. The next attempt has fewer left, in smaller batches.
                raise OutageError(f"{batch.name}: their worker died each time. {MORE_MEMORY}")
        return errors

    def _connect(self) -> None:
        if self._client or not isinstance(self._runner, DaskTaskRunner):
            return
        try:
            self._client = self._runner.client
        except SomnoflowError:
            raise
        except (OSError, ValueError) as error:
            raise LocationError(
                f"cannot reach the Dask cluster: {one_line(error)}. Check its address."
            ) from error
        try:
            self._client.register_plugin(self._plugin)
        except Exception as error:
            raise _unusable_cluster("start the run", error) from error

    def _as_completed(self, futures: Futures) -> Iterator[int]:
        """Positions. Prefect's own would wait through a cancel, and for ever with no workers."""
        finished: queue.SimpleQueue[int] = queue.SimpleQueue()
        for position, future in enumerate(futures):
            future.add_done_callback(lambda _, at=position: finished.put(at))  # type: ignore[misc]
        n_left = len(futures)
        worker_seen_at = time.monotonic()
        while n_left:
            self._heartbeat.stop_if_cancelled()
            with suppress(queue.Empty):
                ended = finished.get(timeout=_POLL_S)
                self._heartbeat.stop_if_cancelled()  # That may be why it has ended.
                yield ended
                n_left -= 1
                worker_seen_at = time.monotonic()
            if self._client is None or time.monotonic() < worker_seen_at + _CHECK_WORKERS_S:
                continue
            if self._n_threads():
                worker_seen_at = time.monotonic()
            elif time.monotonic() > worker_seen_at + 60 * self._cluster.queue_minutes:
                raise LocationError(
                    f"the Dask cluster has had no worker for {self._cluster.queue_minutes:g} "
                    "minutes. Start some, set cluster.workers, or raise cluster.queue_minutes."
                )

    def _n_threads(self) -> int:
        with suppress(OSError):
            return sum(self._client.nthreads().values()) if self._client else 0
        return 0

    def _cancel(self, futures: Futures) -> None:
        if self._client:
            on_dask = [one.wrapped_future for one in futures if isinstance(one, PrefectDaskFuture)]
            with suppress(Exception):  # The scheduler itself may be what has gone.
                self._client.cancel(on_dask)

    def _report(self, label: str, done: int, total: int) -> None:
        self._bars.report(label, done, total)
        in_terminal = on_progress.get()
        if in_terminal:
            in_terminal(label, done, total)


current_fan_out: ContextVar[FanOut | None] = ContextVar("fan_out", default=None)


def _current() -> FanOut:
    fan_out = current_fan_out.get()
    assert fan_out, "only the body of a supervised flow can map tasks"
    return fan_out


def _errors_of(future: PrefectFuture[Any], batch: Batch[Any]) -> Errors:
    try:
        outcome = future.result(raise_on_failure=False)
    except distributed.KilledWorker:
        return {
            position: WorkerDied(f"{spec.name}: its worker died each time. {MORE_MEMORY}")
            for position, spec in enumerate(batch.specs)
        }
    except Exception as error:  # A task's own errors come back as its result, so this is not one.
        raise _unusable_cluster(f"run {batch.name}", error) from error
    if outcome is None:
        return {}
    if isinstance(outcome, BatchError):
        return outcome.errors
    if isinstance(outcome, SomnoflowError):
        raise outcome
    raise _unusable_cluster(f"run {batch.name}", outcome)


def _unusable_cluster(action: str, error: BaseException) -> LocationError:
    remedy = "Its workers need this somnoflow, and a PREFECT_API_URL that they can reach."
    if urlsplit(PREFECT_API_URL.value()).hostname in _LOOPBACK:
        remedy += (
            " This run's Prefect server answers only on this machine. For workers on others, run "
            "`prefect server start --host ADDRESS`, and set PREFECT_API_URL here."
        )
    return LocationError(
        f"the Dask cluster could not {action}: {one_line(error).rstrip('.')}. {remedy}"
    )
