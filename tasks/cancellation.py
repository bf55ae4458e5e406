"""Telling a running task that nobody waits for it any more.

When a flow is cancelled or killed, Dask drops its waiting tasks but lets the running ones finish.
So a task asks here while its subprocess works.
"""

from collections.abc import Hashable
from typing import Any

import distributed

# Those of this process. Each is a few bytes, and only a cancelled task or an ended run adds one.
_ended_runs: set[str] = set()
_cancelled_keys: set[Hashable] = set()


class StopCancelledTasks(distributed.WorkerPlugin):
    """A run keeps this on the cluster's workers for as long as it wants its tasks done."""

    def __init__(self, run_token: str) -> None:
        self.name = f"somnoflow-{run_token}"
        self._run_token = run_token

    def transition(self, key: Any, start: Any, finish: Any, **details: Any) -> None:
        """The scheduler cancels a flow's tasks when asked, or when the flow's process dies."""
        if start == "executing" and finish in ("released", "cancelled"):
            _cancelled_keys.add(key)
        else:
            _cancelled_keys.discard(key)

    def teardown(self, worker: distributed.Worker) -> None:
        end_run(self._run_token)


def end_run(run_token: str) -> None:
    """Stop those of a run's tasks that are in this process."""
    _ended_runs.add(run_token)


def is_cancelled(run_token: str) -> bool:
    """For the task of the calling thread."""
    worker = dask_worker()
    if worker and worker.get_current_task() in _cancelled_keys:
        return True
    return run_token in _ended_runs


def dask_worker() -> distributed.Worker | None:
    """None under a task runner that is not Dask's."""
    try:
        return distributed.get_worker()
    except ValueError:
        return None
