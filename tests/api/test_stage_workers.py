"""Staging a folder in worker processes."""

import os
import subprocess
import sys
from types import SimpleNamespace

import fsspec
import numpy as np
import pandas as pd
import pytest
from example_package import python_path_with
from support import wandering_beats

import somnoflow
from somnoflow.api import stage_files
from somnoflow.errors import SettingsError

FAULTY_FORMAT = """
import os, time
from somnoflow.plugins import Format

def read(path, options):
    if path.stem == "hangs":
        time.sleep(600)
    os._exit(9)

FAULTY = Format("Faulty", lambda head: True, read, holds=("beat-times",), suffixes=(".faulty",))
"""


@pytest.fixture
def nights(tmp_path):
    folder = tmp_path / "nights"
    folder.mkdir()
    # The first is the longest, so that it ends last.
    for name, hours in {"a": 4, "m": 0.5, "z": 0.6}.items():
        np.savetxt(folder / f"{name}.txt", wandering_beats(3600 * hours), "%.3f")
    return folder


def stage_with_faulty_format(nights, out, *flags):
    site = out.parent / "site"
    info = site / "faulty-1.dist-info"
    info.mkdir(parents=True)
    (site / "faulty.py").write_text(FAULTY_FORMAT)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: faulty\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[somnoflow.formats]\nfaulty = faulty:FAULTY\n")
    command = [sys.executable, "-m", "somnoflow", "stage", nights, "--kind", "beat-times"]
    done = subprocess.run(
        [*command, "--out", out, *flags],
        env=os.environ | {"PYTHONPATH": python_path_with(site)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 3, done.stderr
    assert pd.read_csv(out / "sleep-summaries.csv")["recording"].tolist() == ["a", "m", "z"]
    return done.stdout


def test_an_unguarded_script_runs_once_and_its_workers_write_what_one_process_does(
    nights, tmp_path
):
    (nights / "broken.edf").write_bytes(b"broken" * 100)
    script = tmp_path / "script.py"
    script.write_text(
        "import somnoflow\n"
        "print('began')\n"
        "result = somnoflow.stage('nights', 'two', kind='beat-times', workers=2)\n"
        "print(*result.nights, *result.failures, len(result.nights['m'].stages))\n"
    )
    done = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True)
    here = somnoflow.stage(nights, tmp_path / "here", kind="beat-times", workers=0)
    assert done.stdout == f"began\na m z broken {len(here.nights['m'].stages)}\n", done.stderr
    written = {path.name: path.read_bytes() for path in (tmp_path / "two").iterdir()}
    assert "index.html" in written
    assert written == {path.name: path.read_bytes() for path in (tmp_path / "here").iterdir()}


def test_a_night_that_kills_its_process_does_not_stop_the_rest(nights, tmp_path):
    (nights / "crashes.faulty").write_text("1")
    printed = stage_with_faulty_format(nights, tmp_path / "out", "--workers", "1")
    assert "crashes: its process ended with status 9" in printed


@pytest.mark.slow
def test_a_night_that_hangs_does_not_stop_the_rest(nights, tmp_path):
    (nights / "hangs.faulty").write_text("1")
    printed = stage_with_faulty_format(nights, tmp_path / "out", "--workers=1", "--timeout=0.5")
    assert "hangs: was stopped after 0.5 minutes" in printed
    assert "raise --timeout" in printed


def test_one_recording_has_a_timeout_if_one_is_given(nights, tmp_path, command):
    arguments = [nights / "a.txt", "--kind", "beat-times", "--out", tmp_path / "out"]
    status, _, errors = command("stage", *arguments, "--timeout", "0.0001")
    assert status == 1
    assert "a: was stopped after 0.0001 minutes" in errors


def test_results_for_this_processs_memory_are_not_lost_in_a_workers(nights, tmp_path):
    (nights / "a.txt").unlink()
    somnoflow.stage(nights, f"memory://{tmp_path.name}", kind="beat-times", workers=2)
    assert fsspec.filesystem("memory").exists(f"{tmp_path.name}/m.stages.csv")


@pytest.mark.parametrize(("quota", "expected"), [("2500000000", 2), ("1000", 1), ("max", 16)])
def test_the_default_workers_fit_a_containers_memory(tmp_path, monkeypatch, quota, expected):
    (tmp_path / "memory.max").write_text(f"{quota}\n")
    monkeypatch.setattr(stage_files, "_MEMORY_QUOTA", tmp_path / "memory.max")
    monkeypatch.setattr(stage_files, "usable_cores", lambda: 16)
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(available=64e9))
    assert stage_files.Workers().count_for(100) == expected


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"workers": -1}, "workers is -1"),
        ({"workers": 1.5}, "workers is 1.5"),
        ({"timeout_minutes": 0}, "timeout is 0"),
        ({"timeout_minutes": float("nan")}, "timeout is nan"),
        ({"workers": 0, "timeout_minutes": 5}, "needs a worker"),
    ],
)
def test_wrong_choices_are_refused(tmp_path, choices, message):
    with pytest.raises(SettingsError, match=message):
        somnoflow.stage(tmp_path, **choices)
