"""A flow run's heartbeat, which also checks whether the run was cancelled.

A run changes a label every few seconds. That tells other runs that it is alive, which its state
cannot: after a power cut, Prefect has it as running for ever.
"""

import itertools
import threading
from collections.abc import Callable
from contextlib import suppress
from datetime import timedelta
from typing import NoReturn, Self
from uuid import UUID

from prefect import get_client
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas import filters
from prefect.client.schemas.objects import FlowRun, StateType
from prefect.exceptions import Abort
from prefect.states import Cancelled, Crashed

LABEL = "somnoflow.heartbeat"
SILENT = "It stopped giving signs of life. Its process was probably killed."
_EVERY_S = 3.0
# Long enough for a server's restart, during which no run can give a sign.
_LONGEST_SILENCE = timedelta(minutes=5)
_CANCELLED = (StateType.CANCELLING, StateType.CANCELLED)
_UNDER_WAY = [StateType.RUNNING, StateType.CANCELLING]


class Heartbeat:
    """It checks for a cancel, since Prefect stops only the runs that its own workers started."""

    def __init__(self, run: FlowRun) -> None:
        self._run_id = run.id
        self._cancelled = threading.Event()
        self._ended = threading.Event()
        self.on_cancel: Callable[[], None] = lambda: None
        """Called from another thread, as the flow's own may be busy submitting tasks."""

    def __enter__(self) -> Self:
        client = get_client(sync_client=True)
        threading.Thread(target=self._beat, args=[client], daemon=True).start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._ended.set()

    def stop_if_cancelled(self, wait_s: float = 0) -> None:
        """End the flow run if it is cancelled in Prefect, now or within this time."""
        if self._cancelled.wait(wait_s):
            end_as_cancelled(self._run_id, "It was cancelled in Prefect.")

    def _beat(self, client: SyncPrefectClient) -> None:
        with client:
            for count in itertools.count():
                with suppress(Exception):  # The server may be restarting.
                    client.update_flow_run_labels(self._run_id, {LABEL: count})
                    run = client.read_flow_run(self._run_id)
                    if run.state_type in _CANCELLED:
                        self._cancelled.set()
                        self.on_cancel()
                    if count == 0:
                        _mark_silent_runs(client, run)
                if self._ended.wait(_EVERY_S):
                    return


def end_as_cancelled(run_id: UUID, message: str) -> NoReturn:
    """For the flow's own thread."""
    with get_client(sync_client=True) as client:
        client.set_flow_run_state(run_id, Cancelled(message=message), force=True)
    raise Abort(message)  # Prefect then leaves the state as it is, and logs no error.


def runs_under_way(client: SyncPrefectClient) -> list[FlowRun]:
    """Those that the server takes to be running, or being cancelled."""
    state = filters.FlowRunFilterState(type=filters.FlowRunFilterStateType(any_=_UNDER_WAY))
    return client.read_flow_runs(flow_run_filter=filters.FlowRunFilter(state=state))


def mark_crashed(client: SyncPrefectClient, run_id: UUID, message: str) -> None:
    """For a run whose process is gone. One that has ended meanwhile keeps its state."""
    state_type = client.read_flow_run(run_id).state_type
    if state_type == StateType.RUNNING:
        client.set_flow_run_state(run_id, Crashed(message=message), force=True)
    elif state_type == StateType.CANCELLING:
        client.set_flow_run_state(run_id, Cancelled(message=message), force=True)
    running = filters.TaskRunFilterStateType(any_=[StateType.PENDING, StateType.RUNNING])
    task_runs = client.read_task_runs(
        flow_run_filter=filters.FlowRunFilter(id=filters.FlowRunFilterId(any_=[run_id])),
        task_run_filter=filters.TaskRunFilter(state=filters.TaskRunFilterState(type=running)),
    )
    for task_run in task_runs:
        client.set_task_run_state(task_run.id, Crashed(message=message), force=True)


def _mark_silent_runs(client: SyncPrefectClient, run: FlowRun) -> None:
    """Both times are the server's, so the machines' clocks need not agree."""
    for other in runs_under_way(client):
        if LABEL not in other.labels or not (run.updated and other.updated):
            continue
        if run.updated - other.updated > _LONGEST_SILENCE:
            mark_crashed(client, other.id, SILENT)
