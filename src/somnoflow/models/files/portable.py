"""Converting fitted library classifiers to plain arrays, through their public attributes only.

To support another classifier, write a function from a `FittedClassifier` to a stand-in, and list it
in `_CONVERTERS`. Every conversion is compared with the classifier's own answers.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from somnoflow.models.files.stand_ins import (
    Gaussians,
    KernelMachine,
    Linear,
    Neighbours,
    OneAgainstRest,
    Perceptrons,
    WeightedNeighbours,
)
from somnoflow.models.stagers.fitted_classifier import FittedClassifier
from somnoflow.models.stagers.forest import Forest
from somnoflow.models.stagers.trees import Trees, boosting_targets
from somnoflow.support.arrays import BoolArray, FloatArray

_EPOCHS_COMPARED = 200
_PROBABILITY_TOLERANCE = 1e-3
_MINKOWSKI_POWERS = {"euclidean": 2, "l2": 2, "manhattan": 1, "cityblock": 1, "l1": 1}
# With these a LightGBM tree is more than thresholds and constant leaves. Aliases are included.
_LIGHTGBM_EXTRAS = (
    "linear_tree",
    "linear_trees",
    "zero_as_missing",
    "categorical_feature",
    "categorical_features",
    "categorical_column",
    "cat_feature",
    "cat_column",
)


class NotPlainError(Exception):
    """Something cannot be written as plain arrays. The message gives the cause and the remedy."""


class StandIn(Protocol):
    def predict_proba(self, values: FloatArray) -> FloatArray: ...


def portable(value: object) -> object:
    """A stand-in for a fitted classifier. Any other value is given back as it is.

    Raises:
        NotPlainError: The classifier has no stand-in, or its stand-in answers differently.
    """
    if isinstance(value, FittedClassifier):
        check_convertible(value.classifier)
        stand_in = _CONVERTERS[_library_name(value.classifier)](value)
        _compare(stand_in, value)
        return stand_in
    if isinstance(value, Forest):
        return _binned_forest(value)
    if _is_gaussian_svm(value):
        return _kernel_machine(value)
    return value


def check_convertible(classifier: Any) -> None:
    """Raise `NotPlainError` if a classifier's class or arguments rule out a stand-in."""
    name = _library_name(classifier)
    if name not in _CONVERTERS:
        raise NotPlainError(
            f"a {type(classifier).__name__} cannot be written as plain arrays. "
            f"Choose a built-in model, or one of: {', '.join(sorted(_CONVERTERS))}."
        )
    arguments = classifier.get_params(deep=False)
    unsupported = []
    if name == "LGBMClassifier":
        unsupported = [key for key in _LIGHTGBM_EXTRAS if arguments.get(key) not in (None, False)]
    if name == "KNeighborsClassifier":
        if arguments["metric"] not in (*_MINKOWSKI_POWERS, "minkowski", "chebyshev", "cosine"):
            unsupported.append("metric")
        if arguments["metric_params"]:
            unsupported.append("metric_params")
    if unsupported:
        setting = f"{unsupported[0]}={arguments[unsupported[0]]}"
        raise NotPlainError(
            f"a {name} with {setting} cannot be written as plain arrays. Leave that parameter out."
        )


def _library_name(value: object) -> str:
    """The name of its class if that is scikit-learn's or LightGBM's own, and otherwise empty.

    Going by name saves importing a library to ask. A subclass may predict differently.
    """
    library = type(value).__module__.partition(".")[0]
    return type(value).__name__ if library in ("sklearn", "lightgbm") else ""


