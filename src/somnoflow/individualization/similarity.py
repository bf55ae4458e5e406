"""The people most like the index person, going by unlabelled features and covariates alone."""

from collections.abc import Sequence

import numpy as np

from somnoflow.features import windows
from somnoflow.support.arrays import FloatArray

_PERCENTS = (10, 25, 50, 75, 90)
# In standard deviations between people, so that one wild feature cannot decide alone.
_MOST_APART = 4.0
# The mean squared difference of two people, in variances.
_USUAL_SQUARE = 2.0


def profile(nights: Sequence[FloatArray]) -> FloatArray:
    """The percentiles of each feature over a person's nights."""
    return windows.percentiles(np.concatenate(nights).T.astype(np.float64), _PERCENTS).ravel()


def distances(own: Sequence[FloatArray], others: Sequence[FloatArray]) -> FloatArray:
    """The distance to each other person: a root mean square over views, such as the covariates.

    `own` has a vector per view, and `others` a matrix by person. Only the others set the scale.
    What either of a pair lacks counts as the usual difference between two people.
    """
    squares = []
    for vector, matrix in zip(own, others, strict=True):
        spread = windows.std(matrix.T)
        usable = (spread > 0) & ~np.isnan(vector)
        if usable.any():
            apart = np.minimum(np.abs(matrix - vector)[:, usable] / spread[usable], _MOST_APART)
            squares.append(np.nan_to_num(apart**2, nan=_USUAL_SQUARE).mean(axis=1))
    return np.sqrt(np.mean(squares, axis=0)) if squares else np.zeros(len(others[0]))
