"""`somnoflow train`."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

from somnoflow.cli import display, options
from somnoflow.cli.launching import run_job
from somnoflow.cli.terminal import figure, say, say_all, show_table, table_of

if TYPE_CHECKING:
    from somnoflow.flows.results.train import TrainResult


def command(
    store: options.StoreUrl,
    out: Annotated[
        str | None,
        Option(metavar="FILE", help="Such as mine.somnoflow. By default it stays in the store."),
    ] = None,
    cohort: options.Cohorts = None,
    tasks: Annotated[
        list[str] | None,
        Option(
            "--task",
            metavar="NAME",
            help="stages2 to stages5, or apnea-minute; by default stages3.",
        ),
    ] = None,
    model: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="A name, or an import path such as sklearn.tree:DecisionTreeClassifier; "
            "by default somnoflow.",
        ),
    ] = None,
    features: options.ModelFeatures = None,
    winner_of: Annotated[
        str | None,
        Option(metavar="RUN", help="Take the best candidate of this sweep, or of `latest`."),
    ] = None,
    folds: Annotated[
        int | None, Option(metavar="N", help="For its accuracy; 0 to skip that.")
    ] = None,
    training_only: options.TrainingOnly = None,
    store_options: options.StoreOptions = None,
    settings_file: options.SettingsFile = None,
    workers: options.Workers = None,
    dry_run: options.DryRun = False,
    verbose: options.Verbose = False,
) -> None:
    """Train a model on whole cohorts, as a file for `stage` and `apply`."""
    run_job("train", show, locals(), ["store", "cohort", "out"])


def show(result: "TrainResult") -> None:
    say(f"Trained {result.method} on {result.n_nights} nights of {result.n_people} people", "bold")
    rows = [
        {
            "task": measured.task,
            "cohort": measured.cohort,
            "protocol": measured.protocol,
            "kappa": figure(measured.kappa),
            "accuracy": figure(measured.accuracy),
            "trivial guess": figure(measured.trivial_accuracy),
        }
        for measured in result.accuracy
    ]
    if rows:
        show_table(table_of(rows))
    else:
        say("Its accuracy was not measured.")
    if result.simulated:
        display.say_simulated()
    say_all("Notes:", result.notes, "yellow")
    say(f"The model is {result.model_url}. Give it to `somnoflow stage` with --model.")
