"""However a run is stopped, its work stops, and Prefect does not go on showing it as running."""

import os
import shutil
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, contextmanager
from datetime import timedelta
from pathlib import Path

import distributed
import local
import psutil
import pytest
import stack
import yaml
from example_package import python_path_with
from prefect_api import api_client, finished, launch
from support import ingest_here, kill_all, somnoflow

from somnoflow.flows.runtime import detached, heartbeat

pytestmark = pytest.mark.stack
WITH_MODEL = {"PYTHONPATH": python_path_with(Path(__file__).parents[1])}
PROMISED_S = 15


def wait_until(condition, timeout_s=120):
    deadline = time.monotonic() + timeout_s
    while not condition():
        assert time.monotonic() < deadline, f"not within {timeout_s} s"
        time.sleep(0.2)


class EndlessSweep:
    """Six tasks that never end, so that some run and some wait."""

    def __init__(self, folder, ingested):
        self.store = shutil.copytree(ingested, folder / "store")
        self._pids = folder / "pids"
        self._pids.mkdir()
        model = {"model": "endless_model:Endless", "parameters": {"folder": str(self._pids)}}
        models = [model | {"features": [name]} for name in ("thesis-hrv", "thesis-rv")]
        self.settings = {"sweep": {"models": models, "tasks": ["stages2", "stages3", "stages4"]}}
        self.settings["sweep"]["inner_folds"] = 0
        self._file = folder / "settings.yaml"

    def flags(self, **cluster):
        self._file.write_text(yaml.safe_dump(self.settings | {"cluster": cluster}))
        return ["--store", self.store, "--cohort", "small", "--settings", self._file]

    def fitting(self, environment, **cluster):
        return self.running(["-m", "somnoflow", "sweep", *self.flags(**cluster)], environment)

    @contextmanager
    def running(self, arguments, environment):
        """Python with these arguments, once two fits are under way."""
        process = psutil.Popen(
            [sys.executable, *arguments],
            env=os.environ | WITH_MODEL | environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            start_new_session=True,
        )
        try:
            wait_until(lambda: self.n_fitting() == 2 or process.poll() is not None)
            assert process.poll() is None, process.communicate()[0]
            yield process
        finally:
            kill_all(process)

    def n_fitting(self):
        return sum(is_alive(int(path.name)) for path in self._pids.iterdir())


def is_alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.fixture(scope="module")
def ingested(small_cohort, tmp_path_factory):
    ingest_here(small_cohort, folder := tmp_path_factory.mktemp("ingested") / "store")
    return folder


@pytest.fixture
def sweep(ingested, tmp_path):
    return EndlessSweep(tmp_path, ingested)


@pytest.fixture(scope="module")
def remote(tmp_path_factory):
    with stack.dask_cluster(tmp_path_factory.mktemp("dask"), 2, WITH_MODEL) as address:
        yield address


@pytest.fixture
def api(prefect_url):
    with api_client(prefect_url) as client:
        yield client


def latest_run(api):
    query = {"sort": "START_TIME_DESC", "limit": 1}
    return api.post("/flow_runs/filter", json=query).json()[0]["id"]


def cancel(api, run):
    """As the button in Prefect's UI does."""
    state = {"state": {"type": "CANCELLING", "name": "Cancelling"}}
    api.post(f"/flow_runs/{run}/set_state", json=state).raise_for_status()


def task_states(api, run):
    query = {"flow_runs": {"id": {"any_": [run]}}}
    return [task["state_type"] for task in api.post("/task_runs/filter", json=query).json()]


def wait_until_idle(sweep, address):
    if address is None:
        wait_until(lambda: sweep.n_fitting() == 0, PROMISED_S)
        return
    with distributed.Client(address, set_as_default=False) as client:

        def is_idle():
            threads = client.run(lambda dask_worker: len(dask_worker.active_threads))
            return not (
                sweep.n_fitting() or any(threads.values()) or any(client.processing().values())
            )

        wait_until(is_idle, PROMISED_S)


