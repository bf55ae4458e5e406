"""A rerun computes only what changed, and one failure costs only itself."""

import shutil

import pandas as pd
import pytest
import xarray as xr
from support import job_here, run_here

from somnoflow.errors import CohortError, WorkerError
from somnoflow.flows.plans.ingest import plan_ingest, select_cohort
from somnoflow.settings import IngestSettings, Settings
from somnoflow.storage import kinds, open_store
from somnoflow.storage.result_store import ResultStore
from somnoflow.tasks.steps import ingest


@pytest.fixture
def source(small_cohort, tmp_path):
    return shutil.copytree(small_cohort, tmp_path / "nights")


@pytest.fixture
def store(source, tmp_path):
    run_here(source, tmp_path / "store")
    return tmp_path / "store"


def counts(store):
    results = ResultStore.open(str(store))
    return [len(results.keys(kind)) for kind in (kinds.SIGNALS, kinds.INTERVALS, kinds.FEATURES)]


def test_nothing_changed_means_nothing_done(source, store):
    assert run_here(source, store)[1] == {}
    assert len(open_store(store).runs()) == 1


def test_only_a_changed_recording_is_computed_and_the_old_run_stays(source, store):
    first = open_store(store).metrics()
    shutil.copy(source / "sim001_night2-Hypnogram.edf", source / "sim001_night1-Hypnogram.edf")
    assert run_here(source, store)[1]["Recordings"] == ["sim001_night1"]
    opened = open_store(store)
    assert not opened.metrics().equals(first)
    pd.testing.assert_frame_equal(opened.metrics(opened.runs()["run"][0]), first)


def test_a_removed_recording_leaves_the_cube(source, store):
    (source / "sim002_night2.hea").unlink()
    assert "Recordings" not in run_here(source, store)[1]
    assert open_store(store).features("nights").sizes["recording"] == 5


def test_a_setting_redoes_its_own_step_and_those_after_it(source, store):
    run_here(source, store, features=["thesis-hrv"])
    assert counts(store) == [6, 6, 12]
    run_here(source, store, breath_detector="respdetect")
    assert counts(store) == [6, 12, 18]


@pytest.mark.slow
def test_stored_steps_give_the_same_features_as_fresh_ones(tmp_path):
    from somnoflow.simulation import write_cohort

    write_cohort(tmp_path / "all", people=2, hours=0.3, sensors="all")
    run_here(tmp_path / "all", tmp_path / "resumed")
    for store in ("resumed", "fresh"):
        run_here(tmp_path / "all", tmp_path / store, features=["all"])
    resumed, fresh = (open_store(tmp_path / name).features("all") for name in ("resumed", "fresh"))
    xr.testing.assert_equal(resumed, fresh)


def test_an_added_candidate_is_the_only_one_fitted(source, store):
    forest = {"model": "random-forest", "parameters": {"trees": 5}}
    done = run_here(source, store, sweep={"models": ["lda", forest], "inner_folds": 0})[1]
    assert done["Models"] == ["random-forest(trees=5) on stages3"]


def test_a_bad_file_is_still_listed_but_not_retried_until_it_changes(source, store):
    good = (source / "sim003_night1.edf").read_bytes()
    (source / "sim003_night1.edf").write_bytes(good[:100])
    for attempted in (["sim003_night1"], None):
        result, done = run_here(source, store)
        assert done.get("Recordings") == attempted
        assert "sim003_night1.edf" in result.ingest.failures["sim003_night1"]
    assert open_store(store).notes("nights").query("status == 'failed'")["recording"].tolist() == [
        "sim003_night1"
    ]
    (source / "sim003_night1.edf").write_bytes(good)
    assert not run_here(source, store)[0].ingest.failures


def test_a_passing_fault_is_retried_next_time(source, tmp_path, monkeypatch):
    derive = ingest.derive_series

    def fail_once(loaded, name, *detectors):
        if name == "sim001_night1":
            raise MemoryError
        return derive(loaded, name, *detectors)

    with monkeypatch.context() as patch:
        patch.setattr(ingest, "derive_series", fail_once)
        failures = run_here(source, tmp_path / "store")[0].ingest.failures
    assert failures == {"sim001_night1": "sim001_night1: MemoryError"}
    assert run_here(source, tmp_path / "store")[1]["Recordings"] == ["sim001_night1"]


def test_when_everything_fails_the_stored_cohort_stays(source, store):
    with pytest.raises(CohortError, match=r"none of the 6 recordings.*no channel 'X9'"):
        run_here(source, store, channels={"ecg": "X9"})
    assert open_store(store).features("nights").sizes["recording"] == 6


def test_a_failed_candidate_does_not_lose_the_others(source, store, monkeypatch):
    from somnoflow.models.stagers.classifiers import RandomForest

    monkeypatch.setattr(RandomForest, "make_classifier", lambda *_: 1 / 0)
    result, _ = run_here(source, store, sweep={"models": ["lda", "random-forest"]})
    assert list(result.sweep.failures) == ["random-forest on stages3"]
    assert set(open_store(store).metrics()["model"]) == {"lda"}


def test_a_night_without_stages_is_in_the_cube_but_not_the_sweep(source, store):
    (source / "sim002_night1.st").unlink()
    result, _ = run_here(source, store)
    assert result.ingest.n_recordings == 6
    assert result.sweep.notes == ["Left out of the sweep for lack of stages: sim002_night1."]
    assert "sim002_night1" not in set(open_store(store).metrics()["recording"])


def test_one_person_cannot_be_cross_validated(source, store):
    with pytest.raises(CohortError, match="needs two people"):
        run_here(source, store, subject_pattern="sim")


def test_one_scored_person_is_staged_by_the_nightly_job(source, tmp_path):
    for path in source.glob("sim00[23]*"):
        path.unlink()
    result = job_here("reprocess", tmp_path / "s", Settings(), source=source)
    assert (result.sweep, result.staged.n_recordings) == (None, 2)


@pytest.mark.parametrize(
    ("hidden", "words"), [("lab", "these recordings"), ("store", "this store")]
)
def test_a_worker_that_lacks_a_local_folder_says_so_and_blames_no_recording(
    small_cohort, tmp_path, hidden, words
):
    source = shutil.copytree(small_cohort, tmp_path / "lab")
    store = ResultStore.create(str(tmp_path / "store"))
    plan = plan_ingest(store, select_cohort(str(source), None, None, IngestSettings()))
    (tmp_path / hidden).rename(tmp_path / "elsewhere")
    with pytest.raises(WorkerError, match=f"a worker does not see {words}"):
        ingest.process_recording(plan.pending[0])
    assert not list(tmp_path.rglob("rejections"))
