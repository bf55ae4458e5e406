"""Starting a flow from a terminal: not at all when the store is up to date, and else quietly."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from somnoflow import flows
from somnoflow.errors import LocationError
from somnoflow.flows.executor import StoredOnly, WorkPending
from somnoflow.flows.steps import STEPS

_CONSOLE_LEVEL = "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL"
_SERVER_START_S = 300


def launch(job: str, parameters: dict[str, Any], verbose: bool) -> Any:
    """The result of the job's steps if nothing needs computing; else that of its flow.

    The first attempt also finds a wrong source or store before any server is started.
    """
    if not parameters["settings"].cluster.credentials_block:  # Only Prefect can read one.
        with suppress(WorkPending):
            return STEPS[job](StoredOnly(), **parameters)
    # Prefect reads these as it is imported, here and in the workers.
    os.environ.setdefault("DO_NOT_TRACK", "1")
    if not verbose and "PREFECT_LOGGING_LEVEL" not in os.environ:
        os.environ.setdefault(_CONSOLE_LEVEL, "CRITICAL")
    flow = getattr(flows, f"{job}_flow")
    if not verbose:
        logging.getLogger("distributed").setLevel(logging.CRITICAL)
    with _prefect_api():
        return flow(**parameters)


def check_server(required: bool = False) -> bool:
    """Whether the user has set a Prefect server. It must then answer."""
    from prefect import get_client, settings

    if not settings.PREFECT_API_URL.value():
        if required:
            raise LocationError(
                "schedules and forms need a Prefect server. Run `prefect server start`, and set "
                "PREFECT_API_URL to the address that it prints."
            )
        return False
    with get_client(sync_client=True) as client:
        if error := client.api_healthcheck():
            other = "" if required else ", or unset PREFECT_API_URL to use an embedded one"
            raise LocationError(
                f"cannot reach the Prefect server at {client.api_url.host} "
                f"({type(error).__name__}). Start it{other}."
            )
    return True


@contextmanager
def _prefect_api() -> Iterator[None]:
    """The user's Prefect server if one is set, and else an embedded one."""
    from prefect import settings

    embedded: dict[Any, Any] = {
        settings.PREFECT_SERVER_EPHEMERAL_ENABLED: True,
        settings.PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS: _SERVER_START_S,
        settings.PREFECT_SERVER_ANALYTICS_ENABLED: False,
        settings.PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY: False,
    }
    with settings.temporary_settings(set_defaults={} if check_server() else embedded):
        yield
