"""Measuring rest detectors through the code that `somnoflow stage` runs.

Whoever is measured was not trained on: `Detectors` gives a model that has not seen them.
"""

from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from rest_examples import SCORED, Person, as_heart_rate, night_of

from somnoflow.evaluation.summary_agreement import APNEA_INDEX, or_none
from somnoflow.features.excerpts import excerpt, without_irregular_rhythm
from somnoflow.features.night import Need, Night
from somnoflow.hypnogram import EPOCH_MIN, EPOCH_S, EPOCHS_PER_HOUR, is_asleep, to_classes
from somnoflow.io.clocks.time_text import parse_clock
from somnoflow.models.files.measuring import ACROSS_COHORTS
from somnoflow.models.files.model import Check, Model
from somnoflow.recording import DAY_S
from somnoflow.staging.night import StagedNight, find_periods, stage_night
from somnoflow.staging.request import StagingRequest
from somnoflow.staging.stages import Reason, unusable_reasons
from somnoflow.support.arrays import BoolArray

BY_PERSON = "5-fold-by-person"
# No weight was fitted on mmash, but the rules for the ends of a night were chosen on it.
ON_MMASH = "untrained, optimistic"
_HOURS_OF_DAY = {"Noon to 20:00": (12, 20), "Midnight to 06:00": (24, 30)}


@dataclass(frozen=True)
class Detectors:
    """One kind of detector, fitted without each fold of people and without each cohort."""

    from_beats: bool
    final: Model
    without_person: dict[str, Model]
    without_cohort: dict[str, Model]

    def unseen_by(self, person: Person, protocol: str) -> Model:
        if protocol == ON_MMASH:
            return self.final
        if protocol == ACROSS_COHORTS:
            return self.without_cohort[person.cohort]
        return self.without_person[person.subject]

    def night(self, person: Person, every_s: float | None = None) -> Night | None:
        """The person's recording as the signal that these are for, if they have that."""
        night = night_of(person.recording)
        if self.from_beats:
            return night if night.has(Need.BEATS) else None
        if every_s:
            return night_of(as_heart_rate(night, every_s))
        return night_of(as_heart_rate(night)) if night.has(Need.BEATS) else night


@dataclass(frozen=True)
class Outcome:
    """One person's part of a `Check`."""

    measure: str
    value: float
    without_detector: float = np.nan
    weight: float = 1.0
    by_median: bool = False
    """Whether people are pooled by their median, and not by their weighted mean."""


def up_and_unusable(night: Night, detector: Model) -> tuple[BoolArray, BoolArray]:
    """The epochs that `stage` makes wake whatever the stager says, and those left unscored."""
    need = Need.BEATS if night.has(Need.BEATS) else Need.HEART_RATE
    usable = unusable_reasons(night, need) == Reason.NONE.value
    periods = find_periods(
        without_irregular_rhythm(night), "", usable, StagingRequest(rest=detector)
    )
    return periods.up, ~usable


def check_detectors(detectors: Detectors, people: list[Person], data: Path) -> list[Check]:
    """The figures for a detector's card: one for each measure, cohort and protocol."""
    rows = []
    for person in people:
        if person.cohort not in (*SCORED, "nsrdb", "mmash"):
            continue
        night = detectors.night(person)
        if night is None:
            continue
        protocols = [ON_MMASH] if person.cohort == "mmash" else [BY_PERSON, ACROSS_COHORTS]
        for protocol in protocols:
            detector = detectors.unseen_by(person, protocol)
            if person.cohort == "nsrdb":
                outcomes = _on_a_day(night, person, detector)
            elif person.cohort == "mmash":
                outcomes = _on_a_strap(night, person, detector, data)
            else:
                outcomes = _on_a_scored_night(night, person, detector)
            labels = {"protocol": protocol, "cohort": person.cohort, "subject": person.subject}
            rows += [labels | asdict(outcome) for outcome in outcomes]
    groups = pd.DataFrame(rows).groupby(["measure", "cohort", "protocol"], sort=False)
    return [_pooled(outcomes) for _, outcomes in groups]