@pytest.mark.parametrize("where", ["local", "remote"])
def test_a_cancelled_command_leaves_its_workers_idle(sweep, api, prefect_url, remote, where):
    address = remote if where == "remote" else None
    cluster = {"address": address} if address else {"workers": 2}
    with sweep.fitting({"PREFECT_API_URL": prefect_url}, **cluster) as process:
        run = latest_run(api)
        cancel(api, run)
        wait_until_idle(sweep, address)
        printed = process.communicate(timeout=60)[0]
    assert process.returncode == 1
    assert printed.splitlines()[-1].startswith("somnoflow: the run was stopped. It was cancelled")
    assert "Traceback" not in printed
    assert finished(api, run)["type"] == "CANCELLED"
    wait_until(lambda: set(task_states(api, run)) == {"CANCELLED"}, 60)


def test_a_cancelled_deployment_frees_the_cluster_for_the_next_sweep(
    sweep, api, prefect_url, remote, tmp_path
):
    log = tmp_path / "serve.log"
    serve = ["somnoflow", "serve", "--deployment", "sweep", *sweep.flags(address=remote)]
    own = WITH_MODEL | {"PREFECT_API_URL": prefect_url, "PREFECT_RUNNER_POLL_FREQUENCY": "1"}
    with stack.service(serve, log, own, lambda: b"being served" in log.read_bytes()):
        (served,) = api.post("/deployments/filter").json()
        assert served["entrypoint"] == "somnoflow.flows.definitions.sweep_flow"
        run = launch(api, "somnoflow-sweep/sweep")
        wait_until(lambda: sweep.n_fitting() == 2)
        cancel(api, run)
        wait_until_idle(sweep, remote)
        assert finished(api, run)["type"] == "CANCELLED"
        quick = {
            "sweep": {"models": [{"model": "lda"}], "features": ["all"]},
            "cluster": {"address": remote},
        }
        following = launch(api, "somnoflow-sweep/sweep", settings=quick)
        assert finished(api, following)["type"] == "COMPLETED"


def test_a_cancelled_subflow_raises_in_the_flow_that_called_it(sweep, api, prefect_url, remote):
    given = sweep.settings | {"cluster": {"address": remote}}
    program = f"""
from prefect import flow
from prefect.exceptions import CancelledRun
from somnoflow.flows import sweep_flow

@flow
def study():
    try:
        sweep_flow({str(sweep.store)!r}, "small", settings={given!r})
    except CancelledRun:
        print("The study goes on.")

study()
"""
    script = sweep.store.with_name("study.py")
    script.write_text(program)
    with sweep.running([script], {"PREFECT_API_URL": prefect_url}) as process:
        run = latest_run(api)
        cancel(api, run)
        wait_until_idle(sweep, remote)
        printed = process.communicate(timeout=60)[0]
    assert (process.returncode, "The study goes on." in printed) == (0, True), printed
    assert finished(api, run)["type"] == "CANCELLED"


def test_a_killed_command_is_marked_as_crashed_and_its_workers_stop(
    sweep, api, prefect_url, remote
):
    with sweep.fitting({"PREFECT_API_URL": prefect_url}, address=remote) as process:
        run = latest_run(api)
        os.killpg(process.pid, signal.SIGKILL)
        wait_until_idle(sweep, remote)
        assert finished(api, run)["type"] == "CRASHED"


def test_the_next_run_marks_only_our_silent_runs_as_crashed(api, prefect_url, monkeypatch):
    from prefect.client.orchestration import SyncPrefectClient
    from prefect.settings import PREFECT_API_URL, temporary_settings

    flow = api.post("/flows/", json={"name": "any"}).json()["id"]

    def running(labels):
        given = {"flow_id": flow, "state": {"type": "RUNNING"}, "labels": labels}
        return api.post("/flow_runs/", json=given).raise_for_status().json()["id"]

    def state_of(run):
        return api.get(f"/flow_runs/{run}").json()["state_type"]

    monkeypatch.setattr(heartbeat, "_LONGEST_SILENCE", timedelta(seconds=6))
    silent = running({heartbeat.LABEL: 7})
    somebody_elses = running({})
    with (
        temporary_settings({PREFECT_API_URL: prefect_url}),
        SyncPrefectClient(prefect_url) as client,
    ):
        alive = client.read_flow_run(running({}))
        with heartbeat.Heartbeat(alive):
            time.sleep(7)
            with heartbeat.Heartbeat(client.read_flow_run(running({}))):
                wait_until(lambda: state_of(silent) == "CRASHED", 60)
                time.sleep(1)
    assert state_of(somebody_elses) == "RUNNING"
    assert state_of(alive.id) == "RUNNING"


