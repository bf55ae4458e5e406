"""`somnoflow apply`."""

from typing import TYPE_CHECKING

from somnoflow.cli import display, options
from somnoflow.cli.launching import run_job
from somnoflow.cli.terminal import say

if TYPE_CHECKING:
    from somnoflow.flows.results.apply import ApplyResult


def command(
    store: options.StoreUrl,
    cohort: options.Cohorts = None,
    classes: options.Classes = None,
    models: options.ModelFiles = None,
    assume_rest: options.AssumeRest = False,
    store_options: options.StoreOptions = None,
    settings_file: options.SettingsFile = None,
    workers: options.Workers = None,
    dry_run: options.DryRun = False,
    verbose: options.Verbose = False,
) -> None:
    """Stage stored cohorts with a trained model."""
    run_job("apply", show, locals(), ["store", "cohort"])


def show(result: "ApplyResult") -> None:
    import pandas as pd

    from somnoflow.cli.stage_display import show_summaries

    models = ", ".join(f"{count} by {name}" for name, count in result.models.items())
    say(f"Staged {result.n_recordings} recordings ({result.n_computed} computed): {models}", "bold")
    if result.first_nights:
        show_summaries(pd.DataFrame(result.first_nights))
    if result.leaderboard:
        display.show_leaderboard(result.leaderboard)
    if any(row.optimistic for row in result.leaderboard):
        display.say_optimistic("the model was trained on people of these names.")
    if result.simulated:
        display.say_simulated()
    display.say_notes(result.notes, "Warnings:", the_rest="the sleep table")
    display.say_failures("Recordings", result.failures)
    tables = ("predictions", "sleep", "naps", "physiology", "apnea")
    display.say_results(display.urls_of(result, *tables))
