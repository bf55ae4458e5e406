"""What a release has promised: its interface, its stores and its model files.

The files in format1/ were written by commit 19bc4b4, and those in format2/ by de9a288, which also
gave the expected values. They hold simulated data, and are never written again.
"""

import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from example_package import run_python
from public_interface import PINNED, describe
from support import job_here

import somnoflow
from somnoflow.features.transforms import transform
from somnoflow.models.files.archive import load_model
from somnoflow.settings import Settings
from somnoflow.storage import open_store

FORMAT_1 = Path(__file__).with_name("format1")
EXPECTED = json.loads((FORMAT_1 / "expected.json").read_text())
FORMAT_2 = Path(__file__).with_name("format2")
EXPECTED_2 = json.loads((FORMAT_2 / "expected.json").read_text())
# Each model has a file NAME.npz beside it, with a night's features and the answers to them.
MODELS_2 = [
    Path(name).stem
    for name in zipfile.ZipFile(FORMAT_2 / "models.zip").namelist()
    if name.endswith(".somnoflow") and name != "plugin.somnoflow"
]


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


def assert_frozen_answers(model_file, answers_file):
    model = load_model(model_file)
    frozen = np.load(answers_file)
    features = frozen["features"]
    found = {}
    for task, stager in model.stagers.items():
        found[task] = stager.predict_proba(transform(features, model.features.transforms))
        found[f"{task}_decided"] = stager.decide(frozen[f"{task}_trials"])
    if model.apnea:
        found["log_odds"] = model.apnea[0].log_odds(features)
    if model.rest:
        found["log_odds"] = model.rest.log_odds_of_being_up(features)
    assert set(found) == {name for name in frozen if not name.endswith(("features", "_trials"))}
    for name, values in found.items():
        # Sums of float32 differ by about this much from one processor to another.
        np.testing.assert_allclose(values, frozen[name], atol=2e-5, err_msg=name)


@pytest.mark.parametrize("name", MODELS_2)
def test_a_model_file_of_format_2_gives_its_answers(models_2, name):
    assert_frozen_answers(models_2 / f"{name}.somnoflow", models_2 / f"{name}.npz")


def test_a_plugins_model_file_of_format_2_gives_its_answers(models_2, example_package):
    program = """
        from test_promises import assert_frozen_answers

        assert_frozen_answers("plugin.somnoflow", "plugin.npz")
        print("same")
    """
    assert run_python(program, example_package, Path(__file__).parent, cwd=models_2) == ["same"]


@pytest.mark.parametrize("name", [name for name in MODELS_2 if name in EXPECTED_2["models"]])
def test_a_model_file_of_format_2_stages_a_night_as_it_did(models_2, name):
    model_file = models_2 / f"{name}.somnoflow"
    result = somnoflow.stage(models_2 / "night.txt", model=model_file, kind="beat-times")
    night = result.nights["night"]
    found = night.apnea["p_apnea"] if name == "apnea" else night.stages["p_wake"]
    np.testing.assert_allclose(found, EXPECTED_2["models"][name], atol=1e-3)
