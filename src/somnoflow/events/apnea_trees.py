"""Boosted trees that judge apnea minutes. They err on other people than the discriminant does."""

from collections.abc import Sequence

import numpy as np

from somnoflow.hypnogram import NO_CLASS
from somnoflow.models.stagers.trees import Trees
from somnoflow.support.arrays import FloatArray, IntArray

_N_TREES = 250
# Small trees with random thresholds, each on a tenth of the features, and leaves of hours. With
# more freedom they could learn to recognise the training people.
_OPTIONS = {
    "objective": "binary",
    "learning_rate": 0.08,
    "num_leaves": 12,
    "extra_trees": True,
    "feature_fraction": 0.1,
    "min_data_in_leaf": 160,
    "max_bin": 31,
    "feature_pre_filter": False,
    "deterministic": True,
    "force_col_wise": True,
    "num_threads": 1,
    "verbose": -1,
}


def fit_apnea_trees(nights: Sequence[FloatArray], labels: Sequence[IntArray], seed: int) -> Trees:
    """Fit on nights that are by minute and feature. A label is 1 for apnea, 0, or `NO_CLASS`."""
    import lightgbm

    classes = np.concatenate(labels)
    labelled = classes != NO_CLASS
    options = _OPTIONS | {"seed": seed}
    table = lightgbm.Dataset(np.concatenate(nights)[labelled], classes[labelled], params=options)
    return Trees.of_lightgbm(lightgbm.train(options, table, _N_TREES))


def tree_log_odds(trees: Trees, night: FloatArray) -> FloatArray:
    """Each minute's log odds of apnea."""
    p_clear, p_apnea = trees.predict_proba(night).T
    return np.log(p_apnea) - np.log(p_clear)
