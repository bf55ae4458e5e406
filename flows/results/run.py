"""The result of `run`, and publishing it."""

from dataclasses import dataclass

from somnoflow.errors import CohortError
from somnoflow.flows.plans.run import RunPlan
from somnoflow.flows.results.base import FlowResult, StoredReport
from somnoflow.flows.results.ingest import IngestResult, publish_ingest
from somnoflow.flows.results.markdown import Artifact
from somnoflow.flows.results.sweep import SweepResult, publish_sweep


@dataclass(frozen=True)
class RunResult(FlowResult):
    ingest: IngestResult
    sweep: SweepResult

    @property
    def has_failures(self) -> bool:
        return self.ingest.has_failures or self.sweep.has_failures

    def log_lines(self) -> list[str]:
        return self.ingest.log_lines() + self.sweep.log_lines()

    def artifacts(self, store_url: str) -> list[Artifact]:
        return [self.ingest.changes_artifact(), *self.sweep.artifacts(store_url)]

    def report(self) -> StoredReport | None:
        return self.sweep.report()


def publish_run(plan: RunPlan) -> RunResult:
    ingested = publish_ingest(plan.ingest)
    if isinstance(plan.sweep, CohortError):
        raise plan.sweep
    return RunResult(ingested, publish_sweep(plan.sweep))
