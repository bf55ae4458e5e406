import json
import subprocess
import sys

import pytest


def test_help_imports_no_heavy_library():
    program = "import sys, somnoflow.cli.app; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout
    assert "typer" in loaded.split()
    assert not {"numpy", "pandas", "prefect", "dask", "pydantic"} & set(loaded.split())


@pytest.mark.parametrize(
    ("files", "words"),
    [
        (None, "no such folder"),
        ([], "is empty"),
        (["notes.txt"], "found no EDF files"),
        (["ucddb002_stage.txt", "ucddb002_beats_s.txt"], "--dataset ucddb"),
    ],
)
def test_a_source_without_recordings_gets_one_line_and_no_store(command, tmp_path, files, words):
    source = tmp_path / "source"
    if files is not None:
        source.mkdir()
        for name in files:
            (source / name).write_text("0")
    status, _, error = command("run", source, "--store", tmp_path / "store")
    assert status == 1
    assert len(error.splitlines()) == 1
    assert str(source) in error
    assert words in error
    assert not (tmp_path / "store").exists()


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--dataset", "slpbd"], "Did you mean 'slpdb'?"),
        (["--sweep", "defualt"], "Did you mean 'default'?"),
        (["--sweep", "absent.yaml"], "absent.yaml: No such file"),
        (["--features", "fonsecca"], "Did you mean 'fonseca'?"),
        (["--channel", "EKG"], "expected ROLE=LABEL"),
        (["--channel", "ekg=X1"], "Did you mean 'ecg'?"),
        (["--subject-pattern", "("], "not a regular expression"),
        (["--subject-pattern", "patient"], "finds nobody"),
        (["--workers", "0"], "--workers"),
    ],
)
def test_wrong_usage_exits_with_2(command, small_cohort, tmp_path, flags, words):
    status, _, error = command("run", small_cohort, "--store", tmp_path / "store", *flags)
    assert status == 2
    assert words in error


def test_a_newer_store_is_refused_untouched(command, small_cohort, tmp_path):
    (tmp_path / "somnoflow.json").write_text(json.dumps({"format_version": 99}))
    status, _, error = command("run", small_cohort, "--store", tmp_path)
    assert status == 1
    assert "format 99" in error
    assert "Upgrade somnoflow" in error
    assert [path.name for path in tmp_path.iterdir()] == ["somnoflow.json"]


def test_a_password_in_a_url_is_refused_and_not_repeated(command, small_cohort):
    status, output, error = command("run", small_cohort, "--store", "s3://me:hunter2@lab/store")
    assert status == 1
    assert "password" in error
    assert "hunter2" not in output + error


def test_a_store_that_is_a_file_gets_one_line(command, small_cohort, tmp_path):
    (tmp_path / "file").write_text("mine")
    status, _, error = command("run", small_cohort, "--store", tmp_path / "file")
    assert (status, len(error.splitlines())) == (1, 1)
    assert (tmp_path / "file").read_text() == "mine"


def test_simulate_does_not_overwrite(command, tmp_path):
    (tmp_path / "sim001_night1.edf").write_text("mine")
    status, _, error = command("simulate", tmp_path, "--hours", "0.1")
    assert status == 1
    assert "holds other files" in error
    assert (tmp_path / "sim001_night1.edf").read_text() == "mine"


def test_the_schedules_time_zone_is_not_taken_for_the_recordings(command, tmp_path, monkeypatch):
    served = []
    monkeypatch.setattr("somnoflow.flows.runtime.launch.check_server", lambda required: None)
    monkeypatch.setattr("somnoflow.flows.runtime.serving.serve_all", lambda deployments: None)
    monkeypatch.setattr(
        "somnoflow.flows.runtime.serving.deployments", lambda *given: served.extend(given)
    )
    assert command("serve", "--store", tmp_path, "--timezone", "Europe/Dublin")[0] == 0
    defaults, _cron, timezone, _names = served
    assert (defaults.settings.ingest.timezone, timezone) == (None, "Europe/Dublin")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--deployment", "swep"], "Did you mean 'sweep'?"),
        (["--deployment", "nightly"], "Give --source"),
        (["--deployment", "sweep", "--source", "nights"], "only the deployment nightly uses"),
    ],
)
def test_serve_refuses_a_choice_of_deployments_that_cannot_work(command, tmp_path, flags, words):
    status, _, errors = command("serve", "--store", tmp_path, *flags)
    assert status == 2
    assert words in errors
