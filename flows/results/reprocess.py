"""The result of `reprocess`."""

from dataclasses import dataclass

from somnoflow.flows.results.apply import ApplyResult
from somnoflow.flows.results.base import FlowResult, StoredReport
from somnoflow.flows.results.ingest import IngestResult
from somnoflow.flows.results.markdown import Artifact
from somnoflow.flows.results.sweep import SweepResult


@dataclass(frozen=True)
class ReprocessResult(FlowResult):
    ingest: IngestResult
    sweep: SweepResult | None
    staged: ApplyResult | None
    """In place of the sweep, for a cohort without stages."""

    @property
    def _second(self) -> FlowResult:
        return self.sweep or self.staged or FlowResult()

    @property
    def has_failures(self) -> bool:
        return self.ingest.has_failures or self._second.has_failures

    def log_lines(self) -> list[str]:
        return self.ingest.log_lines() + self._second.log_lines()

    def artifacts(self, store_url: str) -> list[Artifact]:
        return [self.ingest.changes_artifact(), *self._second.artifacts(store_url)]

    def report(self) -> StoredReport | None:
        return self._second.report()
