"""What Prefect and Dask cost for each task, and how many workers a flow can keep busy.

    python benchmarks/orchestration.py    # about 10 minutes on two cores

The tasks only sleep, so that two cores can stand in for 500 workers. Each is a real Prefect task
run on a real Dask scheduler, and is recorded by a real Prefect server. The peer is the same flow
with a task for each recording. A simulated worker is a thread of one of two processes.
"""

import os
import statistics
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

from harness import print_table  # isort: skip

sys.path.insert(0, str(Path(__file__).parents[1] / "infra"))
os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
os.environ.setdefault("DO_NOT_TRACK", "1")

import httpx
import numpy as np
import psutil
import stack
from prefect.settings import PREFECT_API_URL, temporary_settings
from sleeping import NAP_LOG, sleep_flow

from somnoflow.settings import IngestJobSettings

_WORKERS = 500
_ROUNDS = 3
_SHORT_TASKS = 100
_LONG_TASK_S = 30
_LONG_TASKS_EACH = 4


@dataclass(frozen=True)
class Services:
    api_url: str
    address: str
    processes: dict[str, list[psutil.Process]]

    def cpu_s(self) -> dict[str, float]:
        return {
            part: sum(sum(process.cpu_times()[:2]) for process in processes)
            for part, processes in self.processes.items()
        }

    def n_recorded(self) -> int:
        completed = {"task_runs": {"state": {"type": {"any_": ["COMPLETED"]}}}}
        return httpx.post(f"{self.api_url}/task_runs/count", json=completed, timeout=60).json()


def run_flow(services: Services, n_recordings: int, seconds: float, batched: bool) -> float:
    """Gives the flow's time in seconds."""
    settings = IngestJobSettings(cluster={"address": services.address})
    began = time.perf_counter()
    sleep_flow(n_recordings, seconds, batched, settings)
    return time.perf_counter() - began


def cost_of_a_task(services: Services) -> dict[str, float]:
    """Each part's processor time in seconds, with its share of starting and ending the flow."""
    expected = services.n_recorded() + _SHORT_TASKS
    before = services.cpu_s()
    run_flow(services, _SHORT_TASKS, 0, batched=False)
    while services.n_recorded() < expected:
        time.sleep(0.5)
    return {part: (used - before[part]) / _SHORT_TASKS for part, used in services.cpu_s().items()}


def started_with(word: str) -> list[psutil.Process]:
    children = [child for child in psutil.Process().children() if word in child.cmdline()]
    return [process for child in children for process in (child, *child.children(recursive=True))]


def main(folder: Path) -> None:
    os.environ |= stack.NO_TELEMETRY | {"PREFECT_HOME": str(folder / "home")}
    os.environ[NAP_LOG] = str(folder / "naps.txt")
    # The scheduler and the workers import the sleeping task from this folder.
    os.environ["PYTHONPATH"] = os.pathsep.join([str(Path(__file__).parent.resolve()), *sys.path])
    with (
        stack.prefect_server(folder / "prefect") as api_url,
        stack.dask_cluster(folder / "dask", 2, {}, threads=_WORKERS // 2) as address,
        temporary_settings({PREFECT_API_URL: api_url}),
    ):
        run_flow(Services(api_url, address, {}), 8, 1, batched=False)  # The workers' imports.
        parts = {"Flow": [psutil.Process()], "Scheduler": started_with("scheduler")}
        parts |= {"Worker": started_with("worker"), "Prefect server": started_with("server")}
        services = Services(api_url, address, parts)

        costs = [cost_of_a_task(services) for _ in range(_ROUNDS)]
        medians = [statistics.median(cost[part] for cost in costs) for part in parts]
        row = [f"{1000 * median:.0f} ms" for median in medians]
        print_table("Processor time for an empty task, median of three", parts, [row])

        rows = [keep_busy(services, batched) for batched in (True, False)]
        title = f"{_WORKERS} simulated workers, on recordings of {_LONG_TASK_S} s on average"
        print_table(title, rows[0], [row.values() for row in rows])


def keep_busy(services: Services, batched: bool) -> dict[str, str]:
    """Count the workers that are asleep."""
    nap_log = Path(os.environ[NAP_LOG])
    nap_log.unlink()
    n_recordings = _LONG_TASKS_EACH * _WORKERS
    whole_s = run_flow(services, n_recordings, _LONG_TASK_S, batched)
    starts, ends = np.loadtxt(nap_log, unpack=True)
    moments = np.linspace(starts.min(), starts.max(), 2000)
    n_busy = ((starts <= moments[:, None]) & (moments[:, None] < ends)).sum(axis=1)
    nearly_all = moments[n_busy >= 0.99 * _WORKERS]
    return {
        "A task is": "a batch" if batched else "a recording",
        "Recordings": str(n_recordings),
        "Time": f"{whole_s:.0f} s",
        "Most busy at once": str(n_busy.max()),
        "Until 99 % are busy": f"{nearly_all[0] - moments[0]:.0f} s"
        if len(nearly_all)
        else "never",
        "Busy from the first end to the last start": f"{n_busy[moments > ends.min()].mean():.0f}",
        "Busy from start to end": f"{(ends - starts).sum() / whole_s:.0f}",
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary))
