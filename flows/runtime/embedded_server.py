"""A Prefect server for one command, which starts while the command is still importing.

It uses the user's own Prefect database, so `prefect server start` shows the runs afterwards.
Prefect's own temporary server would do, but for three things: it outlives a killed command,
Ctrl+C stops it before it hears of the run's end, and two of them race to migrate a new database.
"""

import gc
import os
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress

from somnoflow.errors import LocationError
from somnoflow.flows.runtime.detached import start_detached

_HOST = "127.0.0.1"
_STOP_S = 20
_POLL_S = 0.02
# After the command is killed, its watchdog has this long to mark the run as crashed.
_AFTER_A_KILL_S = 20
_DEFAULTS = {
    "PREFECT_UI_ENABLED": "false",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    # Saving a block registers its type anyway.
    "PREFECT_API_BLOCKS_REGISTER_ON_START": "false",
}


class EmbeddedServer:
    """Making one starts its imports. It opens no port and no database until `serve`."""

    def __init__(self) -> None:
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        self._process = start_detached(__name__, [], _DEFAULTS | dict(os.environ), self._log)
        self._is_serving = False

    def serve(self) -> None:
        assert self._process.stdin
        self._is_serving = True
        with suppress(OSError):  # If it has died, `wait_for_url` says why.
            self._process.stdin.write(b"serve\n")
            self._process.stdin.flush()

    def wait_for_url(self) -> str:
        assert self._process.stdout
        port = self._process.stdout.readline().strip()
        if port.isdigit():
            return f"http://{_HOST}:{int(port)}/api"
        self._log.seek(0)
        lines = self._log.read().decode(errors="replace").strip().splitlines()
        # A database error's last line is only a link.
        errors = [line for line in lines if "Error: " in line] or lines or ["no message"]
        raise LocationError(
            f"the embedded Prefect server did not start: {errors[-1].rstrip('.')}. Check that "
            "PREFECT_HOME (by default ~/.prefect) can be written, or set it to a new folder."
        )

    def close(self) -> None:
        if self._log.closed:
            return
        if self._is_serving:
            with suppress(subprocess.TimeoutExpired):
                self._process.communicate(b"stop\n", _STOP_S)
        self._process.kill()
        self._process.communicate()
        self._log.close()


def _main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "w")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    gc.disable()  # The imports make many objects and hardly any garbage.
    import uvicorn
    from filelock import FileLock
    from prefect.server.api.server import create_app
    from prefect.settings import get_current_settings

    if not sys.stdin.readline():
        os._exit(0)
    listener = socket.create_server((_HOST, 0))
    server = uvicorn.Server(uvicorn.Config(create_app(ephemeral=True), log_level="error"))
    # Off the main thread, uvicorn leaves the signals alone.
    serving = threading.Thread(target=server.run, args=[[listener]], daemon=True)
    # As it starts, it migrates the database, which only one process may do at a time.
    with FileLock(get_current_settings().home / "somnoflow-server.lock"):
        serving.start()
        while not server.started:
            if not serving.is_alive():
                os._exit(1)
            time.sleep(_POLL_S)
    gc.freeze()
    gc.enable()
    with suppress(OSError):
        print(listener.getsockname()[1], file=answers, flush=True)
    if not sys.stdin.readline():
        time.sleep(_AFTER_A_KILL_S)
    server.should_exit = True
    serving.join(_STOP_S)
    os._exit(0)  # Unloading so many modules takes a second.


if __name__ == "__main__":
    _main()
