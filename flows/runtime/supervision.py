"""What every flow has in common: its options, and what goes on around its body."""

import functools
import inspect
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, ParamSpec, TypeVar, cast

from prefect import get_run_logger
from prefect.artifacts import create_image_artifact, create_markdown_artifact
from prefect.context import FlowRunContext
from prefect.exceptions import Abort
from prefect.runtime import flow_run
from prefect.settings import PREFECT_API_URL, temporary_settings
from prefect.states import Cancelled
from prefect_dask.task_runners import DaskTaskRunner

from somnoflow.errors import OutageError
from somnoflow.flows.results.base import FlowResult
from somnoflow.flows.runtime.cluster import cluster_of_the_run
from somnoflow.flows.runtime.credentials import Buckets
from somnoflow.flows.runtime.fan_out import FanOut, current_fan_out
from somnoflow.flows.runtime.heartbeat import Heartbeat
from somnoflow.flows.runtime.report_artifacts import main_plots, report_artifact
from somnoflow.flows.runtime.watchdog import watched

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result", bound=FlowResult)

_FIRST_WAIT_S = 5.0
_LONGEST_WAIT_S = 120.0
_LONGEST_COHORT_NAME = 60


def _run_name() -> str:
    """Such as `sweep slpdb 2031-05-04 03:00`."""
    given = flow_run.parameters
    folder = str(given.get("source", "")).rstrip("/").rpartition("/")[2]
    cohort = given.get("cohort") or given.get("dataset") or folder
    names = cohort if isinstance(cohort, str) else "+".join(cohort)
    parts = (
        str(flow_run.flow_name).removeprefix("somnoflow-"),
        names[:_LONGEST_COHORT_NAME],
        f"{flow_run.scheduled_start_time:%Y-%m-%d %H:%M}",
    )
    return " ".join(filter(None, parts))


FLOW_OPTIONS: dict[str, Any] = {
    # The runner makes its cluster when the first task is submitted, so maybe never.
    "task_runner": DaskTaskRunner(cluster_class=cluster_of_the_run),  # type: ignore[arg-type]
    "flow_run_name": _run_name,
    "persist_result": False,
}


def supervised(body: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """Give a flow's body its credentials, retries through outages, cancelling and artifacts.

    The body must have the parameters `store` and `settings`. One flow uses another as `other.fn`,
    which is then part of the same run, on the same cluster.
    """

    @functools.wraps(body)
    def run(*args: Parameters.args, **kwargs: Parameters.kwargs) -> Result:
        parameters = inspect.signature(body).bind(*args, **kwargs)
        parameters.apply_defaults()
        try:
            return _run_supervised(functools.partial(body, *args, **kwargs), parameters.arguments)
        except Abort as cancelled:
            if flow_run.parent_flow_run_id is None:
                raise
            # `Abort` would leave the caller's flow running. For this state, it gets `CancelledRun`.
            return cast(Result, Cancelled(message=str(cancelled)))

    return run


def _run_supervised(body: Callable[[], Result], parameters: dict[str, Any]) -> Result:
    if current_fan_out.get() is not None:
        return body()
    context = FlowRunContext.get()
    assert context, "a flow's body runs only within a flow run"
    assert context.flow_run
    cluster = parameters["settings"].cluster
    buckets = Buckets.of(parameters["settings"], parameters)
    with (
        _with_api_url(context),
        watched(context.flow_run),
        Heartbeat(context.flow_run) as heartbeat,
        buckets.in_use(),
        FanOut(context.task_runner, cluster, buckets, heartbeat) as fan_out,
    ):

        def attempt() -> Result:
            result = body()
            _show(result, buckets)
            return result

        result = _through_outages(attempt, fan_out, heartbeat, cluster.outage_minutes)
    for line in result.log_lines():
        get_run_logger().info("%s", line)
    return result


def _with_api_url(context: FlowRunContext) -> AbstractContextManager[object]:
    """With Prefect's temporary server no address is set, and each worker would start its own."""
    if PREFECT_API_URL.value():
        return nullcontext()
    return temporary_settings({PREFECT_API_URL: str(context.client.api_url)})


def _through_outages(
    attempt: Callable[[], Result], fan_out: FanOut, heartbeat: Heartbeat, timeout_minutes: float
) -> Result:
    """Retry with exponential backoff. Each attempt finds in the store all that the last one did."""
    waited_s = 0.0
    wait_s = _FIRST_WAIT_S
    while True:
        done_before = fan_out.n_done
        try:
            return attempt()
        except OutageError as error:
            if fan_out.n_done > done_before:  # So it is a new outage.
                waited_s = 0.0
                wait_s = _FIRST_WAIT_S
            if waited_s + wait_s > 60 * timeout_minutes:
                raise
            get_run_logger().warning("Trying again in %.0f s: %s", wait_s, error)
            heartbeat.stop_if_cancelled(wait_s)
            waited_s += wait_s
            wait_s = min(2 * wait_s, _LONGEST_WAIT_S)


def _show(result: FlowResult, buckets: Buckets) -> None:
    """Put the result on the run's page."""
    pages = result.artifacts(buckets.store_url)
    report = result.report()
    if report:
        pages.append(report_artifact(report, buckets.store_url, buckets.settings))
    for page in pages:
        create_markdown_artifact(page.markdown, page.key, page.title)
    for number, plot in enumerate(main_plots(report) if report else [], 1):
        create_image_artifact(plot.data_url, f"somnoflow-plot-{number}", plot.description)
