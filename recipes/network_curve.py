"""Measure the model `network`'s kappa against the number of nights that it is trained on.

    python recipes/network_curve.py DATA

DATA is as for train_shipped.py. The people whom held_out.py sets aside are not used at all.
It needs PyTorch, and takes about seven minutes on one core.
"""

import os
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

os.environ |= dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")

import numpy as np
import pandas as pd
from held_out import set_aside
from rest_examples import Person, night_of, read_cohort

from somnoflow.evaluation.agreement import confusion_matrix, kappa
from somnoflow.evaluation.folds import assign_folds, person_folds
from somnoflow.features import feature_columns, feature_names
from somnoflow.features.excerpts import excerpt
from somnoflow.hypnogram import EPOCH_S, NO_CLASS, StageProbabilities, to_classes
from somnoflow.models.network.stager import NetworkStager
from somnoflow.models.stagers.stager import Training
from somnoflow.support.arrays import FloatArray, TextArray

SCORED = ("ucddb", "slpdb")
MODEL_LABELLED = ("apnea-ecg", "nsrdb", "nsr2db", "chf2db")
SETS = ("series-beats", "series-heart-rate", "ours-beats", "ours-heart-rate", "ours-time")
NAMES = [name for feature_set in SETS for name in feature_names(feature_set)]
TASK = "stages3"
FOLDS = 4
SEED = 0


@dataclass(frozen=True)
class LabelledNight:
    person: Person
    values: FloatArray
    stages: TextArray
    model_labels: StageProbabilities | None = None


@dataclass(frozen=True)
class Point:
    """A point of the curve: it trains on one in so many of the people of each kind."""

    experts_one_in: int
    model_labelled_one_in: int | None = None


POINTS = (Point(4), Point(2), Point(1), Point(1, 4), Point(1, 2), Point(1, 1))


def people_of(data: Path, cohort: str) -> list[Person]:
    people = read_cohort(data, cohort)
    if cohort not in (*SCORED, "apnea-ecg"):
        return people
    aside = set_aside(person.subject for person in people)
    return [person for person in people if person.subject not in aside]


def scored_night(person: Person) -> LabelledNight:
    values = feature_columns(night_of(person.recording), NAMES)
    return LabelledNight(person, values, person.recording.hypnogram())


def model_labelled_night(person: Person, labels_file: Path) -> LabelledNight:
    """Only the labelled part of the recording, which may be a whole day long."""
    night = night_of(person.recording)
    table = pd.read_csv(labels_file, index_col="onset_s")
    by_epoch = table.reindex(np.arange(night.n_epochs) * round(EPOCH_S))
    whole = StageProbabilities("stages4", by_epoch.to_numpy(np.float32))
    labels = whole.within(whole.labelled)
    values = feature_columns(excerpt(night, whole.labelled), NAMES)
    return LabelledNight(person, values, labels.stages("stages4"), labels)


def read_model_labelled(data: Path) -> list[LabelledNight]:
    nights = []
    for cohort in MODEL_LABELLED:
        for person in people_of(data, cohort):
            labels_file = data / "model-labelled" / cohort / f"{person.name}.csv"
            if labels_file.exists():
                nights.append(model_labelled_night(person, labels_file))
    return nights


def one_in(count: int, nights: Sequence[LabelledNight]) -> list[LabelledNight]:
    fold_of = assign_folds((night.person.subject for night in nights), count, SEED)
    return [night for night in nights if fold_of[night.person.subject] == 0]


def training_of(nights: Sequence[LabelledNight]) -> Training:
    return Training(
        nights=[night.values for night in nights],
        stages=[night.stages for night in nights],
        subjects=[night.person.subject for night in nights],
        features=NAMES,
        task=TASK,
        seed=SEED,
        training_only=[night.model_labels is not None for night in nights],
        probabilities=[night.model_labels for night in nights],
    )


def night_kappa(stager: NetworkStager, night: LabelledNight) -> float:
    truth = to_classes(night.stages, TASK)
    scored = truth != NO_CLASS
    return kappa(confusion_matrix(truth[scored], stager.predict(night.values)[scored], 3))


def table_row(
    point: Point, scored: list[LabelledNight], model_labelled: list[LabelledNight]
) -> list[str]:
    """The model-labelled nights hold no scored person, so one network serves every fold."""
    training_only = []
    pretrained = None
    if point.model_labelled_one_in:
        training_only = one_in(point.model_labelled_one_in, model_labelled)
        pretrained = NetworkStager().fit(training_of(training_only))

    kappas: dict[str, list[float]] = {cohort: [] for cohort in SCORED}
    n_experts = []
    for fold in person_folds([night.person.subject for night in scored], FOLDS, SEED):
        experts = one_in(point.experts_one_in, [scored[position] for position in fold.train])
        n_experts.append(len(experts))
        training = training_of(experts + training_only)
        stager = pretrained.fine_tuned(training) if pretrained else NetworkStager().fit(training)
        for position in fold.test:
            night = scored[position]
            kappas[night.person.cohort].append(night_kappa(stager, night))
    means = [f"{np.nanmean(kappas[cohort]):.2f}" for cohort in SCORED]
    return [f"{np.mean(n_experts):.0f}", str(len(training_only)), *means]


def print_row(cells: Sequence[str]) -> None:
    print("| " + " | ".join(cells) + " |", flush=True)


def main(data: Path) -> None:
    scored = [scored_night(person) for cohort in SCORED for person in people_of(data, cohort)]
    model_labelled = read_model_labelled(data)
    headings = ["Experts' nights", "Model-labelled nights", *SCORED]
    print_row(headings)
    print_row(["---"] * len(headings))
    for point in POINTS:
        print_row(table_row(point, scored, model_labelled))


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