def _pooled(outcomes: pd.DataFrame) -> Check:
    """The median or the weighted mean of all the people's outcomes of one measure."""
    first = outcomes.iloc[0]
    values = outcomes[["value", "without_detector"]].astype(float)
    if first["by_median"]:
        value, without_detector = values.median()
    else:
        value, without_detector = np.average(values, axis=0, weights=outcomes["weight"])
    return Check(
        measure=first["measure"],
        protocol=first["protocol"],
        cohort=first["cohort"],
        people=outcomes["subject"].nunique(),
        value=value,
        without_detector=or_none(without_detector),
    )


def _on_a_scored_night(night: Night, person: Person, detector: Model) -> list[Outcome]:
    asleep = to_classes(person.recording.hypnogram(), "stages2") == 1
    up, _ = up_and_unusable(night, detector)
    outcome = Outcome(
        "Scored sleep taken for being up, %",
        value=100 * up[asleep].mean(),
        without_detector=0,
        weight=asleep.sum(),
    )
    return [outcome]


def _on_a_day(night: Night, person: Person, detector: Model) -> list[Outcome]:
    """The clock only says which epochs to count. The detector never sees it."""
    # Each list below holds the result with the detector, then that without it.
    requests = (StagingRequest(rest=detector), StagingRequest(assume_rest=True))
    whole_day = [_stage(night, request) for request in requests]
    start_epoch_of_day = round(person.recording.start.clock_s / EPOCH_S)
    outcomes = []
    for name, hours in _HOURS_OF_DAY.items():
        ends = np.array(hours) * EPOCHS_PER_HOUR - start_epoch_of_day
        epochs = slice(*np.clip(ends, 0, night.n_epochs).tolist())
        alone = [_stage(excerpt(night, epochs), request) for request in requests]
        sleep_within_day = [100 * _asleep(staged)[epochs].mean() for staged in whole_day]
        sleep_alone = [100 * _asleep(staged).mean() for staged in alone]
        doubtful_alone = [100 * staged.summary["doubtful"].any() for staged in alone]
        outcomes += [
            Outcome(f"{name} called sleep, given the whole day, %", *sleep_within_day),
            Outcome(f"{name} called sleep, given alone, %", *sleep_alone),
            Outcome(f"{name} marked doubtful, given alone, %", *doubtful_alone),
        ]
    return outcomes


def _on_a_strap(night: Night, person: Person, detector: Model, data: Path) -> list[Outcome]:
    """The reference runs from the first time in bed to the last time out, or the strap's end."""
    times = pd.read_csv(data / "mmash" / person.name.split("/")[0] / "sleep.csv")
    in_s = (parse_clock(times["In Bed Time"].iloc[0]) - person.recording.start.clock_s) % DAY_S
    out_s = (parse_clock(times["Out Bed Time"].iloc[-1]) - person.recording.start.clock_s) % DAY_S
    if out_s <= in_s:
        out_s += DAY_S
    out_s = min(out_s, person.recording.duration_s)
    true_min = (out_s - in_s) / 60
    whole_min = night.n_epochs * EPOCH_MIN
    row = _stage(night, StagingRequest(rest=detector)).summary.iloc[0]
    low_min = row["time_in_bed_min_low"]
    high_min = row["time_in_bed_min_high"]
    outcomes = [
        Outcome(
            "Median error of time in bed, min",
            value=abs(row["time_in_bed_min"] - true_min),
            without_detector=whole_min - true_min,
            by_median=True,
        ),
        Outcome(
            "Median error of going to bed, min",
            value=abs(row["lights_off_s"] - in_s) / 60,
            without_detector=in_s / 60,
            by_median=True,
        ),
        Outcome(
            "Median error of getting up, min",
            value=abs(row["lights_on_s"] - out_s) / 60,
            without_detector=whole_min - out_s / 60,
            by_median=True,
        ),
        Outcome("Time in bed within its interval, %", 100 * (low_min <= true_min <= high_min)),
        Outcome("Median width of that interval, min", high_min - low_min, by_median=True),
    ]
    if APNEA_INDEX in row:
        outcomes.append(Outcome("Mean apnea index, min per hour", row[APNEA_INDEX]))
    return outcomes


def _stage(night: Night, request: StagingRequest) -> StagedNight:
    staged, _ = stage_night(night, name="", subject="", request=request)
    return staged


def _asleep(staged: StagedNight) -> BoolArray:
    return is_asleep(staged.stages["stage"].to_numpy("U8"))
