"""The result of `train`, and publishing it."""

from dataclasses import dataclass

from somnoflow.flows.plans.train import TrainPlan
from somnoflow.flows.results import markdown
from somnoflow.flows.results.base import FlowResult
from somnoflow.flows.results.markdown import Artifact
from somnoflow.models.files.model import Figure
from somnoflow.storage import kinds
from somnoflow.tasks.steps.train import MODEL_FILE, stored_model


@dataclass(frozen=True)
class TrainResult(FlowResult):
    model_url: str
    method: str
    n_nights: int
    n_people: int
    simulated: bool
    accuracy: list[Figure]
    notes: list[str]

    def log_lines(self) -> list[str]:
        return self.notes

    def artifacts(self, store_url: str) -> list[Artifact]:
        paragraphs = [markdown.text(self.model_url)]
        if self.simulated:
            paragraphs.append(markdown.SIMULATED_IN_BOLD)
        paragraphs.append(markdown.table([figure.model_dump() for figure in self.accuracy]))
        return [Artifact("model", "Model", paragraphs)]


def publish_train(plan: TrainPlan) -> TrainResult:
    """Copy the stored model to where it was asked for."""
    store = plan.store
    card = plan.spec.card
    url = f"{store.url_of(store.get(kinds.MODELS, plan.spec.key))}/{MODEL_FILE}"
    if plan.target:
        plan.target.parent().write({plan.target.name: stored_model(store, plan.spec.key)})
        url = plan.target.url
    return TrainResult(
        model_url=url,
        method=card.method,
        n_nights=card.nights,
        n_people=len(card.people),
        simulated=card.simulated,
        accuracy=card.accuracy,
        notes=plan.notes,
    )
