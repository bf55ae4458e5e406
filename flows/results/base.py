"""What every flow's result can say of itself."""

from dataclasses import dataclass

from somnoflow.flows.results.markdown import Artifact


@dataclass(frozen=True)
class StoredReport:
    run: str
    url: str
    simulated: bool


class FlowResult:
    """The base of the dataclass that a flow returns."""

    @property
    def has_failures(self) -> bool:
        """Whether some recordings or models failed, though the run finished."""
        return False

    def log_lines(self) -> list[str]:
        """For Prefect's log."""
        return []

    def artifacts(self, store_url: str) -> list[Artifact]:
        """For the run's page in Prefect's UI."""
        return []

    def report(self) -> StoredReport | None:
        """Prefect's UI shows its plots, and links to it."""
        return None
