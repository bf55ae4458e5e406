"""`somnoflow sweep`."""

from typing import TYPE_CHECKING

from somnoflow.cli import display, options
from somnoflow.cli.launching import run_job
from somnoflow.cli.terminal import say, say_all

if TYPE_CHECKING:
    from somnoflow.flows.results.sweep import SweepResult


def command(
    store: options.StoreUrl,
    cohort: options.Cohorts = None,
    sweep: options.Sweep = None,
    training_only: options.TrainingOnly = None,
    store_options: options.StoreOptions = None,
    settings_file: options.SettingsFile = None,
    workers: options.Workers = None,
    dry_run: options.DryRun = False,
    verbose: options.Verbose = False,
) -> None:
    """Cross-validate staging models on stored cohorts."""
    run_job("sweep", show, locals(), ["store", "cohort"])


def show(result: "SweepResult") -> None:
    show_scores(result)
    if result.simulated:
        display.say_simulated()
    display.say_notes(result.notes)
    display.say_failures("Models", result.failures)
    display.say_results(result_urls(result))


def show_scores(result: "SweepResult") -> None:
    from somnoflow.evaluation.winner import NESTED, SELECTION_BIAS

    reused = result.n_fits - result.n_computed
    say(f"Sweep, {result.protocol}: {result.n_computed} fits computed, {reused} reused", "bold")
    display.show_leaderboard(result.leaderboard)
    say("Kappa and accuracy are means over nights.")
    if any(row.model == NESTED for row in result.leaderboard):
        say(SELECTION_BIAS)
    if any(row.optimistic for row in result.leaderboard):
        display.say_optimistic("the test data shaped this figure. It only reproduces a paper.")
    say_all("Skipped:", result.skipped, "yellow")


def result_urls(result: "SweepResult") -> dict[str, str]:
    return display.urls_of(result, "metrics", "predictions")
