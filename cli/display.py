"""The summary that a command ends with."""

import math
from collections.abc import Callable
from typing import Any

import pandas as pd
from rich.table import Table

from somnoflow.cli.stage_display import show_summaries
from somnoflow.cli.terminal import figure, say, say_all, show_table, table_of
from somnoflow.flows.apply import ApplyResult
from somnoflow.flows.dry_run import Plan
from somnoflow.flows.events import EventsResult
from somnoflow.flows.individualize import IndividualizeResult
from somnoflow.flows.ingest import IngestResult
from somnoflow.flows.runs import Standing, some
from somnoflow.flows.sweep import SweepResult
from somnoflow.flows.train import TrainResult
from somnoflow.report.wording import SIMULATED, interval
from somnoflow.tasks.results import NESTED

_NOTES_SHOWN = 8
_OPTIMISTIC = "* OPTIMISTIC: the test data shaped this figure. It only reproduces a paper."


def show(ingest: IngestResult | None, sweep: SweepResult | None) -> None:
    if ingest:
        say(
            f"Cohort {ingest.cohort}: {ingest.n_recordings} recordings of {ingest.n_subjects} "
            f"subjects, {ingest.n_labelled_epochs:,} labelled epochs "
            f"({ingest.n_computed} computed, {ingest.n_recordings - ingest.n_computed} reused)",
            "bold",
        )
        _say_changes(ingest.changes)
    if sweep:
        reused = sweep.n_fits - sweep.n_computed
        say(f"Sweep, {sweep.protocol}: {sweep.n_computed} fits computed, {reused} reused", "bold")
        show_table(_leaderboard(sweep.leaderboard))
        say("Kappa and accuracy are means over nights.")
        if any(row.model == NESTED for row in sweep.leaderboard):
            say(f"The best of several flatters. {NESTED} is what choosing it really gives.")
        if any(row.optimistic for row in sweep.leaderboard):
            say(_OPTIMISTIC, "bold yellow")
        say_all("Skipped:", sweep.skipped, "yellow")
    results = [result for result in (sweep, ingest) if result]
    if any(result.simulated for result in results):
        say(SIMULATED if sweep else "The data is SIMULATED.", "bold yellow")
    notes = [note for result in results for note in result.notes]
    if ingest and ingest.excluded:
        excluded = [f"{name}: {reason}" for name, reason in ingest.excluded.items()]
        say_all(f"Excluded by the rules ({len(excluded)}):", _first_few(excluded), "yellow")
    say_all("Notes:", _first_few(notes), "yellow")
    for result, what in ((ingest, "Recordings"), (sweep, "Models")):
        if result:
            say_all(f"{what} that failed:", result.failures.values(), "bold red")
    say("Results:", "bold")
    if ingest:
        say(f"  features     {ingest.cube_url}")
    if sweep:
        say(f"  metrics      {sweep.run_url}/metrics.parquet")
        say(f"  predictions  {sweep.run_url}/predictions.parquet")
        say(f"  report       {sweep.report_url}")


def show_plan(plan: Plan) -> None:
    for step in plan.steps[:1]:
        say(step, "bold")
    _say_changes(plan.changes, every=True)
    for step in plan.steps[1:]:
        say(step, "bold")
    say_all("Known to fail, and not read again:", plan.failures.values(), "bold red")
    say("This was a dry run. Nothing was written.")


def _say_changes(changes: dict[str, str], every: bool = False) -> None:
    for reason in dict.fromkeys(changes.values()):
        names = [name for name, own in changes.items() if own == reason]
        say(f"  {reason}: {', '.join(names) if every else some(names)}")


def show_individualized(result: IndividualizeResult) -> None:
    reused = result.n_people - result.n_computed
    say(
        f"Individualized {result.n_people} people: {result.n_computed} computed, {reused} reused",
        "bold",
    )
    show_table(_leaderboard(result.leaderboard))
    gains = [
        {
            "model": row.model + " *" * row.optimistic,
            "cohort": row.cohort,
            "gain in kappa": figure(row.gain, "+.3f"),
            "95 % interval": interval(row.gain_low, row.gain_high) or "",
            "people chosen": f"{row.size:.1f}",
        }
        for row in result.gains
    ]
    if gains:
        show_table(table_of(gains))
    say("Means over nights. A gain is over the generalized model, on the same epochs and labels.")
    if any(row.model == "control" for row in result.gains):
        say("control's labels are shifted in time, so its gain is what choosing alone gives.")
    if any(row.optimistic for row in result.leaderboard):
        say("* OPTIMISTIC: chosen on the very labels that it is scored on.", "bold yellow")
    if result.simulated:
        say(SIMULATED, "bold yellow")
    say_all("Notes:", result.notes, "yellow")
    say_all("Searches that failed:", result.failures.values(), "bold red")
    _say_tables(result, "metrics", "predictions", "subsets", "traces")


