"""Ingest at scale, from S3 to S3, on a Prefect server and two Dask workers that are already up.

    python benchmarks/scale.py    # about 10 minutes on two cores

Ten simulated 8 h nights are copied under many names, which the store takes to be distinct.
Times at 20 nights are the median of three. Requests are counted beside the last release's, which
needs a clone of the repository.
"""

import multiprocessing
import os
import secrets
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from harness import PeakMemory, Pooled, print_table  # isort: skip

sys.path.insert(0, str(Path(__file__).parents[1] / "infra"))
os.environ.setdefault("PREFECT_LOGGING_LEVEL", "WARNING")
os.environ.setdefault("DO_NOT_TRACK", "1")

import fsspec
import stack
from commands import LAST_RELEASE, Version
from in_process import executing_on
from prefect.settings import PREFECT_API_URL, temporary_settings
from s3_relay import relay_to

from somnoflow.flows.ingest import ingest_flow
from somnoflow.flows.jobs import JOBS
from somnoflow.flows.runtime.launch import launch
from somnoflow.settings import Settings
from somnoflow.simulation import write_cohort
from somnoflow.support.subprocesses import KEEP_FREED_MEMORY

_WARM_UP = 4
_FEW = 20
_MANY = 200
_DISTINCT = 10
_WORKERS = 2
_ROUNDS = 3


def upload(folder: Path, count: int) -> None:
    files = fsspec.filesystem("s3")
    for at in range(count):
        for ending in (".edf", "-Hypnogram.edf"):
            own = folder / f"sim{at % _DISTINCT + 1:03}_night1{ending}"
            files.put_file(own, f"lab/raw{count}/p{at:03}{ending}")


def by_flow(count: int, address: str, store: str) -> float:
    given = {"source": f"s3://lab/raw{count}", "store": f"s3://lab/{store}"}
    given |= {"dataset": None, "cohort": None}
    settings = Settings(cluster={"address": address})
    began = time.perf_counter()
    result = launch(JOBS["ingest"], settings, given, verbose=False)
    assert result.n_recordings == count
    return time.perf_counter() - began


def by_pool(count: int, pool: ProcessPoolExecutor, store: str) -> float:
    began = time.perf_counter()
    with executing_on(Pooled(pool)):
        ingest_flow.fn(f"s3://lab/raw{count}", f"s3://lab/{store}")
    return time.perf_counter() - began


def new_pool() -> ProcessPoolExecutor:
    os.environ |= KEEP_FREED_MEMORY  # As the flow's processes do.
    return ProcessPoolExecutor(_WORKERS, multiprocessing.get_context("spawn"))


def median_time_s(ingest: Callable[[str], float], prefix: str, rounds: int) -> float:
    """Each round fills a new store, whose name is the prefix and the round's number."""
    return statistics.median(ingest(f"{prefix}-{number}") for number in range(rounds))


def measure_flow(count: int, address: str, pool_s: float, rounds: int) -> dict[str, str]:
    with PeakMemory(leaving_out="weed") as memory:
        first_s = median_time_s(partial(by_flow, count, address), f"store{count}", rounds)
    store = f"store{count}-0"
    again_s = by_flow(count, address, store)
    size = fsspec.filesystem("s3").du
    return {
        "Nights": str(count),
        "Time": f"{first_s:.0f} s",
        "Per night": f"{first_s / count:.2f} s",
        "Over the pool's": f"{first_s / count / pool_s:.2f}",
        "Largest process": f"{memory.largest / 1e6:,.0f} MB",
        "All": f"{memory.total / 1e6:,.0f} MB",
        "Rerun": f"{again_s:.2f} s",
        "Store / EDFs": f"{size(f'lab/{store}') / size(f'lab/raw{count}'):.0%}",
    }


def count_requests(endpoint: str, count: int, release: Version) -> None:
    methods = ("PUT", "POST", "GET", "HEAD", "DELETE")
    source = f"s3://lab/raw{count}"
    rows = []
    with relay_to(endpoint) as relay:
        os.environ["AWS_ENDPOINT_URL"] = relay.url
        files = fsspec.filesystem("s3", skip_instance_cache=True, use_listings_cache=False)
        files.clear_instance_cache()
        with new_pool() as pool:
            ingests: dict[str, Callable[[str], object]] = {
                LAST_RELEASE: lambda store: release.somnoflow(
                    "ingest", source, "--store", f"s3://lab/{store}"
                ),
                "now": partial(by_pool, count, pool),
            }
            for version, ingest in ingests.items():
                for run in ("first run", "rerun"):
                    relay.requests.clear()
                    ingest(f"counted-{version}")
                    totals = [relay.requests[method] for method in methods]
                    totals.append(relay.requests.total())
                    totals.append(len(files.find(f"lab/counted-{version}")))
                    rows.append([version, run, *(f"{total / count:.1f}" for total in totals)])
    title = "S3 requests and files per recording, with its share of the cube"
    print_table(title, ["Version", "Run", *methods, "All", "Files"], rows)


def main(folder: Path, started: ExitStack) -> None:
    keys = {name: secrets.token_hex(12) for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY")}
    os.environ |= keys | stack.NO_TELEMETRY | {"PREFECT_HOME": str(folder / "home")}
    endpoint = started.enter_context(stack.s3_server(folder / "s3", "lab", keys))
    os.environ["AWS_ENDPOINT_URL"] = endpoint
    write_cohort(nights := folder / "nights", _DISTINCT, file_format="edf")
    for count in (_WARM_UP, _FEW):
        upload(nights, count)
    with new_pool() as pool:  # Before Prefect and Dask start, since they take time even when idle.
        by_pool(_WARM_UP, pool, "warm")
        pool_s = median_time_s(partial(by_pool, _FEW, pool), "pool", _ROUNDS) / _FEW
    print_table("A bare pool", ["Nights", "Per night"], [[_FEW, f"{pool_s:.2f} s"]])
    with ExitStack() as services:
        api = services.enter_context(stack.prefect_server(folder / "prefect"))
        os.environ["PREFECT_API_URL"] = api
        # Prefect was imported before that was set.
        services.enter_context(temporary_settings({PREFECT_API_URL: api}))
        address = services.enter_context(stack.dask_cluster(folder / "dask", _WORKERS, {}))
        by_flow(_WARM_UP, address, "warm-flow")
        few = measure_flow(_FEW, address, pool_s, _ROUNDS)
        print_table("The flow", few, [few.values()])
        upload(nights, _MANY)
        many = measure_flow(_MANY, address, pool_s, rounds=1)
        print_table("The flow", many, [many.values()])
    count_requests(endpoint, _FEW, Version.at(LAST_RELEASE, folder / "release"))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary, ExitStack() as s3:
        main(Path(temporary), s3)
