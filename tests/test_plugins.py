"""Stagers and feature sets from other packages. Plugins are only ever seen by subprocesses."""

import json
import textwrap

import pytest
from example_package import EXAMPLE, run_python

from somnoflow.errors import ModelError, PluginError
from somnoflow.features import feature_names, feature_packages, group_of, group_version
from somnoflow.models.files.archive import load_model
from somnoflow.settings import Candidate

USE_THE_EXAMPLE = """
import json, sys
import somnoflow, somnoflow.plugins
from somnoflow.features import *
from somnoflow.features.night import Night
from somnoflow.models.files.archive import check_can_be_saved, load_model, model_bytes
from somnoflow.models.files.model import Card, FeatureSettings, Model
from somnoflow.settings import Candidate, Settings
from somnoflow.signals.derive import derive_series
from somnoflow.simulation import simulate_night

schema = json.dumps(Settings.model_json_schema())
seen = {"in the form": ['"nearest-mean"' in schema, '"poincare"' in schema]}
seen["ours"] = feature_names("ours")
Settings(ingest={"features": "poincare"}, sweep={"models": "lda", "features": "ours"})
seen["imported early"] = "somnoflow_example" in sys.modules

candidate = Candidate(model="nearest-mean", parameters={"temperature": 3})
seen["name"] = candidate.name
seen["packages"] = [str(p) for p in (*candidate.packages(), *feature_packages(GROUPS))]
seen["version"] = group_version("poincare")
seen["last of all"] = feature_names("all")[-2:]
check_can_be_saved(candidate.name, candidate.stager(), "stages3")

recording = simulate_night(1.5, seed=1).recording
names = feature_names("poincare_*")
values = feature_columns(Night(recording, derive_series(recording, "x")), names)
training = somnoflow.plugins.Training([values], [recording.hypnogram()], ["a"], names, "stages3")
stager = candidate.stager().fit(training)
versions = {"poincare": group_version("poincare")}
features = FeatureSettings(names=names, transforms=["raw"], versions=versions, required=[])
for file, fitted in [("stager", stager), ("set", Candidate(model="lda").stager().fit(training))]:
    with open(f"{file}.somnoflow", "wb") as out:
        out.write(model_bytes(Model(Card(name="a", method="b"), features, {"stages3": fitted})))
loaded = load_model("stager.somnoflow").stagers["stages3"]
seen["same from file"] = bool((loaded.predict_proba(values) == stager.predict_proba(values)).all())
night = somnoflow.make_recording(beat_times_s=derive_series(recording, "x").beats.times_s)
staged = somnoflow.stage_recording(night, model="stager.somnoflow", assume_rest=True)
seen["version warnings"] = [text for text in staged.warnings if "corrected after" in text]
print(json.dumps(seen))
"""


@pytest.fixture(scope="module")
def model_folder(tmp_path_factory):
    return tmp_path_factory.mktemp("models")


@pytest.fixture(scope="module")
def seen(example_package, model_folder):
    """What a process that has the example saw. It leaves two model files in `model_folder`."""
    (line,) = run_python(USE_THE_EXAMPLE, example_package, cwd=model_folder)
    return json.loads(line)


def test_a_fresh_model_is_not_told_that_its_plugins_features_changed(seen):
    assert seen["version warnings"] == []


def test_the_examples_own_tests_pass(example_package, tmp_path):
    program = f"""
        import runpy
        tests = runpy.run_path({str(EXAMPLE / "tests" / "test_contract.py")!r})
        print(len([test() for name, test in tests.items() if name.startswith("test_")]))
    """
    without_pytest = "import sys; sys.modules['pytest'] = None\n" + textwrap.dedent(program)
    assert run_python(without_pytest, example_package, cwd=tmp_path) == ["2"]


def test_a_plugin_is_offered_in_the_form_but_imported_only_when_used(seen):
    assert seen["in the form"] == [True, True]
    assert not seen["imported early"]


def test_a_plugins_set_is_in_all_and_not_in_ours(seen):
    assert seen["last of all"] == ["poincare_sd1", "poincare_sd2"]
    assert seen["ours"] == feature_names("ours")


def test_a_plugin_gives_its_package_and_version_for_the_keys(seen):
    assert seen["name"] == "nearest-mean(temperature=3.0)"
    assert seen["packages"] == ["somnoflow-example 1.0.0"] * 2
    assert seen["version"] == "1 (somnoflow-example 1.0.0)"


def test_what_is_built_in_adds_nothing_to_the_keys():
    assert Candidate(model="lda").packages() == ()
    assert Candidate(model="lda").source_digest() is None
    assert feature_packages(["park", "ours-beats"]) == ()
    assert group_version("park") == 1


def test_a_plugins_stager_answers_the_same_from_its_file(seen):
    assert seen["same from file"]