def states_in(prefect_home):
    with closing(sqlite3.connect(prefect_home / "prefect.db")) as database:
        return [state for (state,) in database.execute("SELECT state_type FROM flow_run")]


def test_two_first_commands_share_a_new_prefect_home(ingested, tmp_path):
    sweep_file = tmp_path / "sweep.yaml"
    sweep_file.write_text("{models: [lda], features: [all]}")
    flags = ["--cohort", "small", "--sweep", sweep_file, "--workers", "1"]
    processes = [
        subprocess.Popen(
            [sys.executable, "-m", "somnoflow", "sweep", "--store", store, *flags],
            env=os.environ | {"PREFECT_HOME": str(tmp_path / "home")},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        for store in [shutil.copytree(ingested, tmp_path / name) for name in ("a", "b")]
    ]
    printed = [process.communicate(timeout=400)[0] for process in processes]
    assert [process.returncode for process in processes] == [0, 0], printed
    assert states_in(tmp_path / "home") == ["COMPLETED"] * 2


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL], ids=["ctrl-c", "killed"])
def test_the_embedded_server_records_the_end_and_then_goes(sweep, tmp_path, number):
    """The interrupt is sent to the server too, as a Windows console would send it."""
    with sweep.fitting({"PREFECT_HOME": str(tmp_path / "home")}, workers=2) as process:
        descendants = process.children(recursive=True)
        (server,) = [one for one in descendants if "embedded_server" in one.cmdline()[-1]]
        os.killpg(process.pid, number)
        server.send_signal(signal.SIGINT)
        assert "Traceback" not in process.communicate(timeout=60)[0]
        wait_until(lambda: not any(is_alive(one.pid) for one in descendants), 60)
    assert states_in(tmp_path / "home") == ["CRASHED"]


def test_on_windows_a_detached_process_gets_a_group_of_its_own(monkeypatch):
    given = {}
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        patch.setattr(subprocess, "Popen", lambda command, **options: given.update(options))
        detached.start_detached("module", [], {}, subprocess.DEVNULL)
    assert given["creationflags"] == 0x00000200  # CREATE_NEW_PROCESS_GROUP, in Microsoft's table.


@pytest.mark.slow
def test_a_run_that_make_down_interrupts_is_marked_as_crashed(sweep, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", WITH_MODEL["PYTHONPATH"])
    (port,) = stack.free_ports(1)
    local.up(tmp_path / "stack", 2, port)
    try:
        with api_client(stack.prefect_url(port)) as api:
            given = {"store": str(sweep.store), "cohort": "small", "settings": sweep.settings}
            launch(api, "somnoflow-sweep/sweep", **given)
        wait_until(lambda: sweep.n_fitting() == 2)
    finally:
        local.down(tmp_path / "stack")
    assert sweep.n_fitting() == 0
    assert set(states_in(tmp_path / "stack/prefect")) - {"SCHEDULED"} == {"CRASHED"}


def test_a_server_with_a_password_gives_one_line_that_names_the_setting(
    sweep, tmp_path, monkeypatch
):
    with monkeypatch.context() as patch:
        patch.setenv("PREFECT_SERVER_API_AUTH_STRING", "lab:right")
        with stack.prefect_server(tmp_path / "prefect") as url:
            patch.undo()
            flags = ["--store", sweep.store, "--cohort", "small", "--sweep", tmp_path / "lda.yaml"]
            (tmp_path / "lda.yaml").write_text("{models: [lda], features: [all]}")
            refused = somnoflow("sweep", *flags, PREFECT_API_URL=url)
            let_in = somnoflow(
                "sweep", *flags, PREFECT_API_URL=url, PREFECT_API_AUTH_STRING="lab:right"
            )
    (line,) = refused.stderr.splitlines()
    assert "PREFECT_API_AUTH_STRING" in line
    assert (refused.returncode, let_in.returncode) == (1, 0), let_in.stderr
