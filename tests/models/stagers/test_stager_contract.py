"""Our stagers keep the public contract, and the contract catches those that do not."""

import numpy as np
import pytest
from pydantic import PrivateAttr

from somnoflow.errors import CohortError
from somnoflow.evaluation.curves import calibration_error
from somnoflow.hypnogram import to_classes
from somnoflow.models.registry import BUILT_IN_MODELS
from somnoflow.models.stagers.classifiers import LinearDiscriminant
from somnoflow.models.stagers.toy_data import toy_cohort
from somnoflow.plugins import Stager
from somnoflow.settings import Candidate
from somnoflow.testing import check_stager

QUICK = {
    "network": {"width": 12, "depth": 2, "passes": 30, "tuning_passes": 0, "learning_rate": 0.01},
    "svm": {"search_epochs": 60},
    "svm-or-lfcc": {"search_epochs": 60},
    "somnoflow": {"trees": 10},
}
BY_PATH = ["sklearn.tree:DecisionTreeClassifier", "sklearn.linear_model:RidgeClassifier"]


@pytest.mark.parametrize("model", [*BUILT_IN_MODELS, *BY_PATH])
def test_our_stagers_keep_the_contract(model):
    if model == "network":
        pytest.importorskip("torch")
    check_stager(Candidate(model=model, parameters=QUICK.get(model, {})).stager())


@pytest.mark.parametrize(
    ("name", "task"),
    [
        (name, task)
        for name, stager_class in BUILT_IN_MODELS.items()
        for task in ("wake", "n3")
        if stager_class.learns and stager_class().can_do(task)
    ],
)
def test_ours_also_learn_a_rare_class_against_a_mixture_of_stages(name, task):
    if name == "network":
        pytest.importorskip("torch")
    stager = BUILT_IN_MODELS[name](**QUICK.get(name, {}))
    cohort = toy_cohort(stager, task)
    predicted = stager.fit(cohort.training).predict(cohort.night)
    assert np.mean(predicted == to_classes(cohort.stages, task)) > 0.85


class UnknownFeatures(LinearDiscriminant):
    features = ("no-such-set",)


class SetAsParameter(LinearDiscriminant):
    columns: frozenset[int] = frozenset()


class DoesNoTask(LinearDiscriminant):
    def can_do(self, task):
        return False


class ReturnsNothing(LinearDiscriminant):
    def fit(self, training):
        super().fit(training)


class SumsToTwo(LinearDiscriminant):
    def predict_proba(self, night):
        return 2 * super().predict_proba(night)


class CountsFromOne(LinearDiscriminant):
    def decide(self, probabilities):
        return super().decide(probabilities) + 1


class LearnsNothing(Stager):
    _n_classes: int = PrivateAttr()

    def fit(self, training):
        self._n_classes = training.n_classes
        return self

    def predict_proba(self, night):
        return np.full((len(night), self._n_classes), 1 / self._n_classes)


class FillsItsInput(LinearDiscriminant):
    def predict_proba(self, night):
        night[:, -1] = 0
        return super().predict_proba(night)


class TunesItself(LinearDiscriminant):
    def fit(self, training):
        self.shrinkage = 0.2
        return super().fit(training)


class Unseeded(LinearDiscriminant):
    def make_classifier(self, n_epochs, seed):
        shrinkage = np.random.default_rng().uniform(0.1, 0.2)
        return super().make_classifier(n_epochs, seed).set_params(shrinkage=shrinkage)


class NeedsTwoEpochs(LinearDiscriminant):
    def predict_proba(self, night):
        return super().predict_proba(night + 0 * night[1, 4])


class GuessesRem(LinearDiscriminant):
    def decide(self, probabilities):
        classes = super().decide(probabilities)
        classes[0] = probabilities.shape[1] - 1
        return classes


class TakesOneClass(LinearDiscriminant):
    def fit(self, training):
        try:
            return super().fit(training)
        except CohortError:
            return self


class NotInstalled(LinearDiscriminant):
    pass


@pytest.mark.parametrize(
    ("faulty", "rule"),
    [
        (UnknownFeatures, "name features and transforms that exist"),
        (SetAsParameter, "have parameters that are plain JSON"),
        (DoesNoTask, "be able to do a task"),
        (ReturnsNothing, "give probabilities.*did not return self"),
        (SumsToTwo, "give probabilities.*do not sum to 1"),
        (CountsFromOne, "give probabilities.*from 0 to 2"),
        (LearnsNothing, "learn stages3"),
        (FillsItsInput, "change neither.*wrote to one of its inputs"),
        (TunesItself, "change neither.*a parameter changed"),
        (Unseeded, "give the same answers"),
        (NeedsTwoEpochs, "stage a night of one epoch"),
        (GuessesRem, "never predict a class that it has not seen"),
        (TakesOneClass, "raise CohortError"),
        (NotInstalled, "be fit to save.*entry point"),
    ],
)
def test_the_contract_names_the_rule_that_a_stager_breaks(faulty, rule):
    with pytest.raises(AssertionError, match=f"^{faulty.__name__} must {rule}"):
        check_stager(faulty())


def test_a_stager_that_is_only_swept_need_not_be_installed():
    check_stager(NotInstalled(), saved=False)


def test_our_probabilities_are_calibrated_on_people_held_out():
    stager = BUILT_IN_MODELS["somnoflow"](trees=30)
    cohort = toy_cohort(stager, "stages3", n_nights=9, n_epochs=1000, noise=12)
    probabilities = stager.fit(cohort.training).predict_proba(cohort.night)
    truth = to_classes(cohort.stages, "stages3")
    assert 0.5 < np.mean(probabilities.argmax(axis=1) == truth) < 0.9
    assert calibration_error(probabilities, truth) < 0.08
