"""A rerun redoes no step whose results are unchanged, even on a store of the first release.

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
from somnoflow.storage import kinds, open_store
from somnoflow.storage.garbage import collect_garbage
from somnoflow.storage.result_store import ResultStore
from somnoflow.tasks import ingest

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


def refuse(*arguments):
    raise AssertionError("it was computed again")


def test_the_first_releases_intervals_features_fits_and_searches_are_reused(released, monkeypatch):
    store = open_store(released / "store")
    (first_sweep,) = store.runs().query("job == 'sweep'")["run"]
    with monkeypatch.context() as patch:
        patch.setattr(ingest, "derive_series", refuse)
        patch.setattr(ingest, "compute_feature_table", refuse)
        result, done = rerun(released)
    assert result.ingest.failures == {}
    assert set(result.ingest.changes.values()) == {"somnoflow was upgraded"}
    assert (result.sweep.n_fits, result.sweep.n_computed) == (3, 0)
    assert list(done) == ["Recordings", "Cube", "Metrics"]
    assert "irregular" in store.features("lab")["measure"]
    pd.testing.assert_frame_equal(store.predictions(), store.predictions(first_sweep))
    assert list(rerun(released, "individualize")[1]) == ["Metrics"]

    collect_garbage(ResultStore.open(str(released / "store")), timedelta(0), 1, dry_run=False)
    assert rerun(released)[1] == {}
    assert store.intervals("lab", "sim001_night1").sizes["beat"] > 1000


def test_what_is_reused_equals_what_is_computed_afresh(released):
    rerun(released)
    upgraded = open_store(released / "store").epochs("lab")
    shutil.rmtree(released / "store")
    rerun(released)
    pd.testing.assert_frame_equal(open_store(released / "store").epochs("lab"), upgraded)


def test_a_recording_that_is_now_read_otherwise_is_computed_again(released):
    # The fingerprint stays, so this is what a corrected reader looks like.
    lab = released / "lab"
    shutil.copy(lab / "sim001_night1.edf", lab / "sim003_night1.edf")
    result, _ = rerun(released)
    assert len(ResultStore.open(str(released / "store")).keys(kinds.INTERVALS)) == 3 + 1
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
