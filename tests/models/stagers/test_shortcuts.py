"""What saves a fit time or memory must not change its result."""

import subprocess
import sys
import tracemalloc
from dataclasses import replace
from unittest import mock

import lightgbm
import numpy as np
import pytest
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from somnoflow.models.stagers import classifiers
from somnoflow.models.stagers.boosting import boosting_options, quick_to_bin
from somnoflow.models.stagers.classifiers import LinearDiscriminant
from somnoflow.models.stagers.ours import OurStager
from somnoflow.models.stagers.shared_work import shared_transform, sharing_work
from somnoflow.models.stagers.stager import Scaler, Training, scale_into
from somnoflow.models.stagers.toy_data import toy_cohort
from somnoflow.models.stagers.trees import Trees


def awkward_epochs():
    """Values with holes, many zeros and a constant, and classes that depend on the holes too."""
    rng = np.random.default_rng(0)
    values = rng.standard_normal((900, 12), np.float32)
    classes = np.digitize(values[:, :4].sum(axis=1), [-1, 1])
    values[rng.random(900) < 0.2, 0] = np.nan
    values[classes == 2, 1] = np.nan
    values[rng.random(900) < 0.9, 2] = 0
    values[:, 5] = 3
    return values, classes


def test_a_transform_is_shared_only_between_equal_nights_and_within_the_size_given():
    night = np.arange(4, dtype=np.float32).reshape(4, 1)
    with sharing_work(4 * night.nbytes):
        kept = shared_transform(night, ["raw"])
        assert shared_transform(night.copy(), ["raw"]) is kept
        assert shared_transform(night, ["zscore"]).sum() == 0
        assert shared_transform(night.reshape(2, 2), ["raw"]).shape == (2, 2)
        assert shared_transform(night + 1, ["raw"]).sum() == 10
        no_room = shared_transform(night + 2, ["raw"])
        assert shared_transform(night + 2, ["raw"]) is not no_room
    with sharing_work(4 * night.nbytes):
        assert shared_transform(night, ["raw"]) is not kept


def test_no_fit_can_change_a_shared_transform():
    with sharing_work(1e9), pytest.raises(ValueError, match="read-only"):
        shared_transform(np.ones((4, 1)), ["raw"])[0] = 0


def test_nothing_that_was_fitted_to_labels_is_shared():
    training = toy_cohort(OurStager(), "stages3").training
    with sharing_work(1e9), mock.patch("lightgbm.train", wraps=lightgbm.train) as train:
        OurStager(trees=3).fit(training)
        OurStager(trees=3).fit(training)
    assert train.call_count == 2


def test_a_fit_gets_nothing_from_an_earlier_fit_on_other_labels():
    toy = toy_cohort(OurStager(), "stages3", n_nights=5)
    other = replace(toy.training, stages=[np.roll(night, 17) for night in toy.training.stages])

    def probabilities(training):
        return OurStager(trees=3).fit(training).predict_proba(toy.night)

    alone = probabilities(toy.training)
    with sharing_work(1e9):
        assert not np.array_equal(probabilities(other), alone)
        assert np.array_equal(probabilities(toy.training), alone)
        assert np.array_equal(probabilities(toy.training), alone)


@pytest.mark.parametrize("n_classes", [2, 3])
def test_trees_grown_by_feature_and_read_back_predict_as_lightgbm_does(n_classes):
    values, classes = awkward_epochs()
    options = boosting_options(len(values), seed=0) | {"bin_construct_sample_cnt": 500}
    options |= {"objective": "multiclass", "num_class": n_classes, "colsample_bytree": 0.6}

    def grown(given):
        return lightgbm.train(options, lightgbm.Dataset(given, classes % n_classes), 20)

    trees = Trees.of_lightgbm(grown(quick_to_bin(values)))
    unseen = np.where(np.random.default_rng(1).random(values.shape) < 0.1, np.nan, values)
    np.testing.assert_allclose(trees.predict_proba(unseen), grown(values).predict(unseen))


def test_the_discriminant_in_blocks_equals_scikit_learns_own(monkeypatch):
    monkeypatch.setattr(classifiers, "_EPOCHS_AT_ONCE", 70)
    values, classes = awkward_epochs()
    values = np.nan_to_num(values)
    ours = LinearDiscriminant().make_classifier(n_epochs=500_000, seed=0).fit(values, classes)
    assert isinstance(ours.covariance_estimator, classifiers.BlockwiseCovariance)
    theirs = LinearDiscriminantAnalysis("lsqr", shrinkage=0.1).fit(values, classes)
    np.testing.assert_allclose(ours.coef_, theirs.coef_, rtol=1e-9)


def test_scaling_in_place_standardises_the_known_values():
    values = awkward_epochs()[0][:, :5].copy()
    expected = (values - np.nanmean(values, axis=0)) / np.nanstd(values, axis=0)
    scale_into(values, Scaler.of(values, limit=100), values)
    np.testing.assert_allclose(values, np.nan_to_num(expected), rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("n_integer_nights", [1, 3])
def test_features_given_as_integers_give_the_fit_of_the_same_floats(n_integer_nights):
    toy = toy_cohort(LinearDiscriminant(), "stages3", noise=3)
    nights = [np.nan_to_num(night).astype(float) for night in toy.training.nights]
    integers = [night.astype(int) for night in nights[:n_integer_nights]]
    others = nights[n_integer_nights:]

    def probabilities(first_nights):
        training = replace(toy.training, nights=first_nights + others)
        return LinearDiscriminant().fit(training).predict_proba(toy.night)

    floats = [night.astype(float) for night in integers]
    np.testing.assert_array_equal(probabilities(integers), probabilities(floats))


def test_a_night_of_one_feature_is_not_spread_over_the_others_features():
    stages = np.array(["wake", "n2"])
    nights = [np.zeros((2, 3)), np.zeros((2, 1))]
    training = Training(nights, [stages, stages], ["a", "b"], ["x", "y", "z"], "stages2")
    with pytest.raises(ValueError, match="a night of 1 features, and expected 3"):
        training.epochs()


def test_gathering_and_scaling_the_training_epochs_holds_them_only_once():
    night = np.random.default_rng(0).standard_normal((500, 100), np.float32)
    stages = np.repeat(["wake", "n2"], 250)
    training = Training([night] * 40, [stages] * 40, ["a"] * 40, ["x"] * 100, "stages2")
    tracemalloc.start()
    values, _, _ = training.epochs()
    scale_into(values, Scaler.of(values), values)
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak_bytes < 1.2 * values.nbytes


def test_importing_the_stagers_and_the_evaluation_loads_no_heavy_library():
    program = """
import sys
import somnoflow.models.registry, somnoflow.models.stagers.cross_validation
import somnoflow.evaluation.winner
import somnoflow.evaluation.summary_errors
print(*sys.modules)
"""
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    heavy = {"lightgbm", "sklearn", "scipy.stats", "pandas", "torch", "xarray"}
    assert not heavy.intersection(loaded)
