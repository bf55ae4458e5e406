"""Stagers made of library classifiers that look at one epoch at a time.

The libraries take seconds to import and planning a run needs only the parameters, so each is
imported where it is used.
"""

from abc import abstractmethod
from typing import Annotated, Any, Self

import numpy as np
import scipy
from pydantic import Field, PositiveInt, PrivateAttr

from somnoflow.models.constants import Share
from somnoflow.models.stagers.boosting import boosting_options, quick_to_bin
from somnoflow.models.stagers.fitted_classifier import FittedClassifier
from somnoflow.models.stagers.stager import Scaler, Stager, Training, scale_into
from somnoflow.support.arrays import FloatArray, IntArray

Width = Annotated[float, Field(ge=0, le=100)]
_FEWEST_EPOCHS_PER_TREE = 500
# scikit-learn's discriminant copies each class's epochs in float64.
_MOST_EPOCHS_TO_COPY = 50_000
_EPOCHS_AT_ONCE = 16_384


class EpochStager(Stager):
    """A stager around a scikit-learn classifier. A subclass defines only `make_classifier`.

    It standardises the features, fills missing values with the mean, classifies each epoch, and
    smooths the probabilities over time.

    Attributes:
        balance: 0 chooses the likeliest class, and 1 decides as if all were equally common.
        smoothing: The standard deviation, in epochs, of the Gaussian that smooths probabilities.
        max_epochs: More training epochs than this are evenly thinned.

    Examples:
        >>> class ShallowTree(EpochStager):
        ...     depth: int = 3
        ...
        ...     def make_classifier(self, n_epochs, seed):
        ...         from sklearn.tree import DecisionTreeClassifier
        ...
        ...         return DecisionTreeClassifier(max_depth=self.depth, random_state=seed)
        >>> ShallowTree(depth=2)
        ShallowTree(balance=0.5, smoothing=1.0, max_epochs=500000, depth=2)
    """

    balance: Share = 0.5
    smoothing: Width = 1.0
    max_epochs: PositiveInt = 500_000

    _classifier: Any = PrivateAttr()
    """A `FittedClassifier`; or, from a model file, arrays with the same `predict_proba`."""
    _scaler: Scaler = PrivateAttr()
    _shares: FloatArray = PrivateAttr()
    """Each class's share of the training epochs."""

    @abstractmethod
    def make_classifier(self, n_epochs: int, seed: int) -> Any:
        """Make the classifier.

        Args:
            n_epochs: The number of epochs that it will be fitted on.
            seed: Its random seed.

        Returns:
            An unfitted scikit-learn classifier that uses one core.
        """

    def fit(self, training: Training) -> Self:
        values, classes, _ = training.epochs(self.max_epochs)
        self._shares = np.bincount(classes, minlength=training.n_classes) / len(classes)
        self._scaler = Scaler.of(values)
        classifier = self._classifier_for(training, classes)
        scaled = scale_into(values, self._scaler, values)
        self._classifier = FittedClassifier.fit(classifier, scaled, classes, self._given_as(scaled))
        return self

    def predict_proba(self, night: FloatArray) -> FloatArray:
        seen_in_training = self._shares > 0
        probabilities = np.zeros((len(night), len(self._shares)))
        probabilities[:, seen_in_training] = self._classifier.predict_proba(self._scaler(night))
        if self.smoothing:
            probabilities = scipy.ndimage.gaussian_filter1d(
                probabilities, self.smoothing, axis=0, mode="nearest"
            )
        return probabilities / probabilities.sum(axis=1, keepdims=True)

    def decide(self, probabilities: FloatArray) -> IntArray:
        commonness = np.maximum(self._shares, 1e-9) ** self.balance
        return (probabilities / commonness).argmax(axis=1)

    def _classifier_for(self, training: Training, classes: IntArray) -> Any:
        return self.make_classifier(len(classes), training.seed)

    def _given_as(self, values: FloatArray) -> object:
        """The training epochs in the form that the classifier fits soonest."""
        return values


