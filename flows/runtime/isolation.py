"""The subprocesses in which a Dask worker runs its tasks.

A worker that hangs or runs out of memory would take its other tasks with it. In a subprocess, a
task can be held to a timeout and a memory limit.
"""

import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from contextvars import ContextVar
from weakref import WeakKeyDictionary

from somnoflow.support.subprocesses import SubprocessPool

_early_pool: ContextVar[SubprocessPool | None] = ContextVar("early_pool", default=None)
_pools: WeakKeyDictionary[object, SubprocessPool] = WeakKeyDictionary()
_lock = threading.Lock()


@contextmanager
def early_subprocess(module: str) -> Iterator[None]:
    """Start the local worker's first subprocess now, so that it imports while Prefect starts."""
    with closing(SubprocessPool()) as pool:
        pool.start([module])
        token = _early_pool.set(pool)
        try:
            yield
        finally:
            _early_pool.reset(token)


def pool_of(worker: object) -> SubprocessPool:
    """It lasts until it is closed, or until the worker's process ends."""
    with _lock:
        if worker not in _pools:
            _pools[worker] = _early_pool.get() or SubprocessPool()
        return _pools[worker]
