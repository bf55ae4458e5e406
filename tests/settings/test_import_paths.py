"""Models that are given by import path."""

import json
import pickle
from importlib.metadata import version

import jsonschema
import numpy as np
import pytest
from sklearn.ensemble import ExtraTreesClassifier
from sklearn.svm import SVC

from somnoflow.errors import PluginError, SettingsError
from somnoflow.models.stagers.stager import Scaler
from somnoflow.models.stagers.toy_data import toy_cohort
from somnoflow.settings import Candidate, Settings
from somnoflow.settings.files import load_sweep
from somnoflow.settings.section import validate
from somnoflow.support.registry import Package

TREES = "sklearn.ensemble:ExtraTreesClassifier"
LIGHTGBM = "lightgbm:LGBMClassifier"
LOOSE_MODULE = """
from somnoflow.models.stagers.classifiers import LinearDiscriminant

calls = []

class Mine(LinearDiscriminant):
    pass

class LooksLikeOne:
    def __init__(self):
        calls.append("class")
    def fit(self, values, classes): ...
    def predict(self, values): ...

def factory():
    calls.append("function")

instance = Mine()
"""


@pytest.fixture
def loose_module(tmp_path, monkeypatch):
    """A module that belongs to no package. Gives its name, which is new for each test."""
    name = f"loose_{tmp_path.name}"
    (tmp_path / f"{name}.py").write_text(LOOSE_MODULE)
    monkeypatch.syspath_prepend(tmp_path)
    return name


def test_a_yaml_grid_takes_null_lists_mappings_and_exponents(tmp_path):
    (tmp_path / "sweep.yaml").write_text(f"""
models:
  - model: {TREES}
    parameters: {{class_weight: {{rem: 2}}, smoothing: 0}}
    grid: {{max_depth: [null, 4]}}
  - model: sklearn.neural_network:MLPClassifier
    parameters: {{hidden_layer_sizes: [16], alpha: 1e-3}}
""")
    assert [model.name for model in load_sweep(str(tmp_path / "sweep.yaml")).candidates()] == [
        TREES + "(class_weight={'rem': 2}, smoothing=0.0)",
        TREES + "(class_weight={'rem': 2}, max_depth=4, smoothing=0.0)",
        "sklearn.neural_network:MLPClassifier(alpha=0.001, hidden_layer_sizes=[16])",
    ]


def test_python_values_become_plain_json_and_the_package_is_known():
    candidate = Candidate(
        model=TREES, parameters={"class_weight": {0: 2}}, grid={"max_depth": np.arange(2, 4)}
    )
    assert Candidate.model_validate_json(candidate.model_dump_json()) == candidate
    dumped = candidate.expanded()[0].stager().model_dump()
    assert json.loads(json.dumps(dumped)) == dumped
    assert candidate.packages() == (Package("scikit-learn", version("scikit-learn")),)