@pytest.mark.usefixtures("seen")
@pytest.mark.parametrize(
    ("file", "needed"), [("stager", "stager 'nearest-mean'"), ("set", "feature set 'poincare'")]
)
def test_a_model_file_names_the_package_that_is_missing(model_folder, file, needed):
    with pytest.raises(ModelError, match=f"needs the {needed}.*somnoflow-example 1.0.0.*Install"):
        load_model(model_folder / f"{file}.somnoflow")


def test_a_process_without_the_package_says_so():
    sent_to_a_worker = Candidate.model_construct(model="nearest-mean")
    with pytest.raises(PluginError, match=r"'nearest-mean'.*on every worker"):
        sent_to_a_worker.stager()
    with pytest.raises(PluginError, match=r"'poincare_sd1'.*no installed package adds it"):
        group_of("poincare_sd1")
    with pytest.raises(PluginError, match=r"'poincare'.*no installed package adds it"):
        group_version("poincare")


ODD_MODULE = """
import numpy as np
from pydantic import PrivateAttr
from somnoflow.plugins import *

def group(name, feature, length=None):
    def compute(night):
        return {feature: np.ones(length or night.n_epochs)}
    return FeatureGroup(name, "lab", (), (Feature(feature, "1", 30, "A number"),), compute)

OURS_LAB = group("ours-lab", "time_of_lab")
SHORT = group("short", "lab_short", length=3)
THESIS = group("thesis", "lab_thesis")
TAKEN = group("taken", "time_share")
TWIN = group("twin", "lab_short")

class Plain(Stager):
    _state = PrivateAttr()

    def fit(self, training):
        self._state = {"shares": np.ones(3) / 3, "scale": np.array(1.0), "names": ("a", None)}
        return self

    def predict_proba(self, night):
        return np.tile(self._state["shares"] * float(self._state["scale"]), (len(night), 1))

class HoldsFunction(Plain):
    def fit(self, training):
        super().fit(training)._state["link"] = lambda value: value
        return self

class Undeclared(Plain):
    def fit(self, training):
        self._extra = 1
        return super().fit(training)

    def predict_proba(self, night):
        return self._extra * super().predict_proba(night)
"""
ODD_ENTRY_POINTS = """
[somnoflow.features]
ours-lab = odd:OURS_LAB
short = odd:SHORT
thesis = odd:THESIS
taken = odd:TAKEN
twin = odd:TWIN
misnamed = odd:SHORT
[somnoflow.stagers]
plain = odd:Plain
holds-function = odd:HoldsFunction
undeclared = odd:Undeclared
no-stager = odd:group
absent = nowhere:Plain
"""
SAVE = "check_can_be_saved('it', MODELS[{!r}](), 'stages3')"
ODD_CASES = {
    "'time_of_lab' in feature_names('ours')": "False",
    "feature_names('time_*')": "['time_elapsed', 'time_share']",
    "feature_names('ours-lab')": "['time_of_lab']",
    "compute_feature_table(night, ['short'])": "short of the package odd 2.0 failed",
    "GROUPS['thesis']": "'thesis' already selects built-in features",
    "GROUPS['taken']": "'time_share' is taken by the set ours-time",
    "GROUPS['short'], GROUPS['twin']": "'lab_short' is taken by the set short",
    "GROUPS['misnamed']": "must be named as its entry point",
    "MODELS['no-stager']": "not a subclass of somnoflow.plugins.Stager",
    "MODELS['absent']": "No module named 'nowhere'",
    SAVE.format("plain"): "None",
    SAVE.format("holds-function"): "it cannot be saved: its fitted state holds a function",
    SAVE.format("undeclared"): "Declare all that `fit` sets",
}


@pytest.fixture(scope="module")
def odd_outcomes(tmp_path_factory):
    """The value or the error of each case, in a process that has a package of odd plugins."""
    folder = tmp_path_factory.mktemp("odd")
    (folder / "odd.py").write_text(ODD_MODULE)
    metadata = folder / "odd-2.0.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: odd\nVersion: 2.0\n")
    (metadata / "entry_points.txt").write_text(ODD_ENTRY_POINTS)
    program = f"""
        from somnoflow.errors import SomnoflowError
        from somnoflow.features import *
        from somnoflow.features.night import Night
        from somnoflow.models.files.archive import check_can_be_saved
        from somnoflow.recording import Recording
        from somnoflow.signals.series import Series
        from somnoflow.models.registry import MODELS

        night = Night(Recording(300), Series.empty(10))
        for case in {list(ODD_CASES)!r}:
            try:
                print(eval(case))
            except SomnoflowError as error:
                print(error)
    """
    return dict(zip(ODD_CASES, run_python(program, folder), strict=True))


@pytest.mark.parametrize("case", ODD_CASES)
def test_an_odd_plugin_is_contained_or_refused_clearly(odd_outcomes, case):
    assert ODD_CASES[case] in odd_outcomes[case]
