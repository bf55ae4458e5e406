"""The main job through dask-jobqueue, on a real SLURM whose node is another host than the user's.

As on most such clusters, the hosts share their files, among them the source and the store.
"""

import itertools
import os
import shutil
import signal
import sys

import hosts
import pandas as pd
import pytest
import slurm
import stack
import xarray as xr
import yaml
from prefect_api import api_client
from support import run_here

from somnoflow.storage import open_store

pytestmark = [pytest.mark.slow, pytest.mark.stack]
SETTINGS = {
    "ingest": {"features": ["thesis-hrv", "thesis-rv"]},
    "sweep": {"models": ["lda"], "features": ["all"]},
    "cluster": {
        "cluster_class": "dask_jobqueue.SLURMCluster",
        "options": {
            "cores": 1,
            "memory": "4GB",
            "walltime": "04:00:00",
            "scheduler_options": {"host": hosts.HEAD_ADDRESS},
        },
        "workers": 2,
    },
}


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    hosts.require(**slurm.PACKAGES)
    with hosts.network(n_nodes=1) as (head, (node,)):
        yield slurm.Slurm(head, node, tmp_path_factory.mktemp("slurm"))


@pytest.fixture(scope="module")
def server(cluster, tmp_path_factory):
    return cluster.head.serve(stack.prefect_server, tmp_path_factory.mktemp("prefect"))


@pytest.fixture
def start(cluster, tmp_path):
    """Starts the command on the head. It prints to command.log, and its jobs to slurm-ID.out."""
    (tmp_path / "settings.yaml").write_text(yaml.safe_dump(SETTINGS))
    processes = []

    def start_command(source, *options, **environment):
        process = cluster.head.start(
            *(sys.executable, "-m", "somnoflow", "run", source, *options),
            *("--store", "store", "--settings", "settings.yaml"),
            log=tmp_path / "command.log",
            environment=cluster.environment | environment,
        )
        processes.append(process)
        return process

    yield start_command
    for process in processes:
        process.kill()
    cluster.ask("scancel", "--partition=main")
    hosts.wait_until(cluster.is_idle)


def finish(process, folder, status):
    process.wait(400)
    printed = (folder / "command.log").read_text()
    assert process.returncode == status, printed
    return printed


def post(url, path, body):
    with api_client(url) as api:
        return api.post(path, json=body).raise_for_status().json()


def test_a_run_gives_the_same_results_and_leaves_no_job(
    cluster, server, start, small_cohort, tmp_path
):
    earlier_jobs = cluster.jobs()
    finish(start(small_cohort, "--verbose", PREFECT_API_URL=server), tmp_path, 0)

    jobs = cluster.jobs() - earlier_jobs
    assert len(jobs) == 2
    assert not cluster.jobs("PENDING,RUNNING")
    printed_by_jobs = "".join((tmp_path / f"slurm-{job}.out").read_text() for job in jobs)
    for person, night in itertools.product((1, 2, 3), (1, 2)):
        assert f"'sim00{person}_night{night}' - Finished in state Completed" in printed_by_jobs

    run_here(small_cohort, tmp_path / "here")
    store = open_store(tmp_path / "store")
    expected = open_store(tmp_path / "here")
    xr.testing.assert_equal(store.features("small").load(), expected.features("small").load())
    pd.testing.assert_frame_equal(store.predictions(), expected.predictions(), check_exact=True)


def test_a_cancel_in_prefect_gives_the_node_back(cluster, server, start, small_cohort, tmp_path):
    source = shutil.copytree(small_cohort, tmp_path / "small")
    os.mkfifo(source / "hangs.edf")
    daemons = cluster.node.process_ids()
    process = start(source, PREFECT_API_URL=server)

    def hanging_tasks():
        assert process.poll() is None, (tmp_path / "command.log").read_text()
        running = {"name": {"any_": ["hangs"]}, "state": {"type": {"any_": ["RUNNING"]}}}
        return cluster.head.call(post, server, "/task_runs/filter", {"task_runs": running})

    def only_daemons_are_left():
        return set(cluster.node.process_ids()) <= set(daemons)

    run_id = hosts.wait_until(hanging_tasks)[0]["flow_run_id"]
    assert cluster.jobs("RUNNING")
    cancelling = {"state": {"type": "CANCELLING"}}
    cluster.head.call(post, server, f"/flow_runs/{run_id}/set_state", cancelling)

    assert "It was cancelled in Prefect" in finish(process, tmp_path, 1)
    assert not cluster.jobs("PENDING,RUNNING")
    hosts.wait_until(only_daemons_are_left, 60)
    this_run = {"flow_runs": {"id": {"any_": [run_id]}}}
    (run,) = cluster.head.call(post, server, "/flow_runs/filter", this_run)
    assert run["state_type"] == "CANCELLED"


def test_the_embedded_server_is_out_of_the_nodes_reach_and_one_line_says_so(
    cluster, start, small_cohort, tmp_path
):
    printed = finish(start(small_cohort), tmp_path, 1)
    (error,) = [line for line in printed.splitlines() if line.startswith("somnoflow:")]
    assert "PREFECT_API_URL" in error
    assert "Traceback" not in printed
    assert not cluster.jobs("PENDING,RUNNING")


def test_a_job_that_slurm_refuses_fails_the_run_with_the_reason(
    server, start, small_cohort, tmp_path
):
    printed = finish(start(small_cohort, PREFECT_API_URL=server, SBATCH_PARTITION="x"), tmp_path, 2)
    assert "Invalid partition name" in printed
    assert "Traceback" not in printed


def test_ctrl_c_is_no_success_and_leaves_no_job(cluster, server, start, small_cohort, tmp_path):
    source = shutil.copytree(small_cohort, tmp_path / "small")
    os.mkfifo(source / "hangs.edf")
    process = start(source, PREFECT_API_URL=server)
    hosts.wait_until(lambda: cluster.jobs("RUNNING"))
    process.send_signal(signal.SIGINT)
    finish(process, tmp_path, 130)
    assert not cluster.jobs("PENDING,RUNNING")
