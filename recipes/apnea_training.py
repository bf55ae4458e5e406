"""Training the shipped apnea model, and measuring it on people and cohorts that it has not seen.

Nobody scored the healthy people's Holter nights. Those of nsrdb, whose people are young, count as
nights without apnea. Those of nsr2db only measure false alarms: its people are older, and some
must have apnea.
"""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from held_out import set_aside
from rest_examples import night_of

from somnoflow.evaluation.folds import assign_folds
from somnoflow.events.detectors import detect_minutes, train_apnea_model
from somnoflow.events.heartbeat import ApneaModel
from somnoflow.events.indices import CountedTime, minutes_asleep
from somnoflow.events.inputs import EventInputs, gather_inputs
from somnoflow.events.kinds import EVENT_KINDS, MINUTES, TRANSFER
from somnoflow.events.reference import reference_for
from somnoflow.features import group_version
from somnoflow.features.excerpts import excerpt
from somnoflow.features.night import Night
from somnoflow.hypnogram import EPOCH_S, Stage, unscored
from somnoflow.io.catalogue import find_recordings
from somnoflow.io.options import ReadOptions
from somnoflow.models.files import shipped
from somnoflow.models.files.measuring import ACROSS_COHORTS, Measured, measure_apnea
from somnoflow.models.files.model import Card, Check, FeatureSettings, Model, digest
from somnoflow.staging.night import stage_night
from somnoflow.staging.request import StagingRequest
from somnoflow.support.arrays import BoolArray, TextArray
from somnoflow.tasks.steps.events import APNEA_FEATURE_SETS

WITH_STAGES = ("slpdb", "ucddb")
SCORED = ("apnea-ecg", *WITH_STAGES)
TRAINED_ON = (*SCORED, "nsrdb")
HEALTHY = ("nsrdb", "nsr2db")
_N_FOLDS = 8
BY_PERSON = f"{_N_FOLDS}-fold-by-person"
_SEED = 0
_FALSE_ALARM_MIN_PER_HOUR = 10


@dataclass(frozen=True)
class ApneaNight:
    cohort: str
    subject: str
    name: str
    is_set_aside: bool
    ahi: float
    """NaN if nobody scored the night."""
    inputs: EventInputs
    model_stages: TextArray | None
    """From the given staging model, if the cohort has no held-out stages."""


@dataclass(frozen=True)
class TrainedApnea:
    model: Model
    measured: Measured
    minutes: pd.DataFrame
    """A row per protocol and minute, from a model that had not seen the person. `measure_minutes`
    takes any of its people, such as those for whom `set_aside` is true."""


def train_apnea(
    data: Path,
    pool: Executor,
    held_out_stages: Sequence[pd.DataFrame],
    staging_model: Model,
    without_set_aside: bool = False,
) -> TrainedApnea:
    """Train the model, and measure it by person and across cohorts.

    Args:
        data: The folder that holds a folder for each cohort, and `model-labelled`.
        pool: Where the cohorts are read and the models are fitted.
        held_out_stages: The predictions of two sweeps of slpdb and ucddb, by person and across
            cohorts, with `protocol`, `task`, `recording`, `epoch` and `predicted`.
        staging_model: It stages the other cohorts from their beats.
        without_set_aside: Whether to leave the set-aside people out of everything.
    """
    read = partial(_read_cohort, data, staging_model, without_set_aside)
    nights = [night for cohort in pool.map(read, (*SCORED, *HEALTHY)) for night in cohort]
    trained_on = [night for night in nights if night.cohort in TRAINED_ON]
    fold_of = assign_folds((night.subject for night in trained_on), _N_FOLDS, _SEED)
    training_sets = [trained_on]
    for fold in range(_N_FOLDS):
        training_sets.append([night for night in trained_on if fold_of[night.subject] != fold])
    for cohort in TRAINED_ON:
        training_sets.append([night for night in trained_on if night.cohort != cohort])
    final, *others = pool.map(_fit, training_sets)
    without_fold = others[:_N_FOLDS]
    without_cohort = dict(zip(TRAINED_ON, others[_N_FOLDS:], strict=True))

    stages = pd.concat(held_out_stages).query("task == 'stages3'")
    tables = []
    for night in nights:
        if night.cohort in TRAINED_ON:
            tables.append(_minutes(night, without_fold[fold_of[night.subject]], BY_PERSON, stages))
        unseen = without_cohort.get(night.cohort, final)
        tables.append(_minutes(night, unseen, ACROSS_COHORTS, stages))
    minutes = pd.concat(tables, ignore_index=True)
    return TrainedApnea(_as_model(final, trained_on), measure_minutes(minutes), minutes)


def measure_minutes(minutes: pd.DataFrame) -> Measured:
    """The card's figures, with the false alarms of any healthy people among these minutes."""
    measured = measure_apnea([minutes], _SEED)
    healthy = minutes[minutes["cohort"].isin(HEALTHY)]
    counted = healthy[healthy["asleep"] & healthy["p_apnea"].notna()]
    for (protocol, cohort), of_cohort in counted.groupby(["protocol", "cohort"]):
        indices = 60 * (of_cohort["p_apnea"] > 0.5).groupby(of_cohort["subject"]).mean()
        values = {
            "Median apnea index of healthy people, min per hour": indices.median(),
            f"Healthy people with over {_FALSE_ALARM_MIN_PER_HOUR} min per hour, %": (
                100 * (indices > _FALSE_ALARM_MIN_PER_HOUR).mean()
            ),
        }
        for measure, value in values.items():
            check = Check(
                measure=measure,
                protocol=protocol,
                cohort=cohort,
                people=len(indices),
                value=value,
                without_detector=None,
            )
            measured.checks.append(check)
    return measured


