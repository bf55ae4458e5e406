"""The result of `individualize`, and publishing it."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from somnoflow.flows.plans.individualize import IndividualizePlan
from somnoflow.flows.results.runs import LeaderboardRow, ResultWithRun, publish, rows_as
from somnoflow.individualization.comparison import GENERAL
from somnoflow.notes import first_few
from somnoflow.tasks.steps.individualize import IndividualizeRun, PeopleSpec
from somnoflow.tasks.steps.spec import Failure


@dataclass(frozen=True)
class Gain:
    """What a method adds to the general model's kappa on the same epochs, as a mean over nights."""

    model: str
    cohort: str
    optimistic: bool
    gain: float
    gain_low: float
    gain_high: float
    size: float
    """The mean number of people chosen."""


@dataclass(frozen=True)
class IndividualizeResult(ResultWithRun):
    run: str
    run_url: str
    simulated: bool
    leaderboard: list[LeaderboardRow]
    gains: list[Gain]
    n_people: int
    n_computed: int
    """The others' searches were in the store already."""
    failures: dict[str, str]
    """By person."""
    notes: list[str]
    report_url: str = ""


def publish_individualize(
    plan: IndividualizePlan, failed: Sequence[Failure[PeopleSpec]] = ()
) -> IndividualizeResult:
    run = plan.run_without(failed)
    published = publish(plan.store, run)
    summary = published.table("summary").sort_values("cohort", kind="stable")
    return IndividualizeResult(
        run=run.key,
        run_url=published.url,
        simulated=run.simulated,
        leaderboard=rows_as(LeaderboardRow, summary),
        gains=rows_as(Gain, summary[summary["baseline"] != ""]),
        n_people=len(run.people),
        n_computed=len(set(plan.pending_people) & set(run.people)),
        failures=run.failures,
        notes=plan.notes + _notes(run, published.table("subsets")),
        report_url=published.report_url,
    )


def _notes(run: IndividualizeRun, subsets: pd.DataFrame) -> list[str]:
    study = run.study
    methods = study.settings.methods
    notes = []
    scored = {study.names[person] for person in study.scored_people}
    unscored = sorted(set(study.names) - scored)
    if unscored:
        outcome = "Staged by unsupervised alone" if "unsupervised" in methods else "Left out"
        notes.append(f"{outcome}, for lack of stages: {first_few(unscored)}.")
    calibrated = subsets.loc[subsets["model"] == "calibrated", "subject"]
    too_short = sorted(scored.difference(calibrated, run.failures))
    if "calibrated" in methods and too_short:
        notes.append(f"Too few scored epochs to calibrate on: {first_few(too_short)}.")
    for method, people in subsets[subsets["size"] == 0].groupby("model")["subject"]:
        names = first_few(list(people))
        notes.append(f"{method}: nobody alone beat chance for {names}, so {GENERAL} stands in.")
    return notes
