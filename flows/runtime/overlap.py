"""Keeping a scheduled deployment to one run at a time, in a way that survives any crash.

Prefect's own concurrency limit does not. By default its leases are in the server's memory, so once
the server and a run have been killed together, the slot stays taken and every later run is
cancelled. Here a run watches the earlier one's heartbeat instead. No clocks are
compared. If a live run is ever taken for dead, two run at once, which a store allows.
"""

import itertools
import time

from prefect import get_client, get_run_logger
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas import filters
from prefect.client.schemas.objects import FlowRun, StateType
from prefect.context import FlowRunContext

from somnoflow.flows.runtime import heartbeat

_SILENCE_S = 30.0
_POLL_S = 1.0


def give_way_to_earlier_run() -> None:
    """Cancel this flow run if an earlier one of its deployment is still going."""
    context = FlowRunContext.get()
    run = context.flow_run if context else None
    if run is None or run.deployment_id is None:
        return
    with get_client(sync_client=True) as client:
        earlier = _earlier_live_run(client, run)
    if earlier:
        heartbeat.end_as_cancelled(run.id, f"The run {earlier.name} is still going.")


def _earlier_live_run(client: SyncPrefectClient, run: FlowRun) -> FlowRun | None:
    """One of the same deployment that is still going. Dead ones are marked as crashed."""
    earlier = _earlier_runs(client, run)
    first_beats = {other.id: other.labels.get(heartbeat.LABEL) for other in earlier}
    deadline = time.monotonic() + _SILENCE_S
    while earlier and time.monotonic() < deadline:
        time.sleep(_POLL_S)
        earlier = _earlier_runs(client, run)
        for other in earlier:
            if other.labels.get(heartbeat.LABEL) != first_beats.get(other.id):
                return other
    for dead in earlier:
        get_run_logger().warning("The run %s never finished. %s", dead.name, heartbeat.SILENT)
        heartbeat.mark_crashed(client, dead.id, heartbeat.SILENT)
    return None


def _earlier_runs(client: SyncPrefectClient, run: FlowRun) -> list[FlowRun]:
    """Those that the server takes to be running."""
    assert run.deployment_id
    is_running = filters.FlowRunFilterStateType(any_=[StateType.RUNNING])
    running = client.read_flow_runs(
        flow_run_filter=filters.FlowRunFilter(
            deployment_id=filters.FlowRunFilterDeploymentId(any_=[run.deployment_id]),
            state=filters.FlowRunFilterState(type=is_running),
        )
    )
    running.sort(key=lambda other: (other.start_time, other.id))
    return list(itertools.takewhile(lambda other: other.id != run.id, running))
