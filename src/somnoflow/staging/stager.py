"""The interface of every staging model: scikit-learn's, but over whole nights."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, PrivateAttr
from scipy import ndimage

from somnoflow.arrays import BoolArray, FloatArray, IntArray
from somnoflow.errors import CohortError
from somnoflow.hypnogram import NO_CLASS


class Stager(BaseModel, ABC):
    """The fields are the parameters. A night is an array by epoch and feature, and may hold NaN."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    @abstractmethod
    def fit(
        self, nights: Sequence[FloatArray], labels: Sequence[IntArray], n_classes: int, seed: int
    ) -> Self:
        """Learn from the epochs whose label is not `NO_CLASS`."""

    @abstractmethod
    def predict_proba(self, night: FloatArray) -> FloatArray:
        """By epoch and class. A class that training never saw has probability 0."""


class EpochStager(Stager):
    """A classifier of single epochs, whose probabilities are then rebalanced and smoothed."""

    balance: Annotated[float, Field(ge=0, le=1)] = 0.5
    """0 keeps the training set's class shares, and 1 treats all classes as equally common."""
    smoothing: Annotated[float, Field(ge=0, le=100)] = 1.0
    """The Gaussian width, in epochs, over which probabilities are averaged."""

    _classifier: Any = PrivateAttr()
    _shares: FloatArray = PrivateAttr()
    _informative: BoolArray = PrivateAttr()

    @abstractmethod
    def make_classifier(self, seed: int) -> Any:
        """An unfitted scikit-learn classifier that accepts NaN and uses one core."""

    def fit(
        self, nights: Sequence[FloatArray], labels: Sequence[IntArray], n_classes: int, seed: int
    ) -> Self:
        pairs = list(zip(nights, labels, strict=True))
        values = np.concatenate([night[label != NO_CLASS] for night, label in pairs])
        classes = np.concatenate([label[label != NO_CLASS] for label in labels])
        self._shares = np.bincount(classes, minlength=n_classes) / max(len(classes), 1)
        if np.count_nonzero(self._shares) < 2:
            raise CohortError(
                "a training fold holds only one class. Add people, or choose another task."
            )
        self._informative = np.fmax.reduce(values) > np.fmin.reduce(values)
        if not self._informative.any():
            raise CohortError("no feature varies in a training fold. Choose other feature sets.")
        self._classifier = self.make_classifier(seed).fit(values[:, self._informative], classes)
        return self

    def predict_proba(self, night: FloatArray) -> FloatArray:
        seen = self._shares > 0
        odds = np.zeros((len(night), len(seen)))
        odds[:, seen] = self._classifier.predict_proba(night[:, self._informative])
        if self.smoothing:
            odds = ndimage.gaussian_filter1d(odds, self.smoothing, axis=0, mode="nearest")
        odds[:, seen] /= self._shares[seen] ** self.balance
        return odds / odds.sum(axis=1, keepdims=True)
