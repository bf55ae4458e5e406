"""Ingest at scale, from S3 to S3, on a Prefect server and two Dask workers that are already up.

    python benchmarks/scale.py    # about half an hour on two cores

Ten simulated 8 h nights are copied under many names, which the store takes to be distinct.
"""

import multiprocessing
import os
import secrets
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from pathlib import Path

from harness import PeakMemory, Pooled, print_table  # isort: skip

sys.path.insert(0, str(Path(__file__).parents[1] / "infra"))
os.environ.setdefault("PREFECT_LOGGING_LEVEL", "WARNING")

import fsspec
import stack
from s3_relay import relay_to

from somnoflow.flows.ingest import ingest
from somnoflow.flows.launch import launch
from somnoflow.settings import IngestSettings, Settings
from somnoflow.simulation import write_cohort

_SIZES, _DISTINCT, _WORKERS = (20, 200), 10, 2


def upload(folder: Path) -> None:
    files = fsspec.filesystem("s3")
    for count in (_WORKERS * 2, *_SIZES):
        for at in range(count):
            for ending in (".edf", "-Hypnogram.edf"):
                own = folder / f"sim{at % _DISTINCT + 1:03}_night1{ending}"
                files.put_file(own, f"lab/raw{count}/p{at:03}{ending}")


def by_flow(count: int, address: str) -> float:
    given = {
        "source": f"s3://lab/raw{count}",
        "store": f"s3://lab/store{count}",
        "dataset": None,
        "cohort": None,
    }
    began = time.perf_counter()
    result = launch(
        "ingest", given | {"settings": Settings(cluster={"address": address})}, verbose=False
    )
    assert result.n_recordings == count
    return time.perf_counter() - began


def by_pool(count: int, pool: ProcessPoolExecutor, store: str) -> float:
    began = time.perf_counter()
    ingest(f"s3://lab/raw{count}", f"s3://lab/{store}", None, None, IngestSettings(), Pooled(pool))
    return time.perf_counter() - began


def new_pool() -> ProcessPoolExecutor:
    return ProcessPoolExecutor(_WORKERS, multiprocessing.get_context("spawn"))


def main(folder: Path, started: ExitStack) -> None:
    keys = {name: secrets.token_hex(12) for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY")}
    os.environ |= keys | stack.NO_TELEMETRY | {"PREFECT_HOME": str(folder / "home")}
    endpoint = os.environ["AWS_ENDPOINT_URL"] = started.enter_context(
        stack.s3_server(folder / "s3", "lab", keys)
    )
    os.environ["PREFECT_API_URL"] = started.enter_context(stack.prefect_server(folder / "prefect"))
    address = started.enter_context(stack.dask_cluster(folder / "dask", _WORKERS, {}))
    write_cohort(folder / "nights", _DISTINCT, file_format="edf")
    upload(folder / "nights")
    by_flow(_WORKERS * 2, address)
    rows, files = [], fsspec.filesystem("s3")
    for count in _SIZES:
        with PeakMemory(leaving_out="weed") as memory:
            first_s = by_flow(count, address)
        again_s, size = (
            by_flow(count, address),
            files.du(f"lab/store{count}") / files.du(f"lab/raw{count}"),
        )
        peaks = [f"{one / 1e6:,.0f} MB" for one in (memory.largest, memory.total)]
        rows.append(
            [
                count,
                f"{first_s:.0f} s",
                f"{first_s / count:.2f} s",
                *peaks,
                f"{again_s:.2f} s",
                f"{size:.0%}",
            ]
        )
        print_table(
            "The flow",
            ["Nights", "Time", "Per night", "Largest process", "All", "Rerun", "Store / EDFs"],
            rows,
        )
        if count == _SIZES[0]:
            with new_pool() as pool:
                by_pool(_WORKERS * 2, pool, "warm")
                pool_s = by_pool(count, pool, "pool")
            print_table(
                "A bare pool",
                ["Nights", "Time", "The flow's over it"],
                [[count, f"{pool_s:.0f} s", f"{first_s / pool_s:.2f}"]],
            )
    with relay_to(endpoint) as relay:
        os.environ["AWS_ENDPOINT_URL"] = relay.url
        fsspec.filesystem("s3").clear_instance_cache()
        with new_pool() as pool:
            by_pool(_SIZES[0], pool, "counted")
        each = [f"{count / _SIZES[0]:.1f}" for count in relay.requests.values()]
        print_table("S3 requests per recording, with its share of the cube", relay.requests, [each])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary, ExitStack() as services:
        main(Path(temporary), services)
