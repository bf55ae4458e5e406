"""The three classifiers of Fonseca et al. (2017), section II.E, for two classes or more.

Departures from the paper: the CRF has a bias and a small penalty, and by default the threshold is
chosen on the training nights.
"""

from abc import abstractmethod
from typing import Annotated, Literal, Self

import numpy as np
import scipy
from pydantic import Field, NonNegativeFloat, PositiveInt, PrivateAttr

from somnoflow.hypnogram import NO_CLASS
from somnoflow.models.stagers import chains
from somnoflow.models.stagers.crf import Crf, fit_crf
from somnoflow.models.stagers.discriminant import Discriminant, select_by_correlation
from somnoflow.models.stagers.stager import Scaler, Training
from somnoflow.models.stagers.thresholds import ThresholdedStager
from somnoflow.support.arrays import FloatArray, IntArray

# Just enough to keep the covariance invertible.
_SHRINKAGE = 1e-4
_MOST_EPOCHS = 500_000
_MOST_EPOCHS_FOR_CLUSTERING = 20_000
# A class that training never saw is equally likely to emit every symbol, and must not win by that.
_UNSEEN_CLASS_LOG_PENALTY = -50


class FonsecaStager(ThresholdedStager):
    """What the three share: standardised features, and a threshold when there are two classes."""

    features = ("fonseca",)
    transforms = ("zscore",)

    _scaler: Scaler = PrivateAttr()

    @abstractmethod
    def fit_classifier(self, training: Training) -> None:
        """Fit the classifier itself. The scaler is fitted already."""

    def fit(self, training: Training) -> Self:
        values, _, _ = training.epochs(_MOST_EPOCHS)
        self._scaler = Scaler.of(values)
        self.fit_classifier(training)
        probabilities = np.concatenate([self.predict_proba(night) for night in training.nights])
        self.choose_cut(probabilities, np.concatenate(training.labels()))
        return self


class BayesianDiscriminant(FonsecaStager):
    """A linear discriminant that judges each epoch by itself."""

    select: bool = True
    """Whether to use only the features that correlation-based feature selection picks."""

    _chosen: list[int] = PrivateAttr()
    _discriminant: Discriminant = PrivateAttr()

    def fit_classifier(self, training: Training) -> None:
        values, classes, _ = training.epochs(_MOST_EPOCHS)
        scaled = self._scaler(values).astype(np.float64)
        memberships = np.eye(training.n_classes)[classes]
        if self.select:
            self._chosen = select_by_correlation(scaled, memberships)
        else:
            self._chosen = list(range(scaled.shape[1]))
        self._discriminant = Discriminant.fit(scaled[:, self._chosen], memberships, _SHRINKAGE)

    def predict_proba(self, night: FloatArray) -> FloatArray:
        scaled = self._scaler(night)[:, self._chosen]
        return scipy.special.softmax(self._discriminant.scores(scaled), axis=1)


class ChainStager(FonsecaStager):
    """A model that scores whole sequences of stages: the HMM or the CRF."""

    decoding: Literal["forward", "posterior", "viterbi"] = "forward"
    """`forward` is the paper's: the score of the best path into each epoch, which looks only back.
    `posterior` is each class's probability given the whole night. `viterbi` is the one best path.
    """

    @abstractmethod
    def chain(self, night: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The epochs' scores and the transitions' scores, as `chains` takes them."""

    def predict_proba(self, night: FloatArray) -> FloatArray:
        scores, transitions = self.chain(night)
        chains.check_shapes(scores, transitions)
        if self.decoding == "viterbi":
            return np.eye(len(transitions))[chains.best_path(scores, transitions)]
        if self.decoding == "forward":
            return scipy.special.softmax(chains.best_so_far(scores, transitions), axis=1)
        return chains.posteriors(scores, transitions).marginals


class DiscreteHmm(ChainStager):
    """A hidden Markov model in which an epoch emits a symbol: its nearest k-means centre."""

    most_symbols: Annotated[int, Field(ge=2, le=4096)] = 64
    """k is chosen among the powers of two up to this, by normalised mutual information."""

    _centres: FloatArray = PrivateAttr()
    # These three are log probabilities.
    _start: FloatArray = PrivateAttr()
    _emissions: FloatArray = PrivateAttr()
    _transitions: FloatArray = PrivateAttr()

    def fit_classifier(self, training: Training) -> None:
        self._centres = self._best_centres(training)

        values, classes, _ = training.epochs()
        emission_counts = np.zeros((training.n_classes, len(self._centres)))
        np.add.at(emission_counts, (classes, self._symbols(values)), 1)
        penalties = np.where(emission_counts.any(axis=1), 0, _UNSEEN_CLASS_LOG_PENALTY)
        self._emissions = chains.log_shares(emission_counts) + penalties[:, None]

        labels = training.labels()
        start_counts = np.zeros(training.n_classes)
        for night_labels in labels:
            scored = night_labels[night_labels != NO_CLASS]
            if len(scored):
                start_counts[scored[0]] += 1
        self._start = chains.log_shares(start_counts)
        self._transitions = chains.log_shares(chains.count_transitions(labels, training.n_classes))

    def chain(self, night: FloatArray) -> tuple[FloatArray, FloatArray]:
        scores = self._emissions.T[self._symbols(night)]
        scores[0] += self._start
        return scores, self._transitions

    def _best_centres(self, training: Training) -> FloatArray:
        """The centres of the k-means clustering that tells most about the classes."""
        from sklearn.cluster import KMeans
        from sklearn.metrics import normalized_mutual_info_score

        values, classes, _ = training.epochs(_MOST_EPOCHS_FOR_CLUSTERING)
        scaled = self._scaler(values)
        most_clusters = min(self.most_symbols, len(np.unique(scaled, axis=0)))
        sizes = [2]
        while 2 * sizes[-1] <= most_clusters:
            sizes.append(2 * sizes[-1])

        def information(fitted: KMeans) -> float:
            return normalized_mutual_info_score(classes, fitted.labels_, average_method="geometric")

        clusterings = [
            KMeans(size, n_init=1, max_iter=50, random_state=training.seed).fit(scaled)
            for size in sizes
        ]
        return max(clusterings, key=information).cluster_centers_

    def _symbols(self, values: FloatArray) -> IntArray:
        """Each epoch's nearest centre."""
        # This is minus half the squared distance, but for a term that all centres share.
        nearness = self._scaler(values) @ self._centres.T - 0.5 * np.sum(self._centres**2, axis=1)
        return nearness.argmax(axis=1)


class LinearChainCrf(ChainStager):
    """A conditional random field, which learns the features' weights and transitions together."""

    penalty: NonNegativeFloat = 1.0
    """The weight of the L2 regularisation."""
    iterations: PositiveInt = 200

    _crf: Crf = PrivateAttr()

    def fit_classifier(self, training: Training) -> None:
        nights = [self._scaled_with_bias(night) for night in training.nights]
        self._crf = fit_crf(
            nights, training.labels(), training.n_classes, self.penalty, self.iterations
        )

    def chain(self, night: FloatArray) -> tuple[FloatArray, FloatArray]:
        return self._scaled_with_bias(night) @ self._crf.weights, self._crf.transitions

    def _scaled_with_bias(self, night: FloatArray) -> FloatArray:
        return np.column_stack([self._scaler(night), np.ones(len(night))])
