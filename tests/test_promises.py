"""What a release has promised: its interface, its stores and its model files.

The files in format1/ were written by commit 19bc4b4, and those in format2/ by de9a288, which also
gave the expected values. format3/ holds the models of format2/, trained again by release 0.3.0.
They all hold simulated data, and are never written again.
"""

import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from example_package import run_python
from frozen_models import NAMES, assert_frozen_answers, frozen_file
from public_interface import PINNED, describe
from support import job_here

import somnoflow
from somnoflow.models.files.archive import load_model
from somnoflow.settings import Settings
from somnoflow.storage import open_store

FORMAT_1 = Path(__file__).with_name("format1")
EXPECTED = json.loads((FORMAT_1 / "expected.json").read_text())
FORMAT_2 = Path(__file__).with_name("format2")
EXPECTED_2 = json.loads((FORMAT_2 / "expected.json").read_text())


def test_the_interface_has_only_grown():
    now = describe()
    pinned = json.loads(PINNED.read_text())
    for name, before in pinned.items():
        assert set(before) <= set(now[name]), name
        if name.startswith("call"):
            by_place = [one for one in before if one[0] != "*"]
            assert now[name][: len(by_place)] == by_place, name
            assert all(one.endswith("=") for one in set(now[name]) - set(before)), name


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory):
    zipfile.ZipFile(FORMAT_1 / "files.zip").extractall(folder := tmp_path_factory.mktemp("format1"))
    return folder


def test_a_store_of_format_1_opens_whole(unpacked, command, tmp_path):
    store = open_store(unpacked / "store")
    cube = store.features("tiny").load()
    xr.testing.assert_equal(cube, xr.open_zarr(store.cube_url("tiny")))
    assert {name: list(one.dims) for name, one in cube.variables.items()} == EXPECTED["cube"]
    assert float(cube["features"].sum()) == pytest.approx(EXPECTED["features_sum"])
    assert store.signals("tiny", "p0")["airflow"].size == 2400
    assert store.intervals("tiny", "p0").sizes["beat"] == EXPECTED["beats"]
    assert set(store.runs()["job"]) == {"sweep", "individualize", "events", "apply"}
    for run, tables in EXPECTED["runs"].items():
        assert store.provenance(run)["inputs"]["tiny"]["fingerprints"].keys() == {"p0", "p1", "p2"}
        for name, (length, columns) in tables.items():
            table = store.table(name, run)
            assert (len(table), set(columns) - set(table)) == (length, set())
        assert (
            command(
                "report", "--store", unpacked / "store", "--run", run, "--out", tmp_path / "a.html"
            )[0]
            == 0
        )
    assert command("status", "--store", unpacked / "store")[0] == 0
    assert "Nothing to remove" in command("gc", "--store", unpacked / "store", "--min-age", "0")[1]
    settings = Settings(sweep={"models": "knn", "features": "thesis-hrv"})
    assert job_here("sweep", unpacked / "store", settings, cohort="tiny").leaderboard


@pytest.mark.parametrize("name", EXPECTED["models"])
def test_a_model_file_of_format_1_gives_its_answers(unpacked, name):
    result = somnoflow.stage(
        unpacked / "night.txt", model=unpacked / f"{name}.somnoflow", kind="beat-times"
    )
    night = result.nights["night"]
    found = night.apnea["p_apnea"] if name == "apnea" else night.stages["p_wake"]
    np.testing.assert_allclose(found, EXPECTED["models"][name], atol=0.01)


@pytest.fixture
def store_2(tmp_path):
    zipfile.ZipFile(FORMAT_2 / "store.zip").extractall(tmp_path)
    return tmp_path / "store"


@pytest.fixture(scope="module")
def models_2(tmp_path_factory):
    folder = tmp_path_factory.mktemp("format2")
    zipfile.ZipFile(FORMAT_2 / "models.zip").extractall(folder)
    return folder


def assert_holds(dataset, shapes_and_sums):
    for name, (shape, total) in shapes_and_sums.items():
        assert list(dataset[name].shape) == shape, name
        if total is not None:
            assert np.nansum(dataset[name].values, dtype=float) == pytest.approx(total), name


def test_a_store_of_format_2_opens_whole(store_2):
    store = open_store(store_2)
    assert store.cohorts() == list(EXPECTED_2["cubes"])
    for cohort, expected in EXPECTED_2["cubes"].items():
        cube = store.features(cohort).load()
        assert_holds(cube, expected)
        xr.testing.assert_equal(cube, xr.open_zarr(store.cube_url(cohort)))
    assert_holds(store.signals("tiny", "p0"), EXPECTED_2["signals"])
    assert_holds(store.intervals("tiny", "p0"), EXPECTED_2["intervals"])
    assert len(store.notes("tiny")) == EXPECTED_2["notes"]
    jobs = dict(store.runs()[["run", "job"]].to_numpy())
    assert jobs == {run: expected["job"] for run, expected in EXPECTED_2["runs"].items()}
    for run, expected in EXPECTED_2["runs"].items():
        assert store.provenance(run)["inputs"]["tiny"]["fingerprints"].keys() == {"p0", "p1", "p2"}
        for name, (length, columns, total) in expected["tables"].items():
            table = store.table(name, run)[columns]
            numbers = table.select_dtypes("number").to_numpy(float)
            assert (len(table), np.nansum(numbers)) == (length, pytest.approx(total)), name
    models = [load_model(path) for path in store_2.glob("models/*/model.somnoflow")]
    assert {task for model in models for task in model.stagers} == {"stages3"}


def test_commands_and_jobs_work_on_a_store_of_format_2(store_2, command, tmp_path):
    for run in EXPECTED_2["runs"]:
        report = tmp_path / f"{run}.html"
        assert command("report", "--store", store_2, "--run", run, "--out", report)[0] == 0
    assert command("status", "--store", store_2)[0] == 0
    assert command("gc", "--store", store_2, "--min-age", "0")[0] == 0
    test_a_store_of_format_2_opens_whole(store_2)
    settings = Settings(sweep={"models": "knn", "features": "thesis-hrv"})
    assert job_here("sweep", store_2, settings, cohort="in-parts").leaderboard


@pytest.mark.parametrize("model_format", [2, 3])
@pytest.mark.parametrize("name", NAMES)
def test_a_frozen_model_file_gives_its_answers(name, model_format):
    assert_frozen_answers(name, frozen_file(name, model_format))


def test_a_plugins_frozen_model_files_give_their_answers(example_package):
    program = """
        from frozen_models import assert_frozen_answers, frozen_file

        for model_format in (2, 3):
            assert_frozen_answers("plugin", frozen_file("plugin", model_format))
            print(model_format)
    """
    assert run_python(program, example_package, Path(__file__).parent) == ["2", "3"]


@pytest.mark.parametrize("name", [name for name in NAMES if name in EXPECTED_2["models"]])
def test_a_model_file_of_format_2_stages_a_night_as_it_did(models_2, name):
    model_file = models_2 / f"{name}.somnoflow"
    result = somnoflow.stage(models_2 / "night.txt", model=model_file, kind="beat-times")
    night = result.nights["night"]
    found = night.apnea["p_apnea"] if name == "apnea" else night.stages["p_wake"]
    np.testing.assert_allclose(found, EXPECTED_2["models"][name], atol=1e-3)
