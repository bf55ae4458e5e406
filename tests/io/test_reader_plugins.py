"""Formats and datasets from another package, found through real entry points."""

import json
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from device_files import night_edf, write

from somnoflow.io.catalogue import find_recordings
from somnoflow.io.cohorts.registry import DATASETS
from somnoflow.io.devices.registry import FORMATS
from somnoflow.plugins import Dataset, Format

STRAP_MODULE = """
import numpy as np
from somnoflow.plugins import Format, Recording, Scoring, Stage, StageSpan

def is_strap(head):
    return head.text.startswith("ACME beats")

def read_strap(path, options):
    beat_times_s = np.loadtxt(path, skiprows=1)
    return [Recording(duration_s=float(beat_times_s[-1]), beat_times_s=beat_times_s)]

def read_stages(path, options, start):
    names = path.read_text().split()[1:]
    return Scoring([StageSpan(30.0 * n, 30.0, Stage(name)) for n, name in enumerate(names)])

STRAP = Format(
    "Acme strap", is_strap, read_strap, holds=("beat-times",), suffixes=(".acme", ".csv")
)
STAGES = Format(
    "Acme stages",
    lambda head: head.lines[0] == "ACME",
    read_scoring=read_stages,
    suffixes=(".ast",),
)
CARELESS = Format("Careless", lambda head: head.lines[999] == "", read_strap, suffixes=(".acme",))
"""
STUDY_MODULE = r"""
from somnoflow.plugins import Dataset, Entry

def find_nights(source, options):
    return [
        Entry(name=f"night{match[1]}", subject=match[1], files={"main": match[0]})
        for match in source.matching(r"visit(\d+)\.(acme|edf)")
    ]

STUDY = Dataset("files named like visit01.acme", find_nights)
"""
PRINT_PACKAGES = """
import json, sys
from somnoflow.io.catalogue import find_recordings

found = find_recordings(sys.argv[1], sys.argv[2])
packages = {entry.name: list(map(str, found.packages(entry))) for entry in found.entries}
print(json.dumps(packages))
"""
N_BEATS = 4000


def install(site, name, version, module, group, entry_points):
    """Write what pip would: the module, and a dist-info folder that lists its entry points."""
    module_name = name.replace("-", "_")
    write(site / f"{module_name}.py", [module])
    info = site / f"{module_name}-{version}.dist-info"
    write(info / "METADATA", ["Metadata-Version: 2.1", f"Name: {name}", f"Version: {version}"])
    lines = [f"{key} = {module_name}:{attribute}" for key, attribute in entry_points.items()]
    write(info / "entry_points.txt", [f"[{group}]", *lines])


def run_python(site, *arguments):
    search_path = [str(site), *filter(None, [os.environ.get("PYTHONPATH")])]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(search_path)}
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, env=environment, capture_output=True, text=True, check=False)


def output_of(site, *arguments):
    finished = run_python(site, *arguments)
    assert finished.returncode == 0, finished.stderr
    return finished.stdout


def strap_file(path):
    """A little over an hour of beats. Gives the time of the last."""
    beat_times_s = np.cumsum(np.random.default_rng(0).uniform(0.9, 1.0, N_BEATS)).round(3)
    write(path, ["ACME beats", *map(str, beat_times_s)])
    return beat_times_s[-1]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    formats = {"acme-strap": "STRAP", "acme-stages": "STAGES"}
    install(folder, "acme-formats", "1.2", STRAP_MODULE, "somnoflow.formats", formats)
    install(folder, "acme-cohort", "0.3", STUDY_MODULE, "somnoflow.datasets", {"acme": "STUDY"})
    return folder


def test_inspect_finds_a_plugins_signals_and_scoring_in_a_folder(site, tmp_path):
    last_beat_s = strap_file(tmp_path / "p01.acme")
    write(tmp_path / "p01.ast", ["ACME", "wake", "n2", "n2", "rem"])
    shown = json.loads(output_of(site, "-m", "somnoflow", "inspect", tmp_path, "--json"))
    assert shown["files"] == ["p01.acme", "p01.ast"]
    assert shown["format"] == "Acme strap"
    assert shown["annotated_beats"] == N_BEATS
    assert shown["duration_s"] == last_beat_s
    n_unscored = last_beat_s // 30 - 4
    assert shown["stages"] == {"wake": 1, "n2": 2, "rem": 1, "unscored": n_unscored}


