"""Linear discriminant analysis, and the selection of features for it."""

from dataclasses import dataclass

import numpy as np
import scipy

from somnoflow.support.arrays import FloatArray


@dataclass(frozen=True)
class Discriminant:
    """A linear discriminant: Gaussian classes that share one covariance."""

    weights: FloatArray
    """By feature and class."""
    offsets: FloatArray
    log_priors: FloatArray

    @classmethod
    def fit(
        cls,
        values: FloatArray,
        memberships: FloatArray,
        shrinkage: float,
        prior_epochs: float = 0.0,
        epoch_weights: FloatArray | None = None,
    ) -> "Discriminant":
        """Fit the class means and their shared covariance.

        Args:
            values: By epoch and feature.
            memberships: By epoch and class: 1 for the epoch's class, or probabilities.
            shrinkage: From 0 to 1, how far the covariance is moved towards a multiple of the
                identity matrix.
            prior_epochs: Each class's mean is taken as if it had this many more epochs at 0, which
                draws a rare class's mean towards 0.
            epoch_weights: How much each epoch counts. By default 1.
        """
        if epoch_weights is None:
            products = values.T @ values
            n_epochs = float(len(values))
        else:
            weighted = values * np.sqrt(epoch_weights, dtype=values.dtype)[:, None]
            products = weighted.T @ weighted
            n_epochs = float(epoch_weights.sum(dtype=np.float64))
            memberships = memberships * epoch_weights[:, None]
        counts = memberships.sum(axis=0, dtype=np.float64)
        sums = (memberships.T.astype(values.dtype) @ values).astype(np.float64)
        means = sums / np.maximum(counts + prior_epochs, 1e-9)[:, None]
        covariance = (products - (means.T * counts) @ means) / n_epochs

        mean_variance = max(np.trace(covariance) / len(covariance), 1e-6)
        shrunk = (1 - shrinkage) * covariance
        shrunk[np.diag_indices_from(shrunk)] += shrinkage * mean_variance
        weights = scipy.linalg.lu_solve(scipy.linalg.lu_factor(shrunk), means.T)
        return cls(
            weights=weights,
            offsets=-0.5 * np.sum(means.T * weights, axis=0),
            log_priors=np.log(np.maximum(counts, 1e-9) / counts.sum()),
        )

    def scores(self, values: FloatArray, temperature: float = 1.0) -> FloatArray:
        """By epoch and class, scores whose softmax is the probabilities.

        The features' part is divided by `temperature`. Above 1, the probabilities are less extreme.
        """
        log_likelihoods = values @ self.weights.astype(values.dtype) + self.offsets
        return log_likelihoods / temperature + self.log_priors


def select_by_correlation(values: FloatArray, memberships: FloatArray) -> list[int]:
    """The columns that Hall's correlation-based feature selection picks, by forward search.

    The merit of k features is k * (their mean correlation with the class) / sqrt(k + k (k - 1) *
    (their mean correlation with each other)). Correlations are Pearson's, and absolute. With
    several classes, a feature's correlation with the class is the mean over each class against the
    rest, weighted by the classes' shares. `values` should be standardised.
    """
    columns = np.column_stack([values, memberships]).astype(np.float64)
    columns -= columns.mean(axis=0)
    columns /= np.maximum(np.linalg.norm(columns, axis=0), 1e-12)
    correlations = np.abs(columns.T @ columns)
    n_features = values.shape[1]
    relevance = correlations[:n_features, n_features:] @ memberships.mean(axis=0)

    chosen: list[int] = []
    best_merit = -1.0
    while len(chosen) < n_features:
        # These give the merit of the chosen features plus each other one in turn.
        among_chosen = correlations[np.ix_(chosen, chosen)].sum()
        with_chosen = correlations[chosen, :n_features].sum(axis=0)
        redundancy = among_chosen + 1 + 2 * with_chosen
        merits = (relevance[chosen].sum() + relevance) / np.sqrt(redundancy)
        merits[chosen] = -np.inf
        if merits.max() <= best_merit:
            break
        best_merit = merits.max()
        chosen.append(int(merits.argmax()))
    return chosen
