"""What the shipped stagers learn from: scored and model-labelled nights, also as watches give them.

The model labels are used for training only. No figure is scored against them.
"""

import zlib
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from enum import Enum, auto
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from held_out import set_aside
from rest_examples import SCORED, Person, as_heart_rate, night_of
from scipy import ndimage

from somnoflow.features import feature_columns, feature_names
from somnoflow.features.excerpts import excerpt, without_irregular_rhythm
from somnoflow.features.night import Need, Night
from somnoflow.features.usable import usable_epochs
from somnoflow.hypnogram import EPOCH_S, TASKS, StageProbabilities
from somnoflow.recording import HeartRate, Recording
from somnoflow.signals.heart_rate import STEP_S
from somnoflow.support.arrays import BoolArray, FloatArray, TextArray

TASK = "stages4"
RATE_SETS = ("ours-heart-rate", "ours-time")
BEAT_SETS = ("ours-beats", *RATE_SETS)
_WITH_PEOPLE_SET_ASIDE = (*SCORED, "apnea-ecg")

# The labelling model calls too little wake, so its odds of wake are multiplied by this.
_WAKE_ODDS = 1.5
# Its probabilities are raised to this power. As they are, they blur the discriminants' classes.
_SHARPENING = 3


class Variant(Enum):
    """A form of a night's signal. A `WATCH` is also smoothed and noisy, unless it is a real one."""

    BEATS = auto()
    RATE = auto()
    RATE_EVERY_MINUTE = auto()
    WATCH = auto()
    WATCH_EVERY_10_TO_30_S = auto()
    WATCH_EVERY_MINUTE = auto()


@dataclass(frozen=True)
class Features:
    """One variant's features, as `stage` computes them."""

    values: FloatArray
    usable: BoolArray


@dataclass(frozen=True)
class StagerExample:
    """A night's labels, and its features in each variant that it has."""

    cohort: str
    subject: str
    name: str
    stages: TextArray
    probabilities: StageProbabilities | None
    """For a model-labelled night, what `stages` were taken from."""
    variants: dict[Variant, Features]


def names_of(feature_sets: Sequence[str]) -> list[str]:
    return [name for feature_set in feature_sets for name in feature_names(feature_set)]


def make_examples(
    pool: Executor, data: Path, people: Sequence[Person], without_set_aside: bool
) -> list[StagerExample]:
    """An example of each night that has labels. `people` must hold whole cohorts."""
    left_out: set[str] = set()
    if without_set_aside:
        for cohort in _WITH_PEOPLE_SET_ASIDE:
            left_out |= set_aside(person.subject for person in people if person.cohort == cohort)
    labelled = [
        person
        for person in people
        if person.subject not in left_out
        and (person.cohort in SCORED or _model_labels_path(data, person).exists())
    ]
    return list(pool.map(partial(_make_example, data), labelled))


def _make_example(data: Path, person: Person) -> StagerExample:
    night = night_of(person.recording)
    probabilities = None
    if person.cohort in SCORED:
        stages = person.recording.hypnogram()
    else:
        whole = _corrected_model_labels(_model_labels_path(data, person), night.n_epochs)
        # Features are scaled within a night, so the rest of a Holter's day must not count.
        night = excerpt(night, whole.labelled)
        probabilities = whole.within(whole.labelled)
        stages = probabilities.stages(TASK)
    rng = np.random.default_rng(zlib.crc32(person.name.encode()))
    variants = _variants(night, rng)
    return StagerExample(
        person.cohort, person.subject, person.name, stages, probabilities, variants
    )


def _model_labels_path(data: Path, person: Person) -> Path:
    return data / "model-labelled" / person.cohort / f"{person.name}.csv"


def _corrected_model_labels(path: Path, n_epochs: int) -> StageProbabilities:
    table = pd.read_csv(path)
    table.index = (table["onset_s"] // EPOCH_S).astype(int)
    table["p_wake"] *= _WAKE_ODDS
    columns = [f"p_{name}" for name in TASKS[TASK]]
    odds = table.reindex(range(n_epochs))[columns].to_numpy() ** _SHARPENING
    return StageProbabilities(TASK, odds / odds.sum(axis=1, keepdims=True))


def _variants(night: Night, rng: np.random.Generator) -> dict[Variant, Features]:
    heart_rates = {
        Variant.RATE_EVERY_MINUTE: as_heart_rate(night, every_s=60),
        Variant.WATCH: _as_a_watch(night, STEP_S, rng),
        Variant.WATCH_EVERY_MINUTE: _as_a_watch(night, 60, rng),
        Variant.WATCH_EVERY_10_TO_30_S: _as_a_watch(night, rng.choice([10, 15, 30, 30]), rng),
    }
    variants = {
        variant: _features(night_of(recording), RATE_SETS)
        for variant, recording in heart_rates.items()
    }
    if night.has(Need.BEATS):
        variants[Variant.BEATS] = _features(night, BEAT_SETS)
        variants[Variant.RATE] = _features(night_of(as_heart_rate(night)), RATE_SETS)
    else:
        variants[Variant.RATE] = _features(night, RATE_SETS)
    return variants


def _as_a_watch(night: Night, every_s: float, rng: np.random.Generator) -> Recording:
    known = np.flatnonzero(~np.isnan(night.heart_rate_bpm))
    bpm = night.heart_rate_bpm[known]
    if night.has(Need.BEATS):
        bpm = ndimage.gaussian_filter1d(bpm, rng.uniform(0.3, 1.5))
        bpm += rng.normal(0, rng.uniform(0, 1), len(bpm))
    step = round(every_s / STEP_S)
    read = slice(rng.integers(step), None, step)
    readings = HeartRate((known[read] + 0.5) * STEP_S, np.round(bpm[read]))
    return Recording(night.recording.duration_s, heart_rate=readings)


def _features(night: Night, feature_sets: Sequence[str]) -> Features:
    night = without_irregular_rhythm(night)
    usable = usable_epochs(night, Need.BEATS if night.has(Need.BEATS) else Need.HEART_RATE)
    names = names_of(feature_sets)
    values = feature_columns(night, names)
    # The time of night is known even where the signal is lost.
    from_signal = ~np.isin(names, feature_names("ours-time"))
    values[np.ix_(~usable, from_signal)] = np.nan
    return Features(values, usable)
