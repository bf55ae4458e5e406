"""Staging models. A new one is a `Stager` and one line of `MODELS`."""

from somnoflow.staging.classifiers import GradientBoosting, LinearDiscriminant, RandomForest
from somnoflow.staging.stager import Stager

MODELS: dict[str, type[Stager]] = {
    "random-forest": RandomForest,
    "lda": LinearDiscriminant,
    "gradient-boosting": GradientBoosting,
}
