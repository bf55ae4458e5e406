"""The flows as a Prefect user calls them, on the task runner of that user's choice."""

import shutil
from contextlib import nullcontext
from types import SimpleNamespace
from unittest import mock

import distributed
import pytest
import stack
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from prefect.settings import PREFECT_API_URL, temporary_settings
from prefect.task_runners import ThreadPoolTaskRunner
from prefect_api import api_client
from prefect_dask import DaskTaskRunner
from subprocess_tasks import Job, act
from support import ingest_here

from somnoflow.errors import RecordingError
from somnoflow.flows import ingest_flow, sweep_flow
from somnoflow.flows.runtime import fan_out
from somnoflow.settings import ClusterSettings, Settings
from somnoflow.storage import open_store
from somnoflow.support.subprocesses import SubprocessDied
from somnoflow.tasks.batch import Batch, BatchError, WorkerSettings
from somnoflow.tasks.isolation import POOL

INGEST = {"features": ["thesis-hrv", "thesis-rv"]}


@pytest.fixture
def api(prefect_url):
    with temporary_settings({PREFECT_API_URL: prefect_url}), api_client(prefect_url) as client:
        yield client


@pytest.fixture(scope="module")
def expected(small_cohort, tmp_path_factory):
    ingest_here(small_cohort, folder := tmp_path_factory.mktemp("expected"))
    return open_store(folder).features("small").load()


@pytest.mark.stack
def test_a_given_dask_runner_runs_every_task(small_cohort, expected, api, tmp_path, caplog):
    with (
        stack.dask_cluster(tmp_path / "dask", 1, {}) as address,
        distributed.Client(address, set_as_default=False) as client,
    ):
        flow = ingest_flow.with_options(task_runner=DaskTaskRunner(address=address))
        given_settings = Settings(ingest=INGEST, cluster={"workers": 3})
        with distributed.get_task_stream(client) as stream:
            flow(str(small_cohort), str(tmp_path / "store"), settings=given_settings)
        plugins = client.run(lambda dask_worker: list(dask_worker.plugins))
    names = sorted(task["key"].split("-")[0] for task in stream.data)
    assert names == ["assemble_cube"] + ["process_recording"] * 6
    assert "somnoflow" not in str(plugins)
    assert "Not used, as the flow was given its own task runner: cluster.workers" in caplog.text
    xr.testing.assert_equal(open_store(tmp_path / "store").features("small").load(), expected)


@pytest.mark.stack
def test_on_threads_and_in_batches_a_bad_file_fails_alone(
    small_cohort, expected, api, tmp_path, monkeypatch
):
    source = shutil.copytree(small_cohort, tmp_path / "small")
    (source / "bad.edf").write_bytes(b"nonsense" * 100)
    monkeypatch.setattr(fan_out, "MOST_UNBATCHED", 0)
    flow = ingest_flow.with_options(task_runner=ThreadPoolTaskRunner(max_workers=1))
    result = flow(str(source), str(tmp_path / "store"), settings=Settings(ingest=INGEST))
    assert list(result.failures) == ["bad"]
    assert result.failures["bad"].startswith("bad.edf: does not begin with an EDF header")
    xr.testing.assert_equal(open_store(tmp_path / "store").features("small").load(), expected)


@pytest.mark.stack
def test_a_batch_whose_workers_died_is_planned_again(
    small_cohort, expected, api, tmp_path, monkeypatch
):
    errors_of = fan_out._errors_of
    lost = []

    def dying_once(future, batch):
        if lost:
            return errors_of(future, batch)
        lost.append(batch)
        return errors_of(
            mock.Mock(result=mock.Mock(side_effect=distributed.KilledWorker("", None, 3))), batch
        )

    monkeypatch.setattr(fan_out, "MOST_UNBATCHED", 0)
    monkeypatch.setattr(fan_out, "_errors_of", dying_once)
    flow = ingest_flow.with_options(task_runner=ThreadPoolTaskRunner(max_workers=1))
    result = flow(str(small_cohort), str(tmp_path), settings=Settings(ingest=INGEST))
    assert len(lost[0].specs) > 1
    assert result.failures == {}
    xr.testing.assert_equal(open_store(tmp_path).features("small").load(), expected)


@pytest.mark.stack
def test_a_sweep_needs_no_settings(small_cohort, api, tmp_path):
    ingest_here(small_cohort, tmp_path, features=["ours"])
    result = sweep_flow(str(tmp_path), "small", models=["lda"])
    assert [row.model for row in result.leaderboard] == ["lda"]


def test_the_sweeps_form_shows_its_settings_last():
    fields = sweep_flow.parameters.properties
    assert max(fields, key=lambda name: fields[name]["position"]) == "settings"


@settings(derandomize=True, deadline=None, max_examples=60)
@given(n_recordings=st.integers(1, 7000), n_workers=st.integers(0, 600))
def test_batches_hold_each_recording_once_and_leave_no_worker_out(n_recordings, n_workers):
    specs = [Job(str(number)) for number in range(n_recordings)]
    cluster = SimpleNamespace(count_workers=lambda: n_workers, worker_settings=lambda: None)
    token = fan_out.current_fan_out.set(cluster)
    try:
        batches = fan_out.batches_of_recordings(specs)
    finally:
        fan_out.current_fan_out.reset(token)
    sizes = [len(batch.specs) for batch in batches]
    assert [spec for batch in batches for spec in batch.specs] == specs
    assert min(n_recordings, n_workers) <= len(batches) <= 3 * max(n_workers, 200)
    assert sizes == sorted(sizes, reverse=True)
    assert n_recordings > 32 or set(sizes) == {1}


def test_a_retry_repeats_only_the_recording_whose_process_died(monkeypatch):
    called = []
    call = POOL.call

    def noting(step, spec, *limits):
        called.append(spec.name)
        return call(step, spec, *limits)

    monkeypatch.setattr(POOL, "call", noting)
    worker = WorkerSettings("run", ClusterSettings(), nullcontext, None)
    batch = Batch([Job("refused"), Job("crashes"), Job("fine")], worker, of_recordings=True)
    for _ in range(2):
        with pytest.raises(BatchError) as failed:
            batch.run(act)
    POOL.stop_idle()
    assert called == ["refused", "crashes", "fine", "crashes"]
    errors = {position: type(error) for position, error in failed.value.errors.items()}
    assert errors == {0: RecordingError, 1: SubprocessDied}
