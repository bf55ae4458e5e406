"""What every step's argument has, and how a failed step is reported."""

from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

from somnoflow.support.registry import Package


class StepSpec(Protocol):
    """The one argument of a step."""

    @property
    def name(self) -> str:
        """In messages, and in Prefect's UI."""

    @property
    def packages(self) -> tuple[Package, ...]:
        """The plugins that its worker must have."""


Spec = TypeVar("Spec", bound=StepSpec)


@dataclass(frozen=True)
class Failure(Generic[Spec]):
    spec: Spec
    error: BaseException
    cause: str
    """One line for the user, which names the spec."""