def _read_cohort(
    data: Path, staging_model: Model, without_set_aside: bool, cohort: str
) -> list[ApneaNight]:
    is_scored = cohort in SCORED
    options = ReadOptions(kind="rr-intervals" if cohort == "nsr2db" else None)
    found = find_recordings(str(data / cohort), cohort if is_scored else None, options)
    aside = set_aside(entry.subject for entry in found.entries) if is_scored else set()
    nights = []
    for entry in found.entries:
        subject = entry.subject if is_scored else entry.name
        if without_set_aside and subject in aside:
            continue
        night = night_of(found.read(entry, options))
        if not is_scored:
            night = _holter_night(night, data / "model-labelled" / cohort / f"{entry.name}.csv")
        inputs = gather_inputs(night, ["beats"], envelope=None)
        if is_scored and not len(inputs.scored_events(*EVENT_KINDS[MINUTES].types)):
            continue  # Two nights of slpdb have stages only.
        ahi = np.nan
        if is_scored:
            ahi = entry.covariates["ahi"] if "ahi" in entry.covariates else _counted_ahi(inputs)
        stages = None if cohort in WITH_STAGES else _staged(night, entry.name, staging_model)
        nights.append(
            ApneaNight(cohort, subject, entry.name, subject in aside, ahi, inputs, stages)
        )
    return nights


def _holter_night(day: Night, model_labels: Path) -> Night:
    """The span of the model labels: midnight to 06:00 in nsrdb, and the calmest 8 h in nsr2db."""
    epochs = (pd.read_csv(model_labels)["onset_s"] // EPOCH_S).to_numpy(int)
    return excerpt(day, slice(epochs[0], epochs[-1] + 1))


def _counted_ahi(inputs: EventInputs) -> float:
    """The scored events per hour of scored sleep. slpdb flags epochs, so this is only near it."""
    kind = "apnea-or-hypopnea"
    counting = CountedTime.of(kind, inputs.stages, reference_for(inputs, MINUTES).looked_at)
    return counting.index(kind, inputs.scored_events(*EVENT_KINDS[kind].types))


def _staged(night: Night, name: str, staging_model: Model) -> TextArray:
    request = StagingRequest(classes=3, stages=staging_model, assume_rest=True)
    staged, _ = stage_night(night, name, name, request)
    return staged.stages["stage"].to_numpy("U8")


def _fit(nights: list[ApneaNight]) -> ApneaModel:
    """A night without scored events has the label of no apnea throughout."""
    return train_apnea_model([(night.subject, night.inputs) for night in nights], _SEED, TRANSFER)


def _minutes(
    night: ApneaNight, model: ApneaModel, protocol: str, held_out_stages: pd.DataFrame
) -> pd.DataFrame:
    reference = reference_for(night.inputs, MINUTES)
    truth = np.where(reference.truth, "apnea", "clear")
    is_scored = reference.counted & (night.cohort in SCORED)
    return pd.DataFrame(
        {
            "protocol": protocol,
            "cohort": night.cohort,
            "subject": night.subject,
            "recording": night.name,
            "set_aside": night.is_set_aside,
            "ahi": night.ahi,
            "onset_s": reference.starts_s,
            "truth": np.where(is_scored, truth, Stage.UNSCORED.value),
            "p_apnea": detect_minutes([model], night.inputs).scores,
            "asleep": _asleep(night, protocol, held_out_stages),
        }
    )


def _asleep(night: ApneaNight, protocol: str, held_out_stages: pd.DataFrame) -> BoolArray:
    """By minute. Across cohorts, the stager has not seen the cohort either."""
    if night.model_stages is not None:
        return minutes_asleep(night.model_stages)
    of_night = held_out_stages[held_out_stages["recording"] == night.name]
    is_across_cohorts = of_night["protocol"] == ACROSS_COHORTS
    epochs = of_night[is_across_cohorts if protocol == ACROSS_COHORTS else ~is_across_cohorts]
    if epochs.empty:
        raise ValueError(f"{night.name}: has no held-out stages for the protocol {protocol}.")
    stages = unscored(len(night.inputs.stages))
    stages[epochs["epoch"].to_numpy()] = epochs["predicted"].to_numpy("U8")
    return minutes_asleep(stages)


def _as_model(fitted: ApneaModel, nights: list[ApneaNight]) -> Model:
    card = Card(
        name=shipped.APNEA,
        method=TRANSFER,
        trained_on=sorted({night.cohort for night in nights}),
        nights=len(nights),
        people=sorted({digest(night.subject) for night in nights}),
        recordings=sorted({digest(night.name) for night in nights}),
        seed=_SEED,
    )
    features = FeatureSettings(
        names=[],
        transforms=[],
        versions={name: group_version(name) for name in APNEA_FEATURE_SETS},
        required=list(APNEA_FEATURE_SETS),
    )
    return Model(card, features, apnea=[fitted])
