"""`somnoflow events`."""

from typing import Annotated

from typer import Option

from somnoflow.cli import options
from somnoflow.cli.launching import run_job


def events(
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
            help="somnoflow, somnoflow-cycles, hmm-templates or hmm-gaussian; by default all. "
            "Repeatable.",
        ),
    ] = None,
    protocol: Annotated[
        str | None, Option(metavar="NAME", help="people, cohorts or within-night.")
    ] = None,
    test_cohorts: Annotated[
        list[str] | None,
        Option("--test-cohort", metavar="NAME", help="Train on the other cohorts. Repeatable."),
    ] = None,
    settings_file: options.SettingsFile = None,
    workers: options.Workers = None,
    verbose: options.Verbose = False,
) -> None:
    """Detect sleep events, and score the detectors where events were scored."""
    protocol = protocol or ("cohorts" if test_cohorts else None)
    cohort = [*(cohort or ()), *(test_cohorts or ())]
    settings = options.build_settings(locals(), "events")
    run_job("events", verbose, store=store, cohort=cohort, settings=settings)