def show_events(result: EventsResult) -> None:
    say(f"Events in {result.n_recordings} recordings", "bold")
    scores = {(row.model, row.task, row.cohort): row for row in result.leaderboard}
    rows = []
    for one in result.found:
        score = scores.get((one.model, one.task, one.cohort))
        rows.append(
            {
                "type": one.task,
                "model": one.model + " *" * one.optimistic,
                "cohort": one.cohort,
                "nights": str(one.nights),
                "mean index": f"{figure(one.index, '.1f')}{one.unit}",
                "accuracy": figure(score.accuracy, ".1%") if score else "",
                "trivial guess": figure(score.trivial_accuracy, ".1%") if score else "",
                "kappa": figure(score.kappa, ".2f") if score else "",
                "event F1": figure(score.event_f1, ".2f") if score else "",
            }
        )
    show_table(table_of(rows))
    if scores:
        say("Accuracy and kappa are per 3 s segment, or per minute, at the real prevalence.")
    if any(one.optimistic for one in result.found):
        say("* OPTIMISTIC: trained on the other half of the same night.", "bold yellow")
    if result.simulated:
        say(SIMULATED, "bold yellow")
    say_all("Notes:", result.notes, "yellow")
    say_all("Failed:", result.failures.values(), "bold red")
    _say_tables(result, "events", "indices", "metrics", "summary")


def show_trained(result: TrainResult) -> None:
    say(f"Trained {result.method} on {result.n_nights} nights of {result.n_people} people", "bold")
    rows = [
        {"task": one.task, "cohort": one.cohort, "protocol": one.protocol}
        | {
            name: figure(math.nan if value is None else value)
            for name, value in (
                ("kappa", one.kappa),
                ("accuracy", one.accuracy),
                ("trivial guess", one.trivial_accuracy),
            )
        }
        for one in result.accuracy
    ]
    show_table(table_of(rows)) if rows else say("Its accuracy was not measured.")
    if result.simulated:
        say(SIMULATED, "bold yellow")
    say_all("Notes:", result.notes, "yellow")
    say(f"The model is {result.model_url}. Give it to `somnoflow stage` with --model.")


def show_applied(result: ApplyResult) -> None:
    models = ", ".join(f"{count} by {name}" for name, count in result.models.items())
    say(f"Staged {result.n_recordings} recordings ({result.n_computed} computed): {models}", "bold")
    if result.first_nights:
        show_summaries(pd.DataFrame(result.first_nights))
    if result.leaderboard:
        show_table(_leaderboard(result.leaderboard))
    if any(row.optimistic for row in result.leaderboard):
        say("* OPTIMISTIC: the model was trained on people of these names.", "bold yellow")
    if result.simulated:
        say(SIMULATED, "bold yellow")
    say_all("Warnings:", _first_few(result.notes, "the sleep table"), "yellow")
    say_all("Recordings that failed:", result.failures.values(), "bold red")
    _say_tables(result, "predictions", "sleep", "naps", "physiology", "apnea")


SHOW: dict[str, Callable[[Any], None]] = {
    "run": lambda result: show(result.ingest, result.sweep),
    "ingest": lambda result: show(result, None),
    "sweep": lambda result: show(None, result),
    "individualize": show_individualized,
    "events": show_events,
    "train": show_trained,
    "apply": show_applied,
}


def _say_tables(result: IndividualizeResult | EventsResult | ApplyResult, *names: str) -> None:
    say("Results:", "bold")
    for name in names:
        say(f"  {name:<12} {result.run_url}/{name}.parquet")
    say(f"  report       {result.report_url}")


def _first_few(lines: list[str], place: str = "open_store(URL).notes(COHORT)") -> list[str]:
    hidden = len(lines) - _NOTES_SHOWN
    more = [f"... and {hidden} more: see {place}."]
    return lines if hidden <= 1 else lines[:_NOTES_SHOWN] + more


def _leaderboard(standings: list[Standing]) -> Table:
    return table_of(
        [
            {
                "model": row.model + " *" * row.optimistic,
                "task": row.task,
                "cohort": row.cohort,
                "kappa": figure(row.kappa),
                "95 % interval": interval(row.kappa_low, row.kappa_high) or "",
                "accuracy": f"{row.accuracy:.1%}",
                "trivial guess": figure(row.trivial_accuracy, ".1%"),
                "nights": str(row.nights),
                "paper": ""
                if math.isnan(row.paper_kappa)
                else f"{row.paper_kappa:.2f} {row.reference}",
            }
            for row in standings
        ]
    )
