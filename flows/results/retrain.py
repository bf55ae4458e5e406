"""The result of `retrain`, and publishing it."""

from dataclasses import dataclass, replace

from somnoflow.flows.plans.retrain import SHIPPED_DESIGN, RetrainPlan
from somnoflow.flows.results.base import FlowResult
from somnoflow.flows.results.ingest import IngestResult, publish_ingest
from somnoflow.flows.results.markdown import Artifact
from somnoflow.flows.results.sweep import SweepResult, publish_sweep
from somnoflow.flows.results.train import TrainResult, publish_train
from somnoflow.models.files.measuring import measure_stages
from somnoflow.models.files.model import Figure
from somnoflow.storage import open_store
from somnoflow.storage.tables import PREDICTIONS


@dataclass(frozen=True)
class RetrainResult(FlowResult):
    cohorts: list[IngestResult]
    train: TrainResult
    """Its accuracy is by person."""
    sweep: SweepResult | None
    """Across cohorts, if there are several."""
    across_cohorts: list[Figure]

    @property
    def _parts(self) -> list[FlowResult]:
        sweeps = [self.sweep] if self.sweep else []
        return [*self.cohorts, self.train, *sweeps]

    @property
    def has_failures(self) -> bool:
        return any(part.has_failures for part in self._parts)

    @property
    def with_both_protocols(self) -> TrainResult:
        return replace(self.train, accuracy=self.train.accuracy + self.across_cohorts)

    def log_lines(self) -> list[str]:
        return [line for part in self._parts for line in part.log_lines()]

    def artifacts(self, store_url: str) -> list[Artifact]:
        return self.with_both_protocols.artifacts(store_url)


def retrain_result(
    store_url: str, cohorts: list[IngestResult], trained: TrainResult, swept: SweepResult | None
) -> RetrainResult:
    if swept is None:
        return RetrainResult(cohorts, trained, sweep=None, across_cohorts=[])
    predictions = open_store(store_url).table(PREDICTIONS, swept.run)
    measured = measure_stages([predictions], SHIPPED_DESIGN.seed)
    return RetrainResult(cohorts, trained, swept, measured.accuracy)


def publish_retrain(plan: RetrainPlan) -> RetrainResult:
    cohorts = [publish_ingest(ingest) for ingest in plan.cohorts]
    trained = publish_train(plan.train)
    swept = publish_sweep(plan.across) if plan.across else None
    return retrain_result(plan.train.store.url, cohorts, trained, swept)
