"""The deployments of `prefect.yaml`, served from an installed package with no work pool."""

from typing import Any

from prefect import serve
from prefect.client.schemas.objects import ConcurrencyLimitConfig, ConcurrencyLimitStrategy
from prefect.deployments.runner import RunnerDeployment
from prefect.schedules import Cron
from prefect.types.entrypoint import EntrypointType

from somnoflow.datasets.catalogue import check_dataset
from somnoflow.errors import SettingsError
from somnoflow.flows import definitions
from somnoflow.settings import Settings

NIGHTLY = "nightly"
_ON_DEMAND = {
    "sweep": definitions.sweep_flow,
    "individualize": definitions.individualize_flow,
    "events": definitions.events_flow,
    "staging": definitions.apply_flow,
    "train": definitions.train_flow,
}
# A run that is due while the last is still going has nothing of its own to do.
_ONE_AT_A_TIME = ConcurrencyLimitConfig(
    limit=1, collision_strategy=ConcurrencyLimitStrategy.CANCEL_NEW
)


def deployments(
    store: str,
    source: str | None,
    dataset: str | None,
    cohort: str | None,
    settings: Settings,
    cron: str,
    timezone: str,
) -> list[RunnerDeployment]:
    """The arguments become each form's defaults. Without a source, nothing is scheduled."""
    check_dataset(dataset)
    try:
        schedule = Cron(cron, timezone=timezone)
        nightly: dict[str, Any] = {"concurrency_limit": _ONE_AT_A_TIME, "schedule": schedule}
        shared = {"store": store, "cohort": cohort}
        made = [_deployment(name, flow, shared, settings) for name, flow in _ON_DEMAND.items()]
        if source:
            own = shared | {"source": source, "dataset": dataset}
            made.insert(
                0, _deployment(NIGHTLY, definitions.reprocess_flow, own, settings, **nightly)
            )
    except ValueError as error:
        raise SettingsError(
            f"cannot schedule {cron!r} in {timezone}. Check --cron and --timezone."
        ) from error
    return made


def serve_all(made: list[RunnerDeployment]) -> None:
    serve(*made, limit=len(made))


def _deployment(
    name: str, flow: Any, given: dict[str, Any], settings: Settings, **more: Any
) -> RunnerDeployment:
    parameters = {key: value for key, value in given.items() if value is not None}
    sections = set(flow.fn.__annotations__["settings"].model_fields)
    parameters["settings"] = settings.model_dump(mode="json", include=sections)
    return flow.to_deployment(
        name, parameters=parameters, entrypoint_type=EntrypointType.MODULE_PATH, **more
    )
