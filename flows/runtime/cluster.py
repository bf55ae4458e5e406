"""Starting a Dask cluster, or joining one."""

import logging
import signal
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pkgutil import resolve_name
from typing import Any

import distributed
from dask import config
from dask.system import CPU_COUNT
from distributed.system import MEMORY_LIMIT
from prefect.context import FlowRunContext

from somnoflow.errors import SettingsError, one_line
from somnoflow.settings import ClusterSettings

_BYTES_PER_WORKER = 2 * 1024**3
# Profiling and ticks take a share of a core, for a dashboard that a local cluster lacks.
_LOCAL_CONFIG = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "5s",
}
# dask-gateway's clusters have these too, though they are no subclass of Dask's own.
_CLUSTER_METHODS = ("scale", "adapt", "get_client", "close", "__enter__")


@contextmanager
def cluster_of_the_run() -> Iterator[Any]:
    """The `cluster_class` of our flows' task runner: what the running flow's settings ask for.

    The runner enters it, and connects its client to what it gives: a cluster, or an address.
    """
    context = FlowRunContext.get()
    assert context
    assert context.parameters
    with open_cluster(context.parameters["settings"].cluster) as cluster:
        yield cluster


@contextmanager
def open_cluster(settings: ClusterSettings) -> Iterator[Any]:
    if settings.cluster_class:
        with _of_class(settings) as cluster:
            yield cluster
    elif address := _address(settings):
        yield address
    else:
        with config.set(_LOCAL_CONFIG), _local_cluster(settings) as cluster:
            yield cluster


def local_memory_bytes(settings: ClusterSettings) -> float | None:
    """A local worker's share of the machine's memory. Other clusters' workers know their own."""
    if settings.cluster_class or _address(settings):
        return None
    return MEMORY_LIMIT / _n_local_workers(settings)


def _address(settings: ClusterSettings) -> str | None:
    return settings.address or config.get("scheduler-address", None)


def _n_local_workers(settings: ClusterSettings) -> int:
    affordable = max(MEMORY_LIMIT // _BYTES_PER_WORKER, 1)
    return settings.workers or min(CPU_COUNT, affordable)


def _of_class(settings: ClusterSettings) -> Any:
    name = str(settings.cluster_class)
    on_interrupt = signal.getsignal(signal.SIGINT)
    try:
        cluster_class = resolve_name(name)
    except ImportError as error:
        raise SettingsError(
            f"cluster_class: {one_line(error)}. Install {name.split('.')[0]}."
        ) from None
    except (AttributeError, ValueError) as error:
        raise SettingsError(f"cluster_class: cannot load {name}: {one_line(error)}.") from None
    if signal.getsignal(signal.SIGINT) is not on_interrupt:
        # Importing dask-jobqueue makes Ctrl+C exit with 0, as if the run had succeeded.
        signal.signal(signal.SIGINT, on_interrupt)
    has_methods = all(hasattr(cluster_class, method) for method in _CLUSTER_METHODS)
    if not (isinstance(cluster_class, type) and has_methods):
        raise SettingsError(f"cluster_class: {name} is not a Dask cluster.")
    try:
        cluster = cluster_class(**settings.options)
    except (TypeError, ValueError) as error:
        raise SettingsError(f"{name}: {one_line(error)}. Check cluster.options.") from None
    if settings.workers:
        _scale(cluster, settings.workers, name)
    return cluster


def _scale(cluster: Any, n_workers: int, name: str) -> None:
    """`scale` alone submits jobs in the background, where a queue's refusal is only logged."""
    if not isinstance(cluster, distributed.SpecCluster):
        cluster.scale(n_workers)
        return

    async def submit() -> None:
        cluster.scale(n_workers)
        await cluster

    try:
        cluster.sync(submit)
    except (OSError, RuntimeError) as error:
        with suppress(AssertionError):  # Dask asserts that each of its workers had started.
            cluster.close()
        raise SettingsError(
            f"{name} could not start a worker: {one_line(error)}. Check cluster.options."
        ) from None


def _local_cluster(settings: ClusterSettings) -> Any:
    """Threads of this process, which each wait on a subprocess. It has no imports to repeat."""
    return distributed.LocalCluster(
        processes=False,
        n_workers=1,
        threads_per_worker=_n_local_workers(settings),
        memory_limit=0,
        host="127.0.0.1",
        protocol="tcp://",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=logging.CRITICAL,
    )
