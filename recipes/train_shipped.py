"""Train the shipped models on the real recordings, and measure the figures on their cards.

    python recipes/train_shipped.py DATA

DATA holds the folders slpdb, ucddb, sleep-accel, apnea-ecg, nsrdb, nsr2db, chf2db, mmash and
model-labelled. Everything is seeded.
"""

import multiprocessing
import os
import sys
from concurrent.futures import Executor, ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

os.environ |= dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")

import apnea_training
import pandas as pd
import rest_training
import stager_training
from held_out import set_aside
from rest_checks import Detectors, check_detectors, up_and_unusable
from rest_examples import COHORTS, SCORED, Example, Person, make_example, read_cohort
from shipped_cards import CREDITS, LIMITS
from stager_examples import StagerExample, make_examples

from somnoflow.evaluation.folds import assign_folds
from somnoflow.features import group_version
from somnoflow.models.files import shipped
from somnoflow.models.files.archive import model_bytes
from somnoflow.models.files.measuring import Measured, measure_stages
from somnoflow.models.files.model import ONE_READING_A_MINUTE, FeatureSettings, Model

REST_FOLDS = 5
DESIGNED_ON = "designed on"
SET_ASIDE = "set aside"


def train_rest(
    pool: Executor, name: str, augmentation: rest_training.Augmentation, examples: list[Example]
) -> Detectors:
    examples = [example for example in examples if augmentation.variants(example)]
    fold_of = assign_folds((example.person.subject for example in examples), REST_FOLDS, seed=0)
    cohorts = [*SCORED, "nsrdb"]
    training_sets = [examples]
    for fold in range(REST_FOLDS):
        training_sets.append([kept for kept in examples if fold_of[kept.person.subject] != fold])
    for cohort in cohorts:
        training_sets.append([kept for kept in examples if kept.person.cohort != cohort])
    groups = ["ours-beats", "ours-heart-rate"] if augmentation.from_beats else ["ours-heart-rate"]
    features = FeatureSettings(
        names=augmentation.features,
        transforms=["raw"],
        versions={group: group_version(group) for group in groups},
        required=groups,
    )
    card = rest_training.card_for(name, examples)
    fitted = pool.map(partial(rest_training.fit_detector, augmentation=augmentation), training_sets)
    final, *others = (Model(card, features, rest=detector) for detector in fitted)
    return Detectors(
        from_beats=augmentation.from_beats,
        final=final,
        without_person={subject: others[fold] for subject, fold in fold_of.items()},
        without_cohort=dict(zip(cohorts, others[REST_FOLDS:], strict=True)),
    )


def train_rest_detectors(pool: Executor, data: Path, people: list[Person]) -> list[Detectors]:
    """From beats, and from heart rate."""
    examples = list(pool.map(partial(make_example, data), people))
    return [
        train_rest(pool, shipped.REST_FROM_BEATS, rest_training.BEATS, examples),
        train_rest(pool, shipped.REST_FROM_HEART_RATE, rest_training.HEART_RATE, examples),
    ]


def train_stager(
    pool: Executor,
    recipe: stager_training.StagerRecipe,
    examples: list[StagerExample],
    detectors: Detectors,
    people: list[Person],
) -> tuple[Model, list[pd.DataFrame]]:
    """The model with its card, and the held-out stages that the card's figures are from."""
    final = pool.submit(stager_training.final_model, recipe, examples)
    scored = [person for person in people if person.cohort in recipe.scored_cohorts]
    held_out = stager_training.held_out_predictions(pool, recipe, examples)
    runs = list(pool.map(partial(as_staged, detectors=detectors, people=scored), held_out))
    usual = [run for run in runs if not _is_once_a_minute(run)]
    once_a_minute = [run for run in runs if _is_once_a_minute(run)]
    measured = measure_stages(usual, seed=0)
    if once_a_minute:
        add_once_a_minute(measured, once_a_minute)
    model = with_card(final.result(), recipe.name, measured)

    aside = set()
    for cohort in recipe.scored_cohorts:
        aside |= set_aside(person.subject for person in scored if person.cohort == cohort)
    epochs = pd.concat(usual, ignore_index=True)
    is_aside = epochs["subject"].isin(aside)
    for group, rows in ((DESIGNED_ON, epochs[~is_aside]), (SET_ASIDE, epochs[is_aside])):
        model.card.accuracy_by_people[group] = measure_stages([rows], seed=0).accuracy
    return model, usual