@pytest.mark.parametrize(
    ("parameters", "peer", "answer"),
    [
        # REM is the third class of the task, and the second of those seen.
        (
            {"model": TREES, "n_estimators": 5, "max_depth": 2, "class_weight": {"rem": 9}},
            ExtraTreesClassifier(5, max_depth=2, class_weight={0: 1, 1: 9}, random_state=0),
            "predict_proba",
        ),
        ({"model": "sklearn.svm:SVC"}, SVC(), "predict"),
        ({"model": "sklearn.svm:SVC", "decision_function_shape": "ovo"}, SVC(), "predict"),
    ],
)
def test_it_answers_as_the_seeded_classifier_itself(parameters, peer, answer):
    arguments = {name: value for name, value in parameters.items() if name != "model"}
    stager = Candidate(model=parameters["model"], parameters=arguments | {"smoothing": 0}).stager()
    cohort = toy_cohort(stager, "stages3", stages=("wake", "rem"), noise=3)
    values, classes, _ = cohort.training.epochs()
    scaler = Scaler.of(values)
    peer.fit(scaler(values), classes // 2)
    expected = getattr(peer, answer)(scaler(cohort.night))
    stager.fit(cohort.training)
    if answer == "predict":
        np.testing.assert_array_equal(stager.predict(cohort.night), 2 * expected)
    else:
        np.testing.assert_allclose(stager.predict_proba(cohort.night)[:, [0, 2]], expected)


def test_the_seed_and_one_core_are_set_unless_given():
    preset = Candidate(model=LIGHTGBM, parameters={"max_bin": 15}).stager().make_classifier(9, 7)
    assert (preset.random_state, preset.n_jobs, preset.max_bin) == (7, 1, 15)
    stager = Candidate(model=LIGHTGBM, parameters={"random_state": 1, "n_jobs": 2}).stager()
    given = stager.make_classifier(9, 7)
    assert (given.random_state, given.n_jobs) == (1, 2)


@pytest.mark.parametrize("section", ["sweep", "train", "individualize"])
@pytest.mark.parametrize(
    ("model", "parameters", "words"),
    [
        (TREES, {"max_dept": 3}, "Did you mean 'max_depth'?"),
        (TREES, {"max_depth": -1}, "'max_depth' parameter"),
        (TREES, {"max_features": "half"}, "'max_features' parameter"),
        (TREES, {"max_depth": "None"}, "None is written null"),
        (TREES, {"max_depth": print}, "cannot be a parameter"),
        (TREES, {"class_weight": {"wak": 2}}, "Did you mean 'wake'?"),
        (TREES, {"oob_score": True}, "bootstrap"),
        (LIGHTGBM, {"n_estimator": 3}, "Did you mean 'n_estimators'?"),
        (LIGHTGBM, {"num_leaves": 1}, "num_leaves"),
        ("sklearn.ensemble:ExtraTreeClassifer", {}, "Did you mean 'ExtraTreesClassifier'?"),
        ("sklearn.ensemble.ExtraTreesClassifier", {}, f"Did you mean '{TREES}'?"),
        ("sklearn.ensemble:ExtraTreesRegressor", {}, "neither a scikit-learn classifier"),
        ("sklearn.ensemble:VotingClassifier", {}, "needs the parameter 'estimators'"),
        ("somnoflow.plugins:Stager", {}, "neither a scikit-learn classifier"),
        ("collections:Counter", {}, "neither a scikit-learn classifier"),
        ("__main__:Mine", {}, "Move the class into a module"),
        ("no_such_module:Mine", {}, "no_such_module is not installed"),
        ("sklearn:", {}, "is not an import path"),
    ],
)
def test_a_wrong_model_or_parameter_is_refused_with_the_settings(section, model, parameters, words):
    given = {"model": model, "parameters": parameters}
    if section == "sweep":
        given = {"models": [given]}
    with pytest.raises(SettingsError) as raised:
        validate(Settings, {section: given}, "file")
    assert words in str(raised.value)
    assert "\n" not in str(raised.value)


def test_values_that_suit_only_the_real_data_are_not_refused():
    parameters = {"priors": [0.1, 0.2, 0.3, 0.4], "n_components": 3}
    path = "sklearn.discriminant_analysis:LinearDiscriminantAnalysis"
    assert Candidate(model=path, parameters=parameters).stager().arguments == parameters


def test_what_is_no_model_class_is_refused_without_being_called(loose_module):
    for name in ("LooksLikeOne", "factory", "instance"):
        with pytest.raises(SettingsError, match="neither"):
            validate(Candidate, f"{loose_module}:{name}", "")
    assert __import__(loose_module).calls == []


def test_a_stager_in_a_loose_file_is_known_by_its_source(loose_module, tmp_path):
    candidate = Candidate(model=f"{loose_module}:Mine", parameters={"shrinkage": 0.3})
    assert candidate.name == f"{loose_module}:Mine(shrinkage=0.3)"
    assert candidate.packages() == ()
    before = candidate.source_digest()
    (tmp_path / f"{loose_module}.py").write_text(LOOSE_MODULE + "# An edit.")
    assert candidate.source_digest() != before


def test_a_worker_without_the_module_can_unpickle_the_candidate_and_says_what_it_lacks():
    sent = pickle.dumps(Candidate.model_construct(model="lab_models:Mine"))
    received = pickle.loads(sent)
    with pytest.raises(PluginError, match=r"lab_models is not installed here.*every worker"):
        received.stager()


def test_the_forms_schema_lists_the_names_and_takes_a_path():
    schema = Settings.model_json_schema()
    model = {"model": TREES, "parameters": {"max_depth": None, "class_weight": {"rem": 2}}}
    jsonschema.validate(
        {"sweep": {"models": [model, {"model": "lda"}]}, "train": model, "individualize": model},
        schema,
    )
    for section in ("Candidate", "TrainSettings", "IndividualizeSettings"):
        assert "lda" in schema["$defs"][section]["properties"]["model"]["anyOf"][0]["enum"]
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate({"sweep": {"models": [{"model": "lad"}]}}, schema)
