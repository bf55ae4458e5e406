"""How our boosted models use LightGBM."""

from typing import Any

import numpy as np

from somnoflow.support.arrays import FloatArray

# Laying values out by feature takes 8 more bytes for each.
_MOST_VALUES_BY_FEATURE = 25_000_000


def boosting_options(n_epochs: int, seed: int) -> dict[str, int | float | bool]:
    """LightGBM's options for our boosted models.

    Cohorts have few people, so the trees are strongly regularised: few features, random cuts.
    """
    return {
        "min_child_samples": min(60, max(n_epochs // 20, 1)),
        "colsample_bytree": 0.15,
        "extra_trees": True,
        "reg_lambda": 20,
        "max_bin": 31,
        "random_state": seed,
        "deterministic": True,
        "force_col_wise": True,
        "n_jobs": 1,
        "verbose": -1,
    }


def quick_to_bin(values: FloatArray) -> Any:
    """The same values, by epoch and feature, in the form that LightGBM bins soonest.

    It goes through an array an epoch at a time, and through a sparse matrix a feature at a time,
    which takes a third less time and gives the same bins. A large array is given back as it is.
    """
    from scipy.sparse import csc_matrix

    if values.size > _MOST_VALUES_BY_FEATURE:
        return values
    n_epochs, n_features = values.shape
    epochs = np.tile(np.arange(n_epochs, dtype=np.int32), n_features)
    feature_starts = np.arange(n_features + 1, dtype=np.int32) * n_epochs
    return csc_matrix((values.T.ravel(), epochs, feature_starts), shape=values.shape)
