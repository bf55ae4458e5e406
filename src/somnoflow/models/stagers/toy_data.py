"""Made-up feature values, for trying a stager out before it sees anybody's data."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from somnoflow.models.stagers.stager import Stager, Training
from somnoflow.support.arrays import FloatArray, IntArray, TextArray

ALL_STAGES = ("wake", "n1", "n2", "n3", "rem")
_EPOCHS_PER_RUN = 10
_MISSING_SHARE = 0.01
_UNSCORED_SHARE = 0.05


@dataclass(frozen=True)
class ToyCohort:
    """Nights to train on, and one more night to test on."""

    training: Training
    night: FloatArray
    stages: TextArray
    """The true stages of `night`."""


def toy_cohort(
    stager: Stager,
    task: str,
    stages: Sequence[str] = ALL_STAGES,
    n_nights: int = 4,
    n_epochs: int = 150,
    noise: float = 0.5,
) -> ToyCohort:
    """Nights in which four features tell the stage, one is constant and one is always missing.

    The features that the stager `needs` come first. A few values are missing, and a few training
    epochs are unscored. `noise` is the standard deviation within a stage; between stages it is 2.
    """
    needed = stager.needs()
    features = [*needed, "a", "b", "c", "d", "constant", "absent"]
    stage_names = np.array(stages)
    rng = np.random.default_rng(0)
    means = 5 + 2 * rng.standard_normal((len(stages), len(features)))

    runs = np.arange(n_epochs // _EPOCHS_PER_RUN) % len(stages)
    hypnograms = [np.repeat(rng.permutation(runs), _EPOCHS_PER_RUN) for _ in range(n_nights)]
    nights = []
    for hypnogram in hypnograms:
        scatter = noise * rng.standard_normal((n_epochs, len(features)))
        nights.append((means[hypnogram] + scatter).astype(np.float32))
    for night in nights:
        night[rng.random(night.shape) < _MISSING_SHARE] = np.nan
        night[:, features.index("constant")] = 1
        night[:, features.index("absent")] = np.nan
        if stager.learns:
            # A fixed rule on a named feature would misfire on made-up values.
            night[:, : len(needed)] = 1

    scored = []
    for hypnogram in hypnograms:
        is_unscored = rng.random(n_epochs) < _UNSCORED_SHARE
        scored.append(np.where(is_unscored, "unscored", stage_names[hypnogram]))
    subjects = [f"p{number}" for number in range(1, n_nights)]
    training = Training(nights[1:], scored[1:], subjects, features, task)
    return ToyCohort(training, nights[0], stage_names[hypnograms[0]])


def toy_epochs(n_classes: int) -> tuple[FloatArray, IntArray]:
    """Values like standardised features, and their classes: equally common, and overlapping."""
    n_epochs = 100 * n_classes
    n_features = 8
    rng = np.random.default_rng(0)
    classes = np.arange(n_epochs) % n_classes
    means = 0.5 * rng.standard_normal((n_classes, n_features))
    values = means[classes] + rng.standard_normal((n_epochs, n_features))
    return values.astype(np.float32), classes
