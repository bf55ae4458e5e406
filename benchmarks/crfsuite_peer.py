"""python-crfsuite on real-valued features, set up to be the same model as our CRF."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pycrfsuite

from somnoflow.support.arrays import FloatArray, IntArray


@dataclass(frozen=True)
class CrfsuiteFit:
    tagger: pycrfsuite.Tagger
    loss: float
    training_s: float
    """It leaves out the time taken to convert the nights to crfsuite's form."""


def _as_items(night: FloatArray) -> list[dict[str, float]]:
    """crfsuite takes each epoch as a mapping from a feature's name to its value."""
    names = [str(column) for column in range(night.shape[1])]
    return [dict(zip(names, epoch, strict=True)) for epoch in night.tolist()]


def fit_crfsuite(
    nights: Sequence[FloatArray], labels: Sequence[IntArray], penalty: float, path: Path
) -> CrfsuiteFit:
    """Train with an L2 penalty. crfsuite writes its model to `path`."""
    trainer = pycrfsuite.Trainer("lbfgs", verbose=False)
    for night, night_labels in zip(nights, labels, strict=True):
        trainer.append(_as_items(night), [str(label) for label in night_labels])
    trainer.set_params(
        {
            "c1": 0,
            "c2": penalty,
            # By default it drops a feature whose values sum to less than zero.
            "feature.minfreq": -1e30,
            "feature.possible_states": True,
            "feature.possible_transitions": True,
        }
    )
    began = time.perf_counter()
    trainer.train(str(path))
    training_s = time.perf_counter() - began
    tagger = pycrfsuite.Tagger()
    tagger.open(str(path))
    return CrfsuiteFit(tagger, trainer.logparser.last_iteration["loss"], training_s)


def marginals_of(tagger: pycrfsuite.Tagger, night: FloatArray, n_classes: int) -> FloatArray:
    """The posterior probabilities, by epoch and class."""
    tagger.set(_as_items(night))
    marginals = np.empty((len(night), n_classes))
    for epoch, label in np.ndindex(marginals.shape):
        marginals[epoch, label] = tagger.marginal(str(label), epoch)
    return marginals
