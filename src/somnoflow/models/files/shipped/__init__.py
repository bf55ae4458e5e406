"""The models that come with somnoflow. `recipes/train_shipped.py` makes the files."""

import hashlib
from functools import cache
from pathlib import Path

from somnoflow.features import GROUPS
from somnoflow.models.files.archive import SUFFIX, load_model
from somnoflow.models.files.model import Card, FeatureSettings, Model
from somnoflow.models.stagers.stager import Training
from somnoflow.models.stagers.thesis_rules import TwoLayerRespiration

FOLDER = Path(__file__).parent
BEATS = "stages-from-beats"
HEART_RATE = "stages-from-heart-rate"
RESPIRATION = "two-layer-respiration"
APNEA = "apnea-from-beats"
REST_FROM_BEATS = "rest-from-beats"
REST_FROM_HEART_RATE = "rest-from-heart-rate"
TRAINED = (BEATS, HEART_RATE, APNEA, REST_FROM_BEATS, REST_FROM_HEART_RATE)
RESEARCH_ONLY = "It is for research, not diagnosis."


def shipped_path(name: str) -> Path:
    return FOLDER / f"{name}{SUFFIX}"


@cache
def shipped_digest() -> str:
    """A hash of all the files, for cache keys, which must change when a model does."""
    contents = b"".join(shipped_path(name).read_bytes() for name in TRAINED)
    return hashlib.sha256(contents).hexdigest()


@cache
def shipped(name: str) -> Model:
    """A shipped model by name. It is loaded once."""
    if name == RESPIRATION:
        return _respiration_rules()
    return load_model(shipped_path(name))


def _respiration_rules() -> Model:
    """Fixed rules have nothing fitted, so they need no file."""
    stager = TwoLayerRespiration()
    group = GROUPS["thesis-rv"]
    names = list(stager.needs())
    limits = ["It is rules, so every probability is 0 or 1.", "It was measured on one night."]
    no_nights = Training(nights=[], stages=[], subjects=[], features=names, task="stages3")
    return Model(
        card=Card(name=RESPIRATION, method="Yang et al. 2016", limits=[*limits, RESEARCH_ONLY]),
        features=FeatureSettings(
            names=names,
            transforms=["raw"],
            versions={group.name: group.version},
            required=[group.name],
        ),
        stagers={"stages3": stager.fit(no_nights)},
    )