def test_stage_takes_a_plugins_dataset(site, tmp_path):
    last_beat_s = strap_file(tmp_path / "study/visit07.acme")
    command = ["stage", tmp_path / "study", "--dataset", "acme", "--out", tmp_path / "out"]
    output_of(site, "-m", "somnoflow", *command)
    assert len(pd.read_csv(tmp_path / "out/night07.stages.csv")) == last_beat_s // 30


def test_packages_names_only_the_plugins_that_read_each_recording(site, tmp_path):
    strap_file(tmp_path / "text/strap.csv")
    write(tmp_path / "text/table.csv", ["rr", *["900", "950"] * 50])
    write(tmp_path / "text/scored.csv", ["rr", *["900", "950"] * 50])
    write(tmp_path / "text/scored.ast", ["ACME", "wake"])
    assert json.loads(output_of(site, "-c", PRINT_PACKAGES, tmp_path / "text", "folder")) == {
        "scored": ["acme-formats 1.2"],
        "strap": ["acme-formats 1.2"],
        "table": [],
    }
    strap_file(tmp_path / "study/visit1.acme")
    night_edf(tmp_path / "study/visit2.edf")
    assert json.loads(output_of(site, "-c", PRINT_PACKAGES, tmp_path / "study", "acme")) == {
        "night1": ["acme-cohort 0.3", "acme-formats 1.2"],
        "night2": ["acme-cohort 0.3"],
    }


def test_a_built_in_format_and_dataset_have_no_packages(tmp_path):
    night_edf(tmp_path / "night.edf")
    found = find_recordings(str(tmp_path))
    assert found.packages(found.entries[0]) == ()


def test_a_plugin_is_not_imported_until_it_is_used(site):
    script = (
        "import sys, somnoflow.api.inspection\n"
        "from somnoflow.io.cohorts.registry import DATASETS\n"
        "print('acme' in DATASETS, [name for name in sys.modules if name.startswith('acme')])"
    )
    assert output_of(site, "-c", script).strip() == "True []"


@pytest.mark.parametrize(
    ("module", "attribute", "cause"),
    [
        ("import acme_driver", "STRAP", "No module named 'acme_driver'"),
        (STRAP_MODULE, "read_strap", "it is a function, and must be a Format"),
        (STRAP_MODULE, "CARELESS", "failed to tell whether this is its file (IndexError"),
    ],
    ids=["import fails", "wrong type", "recognising fails"],
)
def test_a_broken_format_is_named_with_its_package(tmp_path, module, attribute, cause):
    install(tmp_path / "site", "broken", "2.0", module, "somnoflow.formats", {"odd": attribute})
    write(tmp_path / "nights/p01.acme", ["ACME beats", "1.0"])
    finished = run_python(tmp_path / "site", "-m", "somnoflow", "inspect", tmp_path / "nights")
    message = " ".join(finished.stderr.split())
    assert finished.returncode != 0
    assert "the package broken 2.0" in message
    assert cause in message
    assert "Traceback" not in message


def test_a_broken_dataset_is_named_with_its_package(tmp_path):
    install(tmp_path / "site", "broken", "2.0", "STUDY = 3", "somnoflow.datasets", {"odd": "STUDY"})
    night_edf(tmp_path / "nights/p01.edf")
    command = ["stage", tmp_path / "nights", "--dataset", "odd", "--out", tmp_path / "out"]
    finished = run_python(tmp_path / "site", "-m", "somnoflow", *command)
    message = " ".join(finished.stderr.split())
    assert finished.returncode != 0
    assert "the package broken 2.0 adds 'odd' to somnoflow.datasets" in message
    assert "must be a Dataset" in message


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"read_signals": None}, "neither read_signals nor read_scoring"),
        ({"suffixes": ()}, "suffixes"),
        ({"suffixes": ".acme"}, "suffixes"),
        ({"suffixes": (".ACME",)}, "suffixes"),
        ({"holds": ("beats",)}, "beat-times"),
    ],
)
def test_a_format_that_could_never_be_used_is_refused(fields, words):
    usable = {"read_signals": lambda path, options: [], "suffixes": (".acme",)}
    with pytest.raises(ValueError, match=words):
        FORMATS.check("acme", Format("Acme", lambda head: True, **usable | fields))


def test_a_dataset_must_have_a_function_that_finds_recordings():
    with pytest.raises(TypeError, match="must be a function"):
        DATASETS.check("acme", Dataset("files", find=None))
