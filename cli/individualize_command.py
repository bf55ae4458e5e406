"""`somnoflow individualize`."""

from typing import Annotated

from typer import Option

from somnoflow.cli import options
from somnoflow.cli.launching import run_job


def individualize(
    store: options.StoreUrl,
    cohort: options.Cohorts = None,
    search: Annotated[
        str | None,
        Option(metavar="fast|exact", help="Pool one model per person, or fit every subset."),
    ] = None,
    methods: Annotated[
        list[str] | None,
        Option(
            "--method",
            metavar="NAME",
            help="oracle, calibrated, unsupervised or control; by default all. Repeatable.",
        ),
    ] = None,
    task: Annotated[str | None, Option(metavar="NAME", help="By default stages4.")] = None,
    model: Annotated[str | None, Option(metavar="NAME", help="By default binned-forest.")] = None,
    features: options.ModelFeatures = None,
    max_people: Annotated[
        int | None, Option(metavar="N", help="The largest subset; by default 10.")
    ] = None,
    settings_file: options.SettingsFile = None,
    workers: options.Workers = None,
    verbose: options.Verbose = False,
) -> None:
    """Choose each person's training people, and measure what that gains."""
    settings = options.build_settings(locals(), "individualize")
    run_job("individualize", verbose, store=store, cohort=cohort, settings=settings)
