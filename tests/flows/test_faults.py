"""Faults on real processes. Each run must end as an undisturbed one does."""

import os
import secrets
import shutil
import subprocess
import sys
import threading
import time
from contextlib import contextmanager

import distributed
import fsspec
import httpx
import pandas as pd
import psutil
import pytest
import stack
import xarray as xr
import yaml
from s3_relay import BUSY, DOWN, relay_to
from support import kill_all, run_here

from somnoflow.errors import OutageError, StoreError
from somnoflow.io.catalogue import find_recordings
from somnoflow.storage import open_store
from somnoflow.support.s3_access import S3Access, using

pytestmark = pytest.mark.stack
SETTINGS = {
    "ingest": {"features": ["thesis-hrv", "thesis-rv"]},
    "sweep": {"models": ["lda"], "features": ["all"]},
}


@pytest.fixture(scope="module")
def undisturbed(small_cohort, bucket, tmp_path_factory):
    fsspec.filesystem("s3").put(f"{small_cohort}/", "lab/faults/small/", recursive=True)
    run_here(small_cohort, folder := tmp_path_factory.mktemp("undisturbed"))
    return open_store(folder).features("small").load(), open_store(folder).predictions()


@pytest.fixture(scope="module")
def relay(bucket):
    with relay_to(os.environ["AWS_ENDPOINT_URL"]) as one:
        yield one


@pytest.fixture(scope="module")
def cluster(relay, tmp_path_factory):
    """Workers started on their own, in folders of their own, that reach S3 through the relay."""
    with stack.dask_cluster(tmp_path_factory.mktemp("dask"), 2, environment_of(relay)) as address:
        yield address


def environment_of(relay):
    # The libraries' own retries would hide a short fault from ours.
    return {"AWS_ENDPOINT_URL": relay.url, "AWS_MAX_ATTEMPTS": "1"}


@pytest.fixture
def store(undisturbed, relay):
    """A new store, which a reader watches all the while, and which is checked at the end."""
    url = f"s3://lab/faults/{secrets.token_hex(4)}"
    ended = threading.Event()
    wrong = []

    def check():
        xr.testing.assert_equal(open_store(url).features("small").load(), undisturbed[0])
        pd.testing.assert_frame_equal(open_store(url).predictions(), undisturbed[1])

    def watch():
        while not ended.wait(0.3):
            try:
                check()
            except Exception as error:
                if not (
                    isinstance(error, StoreError)
                    and ("holds no" in str(error) or "no somnoflow store" in str(error))
                ):
                    wrong.append(error)

    (reader := threading.Thread(target=watch)).start()
    yield url
    relay.fault = lambda method, path: None
    ended.set()
    reader.join()
    assert wrong == []
    check()


