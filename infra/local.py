"""The whole stack as local processes on loopback: Prefect's server and a worker, Dask, and S3.

python infra/local.py up      # starts it in the background, and says how to use it
python infra/local.py down    # stops it. Its data stay in the folder
"""

import argparse
import json
import os
import secrets
import shlex
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import httpx
import psutil
import stack

BUCKET = "lab"
_STOP_S = 90


@contextmanager
def whole_stack(folder: Path, n_workers: int, port: int | None = None) -> Iterator[dict[str, str]]:
    """Gives the environment by which to reach it. The keys are new each time."""
    environment = stack.NO_TELEMETRY | {
        "AWS_ACCESS_KEY_ID": secrets.token_hex(8),
        "AWS_SECRET_ACCESS_KEY": secrets.token_hex(16),
        "SOMNOFLOW_SOURCE": f"s3://{BUCKET}/raw",
        "SOMNOFLOW_STORE": f"s3://{BUCKET}/store",
        "SOMNOFLOW_COHORT": BUCKET,
    }
    with ExitStack() as started:
        start = started.enter_context
        environment["AWS_ENDPOINT_URL"] = start(stack.s3_server(folder / "s3", BUCKET, environment))
        environment["PREFECT_API_URL"] = start(stack.prefect_server(folder / "prefect", port))
        # Stopping goes backwards: this comes after the workers' end, and before the server's.
        started.callback(_end_runs, environment["PREFECT_API_URL"])
        _end_runs(environment["PREFECT_API_URL"])  # The last stack may have been killed.
        address = start(stack.dask_cluster(folder / "dask", n_workers, environment))
        environment["DASK_SCHEDULER_ADDRESS"] = address
        start(stack.prefect_worker(folder / "worker", environment))
        yield environment


def _end_runs(api_url: str) -> None:
    """No run outlives the stack, but Prefect would show those that it cut short as running."""
    from prefect.client.orchestration import SyncPrefectClient

    from somnoflow.flows.runtime.heartbeat import mark_crashed, runs_under_way

    with suppress(httpx.HTTPError), SyncPrefectClient(api_url) as client:
        for flow_run in runs_under_way(client):
            mark_crashed(client, flow_run.id, "The local stack was stopped.")


def run(folder: Path, n_workers: int, port: int) -> None:
    """In the foreground, until told to stop."""
    stopping = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stopping.set())
    with whole_stack(folder, n_workers, port) as environment:
        lines = [f"export {name}={shlex.quote(value)}\n" for name, value in environment.items()]
        (folder / "env.partial").write_text("".join(lines))
        (folder / "env.partial").replace(folder / "env")
        stopping.wait()
    (folder / "env").unlink()


def up(folder: Path, n_workers: int, port: int) -> None:
    if _supervisor(folder) is None:
        if stack.answers(f"http://{stack.HOST}:{port}"):
            sys.exit(f"Port {port} is in use. Choose another with --port.")
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        (folder / "env").unlink(missing_ok=True)
        flags = ["--folder", str(folder), "--workers", str(n_workers), "--port", str(port)]
        with (folder / "stack.log").open("wb") as log:
            process = psutil.Popen(
                [sys.executable, __file__, "run", *flags],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        (folder / "supervisor.json").write_text(json.dumps([process.pid, process.create_time()]))
        print("Starting the stack, which takes about a minute.", flush=True)
        while not (folder / "env").exists():
            if process.poll() is not None:
                sys.exit(f"The stack did not start. See {folder / 'stack.log'}.")
            time.sleep(0.5)
        print(f"Prefect's UI is at http://{stack.HOST}:{port}.")
    print(f"The stack is up. To use it from a shell: source {shlex.quote(str(folder / 'env'))}")


def down(folder: Path) -> None:
    if supervisor := _supervisor(folder):
        everything = [supervisor, *supervisor.children(recursive=True)]
        supervisor.terminate()
        psutil.wait_procs([supervisor], _STOP_S)
        for process in psutil.wait_procs(everything, 3)[1]:
            with suppress(psutil.NoSuchProcess):
                process.kill()
    print("The stack is down.")


def _supervisor(folder: Path) -> psutil.Process | None:
    """Its start time tells it from a later process that has the same id."""
    with suppress(FileNotFoundError, psutil.NoSuchProcess):
        number, began = json.loads((folder / "supervisor.json").read_text())
        process = psutil.Process(number)
        if abs(process.create_time() - began) < 2 and process.status() != psutil.STATUS_ZOMBIE:
            return process
    return None


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("action", choices=["up", "down", "run"])
    parser.add_argument("--folder", type=Path, default=Path(".stack"), help="for data and logs")
    parser.add_argument("--workers", type=int, default=min(os.cpu_count() or 1, 4), help="of Dask")
    parser.add_argument("--port", type=int, default=4200, help="of Prefect's UI")
    given = parser.parse_args()
    if given.action == "down":
        down(given.folder)
    else:
        (up if given.action == "up" else run)(given.folder.resolve(), given.workers, given.port)
