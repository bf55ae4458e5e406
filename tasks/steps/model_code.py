"""The version of a model that is not built in, for the cache keys and for checking workers."""

from dataclasses import dataclass

from somnoflow.errors import MissingPackageError
from somnoflow.models.stagers.stager import Stager
from somnoflow.settings import Candidate
from somnoflow.storage.keys import package_versions
from somnoflow.support.registry import Package


@dataclass(frozen=True)
class ModelCode:
    """As the flow's process has it. A built-in model has neither field."""

    packages: tuple[Package, ...]
    source_digest: str | None
    """For a module that belongs to no package."""

    @classmethod
    def of(cls, candidate: Candidate) -> "ModelCode":
        return cls(candidate.packages(), candidate.source_digest())

    def key_inputs(self) -> dict[str, list[str]]:
        if self.source_digest:
            return {"source": [self.source_digest]}
        return package_versions(self.packages)

    def stager(self, candidate: Candidate) -> Stager:
        """The unfitted model, on a worker. Its task has checked the packages."""
        if self.source_digest and candidate.source_digest() != self.source_digest:
            raise MissingPackageError(
                f"this worker's copy of {candidate.model} differs from the one that the run was "
                "planned with. Give every worker the same file."
            )
        return candidate.stager()
