"""The class-weighted support vector machine of Yang (2015), sections 3.4, 3.6.2 and 4.3.1.3.

Departures: the grid search uses an even sample of the training epochs, since it is a hundred fits.
Features are standardised, which the thesis leaves open. The probability is only the logistic of
the decision value, and is not calibrated.
"""

from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
import scipy
from pydantic import Field, PositiveInt, PrivateAttr

from somnoflow.evaluation.agreement import confusion_matrix, kappa
from somnoflow.features.transforms import DETREND_SPAN, transform
from somnoflow.hypnogram import merging
from somnoflow.models.stagers.stager import Scaler, Training
from somnoflow.models.stagers.thesis_rules import lfcc_spikes
from somnoflow.models.stagers.thresholds import ThresholdedStager
from somnoflow.support.arrays import FloatArray, IntArray, TextArray

# The thesis's grid. Gamma is a factor over the median distance between epochs; the penalty is C.
GAMMA_FACTORS = tuple(2.0**power for power in range(-3, 4))
PENALTIES = tuple(2.0**power for power in range(-5, 4, 2))
# The decision value that stands in for a machine when its class is all of the epochs, or none.
_CERTAIN = 10.0
_SPIKE_FEATURE = "lfcc_ecg_mean1"


@dataclass(frozen=True)
class _GridPoint:
    gamma: float
    penalty: float
    held_out: FloatArray
    """The probabilities by epoch and class, from the inner cross-validation."""
    kappa: float


class WeightedSvm(ThresholdedStager):
    """An SVM with a Gaussian kernel, whose gamma and C are chosen by inner cross-validation."""

    features: ClassVar[tuple[str, ...]] = ("thesis",)
    transforms = ("raw",)

    threshold: Literal["half", "training", "test"] = "half"
    """The decision boundary: 0, or adjusted for the best mean kappa (Experiment 7)."""
    search_epochs: Annotated[int, Field(ge=30)] = 1200
    search_folds: Annotated[int, Field(ge=2)] = 3
    max_epochs: PositiveInt = 12_000

    _scaler: Scaler = PrivateAttr()
    _machines: list[Any] = PrivateAttr()
    _chosen: tuple[float, float] = PrivateAttr()
    """Gamma and C."""

    def test_threshold(self) -> str | None:
        return "mean" if self.threshold == "test" else None

    def fit(self, training: Training) -> Self:
        values, classes, _ = training.epochs(self.max_epochs)
        self._scaler = Scaler.of(values)
        sample, sample_classes, subjects = training.epochs(self.search_epochs)
        best = self._grid_search(self._scaler(sample), sample_classes, subjects, training.n_classes)
        self._chosen = (best.gamma, best.penalty)
        self._machines = _fit_machines(
            self._scaler(values), classes, training.n_classes, best.penalty, gamma=best.gamma
        )
        self.choose_cut(best.held_out, sample_classes, subjects)
        return self

    def predict_proba(self, night: FloatArray) -> FloatArray:
        return _probabilities(self._machines, self._scaler(night))

    def _grid_search(
        self, values: FloatArray, classes: IntArray, subjects: TextArray, n_classes: int
    ) -> _GridPoint:
        """The gamma and C with the best kappa in a cross-validation."""
        distances = scipy.spatial.distance.pdist(values)
        base_gamma = 1 / np.median(distances[distances > 0])
        squared_distances = scipy.spatial.distance.squareform(distances**2)
        folds = self._folds(subjects)
        points = []
        for factor in GAMMA_FACTORS:
            gamma = float(base_gamma * factor)
            kernel = np.exp(-gamma * squared_distances)
            for penalty in PENALTIES:
                held_out = _cross_validate(kernel, classes, n_classes, folds, penalty)
                score = kappa(confusion_matrix(classes, held_out.argmax(axis=1), n_classes))
                points.append(_GridPoint(gamma, penalty, held_out, float(np.nan_to_num(score))))
        return max(points, key=lambda point: point.kappa)

    def _folds(self, subjects: TextArray) -> IntArray:
        """Each epoch's fold: by person, or by epoch if there is only one person."""
        people, person_of_epoch = np.unique(subjects, return_inverse=True)
        if len(people) == 1:
            return np.arange(len(subjects)) % self.search_folds
        return person_of_epoch % self.search_folds


class SvmOrSpikes(WeightedSvm):
    """Experiment 8: awake if the SVM says so, or if the detrended mLFCC1 dips."""

    features = ("thesis-hrv", "thesis-lfcc-ecg")

    span: PositiveInt = 10
    """The SVM sees each feature smoothed by RLOWESS over this many epochs."""

    _spike_column: int = PrivateAttr()
    _detrend_span: int = PrivateAttr()

    def needs(self) -> tuple[str, ...]:
        return (_SPIKE_FEATURE,)

    def can_do(self, task: str) -> bool:
        """Only wake against sleep."""
        return merging(task, "wake") is not None and merging("wake", task) is not None

    def fit(self, training: Training) -> Self:
        self._spike_column = training.features.index(_SPIKE_FEATURE)
        self._detrend_span = DETREND_SPAN
        smoothed_nights = [self._smoothed(night) for night in training.nights]
        return super().fit(replace(training, nights=smoothed_nights))

    def predict_proba(self, night: FloatArray) -> FloatArray:
        probabilities = super().predict_proba(self._smoothed(night))
        has_spike = lfcc_spikes(night[:, self._spike_column], self._detrend_span) > 0
        probabilities[has_spike] = [1, 0]  # Wake is the first class.
        return probabilities

    def _smoothed(self, night: FloatArray) -> FloatArray:
        return transform(night, [f"rlowess:{self.span}"])


def _cross_validate(
    kernel: FloatArray, classes: IntArray, n_classes: int, folds: IntArray, penalty: float
) -> FloatArray:
    """Each epoch's probabilities, from machines that were fitted on the other folds."""
    held_out = np.empty((len(classes), n_classes))
    for fold in np.unique(folds):
        test = folds == fold
        train = ~test
        machines = _fit_machines(
            kernel[np.ix_(train, train)], classes[train], n_classes, penalty, kernel="precomputed"
        )
        held_out[test] = _probabilities(machines, kernel[np.ix_(test, train)])
    return held_out


def _fit_machines(
    values: FloatArray, classes: IntArray, n_classes: int, penalty: float, **kernel: str | float
) -> list[Any]:
    """One machine for two classes, and otherwise one for each class against the rest."""
    from sklearn.svm import SVC

    n_machines = 1 if n_classes == 2 else n_classes
    machines: list[Any] = []
    for target in range(n_machines):
        positive = classes == target
        if positive.all():
            machines.append(_CERTAIN)
        elif not positive.any():
            machines.append(-_CERTAIN)
        else:
            weights = {True: 1.0, False: positive.sum() / np.sum(~positive)}
            machines.append(SVC(C=penalty, class_weight=weights, **kernel).fit(values, positive))
    return machines


def _probabilities(machines: list[Any], values: FloatArray) -> FloatArray:
    decisions = []
    for machine in machines:
        if isinstance(machine, float):
            decisions.append(np.full(len(values), machine))
        else:
            decisions.append(machine.decision_function(values))
    if len(machines) == 1:  # The one machine scores the first class against the second.
        decisions.append(np.zeros(len(values)))
    return scipy.special.softmax(np.column_stack(decisions), axis=1)