class RandomForest(EpochStager):
    """scikit-learn's random forest. Each tree is grown on `sample_share` of the epochs."""

    trees: PositiveInt = 60
    min_leaf: PositiveInt = 8
    sample_share: Annotated[float, Field(gt=0, le=1)] = 0.2

    def make_classifier(self, n_epochs: int, seed: int) -> Any:
        from sklearn.ensemble import RandomForestClassifier

        fewest = min(n_epochs, _FEWEST_EPOCHS_PER_TREE)
        n_drawn = max(round(self.sample_share * n_epochs), fewest)
        return RandomForestClassifier(
            self.trees, min_samples_leaf=self.min_leaf, max_samples=n_drawn, random_state=seed
        )


class GoldammerForest(RandomForest):
    """Thirty fully grown trees on bootstrap samples, as MATLAB's `fitcensemble` bags them."""

    features = ("goldammer",)
    transforms = ("raw",)

    trees: PositiveInt = 30
    min_leaf: PositiveInt = 1
    sample_share: Annotated[float, Field(gt=0, le=1)] = 1.0
    balance: Share = 0.0
    smoothing: Width = 0.0


class NearestNeighbours(EpochStager):
    """The k nearest neighbours of Goldammer et al., II.C.

    The paper names no scaling, so the features are standardised.
    """

    features = ("goldammer",)
    transforms = ("raw",)

    k: PositiveInt = 25
    balance: Share = 0.0
    smoothing: Width = 0.0

    def make_classifier(self, n_epochs: int, seed: int) -> Any:
        from sklearn.neighbors import KNeighborsClassifier

        return KNeighborsClassifier(min(self.k, n_epochs), algorithm="brute")


class BlockwiseCovariance:
    """For scikit-learn's discriminant: its own shrunk covariance, summed a block at a time.

    Its own would copy all the epochs of a class in float64, which takes gigabytes.
    """

    covariance_: FloatArray

    def __init__(self, shrinkage: float) -> None:
        self.shrinkage = shrinkage

    def fit(self, values: FloatArray) -> Self:
        from sklearn.covariance import shrunk_covariance

        mean = values.mean(axis=0, dtype=np.float64)
        products = np.zeros((len(mean), len(mean)))
        for first in range(0, len(values), _EPOCHS_AT_ONCE):
            centred = values[first : first + _EPOCHS_AT_ONCE] - mean
            products += centred.T @ centred
        self.covariance_ = shrunk_covariance(products / len(values), self.shrinkage)
        return self


class LinearDiscriminant(EpochStager):
    """Linear discriminant analysis, with shrinkage of the covariance matrix."""

    shrinkage: Share = 0.1

    def make_classifier(self, n_epochs: int, seed: int) -> Any:
        from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

        if n_epochs <= _MOST_EPOCHS_TO_COPY:
            return LinearDiscriminantAnalysis("lsqr", shrinkage=self.shrinkage)
        covariance = BlockwiseCovariance(self.shrinkage)
        return LinearDiscriminantAnalysis("lsqr", covariance_estimator=covariance)


class GradientBoosting(EpochStager):
    """LightGBM's gradient-boosted trees."""

    trees: PositiveInt = 120
    leaves: Annotated[int, Field(ge=2, le=4096)] = 12
    learning_rate: Annotated[float, Field(gt=0, le=1)] = 0.1

    def make_classifier(self, n_epochs: int, seed: int) -> Any:
        from lightgbm import LGBMClassifier

        classifier = LGBMClassifier(
            n_estimators=self.trees, num_leaves=self.leaves, learning_rate=self.learning_rate
        )
        return classifier.set_params(**boosting_options(n_epochs, seed))

    def _given_as(self, values: FloatArray) -> object:
        return quick_to_bin(values)
