"""The one settings model, behind the YAML file, the command line and Prefect's form."""

from somnoflow.settings.cluster import ClusterSettings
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


class JobSettings(Section):
    """A flow takes only its own sections, so that its form shows no others."""

    cluster: ClusterSettings = ClusterSettings()


class IngestJobSettings(JobSettings):
    ingest: IngestSettings = IngestSettings()


class SweepJobSettings(JobSettings):
    sweep: SweepSettings = SweepSettings()


class IndividualizeJobSettings(JobSettings):
    individualize: IndividualizeSettings = IndividualizeSettings()


class EventJobSettings(JobSettings):
    events: EventSettings = EventSettings()


class TrainJobSettings(JobSettings):
    train: TrainSettings = TrainSettings()


class ApplyJobSettings(JobSettings):
    apply: ApplySettings = ApplySettings()


class RunJobSettings(SweepJobSettings, IngestJobSettings):
    pass


class Settings(
    ApplyJobSettings, TrainJobSettings, EventJobSettings, IndividualizeJobSettings, RunJobSettings
):
    """Everything but the source, the store and the cohort's name. Every flow takes it."""
