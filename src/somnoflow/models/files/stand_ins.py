"""Stand-ins for fitted library classifiers, which give the same answers from plain arrays.

A model file holds these, because the libraries can save a classifier only as a pickle.
`predict_proba` takes values by epoch and feature, and gives probabilities by epoch and class.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from somnoflow.models.stagers.fitted_classifier import softmax_of_scores
from somnoflow.support.arrays import FloatArray, IntArray

_MOST_DISTANCES_AT_ONCE = 20_000_000
_ACTIVATIONS: dict[str, Callable[[FloatArray], FloatArray]] = {
    "identity": lambda values: values,
    "logistic": lambda values: scipy.special.expit(values),  # SciPy loads it when it is named.
    "relu": lambda values: np.maximum(values, 0),
    "tanh": np.tanh,
}


@dataclass(frozen=True)
class Linear:
    """The softmax of linear scores. For two classes there is one score, that of the second."""

    weights: FloatArray
    offsets: FloatArray

    def predict_proba(self, values: FloatArray) -> FloatArray:
        return softmax_of_scores(values @ self.weights.T + self.offsets)


@dataclass(frozen=True)
class OneAgainstRest:
    """A logistic regression for each of three or more classes, scaled to sum to 1."""

    weights: FloatArray
    offsets: FloatArray

    def predict_proba(self, values: FloatArray) -> FloatArray:
        scores = values @ self.weights.T + self.offsets
        return scipy.special.softmax(scipy.special.log_expit(scores), axis=1)


@dataclass(frozen=True)
class Gaussians:
    """A normal distribution for each class: naive Bayes, or quadratic discriminant analysis."""

    priors: FloatArray
    means: FloatArray
    variances: list[FloatArray]
    """For each class, along each of its axes."""
    axes: list[FloatArray] | None
    """For each class, by feature and axis. None if the axes are the features themselves."""

    def predict_proba(self, values: FloatArray) -> FloatArray:
        log_densities = np.empty((len(values), len(self.priors)))
        for index, variances in enumerate(self.variances):
            deviations = values.astype(np.float64) - self.means[index]
            if self.axes is not None:
                deviations = deviations @ self.axes[index]
            squared_distances = np.sum(deviations**2 / variances, axis=1)
            log_densities[:, index] = -0.5 * (squared_distances + np.log(variances).sum())
        with np.errstate(divide="ignore"):  # A prior may be 0.
            return scipy.special.softmax(log_densities + np.log(self.priors), axis=1)


@dataclass(frozen=True)
class Perceptrons:
    """A multi-layer perceptron, with weights and offsets for each layer."""

    weights: list[FloatArray]
    offsets: list[FloatArray]
    activation: str
    """That of the hidden layers."""

    def predict_proba(self, values: FloatArray) -> FloatArray:
        activate = _ACTIVATIONS[self.activation]
        for weights, offsets in zip(self.weights[:-1], self.offsets[:-1], strict=True):
            values = activate(values @ weights + offsets)
        return softmax_of_scores(values @ self.weights[-1] + self.offsets[-1])


@dataclass(frozen=True)
class Neighbours:
    """An equal vote of the k nearest training epochs, by Euclidean distance. It holds them all."""

    values: FloatArray
    classes: IntArray
    k: int

    def predict_proba(self, values: FloatArray) -> FloatArray:
        squared_lengths = np.sum(self.values**2, axis=1)
        nearest = []
        for batch in _batches(values, len(self.values)):
            # The squared distance, but for a term that is the same for all training epochs.
            remoteness = squared_lengths - 2 * batch.astype(np.float64) @ self.values.T
            nearest.append(np.argpartition(remoteness, self.k - 1, axis=1)[:, : self.k])
        votes = np.eye(self.classes.max() + 1)[self.classes[np.concatenate(nearest)]]
        return votes.mean(axis=1)


@dataclass(frozen=True)
class WeightedNeighbours:
    """Like `Neighbours`, but with other distances, and votes that may be weighted by distance."""

    values: FloatArray
    classes: IntArray
    k: int
    metric: str
    """`cosine`, `chebyshev` or `minkowski`."""
    power: float
    """Of the Minkowski distance: 1 is the Manhattan distance, and 2 the Euclidean."""
    by_distance: bool

    def predict_proba(self, values: FloatArray) -> FloatArray:
        return np.concatenate([self._vote(batch) for batch in _batches(values, len(self.values))])

    def _vote(self, values: FloatArray) -> FloatArray:
        distances = self._distances(values)
        nearest = np.argpartition(distances, self.k - 1, axis=1)[:, : self.k]
        weights = np.ones(nearest.shape)
        if self.by_distance:
            # A training epoch at distance 0 takes all of the vote.
            weights = 1 / np.maximum(np.take_along_axis(distances, nearest, axis=1), 1e-100)
        votes = np.eye(self.classes.max() + 1)[self.classes[nearest]]
        totals = np.sum(votes * weights[..., None], axis=1)
        return totals / totals.sum(axis=1, keepdims=True)

    def _distances(self, values: FloatArray) -> FloatArray:
        if self.metric == "minkowski":
            return scipy.spatial.distance.cdist(values, self.values, "minkowski", p=self.power)
        if self.metric == "chebyshev":
            return scipy.spatial.distance.cdist(values, self.values, "chebyshev")
        # An epoch of zeros has no direction. scikit-learn puts it at distance 1 from all others.
        return np.nan_to_num(scipy.spatial.distance.cdist(values, self.values, "cosine"), nan=1.0)


@dataclass(frozen=True)
class KernelMachine:
    """A support vector machine for two classes, with a Gaussian kernel."""

    vectors: FloatArray
    weights: FloatArray
    offset: float
    gamma: float

    def decision_function(self, values: FloatArray) -> FloatArray:
        squared_distances = scipy.spatial.distance.cdist(values, self.vectors, "sqeuclidean")
        return np.exp(-self.gamma * squared_distances) @ self.weights + self.offset


def _batches(values: FloatArray, n_training_epochs: int) -> list[FloatArray]:
    """Split the epochs, so that their distances to the training epochs fit in memory."""
    return np.array_split(values, len(values) * n_training_epochs // _MOST_DISTANCES_AT_ONCE + 1)
