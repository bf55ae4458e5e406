"""Fitting the two shipped stagers, and predicting the people and cohorts that a fit has not seen.

Each fit is for `stages4`. Its `stages3` is the same fit with light and deep sleep summed, which is
as accurate as a fit of its own, and takes no more time or room.
"""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from stager_examples import BEAT_SETS, RATE_SETS, TASK, StagerExample, Variant, names_of

from somnoflow.evaluation.folds import assign_folds
from somnoflow.evaluation.tables import Labels
from somnoflow.features import group_version
from somnoflow.hypnogram import NO_CLASS, TASKS, Stage, to_classes
from somnoflow.models.files import shipped
from somnoflow.models.files.measuring import ACROSS_COHORTS
from somnoflow.models.files.model import (
    ONE_READING_A_MINUTE,
    Card,
    FeatureSettings,
    Model,
    TrainingOnlyCohort,
    Typical,
    digest,
)
from somnoflow.models.stagers.cross_validation import probability_columns
from somnoflow.models.stagers.ours import OurStager
from somnoflow.models.stagers.stager import Stager, Training
from somnoflow.settings import Candidate

SEED = 0
N_FOLDS = 8
LABELLED_BY = "the network of the PhysioNet Cardiovascular Signal Toolbox (Li et al. 2018 and 2021)"
# Unweighted, the model labels drown the experts'. Nights with apnea help the most.
_MODEL_LABELLED_WEIGHTS = {"apnea-ecg": 0.3, "nsrdb": 0.1, "nsr2db": 0.1, "chf2db": 0.1}


@dataclass(frozen=True)
class StagerRecipe:
    """How one shipped stager is made."""

    name: str
    stager: OurStager
    feature_sets: tuple[str, ...]
    scored_cohorts: tuple[str, ...]
    model_labelled_weights: dict[str, float]
    """By cohort. It is the weight of each variant of a night."""
    variants: dict[Variant, float]
    """Those that are trained on, each with its weight in a scored night.

    The first is the night as recorded. The others are used for training only.
    """
    tested: dict[Variant, str]
    """Those that are predicted, each with the ending of its protocols' names."""

    @property
    def method(self) -> str:
        parameters = self.stager.model_dump(exclude_defaults=True)
        features = list(self.feature_sets)
        return Candidate(model="somnoflow", parameters=parameters, features=features).name


BEATS = StagerRecipe(
    name=shipped.BEATS,
    stager=OurStager(trees=100, wide_context=True, shrinkage=0.1),
    feature_sets=BEAT_SETS,
    scored_cohorts=("slpdb", "ucddb"),
    model_labelled_weights=_MODEL_LABELLED_WEIGHTS,
    variants={Variant.BEATS: 1},
    tested={Variant.BEATS: ""},
)
HEART_RATE = StagerRecipe(
    name=shipped.HEART_RATE,
    # What a feature means depends on how often the rate is read, which only the trees can learn.
    stager=OurStager(trees=100, wide_context=True, shrinkage=0.1, tree_weight=4, adapt=False),
    feature_sets=RATE_SETS,
    scored_cohorts=("slpdb", "ucddb", "sleep-accel"),
    model_labelled_weights=_MODEL_LABELLED_WEIGHTS,
    variants={
        Variant.RATE: 1,
        Variant.WATCH: 0.5,
        Variant.WATCH_EVERY_10_TO_30_S: 0.5,
        Variant.WATCH_EVERY_MINUTE: 1,
    },
    tested={Variant.RATE: "", Variant.RATE_EVERY_MINUTE: ONE_READING_A_MINUTE},
)


@dataclass(frozen=True)
class _Fold:
    protocol: str
    number: int
    tested_people: set[str]


def final_model(recipe: StagerRecipe, examples: Sequence[StagerExample]) -> Model:
    """The model of all these examples. Its card has no figures and no limits yet."""
    examples = _used_by(recipe, examples)
    training = _training(recipe, examples)
    features = FeatureSettings(
        names=list(training.features),
        transforms=["raw"],
        versions={name: group_version(name) for name in recipe.feature_sets},
        required=list(recipe.feature_sets),
    )
    return Model(
        _card(recipe, examples),
        features,
        stagers=_fit(recipe, training),
        typical=Typical.of(training.nights),
    )


