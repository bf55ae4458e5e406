"""The jobs' deployments, served from an installed package with no work pool."""

from collections.abc import Sequence
from dataclasses import dataclass

from prefect import serve
from prefect.deployments.runner import RunnerDeployment
from prefect.schedules import Cron, Schedule
from prefect.types.entrypoint import EntrypointType

from somnoflow.errors import SettingsError, unknown_name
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


def deployments(
    defaults: Defaults, cron: str, timezone: str, names: Sequence[str] = ()
) -> list[RunnerDeployment]:
    """Those with these names. By default all, but for the scheduled ones if there is no source."""
    check_dataset(defaults.dataset)
    jobs = _chosen_jobs(names, has_source=bool(defaults.source))
    try:
        schedule = Cron(cron, timezone=timezone)
        return [_deployment(job, defaults, schedule) for job in jobs]
    except ValueError as error:
        raise SettingsError(
            f"cannot schedule {cron!r} in {timezone}. Check --cron and --timezone."
        ) from error


def _chosen_jobs(names: Sequence[str], has_source: bool) -> list[Job]:
    jobs = {job.deployment: job for job in JOBS.values() if job.deployment}
    if not names:
        return [job for job in jobs.values() if has_source or not job.scheduled]
    for name in names:
        if name not in jobs:
            raise SettingsError(unknown_name("deployment", name, jobs))
        if jobs[name].scheduled and not has_source:
            raise SettingsError(f"the deployment {name} needs recordings. Give --source.")
    chosen = [job for name, job in jobs.items() if name in names]
    if has_source and not any(job.scheduled for job in chosen):
        raise SettingsError("only the deployment nightly uses --source. Add it, or give no source.")
    return chosen


def serve_all(made: list[RunnerDeployment]) -> None:
    serve(*made, limit=len(made))


def _deployment(job: Job, defaults: Defaults, schedule: Schedule) -> RunnerDeployment:
    flow = job.flow()
    annotations = flow.fn.__annotations__
    parameters = {
        name: value
        for name, value in vars(defaults).items()
        if name in annotations and value is not None
    }
    sections = set(annotations["settings"].model_fields)
    parameters["settings"] = defaults.settings.model_dump(mode="json", include=sections)
    deployment = flow.to_deployment(
        str(job.deployment),
        parameters=parameters,
        entrypoint_type=EntrypointType.MODULE_PATH,
        schedule=schedule if job.scheduled else None,
        # The flow itself sees to it that runs do not overlap. This lifts any limit on record.
        concurrency_limit=None,
    )
    assert isinstance(deployment, RunnerDeployment)  # It is a coroutine only in async code.
    deployment.entrypoint = job.entry_point
    return deployment
