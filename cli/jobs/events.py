"""`somnoflow events`."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

from somnoflow.cli import display, options
from somnoflow.cli.launching import run_job
from somnoflow.cli.terminal import figure, say, say_all, show_table, table_of

if TYPE_CHECKING:
    from somnoflow.flows.results.events import EventsResult


def command(
    store: options.StoreUrl,
    cohort: options.Cohorts = None,
    types: Annotated[
        list[str] | None,
        Option(
            "--type",
            metavar="NAME",
            help="apnea, hypopnea, apnea-or-hypopnea, desaturation, limb-movement, eye-movement, "
            "snore or apnea-minute; by default all. Repeatable.",
        ),
    ] = None,
    models: Annotated[
        list[str] | None,
        Option(
            "--model",
            metavar="NAME",
            help="somnoflow, somnoflow-transfer, somnoflow-cycles, hmm-templates or hmm-gaussian; "
            "by default all. Repeatable.",
        ),
    ] = None,
    protocol: Annotated[
        str | None, Option(metavar="NAME", help="people, cohorts or within-night.")
    ] = None,
    test_cohorts: Annotated[
        list[str] | None,
        Option("--test-cohort", metavar="NAME", help="Train on the other cohorts. Repeatable."),
    ] = None,
    store_options: options.StoreOptions = None,
    settings_file: options.SettingsFile = None,
    workers: options.Workers = None,
    dry_run: options.DryRun = False,
    verbose: options.Verbose = False,
) -> None:
    """Detect sleep events, and score the detectors where events were scored."""
    if test_cohorts and not protocol:
        protocol = "cohorts"
    cohort = [*(cohort or ()), *(test_cohorts or ())]
    run_job("events", show, locals(), ["store", "cohort"])


def show(result: "EventsResult") -> None:
    say(f"Events in {result.n_recordings} recordings", "bold")
    scores = {(row.model, row.task, row.cohort): row for row in result.leaderboard}
    rows = []
    for found in result.found:
        score = scores.get((found.model, found.task, found.cohort))
        rows.append(
            {
                "type": found.task,
                "model": display.marked(found.model, found.optimistic),
                "cohort": found.cohort,
                "nights": str(found.nights),
                "mean index": f"{figure(found.index, '.1f')}{found.unit}",
                "accuracy": figure(score.accuracy, ".1%") if score else "",
                "trivial guess": figure(score.trivial_accuracy, ".1%") if score else "",
                "kappa": figure(score.kappa, ".2f") if score else "",
                "event F1": figure(score.event_f1, ".2f") if score else "",
            }
        )
    show_table(table_of(rows))
    if scores:
        say("Accuracy and kappa are per 3 s segment, or per minute, at the real prevalence.")
    if any(found.optimistic for found in result.found):
        display.say_optimistic("trained on the other half of the same night.")
    if result.simulated:
        display.say_simulated()
    say_all("Notes:", result.notes, "yellow")
    display.say_failures("Recordings and detectors", result.failures)
    display.say_results(display.urls_of(result, "events", "indices", "metrics", "summary"))