@pytest.fixture
def started(store, relay, cluster, prefect_url, tmp_path):
    @contextmanager
    def start(source="s3://lab/faults/small", environment=None, **settings):
        path = tmp_path / f"{secrets.token_hex(4)}.yaml"
        path.write_text(yaml.safe_dump(SETTINGS | {"cluster": {"address": cluster} | settings}))
        process = psutil.Popen(
            [
                sys.executable,
                "-m",
                "somnoflow",
                "run",
                source,
                "--store",
                store,
                "--settings",
                path,
            ],
            env=os.environ
            | environment_of(relay)
            | {"PREFECT_API_URL": prefect_url}
            | (environment or {}),
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        try:
            yield process
        finally:
            kill_all(process)

    return start


def finish(process, status=0):
    printed = process.communicate(timeout=400)[0]
    assert process.returncode == status, printed
    return printed


def pause_at(relay, words):
    """Holds the first write of such a path, and then drops it. Gives `reached` and `resume`."""
    reached = threading.Event()
    resume = threading.Event()

    def fault(method, path):
        if method == "PUT" and words in path and not reached.is_set():
            reached.set()
            resume.wait(200)
            return DOWN
        return None

    relay.fault = fault
    return reached, resume


def run_counts(prefect_url, name):
    query = {"task_runs": {"name": {"any_": [name]}}}
    return [
        run["run_count"] for run in httpx.post(f"{prefect_url}/task_runs/filter", json=query).json()
    ]


def test_a_worker_killed_mid_task(started, relay, cluster):
    reached, resume = pause_at(relay, "/intervals/")
    with started() as process, distributed.Client(cluster, set_as_default=False) as client:
        assert reached.wait(200)
        busy = [worker for worker, tasks in client.processing().items() if tasks]
        for number in client.run(os.getpid, workers=busy).values():
            psutil.Process(number).kill()
        resume.set()
        assert "6 recordings" in finish(process)


@pytest.mark.slow
def test_the_flow_killed_mid_write_and_run_again(started, relay, store):
    reached, resume = pause_at(relay, ".zarr/stage_used/c/")
    with started(address=None, workers=2):
        assert reached.wait(300)
    resume.set()
    assert open_store(store).cohorts() == []
    with started() as process:
        assert "0 computed, 6 reused" in finish(process)


@pytest.mark.parametrize(
    ("fault", "words", "length_s"),
    [pytest.param(BUSY, "/features/", 4, marks=pytest.mark.slow), (DOWN, "commits/fits/", 25)],
)
def test_s3_busy_or_down_for_a_while(started, relay, fault, words, length_s):
    refused = []

    def for_a_while(method, path):
        if refused and time.monotonic() - refused[0] > length_s:
            return None
        refused.extend([time.monotonic()] * bool(refused or (method == "PUT" and words in path)))
        return fault if refused else None

    relay.fault = for_a_while
    with started() as process:
        finish(process)
    assert len(refused) > 1


def test_a_busy_answer_to_a_header_is_an_outage_and_not_an_empty_header(undisturbed, relay):
    relay.fault = lambda method, path: BUSY if path.endswith(".hea") else None
    options = {"endpoint_url": relay.url, "config_kwargs": {"retries": {"total_max_attempts": 1}}}
    try:
        with using(S3Access(options)), pytest.raises(OutageError):
            find_recordings("s3://lab/faults/small")
    finally:
        relay.fault = lambda method, path: None


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n_workers", "words"), [(0, "has had no worker for 0.1 minutes"), (1, "AWS_ACCESS_KEY_ID")]
)
def test_a_cluster_without_workers_or_keys_fails_the_run_and_no_recording(
    started, store, tmp_path, n_workers, words
):
    with (
        stack.dask_cluster(tmp_path, n_workers, {"AWS_ACCESS_KEY_ID": "wrong"}) as address,
        started(address=address, queue_minutes=0.1 if n_workers == 0 else 5) as process,
    ):
        (line,) = [one for one in finish(process, 1).splitlines() if one.startswith("somnoflow:")]
    assert words in line
    assert "recordings could be used" not in line
    with started() as process:
        finish(process)


@pytest.mark.slow
def test_two_runs_at_once_with_gc_beside_them(started, store, command):
    with started() as first, started() as second:
        while first.poll() is None or second.poll() is None:
            command("gc", "--store", store, "--min-age", "0")
            time.sleep(0.5)
        finish(first)
        finish(second)
    assert len(open_store(store).runs()) == 1


@pytest.mark.slow
def test_recordings_that_hang_exhaust_memory_or_are_bad(
    started, small_cohort, tmp_path, prefect_url
):
    source = shutil.copytree(small_cohort, tmp_path / "small")
    (source / "bad.edf").write_bytes(b"nonsense" * 100)
    os.mkfifo(source / "hangs.edf")
    header = bytearray((source / "sim001_night1.edf").read_bytes()[:1536])
    header[192:244] = b" " * 44 + b"1000000 "
    with (source / "huge.edf").open("wb") as file:  # Days of zeros, which take no disk.
        file.write(header.replace(b"EDF Annotations", b"unused         "))
        file.truncate(500 * 1000**2)
    with started(str(source), recording_minutes=0.6, recording_memory_gb=0.7) as process:
        printed = finish(process, 3)
    assert "hangs: was stopped after 0.6 minutes" in printed
    assert "huge: was stopped at 0.7 GB" in printed
    assert "bad.edf: does not begin with an EDF header" in printed
    assert [run_counts(prefect_url, name) for name in ("bad", "hangs", "huge")] == [[1]] * 3


@pytest.mark.slow
def test_credentials_from_a_block_on_a_cluster_named_by_its_class(started, prefect_url):
    keys = {name: os.environ[name] for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY")}
    program = f"from prefect.blocks.system import Secret; Secret(value={keys!r}).save('lab')"
    subprocess.run(
        [sys.executable, "-"],
        input=program,
        text=True,
        env=os.environ | {"PREFECT_API_URL": prefect_url},
        check=True,
    )
    options = {
        "n_workers": 0,
        "threads_per_worker": 1,
        "host": stack.HOST,
        "dashboard_address": f"{stack.HOST}:0",
    }
    settings = {
        "address": None,
        "cluster_class": "distributed.LocalCluster",
        "options": options,
        "workers": 2,
    }
    with started(
        environment=dict.fromkeys(keys, "wrong"), credentials_block="secret/lab", **settings
    ) as process:
        printed = finish(process)
    for table in ("flow_runs", "task_runs", "logs", "artifacts"):
        printed += httpx.post(f"{prefect_url}/{table}/filter", json={}).text
    assert keys["AWS_SECRET_ACCESS_KEY"] not in printed
