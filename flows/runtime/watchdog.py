"""A small process that marks a flow run as crashed if the flow's own process is killed.

Prefect's workers do that for the runs of deployments. Nothing does it for a command or a script.
"""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING
from uuid import UUID

from somnoflow.flows.runtime.detached import start_detached

if TYPE_CHECKING:
    from prefect.client.schemas.objects import FlowRun


@contextmanager
def watched(run: "FlowRun") -> Iterator[None]:
    from prefect.settings import get_current_settings

    if run.deployment_id:
        yield
        return
    settings = get_current_settings().to_environment_variables(exclude_unset=True)
    with start_detached(__name__, [str(run.id)], settings, subprocess.DEVNULL) as watchdog:
        try:
            yield
        finally:
            assert watchdog.stdin
            with suppress(OSError):
                watchdog.stdin.write(b"ended\n")
                watchdog.stdin.close()


def _main() -> None:
    if sys.stdin.readline():  # If the flow's process dies, the pipe closes with nothing in it.
        return
    from prefect import get_client

    from somnoflow.flows.runtime.heartbeat import mark_crashed

    with get_client(sync_client=True) as client:
        mark_crashed(client, UUID(sys.argv[1]), "Its process was killed.")


if __name__ == "__main__":
    _main()
