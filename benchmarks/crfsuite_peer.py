"""python-crfsuite on real-valued features, set up to be the same model as ours."""

import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pycrfsuite

from somnoflow.arrays import FloatArray, IntArray


def _items(night: FloatArray) -> list[dict[str, float]]:
    return [{str(index): value for index, value in enumerate(row)} for row in night.tolist()]


def fit_crfsuite(
    nights: Sequence[FloatArray], labels: Sequence[IntArray], penalty: float, path: Path
) -> tuple[pycrfsuite.Tagger, float, float]:
    """The model, its final loss, and the seconds spent training, not counting the conversion."""
    trainer = pycrfsuite.Trainer("lbfgs", verbose=False)
    for night, label in zip(nights, labels, strict=True):
        trainer.append(_items(night), list(map(str, label)))
    # By default it drops a feature whose values sum to less than zero.
    every = {"minfreq": -1e30, "possible_states": True, "possible_transitions": True}
    trainer.set_params(
        {"c1": 0, "c2": penalty} | {f"feature.{name}": on for name, on in every.items()}
    )
    began = time.perf_counter()
    trainer.train(str(path))
    took_s = time.perf_counter() - began
    tagger = pycrfsuite.Tagger()
    tagger.open(str(path))
    return tagger, trainer.logparser.last_iteration["loss"], took_s


def marginals_of(tagger: pycrfsuite.Tagger, night: FloatArray, n_classes: int) -> FloatArray:
    tagger.set(_items(night))
    return np.array(
        [[tagger.marginal(str(k), at) for k in range(n_classes)] for at in range(len(night))]
    )
