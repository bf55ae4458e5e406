"""The jobs' deployments, served from an installed package with no work pool."""

from dataclasses import dataclass

from prefect import serve
from prefect.deployments.runner import RunnerDeployment
from prefect.schedules import Cron, Schedule
from prefect.types.entrypoint import EntrypointType

from somnoflow.errors import SettingsError
from somnoflow.flows import definitions
from somnoflow.flows.jobs import JOBS, Job
from somnoflow.io.catalogue import check_dataset
from somnoflow.settings import Settings


@dataclass(frozen=True)
class Defaults:
    """What each form in Prefect's UI is filled in with."""

    store: str
    source: str | None
    dataset: str | None
    cohort: str | None
    settings: Settings


def deployments(defaults: Defaults, cron: str, timezone: str) -> list[RunnerDeployment]:
    """Without a source, nothing is scheduled."""
    check_dataset(defaults.dataset)
    jobs = [job for job in JOBS.values() if job.deployment]
    if not defaults.source:
        jobs = [job for job in jobs if not job.scheduled]
    try:
        schedule = Cron(cron, timezone=timezone)
        return [_deployment(job, defaults, schedule) for job in jobs]
    except ValueError as error:
        raise SettingsError(
            f"cannot schedule {cron!r} in {timezone}. Check --cron and --timezone."
        ) from error


def serve_all(made: list[RunnerDeployment]) -> None:
    serve(*made, limit=len(made))


def _deployment(job: Job, defaults: Defaults, schedule: Schedule) -> RunnerDeployment:
    flow = getattr(definitions, job.flow_name)
    annotations = flow.fn.__annotations__
    parameters = {
        name: value
        for name, value in vars(defaults).items()
        if name in annotations and value is not None
    }
    sections = set(annotations["settings"].model_fields)
    parameters["settings"] = defaults.settings.model_dump(mode="json", include=sections)
    return flow.to_deployment(
        job.deployment,
        parameters=parameters,
        entrypoint_type=EntrypointType.MODULE_PATH,
        schedule=schedule if job.scheduled else None,
        # The flow itself sees to it that runs do not overlap. This lifts any limit on record.
        concurrency_limit=None,
    )
