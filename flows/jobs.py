"""The registry of jobs. The command line, `serve` and `prefect.yaml` are all made from it."""

from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from prefect import Flow

    from somnoflow.flows.plans.preview import Preview
    from somnoflow.flows.results.base import FlowResult


@dataclass(frozen=True)
class Job:
    """Its flow is `NAME_flow` in `flows/NAME.py`, and its command is in `cli/jobs/NAME.py`.

    A job with a command also has `preview_NAME` in `plans/NAME.py`, and `publish_NAME` in
    `results/NAME.py`. With those two, a dry run and a run with nothing to do need no Prefect.
    """

    name: str
    deployment: str | None = None
    """Its name in Prefect's UI. Without one, it is not deployed."""
    scheduled: bool = False
    """Its deployment runs on a schedule, and needs a source."""
    has_command: bool = True
    ingests: bool = False
    """It begins by ingesting, and so makes the store if there is none."""

    @property
    def flow_name(self) -> str:
        return f"{self.name}_flow"

    @property
    def entry_point(self) -> str:
        """Where a deployment finds the flow, in this release and every later one."""
        return f"somnoflow.flows.definitions.{self.flow_name}"

    def flow(self) -> "Flow[..., FlowResult]":
        return getattr(import_module(f"somnoflow.flows.{self.name}"), self.flow_name)

    def preview(self, **parameters: Any) -> "Preview":
        module = import_module(f"somnoflow.flows.plans.{self.name}")
        return getattr(module, f"preview_{self.name}")(**parameters)

    def publish(self, finished_plan: object) -> "FlowResult":
        module = import_module(f"somnoflow.flows.results.{self.name}")
        return getattr(module, f"publish_{self.name}")(finished_plan)


JOBS = {
    job.name: job
    for job in (
        Job("run", ingests=True),
        Job("reprocess", deployment="nightly", scheduled=True, has_command=False, ingests=True),
        Job("ingest", ingests=True),
        Job("sweep", deployment="sweep"),
        Job("individualize", deployment="individualize"),
        Job("events", deployment="events"),
        Job("train", deployment="train"),
        Job("apply", deployment="staging"),
        Job("retrain", ingests=True),
    )
}
