import numpy as np
import pytest
from sklearn import metrics

from somnoflow.evaluation.agreement import confusion_matrix, kappa, scores
from somnoflow.evaluation.folds import assign_folds
from somnoflow.hypnogram import NO_CLASS, Stage, StageSpan, to_classes, to_epochs
from somnoflow.staging import MODELS


def test_kappa_by_hand():
    # Agreement is 0.7, and by chance 0.5 * 0.6 + 0.5 * 0.4.
    assert kappa(np.array([[20, 5], [10, 15]])) == pytest.approx(0.4)


@pytest.mark.parametrize("seed", range(10))
def test_scores_agree_with_scikit_learn(seed):
    truth, predicted = np.random.default_rng(seed).integers(3, size=(2, 200))
    ours = scores(confusion_matrix(truth, predicted, 3), "abc")
    precision, recall, f1, _ = metrics.precision_recall_fscore_support(truth, predicted)
    assert ours["kappa"] == pytest.approx(metrics.cohen_kappa_score(truth, predicted))
    assert [ours[f"{name}_b"] for name in ("precision", "sensitivity", "f1")] == pytest.approx(
        [precision[1], recall[1], f1[1]]
    )
    assert ours["specificity_b"] == pytest.approx(metrics.recall_score(truth != 1, predicted != 1))


def test_what_a_night_cannot_show_is_nan():
    ours = scores(np.array([[9, 0], [0, 0]]), ["wake", "sleep"])
    assert np.isnan([ours["kappa"], ours["sensitivity_sleep"], ours["f1_sleep"]]).all()


@pytest.mark.parametrize("n_people", [2, 7, 8, 50])
def test_folds_are_even_and_do_not_depend_on_order(n_people):
    people = [f"p{index}" for index in range(n_people)]
    folds = assign_folds(people * 2, 8, seed=1)
    sizes = np.bincount(list(folds.values()))
    assert len(sizes) == min(n_people, 8)
    assert np.ptp(sizes) <= 1
    assert folds == assign_folds(reversed(people), 8, seed=1)


def test_stages_merge_into_each_tasks_classes():
    stages = np.array(["wake", "s1", "n2", "s4", "rem", "movement", "unscored"])
    assert to_classes(stages, "stages2").tolist() == [0, 1, 1, 1, 1, NO_CLASS, NO_CLASS]
    assert to_classes(stages, "stages3").tolist()[:5] == [0, 1, 1, 1, 2]
    assert to_classes(stages, "stages4").tolist()[:5] == [0, 1, 1, 2, 3]
    assert to_classes(stages, "stages5").tolist()[:5] == [0, 1, 2, 3, 4]


def test_an_epoch_takes_the_stage_that_covers_most_of_it():
    spans = [StageSpan(20, 20, Stage.WAKE), StageSpan(40, 66, Stage.REM)]
    assert to_epochs(spans, 5).tolist() == ["unscored", "rem", "rem", "rem", "unscored"]


@pytest.mark.parametrize("name", MODELS)
def test_every_model_learns_despite_holes_unscored_epochs_and_an_unseen_class(name):
    rng = np.random.default_rng(0)
    truth = np.repeat([0, 2, 0, 2], 60)
    nights = [truth[:, None] + 0.3 * rng.standard_normal((240, 4)) for _ in range(4)]
    for night in nights:
        night[rng.random(night.shape) < 0.05] = np.nan
        night[:, 3] = np.nan
    labels = [np.where(rng.random(240) < 0.1, NO_CLASS, truth) for _ in range(3)]
    first, second = (
        MODELS[name]().fit(nights[:3], labels, 3, seed=0).predict_proba(nights[3]) for _ in "12"
    )
    np.testing.assert_array_equal(first, second)
    np.testing.assert_allclose(first.sum(axis=1), 1)
    assert not first[:, 1].any()
    assert np.mean(first.argmax(axis=1) == truth) > 0.95