def held_out_predictions(
    pool: Executor, recipe: StagerRecipe, examples: Sequence[StagerExample], n_folds: int = N_FOLDS
) -> list[pd.DataFrame]:
    """A table for each protocol, with both tasks and the columns of a sweep's `predictions`."""
    examples = _used_by(recipe, examples)
    scored = [example for example in examples if example.cohort in recipe.scored_cohorts]
    fold_of = assign_folds((example.subject for example in scored), n_folds, SEED)
    folds = []
    for number in range(n_folds):
        people = {subject for subject, fold in fold_of.items() if fold == number}
        folds.append(_Fold(f"{n_folds}-fold-by-person", number, people))
    for number, cohort in enumerate(recipe.scored_cohorts):
        people = {example.subject for example in scored if example.cohort == cohort}
        folds.append(_Fold(ACROSS_COHORTS, number, people))
    predictions = pd.concat(pool.map(partial(_fit_and_predict, recipe, examples), folds))
    return [table.reset_index(drop=True) for _, table in predictions.groupby("protocol")]


def _used_by(recipe: StagerRecipe, examples: Sequence[StagerExample]) -> list[StagerExample]:
    """The recipe's cohorts, without the variants that it has no use for."""
    cohorts = [*recipe.scored_cohorts, *recipe.model_labelled_weights]
    used = []
    for example in examples:
        if example.cohort in cohorts:
            variants = {kind: example.variants[kind] for kind in [*recipe.variants, *recipe.tested]}
            used.append(replace(example, variants=variants))
    return used


def _training(recipe: StagerRecipe, examples: Sequence[StagerExample]) -> Training:
    as_recorded = next(iter(recipe.variants))
    nights = []
    stages = []
    subjects = []
    weights = []
    training_only = []
    probabilities = []
    for example in examples:
        is_scored = example.cohort in recipe.scored_cohorts
        for variant, weight in recipe.variants.items():
            features = example.variants[variant]
            nights.append(features.values)
            stages.append(np.where(features.usable, example.stages, Stage.UNSCORED.value))
            subjects.append(example.subject)
            training_only.append(not is_scored or variant != as_recorded)
            probabilities.append(example.probabilities)
            if is_scored:
                weights.append(weight)
            else:
                weights.append(recipe.model_labelled_weights[example.cohort])
    names = names_of(recipe.feature_sets)
    return Training(
        nights, stages, subjects, names, TASK, SEED, weights, training_only, probabilities
    )


def _fit(recipe: StagerRecipe, training: Training) -> dict[str, Stager]:
    """A stager for each task."""
    stager = recipe.stager.model_copy(deep=True).fit(training)
    return {"stages3": stager.merged(TASK, "stages3"), TASK: stager}


def _fit_and_predict(
    recipe: StagerRecipe, examples: Sequence[StagerExample], fold: _Fold
) -> pd.DataFrame:
    others = [example for example in examples if example.subject not in fold.tested_people]
    tested = [example for example in examples if example.subject in fold.tested_people]
    tables = []
    for task, stager in _fit(recipe, _training(recipe, others)).items():
        for variant, ending in recipe.tested.items():
            protocol = fold.protocol + ending
            labels = Labels(recipe.method, task, protocol, optimistic=False, simulated=False)
            for example in tested:
                epochs = _predicted_epochs(stager, task, example, variant, fold.number)
                tables.append(labels.put_before(epochs))
    return pd.concat(tables)


def _predicted_epochs(
    stager: Stager, task: str, example: StagerExample, variant: Variant, fold: int
) -> pd.DataFrame:
    """A row for each scored epoch."""
    probabilities = stager.predict_proba(example.variants[variant].values)
    truth = to_classes(example.stages, task)
    epochs = np.flatnonzero(truth != NO_CLASS)
    classes = np.array(list(TASKS[task]))
    return pd.DataFrame(
        {
            "cohort": example.cohort,
            "subject": example.subject,
            "recording": example.name,
            "fold": fold,
            "epoch": epochs,
            "stage": example.stages[epochs],
            "truth": classes[truth[epochs]],
            "predicted": classes[stager.decide(probabilities)[epochs]],
            **probability_columns(probabilities[epochs], task),
        }
    )


def _card(recipe: StagerRecipe, examples: Sequence[StagerExample]) -> Card:
    training_only = []
    for cohort, weight in recipe.model_labelled_weights.items():
        n_nights = sum(example.cohort == cohort for example in examples)
        training_only.append(
            TrainingOnlyCohort(
                cohort=cohort,
                weight=weight,
                nights=n_nights,
                model_labelled_nights=n_nights,
                labelled_by=LABELLED_BY,
            )
        )
    return Card(
        name=recipe.name,
        method=recipe.method,
        trained_on=sorted(recipe.scored_cohorts),
        training_only=training_only,
        nights=len(examples),
        people=sorted({digest(example.subject) for example in examples}),
        recordings=sorted({digest(example.name.rpartition("/")[2]) for example in examples}),
        seed=SEED,
    )
