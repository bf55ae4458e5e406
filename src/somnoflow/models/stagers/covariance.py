"""A covariance matrix of many epochs, in little memory."""

from typing import Self

import numpy as np

from somnoflow.support.arrays import FloatArray

_EPOCHS_AT_ONCE = 16_384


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
