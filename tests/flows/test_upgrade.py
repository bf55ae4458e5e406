"""What a rerun computes on a store that an earlier release or other settings wrote.

format1/rerun.zip holds simulated nights, and what commit 19bc4b4 made of them with `SETTINGS`.
Its fingerprints are the files' names, since unpacking changes their paths and times.
"""

import os
import shutil
import zipfile
from datetime import timedelta
from pathlib import Path

import pandas as pd
import pytest
from support import Recorder, job_here, run_here, without_reports

from somnoflow.io.sources import listing
from somnoflow.settings import Settings
from somnoflow.storage import open_store
from somnoflow.storage.garbage import collect_garbage
from somnoflow.storage.result_store import ResultStore
from somnoflow.tasks.steps.ingest_specs import RecordingSpec

SETTINGS = Settings(
    ingest={"features": ["thesis-hrv"]},
    sweep={"models": ["lda"], "features": ["thesis-hrv"]},
    individualize={"features": ["thesis-hrv"], "parameters": {"trees": 2}, "methods": ["oracle"]},
)


@pytest.fixture
def released(tmp_path, monkeypatch):
    zipfile.ZipFile(Path(__file__).parents[1] / "format1" / "rerun.zip").extractall(tmp_path)
    monkeypatch.setattr(listing, "_fingerprint", lambda url, details: url.rpartition("/")[2])
    return tmp_path


def rerun(folder, name="run"):
    recorder = Recorder()
    parameters = {"source": folder / "lab"} if name == "run" else {"cohort": "lab"}
    with without_reports():
        result = job_here(name, folder / "store", SETTINGS, recorder, **parameters)
    return result, recorder.done


def collect(folder):
    collect_garbage(ResultStore.open(str(folder / "store")), timedelta(0), 1, dry_run=False)


def test_a_store_of_the_first_release_is_computed_again_once(released):
    result, _ = rerun(released)
    assert result.ingest.failures == {}
    assert result.ingest.n_computed == 3
    assert set(result.ingest.changes.values()) == {"how it is read changed"}
    assert rerun(released)[1] == {}

    collect(released)
    assert rerun(released)[1] == {}
    assert open_store(released / "store").intervals("lab", "sim001_night1").sizes["beat"] > 1000


def test_a_rerun_on_it_gives_the_same_as_a_fresh_store(released):
    rerun(released)
    upgraded = open_store(released / "store")
    epochs = upgraded.epochs("lab")
    predictions = upgraded.predictions()
    shutil.rmtree(released / "store")
    rerun(released)
    fresh = open_store(released / "store")
    pd.testing.assert_frame_equal(fresh.epochs("lab"), epochs)
    pd.testing.assert_frame_equal(fresh.predictions(), predictions)


def test_features_that_name_intervals_of_another_key_are_not_computed_again(released, monkeypatch):
    # The second release wrote such features wherever it reused the first one's intervals.
    features_key = RecordingSpec.features_key.func
    intervals_key = RecordingSpec.intervals_key.func

    def usual_features_key(spec):
        with monkeypatch.context() as patch:
            patch.setattr(RecordingSpec, "intervals_key", property(intervals_key))
            return features_key(spec)

    with monkeypatch.context() as patch:
        patch.setattr(RecordingSpec, "features_key", property(usual_features_key))
        patch.setattr(RecordingSpec, "intervals_key", property(lambda s: intervals_key(s)[::-1]))
        rerun(released)
    collect(released)
    assert rerun(released)[1] == {}


def test_a_recording_that_is_now_read_otherwise_needs_new_fits(released):
    # The fingerprint stays, so this is what a corrected reader looks like.
    lab = released / "lab"
    shutil.copy(lab / "sim001_night1.edf", lab / "sim003_night1.edf")
    result, _ = rerun(released)
    assert result.sweep.n_computed == 3


def test_files_that_were_only_touched_need_no_new_fits_and_the_run_names_the_new_cube(
    small_cohort, tmp_path
):
    source = shutil.copytree(small_cohort, tmp_path / "lab")
    first, _ = run_here(source, tmp_path / "store")
    os.utime(source / "sim001_night1.edf", (0, 0))
    second, done = run_here(source, tmp_path / "store")
    assert list(done) == ["Recordings", "Cube", "Metrics"]
    inputs = open_store(tmp_path / "store").provenance()["inputs"]
    assert inputs["lab"]["cube_url"] == second.ingest.cube_url != first.ingest.cube_url


@pytest.mark.parametrize(
    "change", [{"rules": ["trim"]}, {"subject_pattern": r"sim\d+_night\d"}], ids=str
)
def test_other_rules_or_subjects_need_new_fits(small_cohort, tmp_path, change):
    run_here(small_cohort, tmp_path)
    result, _ = run_here(small_cohort, tmp_path, **change)
    assert result.sweep.n_computed == result.sweep.n_fits
