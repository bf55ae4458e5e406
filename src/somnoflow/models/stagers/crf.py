"""A linear-chain conditional random field on real-valued features (Fonseca et al. 2017, II.D.4).

SciPy and scikit-learn have no CRF. This one takes a night's features as a dense array, and sums
over the classes of unscored epochs, where CRFsuite needs a label for every item.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from somnoflow.hypnogram import NO_CLASS
from somnoflow.models.stagers.chains import Posteriors, count_transitions, posteriors
from somnoflow.support.arrays import FloatArray, IntArray

# The usual p * (1 - p) of a class's probability under a fitted model. It affects only the speed.
_TYPICAL_VARIANCE = 0.05


@dataclass(frozen=True)
class Crf:
    """A fitted CRF's parameters."""

    weights: FloatArray
    """By feature and class. For a bias, give a feature that is always 1."""
    transitions: FloatArray
    """By the class before and the class after."""


class Objective:
    """The loss: minus the conditional log-likelihood, plus `penalty` times the squared parameters.

    An unscored epoch may be any class, so it is summed over rather than cut out of the chain.
    """

    def __init__(
        self,
        nights: Sequence[FloatArray],
        labels: Sequence[IntArray],
        n_classes: int,
        penalty: float,
    ) -> None:
        self._values = np.concatenate(nights, dtype=np.float64)
        self._ends = np.cumsum([len(night) for night in nights])
        self._n_classes = n_classes
        self._penalty = penalty
        self._transition_counts = count_transitions(labels, n_classes)

        classes = np.concatenate(labels)
        is_class = classes[:, None] == np.arange(n_classes)
        unscored = classes == NO_CLASS
        self._one_hot = is_class.astype(np.float64)
        # Added to the scores, this rules out every path that contradicts a scored epoch.
        self._mask: FloatArray | None = None
        if unscored.any():
            self._mask = np.where(is_class | unscored[:, None], 0, -np.inf)

    @property
    def n_parameters(self) -> int:
        return (self._values.shape[1] + self._n_classes) * self._n_classes

    def unpack(self, parameters: FloatArray) -> Crf:
        """The model that a flat vector stands for: the weights first, then the transitions."""
        table = parameters.reshape(-1, self._n_classes)
        return Crf(weights=table[: -self._n_classes], transitions=table[-self._n_classes :])

    def whitened_axes(self) -> FloatArray:
        """A preconditioner: axes for each class's parameters with roughly equal curvature."""
        curvature = scipy.linalg.block_diag(
            self._values.T @ self._values, len(self._values) * np.eye(self._n_classes)
        )
        eigenvalues, eigenvectors = np.linalg.eigh(_TYPICAL_VARIANCE * curvature)
        return eigenvectors / np.sqrt(np.abs(eigenvalues) + max(2 * self._penalty, 1.0))

    def __call__(self, parameters: FloatArray) -> tuple[float, FloatArray]:
        """The loss and its gradient."""
        model = self.unpack(parameters)
        scores = self._values @ model.weights
        expected = posteriors(scores, model.transitions, self._ends)
        observed = self._given_the_labels(scores, model.transitions)

        loss = expected.log_total - observed.log_total
        loss += self._penalty * float(parameters @ parameters)
        weights_gradient = ((expected.marginals - observed.marginals).T @ self._values).T
        transitions_gradient = expected.transition_counts - observed.transition_counts
        gradient = np.vstack([weights_gradient, transitions_gradient]).ravel()
        return loss, gradient + 2 * self._penalty * parameters

    def _given_the_labels(self, scores: FloatArray, transitions: FloatArray) -> Posteriors:
        """The posteriors over only those paths that agree with the scored epochs."""
        if self._mask is not None:
            return posteriors(scores + self._mask, transitions, self._ends)
        # Every epoch is scored, so there is just one such path.
        path_score = np.vdot(scores, self._one_hot) + np.vdot(transitions, self._transition_counts)
        return Posteriors(float(path_score), self._one_hot, self._transition_counts)


def fit_crf(
    nights: Sequence[FloatArray],
    labels: Sequence[IntArray],
    n_classes: int,
    penalty: float,
    max_iterations: int,
) -> Crf:
    """Fit a CRF by L-BFGS. Searching along whitened axes finds the same optimum in far fewer steps.

    Each night is by epoch and feature, without NaN. A label is a class or `NO_CLASS`.
    """
    objective = Objective(nights, labels, n_classes, penalty)
    axes = objective.whitened_axes()

    def loss_along_axes(position: FloatArray) -> tuple[float, FloatArray]:
        parameters = axes @ position.reshape(-1, n_classes)
        loss, gradient = objective(parameters.ravel())
        return loss, (axes.T @ gradient.reshape(-1, n_classes)).ravel()

    optimum = scipy.optimize.minimize(
        loss_along_axes,
        np.zeros(objective.n_parameters),
        jac=True,
        method="L-BFGS-B",
        options={"maxiter": max_iterations, "ftol": 1e-7},
    )
    return objective.unpack(axes @ optimum.x.reshape(-1, n_classes))
