"""Our stager's parameters, and how it takes weights, soft labels and training-only nights."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from somnoflow.features.transforms import transform
from somnoflow.hypnogram import TASKS, StageProbabilities, to_classes
from somnoflow.models.files.encoding import Encoder, decode
from somnoflow.models.stagers import chains
from somnoflow.models.stagers.discriminant import Discriminant
from somnoflow.models.stagers.ensemble import TRANSFORMS, Ensemble, EnsembleSettings, TrainingEpochs
from somnoflow.models.stagers.ours import OurStager
from somnoflow.models.stagers.stager import Training
from somnoflow.models.stagers.toy_data import toy_cohort, toy_epochs

TOY = toy_cohort(OurStager(), "stages3", n_nights=9)
TRUTH = to_classes(TOY.stages, "stages3")


def fitted(training):
    return OurStager(trees=8).fit(training)


def fitted_ensemble(training, n_trees):
    settings = EnsembleSettings(n_trees, TRANSFORMS, shrinkage=0.3)
    epochs = TrainingEpochs.of(training, TRANSFORMS, max_epochs=2000)
    return Ensemble.fit(training, epochs, "stages3", settings)


def wake_for_rem(stages):
    return np.select([stages == "wake", stages == "rem"], ["rem", "wake"], stages)


def half_mislabelled(**changes):
    """The last four of the eight nights have wake and REM the wrong way round."""
    stages = TOY.training.stages
    return replace(TOY.training, stages=[*stages[:4], *map(wake_for_rem, stages[4:])], **changes)


def test_weights_of_one_and_no_training_only_nights_change_nothing():
    spelled_out = replace(
        TOY.training, weights=[1.0] * 8, training_only=[False] * 8, probabilities=[None] * 8
    )
    expected = fitted(TOY.training).predict_proba(TOY.night)
    assert np.array_equal(fitted(spelled_out).predict_proba(TOY.night), expected)


def test_a_night_of_weight_zero_is_as_if_left_out():
    training = half_mislabelled(weights=[1] * 4 + [0] * 4)
    without = replace(
        TOY.training,
        nights=training.nights[:4],
        stages=training.stages[:4],
        subjects=training.subjects[:4],
    )
    expected = fitted(without).predict_proba(TOY.night)
    assert np.array_equal(fitted(training).predict_proba(TOY.night), expected)


@pytest.mark.parametrize(
    ("weight", "followed"), [(0.1, TOY.stages), (10, wake_for_rem(TOY.stages))]
)
def test_of_two_scorers_who_disagree_the_heavier_is_followed(weight, followed):
    stager = fitted(half_mislabelled(weights=[1] * 4 + [weight] * 4))
    assert np.mean(stager.predict(TOY.night) == to_classes(followed, "stages3")) > 0.9


def test_thinning_keeps_the_nights_total_weights_in_proportion():
    weights = [1, 1, 0.5, 0.3, 0.1, 2, 3, 1]
    training = toy_cohort(OurStager(), "stages3", n_nights=9, n_epochs=2000).training
    epochs = TrainingEpochs.of(replace(training, weights=weights), TRANSFORMS, max_epochs=4000)
    totals = np.bincount(epochs.nights, epochs.weights)
    assert len(epochs.weights) <= 4000
    assert totals / totals[0] == pytest.approx(weights, rel=0.03)


@pytest.mark.parametrize("task", ["stages3", "stages4"])
def test_soft_labels_are_learned_as_probabilities_and_not_as_the_likeliest_stage(task):
    def softened(stages, task):
        """Wake has a probability of 0.4 more, at the cost of the scored class."""
        classes = np.eye(len(TASKS[task]))
        return 0.6 * classes[to_classes(stages, task)] + 0.4 * classes[0]

    soft = [StageProbabilities(task, softened(stages, task)) for stages in TOY.training.stages]
    training = replace(TOY.training, probabilities=soft)
    ensemble = fitted_ensemble(training, n_trees=40)
    expected = softened(TOY.stages, "stages3")
    from_trees = ensemble.trees.predict_proba(transform(TOY.night, TRANSFORMS))
    assert from_trees[TRUTH != 0, 0].mean() == pytest.approx(0.4, abs=0.05)
    shares = np.exp(ensemble.linear.log_priors) @ ensemble.merge
    assert shares == pytest.approx(expected.mean(axis=0), abs=0.02)


def test_nearly_certain_soft_labels_grow_the_trees_of_lightgbms_own_objective(monkeypatch):
    # The two would draw different random features and cuts.
    not_random = {"min_child_samples": 50, "reg_lambda": 20, "n_jobs": 1, "verbose": -1}
    monkeypatch.setattr("somnoflow.models.stagers.ensemble.boosting_options", lambda *_: not_random)

    def from_trees(training):
        ensemble = fitted_ensemble(training, n_trees=4)
        return ensemble.trees.predict_proba(transform(TOY.night, TRANSFORMS))

    hard = replace(TOY.training, weights=[1, 2] * 4)
    soft = [StageProbabilities("stages3", hard.targets(night) * 0.99999) for night in range(8)]
    differences = from_trees(replace(hard, probabilities=soft)) - from_trees(hard)
    assert np.abs(differences).mean() < 0.003


def test_training_only_nights_give_neither_priors_nor_transitions():
    stages = [np.array(["wake"] * 30 + ["n2"] * 90 + ["rem"] * 30), np.full(150, "rem")]
    training = Training(
        TOY.training.nights[:2],
        stages,
        ["anna", "ben"],
        TOY.training.features,
        "stages3",
        training_only=[False, True],
    )
    ensemble = fitted_ensemble(training, n_trees=2)
    # Each count has one added to it.
    assert ensemble.priors == pytest.approx(np.array([31, 91, 31]) / 153)
    assert np.exp(ensemble.transitions[2]) == pytest.approx(np.array([1, 1, 30]) / 32)


def test_wrong_labels_that_are_for_training_only_do_not_lower_the_confidence():
    rng = np.random.default_rng(0)
    stages = [*TOY.training.stages[:4], *map(rng.permutation, TOY.training.stages[4:])]
    trusted = replace(TOY.training, stages=stages)
    marked = replace(trusted, training_only=[False] * 4 + [True] * 4)

    def confidence(training):
        return fitted(training).predict_proba(TOY.night).max(axis=1).mean()

    assert confidence(marked) > confidence(trusted) + 0.1


def test_nights_that_are_all_for_training_only_are_still_learned_from():
    stager = fitted(replace(TOY.training, training_only=[True] * 8))
    assert np.mean(stager.predict(TOY.night) == TRUTH) > 0.9


def test_a_weighted_discriminant_is_scikit_learns_on_repeated_epochs():
    values, classes = toy_epochs(3)
    repeats = np.random.default_rng(0).integers(1, 5, len(values))
    ours = Discriminant.fit(values, np.eye(3)[classes], 0, epoch_weights=repeats.astype(float))
    theirs = LinearDiscriminantAnalysis(solver="lsqr")
    theirs.fit(values.repeat(repeats, axis=0), classes.repeat(repeats))
    assert np.allclose(ours.scores(values), theirs.decision_function(values), atol=1e-4)


def test_transitions_count_by_their_nights_weight():
    labels = [np.array([0, 0, 1]), np.array([0, 1, 1])]
    assert chains.count_transitions(labels, 2, [1, 0.25]).tolist() == [[1, 1.25], [0, 0.25]]


def test_the_default_parameters_give_the_cache_key_that_stores_already_hold():
    assert OurStager().model_dump() == {"trees": 150, "balance": 0.15, "max_epochs": 200_000}


@pytest.mark.parametrize(
    "changed", [{"wide_context": True}, {"shrinkage": 0.1}, {"tree_weight": 4}, {"adapt": False}]
)
def test_a_changed_parameter_changes_the_result_and_survives_saving(changed):
    training = toy_cohort(OurStager(), "stages3", noise=3).training
    stager = OurStager(trees=8, **changed).fit(training)
    probabilities = stager.predict_proba(TOY.night)
    assert not np.allclose(probabilities, fitted(training).predict_proba(TOY.night), atol=1e-3)

    encoder = Encoder()
    loaded = decode(encoder.encode(stager), encoder.array_files.__getitem__)
    assert np.array_equal(loaded.predict_proba(TOY.night), probabilities)


def test_a_merged_stager_sums_light_and_deep_sleep_and_leaves_the_original_alone():
    four = fitted(replace(TOY.training, task="stages4"))
    three = four.merged("stages4", "stages3")
    wake, light, deep, rem = four.predict_proba(TOY.night).T
    assert np.allclose(three.predict_proba(TOY.night).T, [wake, light + deep, rem])
    assert np.mean(three.predict(TOY.night) == TRUTH) > 0.9
    with pytest.raises(ValueError, match="do not merge"):
        three.merged("stages3", "stages4")