def _compare(stand_in: StandIn, fitted: FittedClassifier) -> None:
    """Compare the two near some training epochs, where the classifier is less sure than on them."""
    sample = fitted.values[:: max(len(fitted.values) // _EPOCHS_COMPARED, 1)]
    noise = 0.3 * np.random.default_rng(0).standard_normal(sample.shape)
    # Trees round their input to float32. The others are compared without float32's rounding.
    values = (sample + noise).astype(np.float32).astype(np.float64)
    expected = fitted.predict_proba(values)
    actual = stand_in.predict_proba(values)
    if isinstance(stand_in, Neighbours | WeightedNeighbours):
        untied = ~_has_tied_neighbours(fitted, values)
        expected = expected[untied]
        actual = actual[untied]
    if actual.shape != expected.shape or not np.allclose(
        actual, expected, rtol=0, atol=_PROBABILITY_TOLERANCE
    ):
        raise NotPlainError(
            f"with these parameters, a {type(fitted.classifier).__name__} written as plain arrays "
            "would give other probabilities. Use its default loss or objective."
        )


def _has_tied_neighbours(fitted: FittedClassifier, values: FloatArray) -> BoolArray:
    """Where the last neighbour is as near as the next epoch, either may get the vote."""
    k = fitted.classifier.n_neighbors
    if k == len(fitted.values):
        return np.zeros(len(values), dtype=bool)
    distances, _ = fitted.classifier.kneighbors(values, k + 1)
    return np.isclose(distances[:, -2], distances[:, -1], rtol=1e-4)


def _forest(fitted: FittedClassifier) -> Trees:
    """A forest, or a single decision tree."""
    estimators = getattr(fitted.classifier, "estimators_", [fitted.classifier])
    trees = [
        Trees.of_scikit_learn(estimator.tree_, estimator.tree_.value[:, 0], boosted=False)
        for estimator in estimators
    ]
    return Trees.joined(trees)


def _gradient_boosting(fitted: FittedClassifier) -> Trees:
    classifier = fitted.classifier
    targets = boosting_targets(classifier.estimators_.shape[1])
    # The exponential loss estimates half of the log odds.
    to_log_odds = 2 if classifier.loss == "exponential" else 1

    # The starting scores are not public. They are what the trees leave of any epoch's scores.
    epoch = fitted.values[:1]
    starting_scores = classifier.decision_function(epoch).reshape(-1)
    for (_, column), estimator in np.ndenumerate(classifier.estimators_):
        starting_scores[column] -= classifier.learning_rate * estimator.predict(epoch)[0]

    trees = []
    for (boosting_round, column), estimator in np.ndenumerate(classifier.estimators_):
        scores = classifier.learning_rate * estimator.tree_.value[:, 0, 0]
        if boosting_round == 0:
            scores = scores + starting_scores[column]
        values = np.outer(to_log_odds * scores, targets[column])
        trees.append(Trees.of_scikit_learn(estimator.tree_, values, boosted=True))
    return Trees.joined(trees)


def _lightgbm(fitted: FittedClassifier) -> Trees:
    booster = fitted.classifier.booster_
    trees = Trees.of_lightgbm(booster)
    if booster.dump_model(num_iteration=1)["average_output"]:  # As in its random forest mode.
        return replace(trees, values=trees.values / booster.current_iteration())
    return trees


def _linear(fitted: FittedClassifier) -> Linear:
    classifier = fitted.classifier
    return Linear(np.atleast_2d(classifier.coef_), np.atleast_1d(classifier.intercept_))


def _stochastic_gradient(fitted: FittedClassifier) -> Linear | OneAgainstRest:
    classifier = fitted.classifier
    if classifier.loss == "log_loss" and fitted.n_classes > 2:
        return OneAgainstRest(classifier.coef_, classifier.intercept_)
    return _linear(fitted)


def _naive_bayes(fitted: FittedClassifier) -> Gaussians:
    classifier = fitted.classifier
    return Gaussians(classifier.class_prior_, classifier.theta_, list(classifier.var_), axes=None)


def _quadratic_discriminant(fitted: FittedClassifier) -> Gaussians:
    classifier = fitted.classifier
    return Gaussians(
        priors=classifier.priors_,
        means=classifier.means_,
        variances=list(classifier.scalings_),
        axes=list(classifier.rotations_),
    )


def _perceptrons(fitted: FittedClassifier) -> Perceptrons:
    classifier = fitted.classifier
    return Perceptrons(classifier.coefs_, classifier.intercepts_, classifier.activation)


def _neighbours(fitted: FittedClassifier) -> Neighbours | WeightedNeighbours:
    classifier = fitted.classifier
    metric = classifier.effective_metric_
    power = _MINKOWSKI_POWERS.get(metric, classifier.p)
    if metric in _MINKOWSKI_POWERS:
        metric = "minkowski"
    by_distance = classifier.weights == "distance"
    if metric == "minkowski" and power == 2 and not by_distance:
        return Neighbours(fitted.values, fitted.classes, classifier.n_neighbors)
    return WeightedNeighbours(
        fitted.values, fitted.classes, classifier.n_neighbors, metric, power, by_distance
    )


def _binned_forest(forest: Forest) -> Trees:
    """A `Forest` is not saved as it is, because its compiled code would trust a file's indices."""
    left = forest.left[:, None]
    children = np.where(left > 0, left + np.arange(2), 0)
    return Trees(
        roots=forest.roots,
        feature=forest.feature,
        threshold=forest.threshold,
        missing_right=np.zeros(len(children), dtype=bool),
        children=children,
        values=forest.shares,
        boosted=False,
    )


def _is_gaussian_svm(value: Any) -> bool:
    """Whether it is a fitted machine of the kind that the thesis's SVM holds."""
    if _library_name(value) != "SVC":
        return False
    return value.kernel == "rbf" and isinstance(value.gamma, float) and len(value.classes_) == 2


def _kernel_machine(machine: Any) -> KernelMachine:
    return KernelMachine(
        vectors=machine.support_vectors_,
        weights=machine.dual_coef_[0],
        offset=float(machine.intercept_[0]),
        gamma=float(machine.gamma),
    )


_CONVERTERS: dict[str, Callable[[FittedClassifier], StandIn]] = {
    "DecisionTreeClassifier": _forest,
    "ExtraTreeClassifier": _forest,
    "ExtraTreesClassifier": _forest,
    "RandomForestClassifier": _forest,
    "GradientBoostingClassifier": _gradient_boosting,
    "LGBMClassifier": _lightgbm,
    "LinearDiscriminantAnalysis": _linear,
    "LinearSVC": _linear,
    "LogisticRegression": _linear,
    "LogisticRegressionCV": _linear,
    "Perceptron": _linear,
    "RidgeClassifier": _linear,
    "RidgeClassifierCV": _linear,
    "SGDClassifier": _stochastic_gradient,
    "GaussianNB": _naive_bayes,
    "QuadraticDiscriminantAnalysis": _quadratic_discriminant,
    "MLPClassifier": _perceptrons,
    "KNeighborsClassifier": _neighbours,
}
