"""Starting a flow from a terminal, with an embedded Prefect server unless the user has set one."""

import atexit
import gc
import logging
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext

from somnoflow.errors import LocationError, SomnoflowError
from somnoflow.flows.jobs import Job
from somnoflow.flows.plans.preview import Preview
from somnoflow.flows.results.base import FlowResult
from somnoflow.flows.runtime.credentials import Buckets
from somnoflow.flows.runtime.embedded_server import EmbeddedServer
from somnoflow.settings import Settings
from somnoflow.storage.leases import leased
from somnoflow.storage.result_store import MARKER, ResultStore
from somnoflow.tasks.isolation import POOL

_CONSOLE_LEVEL = "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL"


def preview(job: Job, settings: Settings, parameters: Mapping[str, object]) -> Preview:
    """What the job would do. It only reads."""
    with Buckets.of(settings, parameters).in_use(read_blocks=False):
        store = _open_store(job, parameters)
        return job.preview(**{**parameters, "store": store}, settings=settings)


def launch(
    job: Job,
    settings: Settings,
    parameters: Mapping[str, object],
    verbose: bool,
    before_work: Callable[[Preview], None] | None = None,
) -> FlowResult:
    """Run the job's flow; or, if its plan needs no task, only publish what the store has.

    The plan also finds a wrong source or store before any server is started. If it finds work to
    do, its preview is passed to `before_work`.
    """
    buckets = Buckets.of(settings, parameters)
    if not buckets.needs_prefect:
        with buckets.in_use():
            store = _open_store(job, parameters)
            # The lease keeps `gc` from removing what the plan has found. A new store has nothing.
            with leased(store, job.name) if store.location.exists(MARKER) else nullcontext():
                planned = job.preview(**{**parameters, "store": store}, settings=settings)
                if not planned.has_work:
                    return job.publish(planned.finished_plan)
        if before_work:
            before_work(planned)
    return _run_flow(job, settings, parameters, verbose)


def _open_store(job: Job, parameters: Mapping[str, object]) -> ResultStore:
    url = str(parameters["store"])
    return ResultStore.open_or_empty(url) if job.ingests else ResultStore.open(url)


def _run_flow(
    job: Job, settings: Settings, parameters: Mapping[str, object], verbose: bool
) -> FlowResult:
    # Prefect reads these as it is imported, here and in the server.
    os.environ.setdefault("DO_NOT_TRACK", "1")
    if not verbose and "PREFECT_LOGGING_LEVEL" not in os.environ:
        os.environ.setdefault(_CONSOLE_LEVEL, "CRITICAL")
    # A Prefect profile may yet name a server, but finding that out takes a second.
    server = None if os.environ.get("PREFECT_API_URL") else EmbeddedServer()
    if server:
        # Prefect sends its last logs and events as Python ends, which is just before this.
        atexit.register(server.close)
    if not (settings.cluster.address or settings.cluster.cluster_class):
        # The local worker's first subprocess imports while Prefect starts.
        POOL.start([f"somnoflow.tasks.steps.{'ingest' if job.ingests else job.name}"])
    with _without_garbage_collection():
        from prefect import settings as prefect_settings
        from prefect.exceptions import Abort

        if check_server() and server:
            server.close()
            server = None
        if server:
            server.serve()
        flow = job.flow()
    if not verbose:
        logging.getLogger("distributed").setLevel(logging.CRITICAL)
    with prefect_settings.temporary_settings(
        updates={prefect_settings.PREFECT_API_URL: server.wait_for_url()} if server else {},
        set_defaults={prefect_settings.PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY: False},
    ):
        try:
            return flow(settings=settings, **parameters)
        except Abort as reason:
            raise SomnoflowError(
                f"the run was stopped. {reason} Run it again to go on from what it stored."
            ) from None


def check_server(required: bool = False) -> bool:
    """Whether the user has set a Prefect server. It must then answer, and let us in."""
    import httpx
    from prefect import get_client, settings

    if not settings.PREFECT_API_URL.value():
        if required:
            raise LocationError(
                "schedules and forms need a Prefect server. Run `prefect server start`, and set "
                "PREFECT_API_URL to the address that it prints."
            )
        return False
    with get_client(sync_client=True) as client:
        host = client.api_url.host
        try:
            client.read_flows(limit=1)  # Unlike the health check, this needs the password.
        except httpx.HTTPError as error:
            status = (
                error.response.status_code if isinstance(error, httpx.HTTPStatusError) else None
            )
            if status in (httpx.codes.UNAUTHORIZED, httpx.codes.FORBIDDEN):
                raise LocationError(
                    f"the Prefect server at {host} refuses us ({status}). Set "
                    "PREFECT_API_AUTH_STRING to its user:password, or PREFECT_API_KEY for "
                    "Prefect Cloud."
                ) from None
            other = "" if required else ", or unset PREFECT_API_URL to use an embedded one"
            raise LocationError(
                f"cannot reach the Prefect server at {host} ({status or type(error).__name__}). "
                f"Start it, and check that PREFECT_API_URL ends in /api{other}."
            ) from None
    return True


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """For large imports, which make many objects and hardly any garbage."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
