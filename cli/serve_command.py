"""`somnoflow serve`."""

from typing import Annotated

from typer import Option

from somnoflow.cli import options
from somnoflow.flows.jobs import JOBS

_NAMES = ", ".join(job.deployment for job in JOBS.values() if job.deployment)


def serve(
    store: options.StoreUrl,
    source: Annotated[
        str | None,
        Option("--source", metavar="SOURCE", help="The recordings to reprocess on the schedule."),
    ] = None,
    deployment: Annotated[
        list[str] | None,
        Option(metavar="NAME", help=f"Serve only this one, of {_NAMES}. Repeat it for more."),
    ] = None,
    dataset: options.Dataset = None,
    cohort: options.Cohort = None,
    cron: Annotated[str, Option(metavar="EXPRESSION", help="When to reprocess.")] = "0 3 * * *",
    timezone: Annotated[
        str, Option(metavar="NAME", help="Of the schedule, such as Europe/Dublin.")
    ] = "UTC",
    sweep: options.Sweep = None,
    source_options: options.SourceOptions = None,
    store_options: options.StoreOptions = None,
    settings_file: options.SettingsFile = None,
    workers: options.Workers = None,
) -> None:
    """Serve the deployments to a Prefect server, until interrupted."""
    # This zone is the schedule's. That of the recordings is `timezone` in the settings file.
    settings = options.build_settings(locals() | {"timezone": None})
    from somnoflow.flows.runtime.launch import check_server
    from somnoflow.flows.runtime.serving import Defaults, deployments, serve_all
    from somnoflow.io.sources.locations import absolute

    source_url = absolute(source) if source else None
    defaults = Defaults(absolute(store), source_url, dataset, cohort, settings)
    made = deployments(defaults, cron, timezone, deployment or [])
    check_server(required=True)
    serve_all(made)