def add_once_a_minute(measured: Measured, runs: list[pd.DataFrame]) -> None:
    """They are measured apart, so that they do not widen the intervals of a denser heart rate."""
    usual_names = [
        run.assign(protocol=run["protocol"].str.removesuffix(ONE_READING_A_MINUTE)) for run in runs
    ]
    sparse = measure_stages(usual_names, seed=0)
    for figure in [*sparse.accuracy, *sparse.agreement]:
        figure.protocol += ONE_READING_A_MINUTE
    measured.accuracy += sparse.accuracy
    measured.agreement += sparse.agreement
    for task, errors in sparse.errors.items():
        measured.errors[task + ONE_READING_A_MINUTE] = errors


def train_apnea(
    pool: Executor, data: Path, held_out_stages: list[pd.DataFrame], stager: Model
) -> Model:
    trained = apnea_training.train_apnea(data, pool, held_out_stages, stager)
    model = with_card(trained.model, shipped.APNEA, trained.measured)
    minutes = trained.minutes[trained.minutes["cohort"].isin(apnea_training.SCORED)]
    is_aside = minutes["set_aside"]
    for group, rows in ((DESIGNED_ON, minutes[~is_aside]), (SET_ASIDE, minutes[is_aside])):
        measured = apnea_training.measure_minutes(rows)
        model.card.accuracy_by_people[group] = measured.accuracy
        model.card.checks_by_people[group] = measured.checks
    return model


def as_staged(
    predictions: pd.DataFrame, detectors: Detectors, people: list[Person]
) -> pd.DataFrame:
    """Held-out epochs as `stage` gives them: wake where up, and none without usable signal."""
    protocol = predictions["protocol"].iloc[0].removesuffix(ONE_READING_A_MINUTE)
    every_s = 60.0 if _is_once_a_minute(predictions) else None
    nights = []
    for person in people:
        epochs = predictions[predictions["recording"] == person.name].copy()
        night = detectors.night(person, every_s)
        up, unusable = up_and_unusable(night, detectors.unseen_by(person, protocol))
        epochs.loc[up[epochs["epoch"]], "predicted"] = "wake"
        nights.append(epochs[~unusable[epochs["epoch"]]])
    return pd.concat(nights)


def _is_once_a_minute(predictions: pd.DataFrame) -> bool:
    return predictions["protocol"].iloc[0].endswith(ONE_READING_A_MINUTE)


def with_card(model: Model, name: str, measured: Measured) -> Model:
    card = model.card.model_copy(update=vars(measured), deep=True)
    card.name = name
    card.trained_on = [f"{cohort}: {CREDITS[cohort]}" for cohort in card.trained_on]
    card.limits = [*LIMITS[name], shipped.RESEARCH_ONLY]
    for training_only in card.training_only:
        training_only.cohort += f" ({CREDITS[training_only.cohort].partition(',')[0]})"
    assert not card.simulated
    return replace(model, card=card)


def save(model: Model) -> None:
    content = model_bytes(model)
    shipped.shipped_path(model.card.name).resolve().write_bytes(content)
    print(f"{model.card.name}: {len(content) / 1e6:.1f} MB", flush=True)


def main(data: Path) -> None:
    people = [person for cohort in COHORTS for person in read_cohort(data, cohort)]
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        from_beats, from_rate = train_rest_detectors(pool, data, people)
        examples = make_examples(pool, data, people, without_set_aside=False)
        beats, held_out = train_stager(pool, stager_training.BEATS, examples, from_beats, people)
        save(beats)
        rate, _ = train_stager(pool, stager_training.HEART_RATE, examples, from_rate, people)
        save(rate)
        save(train_apnea(pool, data, held_out, beats))
    # The rest detectors' checks use the stagers that were just saved, so they need new processes.
    check = partial(check_detectors, people=people + read_cohort(data, "mmash"), data=data)
    both = (from_beats, from_rate)
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        for detectors, checks in zip(both, pool.map(check, both), strict=True):
            save(with_card(detectors.final, detectors.final.card.name, Measured(checks=checks)))


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
