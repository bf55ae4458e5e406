"""`somnoflow retrain`."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

from somnoflow.cli import display, options
from somnoflow.cli.jobs import ingest, train
from somnoflow.cli.launching import run_job
from somnoflow.cli.terminal import say

if TYPE_CHECKING:
    from somnoflow.flows.results.retrain import RetrainResult


def command(
    store: options.StoreUrl,
    out: Annotated[
        str | None,
        Option(metavar="FILE", help="Such as open.somnoflow. By default it stays in the store."),
    ] = None,
    datasets: Annotated[
        list[str] | None,
        Option(
            "--dataset",
            metavar="NAME",
            help="By default cap, hmc and challenge-2018. Repeatable.",
        ),
    ] = None,
    folds: Annotated[
        int, Option(min=2, max=1000, metavar="N", help="For its accuracy by person.")
    ] = 8,
    from_bucket: Annotated[
        bool, Option("--from-bucket", help="Use PhysioNet's open bucket, and not its website.")
    ] = False,
    store_options: options.StoreOptions = None,
    settings_file: options.SettingsFile = None,
    workers: options.Workers = None,
    dry_run: options.DryRun = False,
    verbose: options.Verbose = False,
) -> None:
    """Fetch PhysioNet's open cohorts, and train the shipped stager's design on them."""
    run_job("retrain", show, locals(), ["store", "datasets", "out", "folds", "from_bucket"])


def show(result: "RetrainResult") -> None:
    for cohort in result.cohorts:
        ingest.show_cohort(cohort)
        ingest.show_excluded(cohort)
        display.say_notes(cohort.notes)
        display.say_failures("Recordings", cohort.failures)
    train.show(result.with_both_protocols)
    if result.sweep:
        say("In across-cohorts, each cohort was tested after training on the others alone.")
        display.say_failures("Models", result.sweep.failures)
