"""The one settings model, behind the YAML file, the command line and Prefect's form."""

from typing import Annotated

from pydantic import Field

from somnoflow.settings.events import EventSettings
from somnoflow.settings.individualize import IndividualizeSettings
from somnoflow.settings.ingest import IngestSettings, Limits
from somnoflow.settings.section import Section
from somnoflow.settings.sweep import Candidate, SweepSettings
from somnoflow.settings.trained import ApplySettings, TrainSettings

__all__ = [
    "ApplySettings",
    "Candidate",
    "ClusterSettings",
    "EventSettings",
    "IndividualizeSettings",
    "IngestSettings",
    "Limits",
    "Settings",
    "SweepSettings",
    "TrainSettings",
]


class ClusterSettings(Section):
    """Where the work runs."""

    workers: Annotated[int, Field(ge=1)] | None = None
    """Processes in the local Dask cluster. By default one per core, as far as memory allows."""
    address: str | None = None
    """A running Dask scheduler to use instead, such as tcp://scheduler:8786."""


class Settings(Section):
    """Everything but the source, the store and the cohort's name."""

    ingest: IngestSettings = IngestSettings()
    sweep: SweepSettings = SweepSettings()
    individualize: IndividualizeSettings = IndividualizeSettings()
    events: EventSettings = EventSettings()
    train: TrainSettings = TrainSettings()
    apply: ApplySettings = ApplySettings()
    cluster: ClusterSettings = ClusterSettings()
