"""The main job on workers that share only the bucket and the installed code.

The command, S3, Prefect and Dask's scheduler are on one host, and each worker has its own.
"""

import errno
import os
import socket
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import distributed
import fsspec
import hosts
import pandas as pd
import pytest
import stack
import xarray as xr
import yaml
from support import run_here, somnoflow

from somnoflow.storage import open_store

pytestmark = [pytest.mark.slow, pytest.mark.stack]
SETTINGS = {
    "ingest": {"features": ["thesis-hrv", "thesis-rv"]},
    "sweep": {"models": ["lda"], "features": ["all"]},
}
SOURCE = "s3://lab/small"
STORE = "s3://lab/store"
WORKER_PORT = 8790
CHECKOUT = Path(__file__).parents[2]


@dataclass
class Site:
    head: hosts.Head
    nodes: list[hosts.Host]
    prefect_url: str
    scheduler: str


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    hosts.require(bwrap="bubblewrap")
    folder = tmp_path_factory.mktemp("site")
    with hosts.network(n_nodes=2) as (head, nodes):
        s3_url = head.serve(stack.s3_server, folder / "s3", "lab", dict(os.environ))
        head.call(use_s3, s3_url)
        site = Site(
            head=head,
            nodes=nodes,
            prefect_url=head.serve(stack.prefect_server, folder / "prefect"),
            scheduler=head.serve(stack.dask_cluster, folder / "dask", 0, {}),
        )
        for node in nodes:
            node.start(
                *with_its_own_files(hidden=tmp_path_factory.getbasetemp()),
                *(sys.executable, "-m", "dask", "worker", site.scheduler, "--nthreads", 1),
                *("--host", node.address, "--worker-port", WORKER_PORT, "--no-dashboard"),
                log=folder / f"{node.address}.log",
                environment=environment_of_a_worker(s3_url),
            )
        head.call(wait_for_workers, site.scheduler, len(nodes))
        yield site


def with_its_own_files(hidden):
    """The start of a command that can write only to empty temporary and home folders of its own."""
    command = ["bwrap", "--ro-bind", "/", "/", "--dev", "/dev", "--chdir", "/tmp"]
    command += ["--unshare-pid", "--proc", "/proc", "--unshare-ipc", "--cap-drop", "ALL"]
    for folder in sorted({Path("/tmp"), Path(tempfile.gettempdir()), Path.home(), hidden}):
        command += ["--tmpfs", folder]
    for installed in (sys.base_prefix, sys.prefix, CHECKOUT):
        command += ["--ro-bind", installed, installed]
    return [*command, "--remount-ro", hidden]


def environment_of_a_worker(s3_url):
    """It has the bucket's keys. Prefect's address must come with each task."""
    names = ("PATH", "AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "OMP_NUM_THREADS")
    own = {"HOME": str(Path.home()), "AWS_ENDPOINT_URL": s3_url}
    return stack.NO_TELEMETRY | {name: os.environ[name] for name in names} | own


def use_s3(url):
    os.environ["AWS_ENDPOINT_URL"] = url


def wait_for_workers(scheduler, count):
    with distributed.Client(scheduler) as client:
        client.wait_for_workers(count, timeout=180)


def on_workers(scheduler, function, *arguments):
    """What the function gives on each worker, in the order of their addresses."""
    with distributed.Client(scheduler) as client:
        results = client.run(function, *arguments)
    return [results[worker] for worker in sorted(results)]


def run_from_the_bucket(cohort, settings, scheduler, prefect_url):
    """Gives the ended command, and the worker of each task that succeeded."""
    fsspec.filesystem("s3").put(f"{cohort}/", f"{SOURCE}/", recursive=True)
    with distributed.Client(scheduler) as client, distributed.get_task_stream(client) as tasks:
        command = somnoflow(
            *("run", SOURCE, "--store", STORE, "--settings", settings),
            PREFECT_API_URL=prefect_url,
            # Tasks bring this setting to the workers, which can neither see nor make the folder.
            PREFECT_HOME=str(settings.with_name("prefect")),
        )
    return command, [task["worker"] for task in tasks.data if task["status"] == "OK"]


def results_in(url):
    store = open_store(url)
    return store.features("small").load(), store.predictions()


def test_workers_see_neither_the_clients_files_nor_each_others(site, small_cohort, tmp_path):
    def on_both(function, *arguments):
        return site.head.call(on_workers, site.scheduler, function, *arguments)

    for of_the_client in (small_cohort, tmp_path, Path(os.environ["PREFECT_HOME"])):
        assert of_the_client.exists()
        assert on_both(os.path.exists, of_the_client) == [False, False]
    assert on_both(os.access, CHECKOUT, os.W_OK) == [False, False]
    for folder in (tempfile.gettempdir(), Path.home()):
        made = on_both(tempfile.mkdtemp, None, None, folder)
        assert not any(map(os.path.exists, made))
        assert on_both(os.path.exists, made[0]) == [True, False]
        assert on_both(os.path.exists, made[1]) == [False, True]


def test_workers_have_a_route_to_the_head_alone(site):
    for node, other in zip(site.nodes, reversed(site.nodes), strict=True):
        (route,) = node.ip("-4 route").splitlines()
        assert route.split()[0] == site.head.address
        connect = f"socket.socket().connect_ex(({other.address!r}, {WORKER_PORT}))"
        printed = node.run(sys.executable, "-c", f"import socket; print({connect})")
        assert int(printed) == errno.ENETUNREACH
        assert site.head.call(accepts_connections, other.address, WORKER_PORT)
    reached_by_the_head = {route.split()[0] for route in site.head.ip("-4 route").splitlines()}
    assert reached_by_the_head == {node.address for node in site.nodes}


def accepts_connections(address, port):
    with socket.socket() as connection:
        return connection.connect_ex((address, port)) == 0


def test_a_run_uses_both_workers_and_gives_the_same_results(site, small_cohort, tmp_path):
    settings = tmp_path / "settings.yaml"
    settings.write_text(yaml.safe_dump(SETTINGS | {"cluster": {"address": site.scheduler}}))
    command, workers = site.head.call(
        run_from_the_bucket, small_cohort, settings, site.scheduler, site.prefect_url
    )
    assert command.returncode == 0, command.stderr
    assert set(workers) == {f"tcp://{node.address}:{WORKER_PORT}" for node in site.nodes}

    run_here(small_cohort, tmp_path / "here")
    cube, predictions = site.head.call(results_in, STORE)
    expected_cube, expected_predictions = results_in(tmp_path / "here")
    xr.testing.assert_equal(cube, expected_cube)
    pd.testing.assert_frame_equal(predictions, expected_predictions, check_exact=True)
