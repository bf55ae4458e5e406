"""Classifiers given by import path are saved as plain arrays, or refused before any fitting."""

import io
import zipfile

import numpy as np
import pytest
from example_package import run_python

from somnoflow.errors import ModelError
from somnoflow.features import feature_names
from somnoflow.models.files.archive import check_can_be_saved, model_bytes, parse_model
from somnoflow.models.files.model import Card, FeatureSettings, Model
from somnoflow.models.stagers.classifiers import LinearDiscriminant
from somnoflow.models.stagers.toy_data import toy_cohort
from somnoflow.settings import Candidate

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
FEW = {"n_estimators": 6}
VARIANTS = {
    "sklearn.ensemble:RandomForestClassifier": [
        FEW,
        FEW | {"class_weight": "balanced_subsample", "max_leaf_nodes": 9},
    ],
    "sklearn.ensemble:ExtraTreesClassifier": [FEW, FEW | {"ccp_alpha": 0.01, "bootstrap": True}],
    "sklearn.ensemble:GradientBoostingClassifier": [FEW, FEW | {"init": "zero", "subsample": 0.5}],
    "sklearn.tree:DecisionTreeClassifier": [{}, {"min_samples_split": 9999}],
    "sklearn.tree:ExtraTreeClassifier": [{"class_weight": {"wake": 3}}],
    "sklearn.linear_model:LogisticRegression": [{}, {"fit_intercept": False, "solver": "saga"}],
    "sklearn.linear_model:LogisticRegressionCV": [{"Cs": 2, "cv": 2}],
    "sklearn.linear_model:RidgeClassifier": [{}, {"fit_intercept": False}],
    "sklearn.linear_model:RidgeClassifierCV": [{}],
    "sklearn.linear_model:Perceptron": [{}],
    "sklearn.linear_model:SGDClassifier": [{}, {"loss": "log_loss", "alpha": 0.1, "average": True}],
    "sklearn.svm:LinearSVC": [{}, {"fit_intercept": False}],
    "sklearn.discriminant_analysis:LinearDiscriminantAnalysis": [
        {},
        {"solver": "eigen", "shrinkage": 0.2},
    ],
    "sklearn.discriminant_analysis:QuadraticDiscriminantAnalysis": [{"reg_param": 0.1}],
    "sklearn.naive_bayes:GaussianNB": [{"var_smoothing": 0.01}],
    "sklearn.neural_network:MLPClassifier": [
        {"hidden_layer_sizes": sizes, "activation": activation, "max_iter": 20}
        for sizes, activation in [
            ([8], "relu"),
            ([6, 5], "tanh"),
            (4, "logistic"),
            ([], "identity"),
        ]
    ],
    "sklearn.neighbors:KNeighborsClassifier": [
        {},
        {"weights": "distance"},
        {"p": 1},
        {"p": 3, "algorithm": "ball_tree"},
        {"metric": "cosine", "weights": "distance"},
        {"metric": "chebyshev", "n_neighbors": 1},
    ],
    "lightgbm:LGBMClassifier": [
        FEW,
        FEW | {"boosting_type": "dart", "class_weight": "balanced"},
        FEW | {"boosting_type": "rf", "subsample": 0.6, "subsample_freq": 1},
        FEW | {"min_child_samples": 9999},
    ],
}
CASES = [(path, parameters) for path, variants in VARIANTS.items() for parameters in variants]


def fitted_model(stager, task):
    """A model of the stager, and a night that it has not seen."""
    cohort = toy_cohort(stager, task, noise=3)
    names = feature_names("ours")[: cohort.night.shape[1]]
    features = FeatureSettings(names=names, transforms=["raw"], versions={}, required=[])
    stagers = {task: stager.fit(cohort.training)}
    return Model(Card(name="mine", method="mine"), features, stagers), cohort.night


def assert_same_from_file(path, parameters, task):
    stager = Candidate(model=path, parameters=parameters | {"smoothing": 0}).stager()
    check_can_be_saved(path, stager, task)
    model, night = fitted_model(stager, task)
    content = model_bytes(model)
    loaded = parse_model(content, "file")
    np.testing.assert_allclose(
        loaded.stagers[task].predict_proba(night), stager.predict_proba(night), atol=1e-5
    )
    assert model_bytes(loaded) == content


@pytest.mark.parametrize("task", ["stages2", "stages4"])
@pytest.mark.parametrize(("path", "parameters"), CASES, ids=str)
def test_a_saved_classifier_gives_the_librarys_own_answers(path, parameters, task):
    assert_same_from_file(path, parameters, task)


def test_so_does_boosting_with_the_loss_that_is_only_for_two_classes():
    path = "sklearn.ensemble:GradientBoostingClassifier"
    assert_same_from_file(path, FEW | {"loss": "exponential"}, "stages2")


@pytest.mark.parametrize(
    ("path", "parameters", "words"),
    [
        ("sklearn.ensemble:HistGradientBoostingClassifier", {}, "one of: .*ExtraTreesClassifier"),
        ("sklearn.svm:SVC", {}, "one of: .*LinearSVC"),
        ("sklearn.neighbors:KNeighborsClassifier", {"metric": "canberra"}, "metric=canberra"),
        ("sklearn.linear_model:SGDClassifier", {"loss": "modified_huber"}, "other probabilities"),
        ("lightgbm:LGBMClassifier", {"linear_tree": True}, "linear_tree=True"),
        ("lightgbm:LGBMClassifier", {"objective": "multiclassova"}, "other probabilities"),
    ],
)
def test_any_other_is_refused_before_fitting_and_again_when_saving(path, parameters, words):
    stager = Candidate(model=path, parameters=parameters).stager()
    with pytest.raises(ModelError, match=f"^mine cannot be saved: .*{words}"):
        check_can_be_saved("mine", stager, "stages3")
    with pytest.raises(ModelError, match=f"^mine cannot be saved: .*{words}"):
        model_bytes(fitted_model(stager, "stages3")[0])


def test_a_stager_that_is_known_only_by_its_import_path_is_refused():
    class Mine(LinearDiscriminant):
        pass

    with pytest.raises(ModelError, match=r"only by its import path.*somnoflow\.stagers"):
        check_can_be_saved("mine", Mine(), "stages3")


def files_of(model_name):
    model, _ = fitted_model(Candidate(model=model_name).stager(), "stages3")
    with zipfile.ZipFile(io.BytesIO(model_bytes(model))) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def test_loading_imports_nothing_that_the_file_names(tmp_path):
    (tmp_path / "planted.py").write_text("class Model: ...")
    files = files_of("sklearn.naive_bayes:GaussianNB")
    document = files["model.json"].decode()
    originals = ["sklearn.naive_bayes:GaussianNB", "somnoflow:classifier", "gaussians"]
    for number, original in enumerate(originals):
        assert original in document
        crafted = files | {"model.json": document.replace(original, "planted:Model")}
        with zipfile.ZipFile(tmp_path / f"{number}.somnoflow", "w") as archive:
            for name, content in crafted.items():
                archive.writestr(name, content)
    program = """
        import sys
        from somnoflow.errors import ModelError
        from somnoflow.models.files.archive import load_model

        for number in range(3):
            try:
                print(list(load_model(f"{number}.somnoflow").stagers))
            except ModelError:
                print("refused")
        print("planted" in sys.modules, "sklearn" in sys.modules)
    """
    lines = run_python(program, tmp_path, cwd=tmp_path)
    assert lines == ["['stages3']", "refused", "refused", "False False"]
