"""The commands that train a model on a stored cohort, and apply one to it."""

from typing import Annotated

from typer import Option

from somnoflow.cli import options
from somnoflow.cli.launching import run_job


def train(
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
    model: Annotated[str | None, Option(metavar="NAME", help="By default somnoflow.")] = None,
    features: options.ModelFeatures = None,
    winner_of: Annotated[
        str | None,
        Option(metavar="RUN", help="Take the best candidate of this sweep, or of `latest`."),
    ] = None,
    folds: Annotated[
        int | None, Option(metavar="N", help="For its accuracy; 0 to skip that.")
    ] = None,
    settings_file: options.SettingsFile = None,
    workers: options.Workers = None,
    verbose: options.Verbose = False,
) -> None:
    """Train a model on whole cohorts, as a file for `stage` and `apply`."""
    settings = options.build_settings(locals(), "train")
    run_job("train", verbose, store=store, cohort=cohort, out=out, settings=settings)


def apply(
    store: options.StoreUrl,
    cohort: options.Cohorts = None,
    classes: options.Classes = None,
    models: options.ModelFiles = None,
    assume_rest: options.AssumeRest = False,
    settings_file: options.SettingsFile = None,
    workers: options.Workers = None,
    verbose: options.Verbose = False,
) -> None:
    """Stage stored cohorts with a trained model."""
    settings = options.build_settings(locals(), "apply")
    run_job("apply", verbose, store=store, cohort=cohort, settings=settings)
