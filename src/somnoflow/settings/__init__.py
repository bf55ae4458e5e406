"""The one settings model, behind the YAML file, the command line and Prefect's form."""

from somnoflow.settings.buckets import BucketSettings, S3Settings
from somnoflow.settings.candidate import Candidate
from somnoflow.settings.cluster import ClusterSettings
from somnoflow.settings.events import EventSettings
from somnoflow.settings.individualize import IndividualizeSettings
from somnoflow.settings.ingest import IngestSettings, Limits
from somnoflow.settings.section import Section
from somnoflow.settings.sweep import SweepSettings
from somnoflow.settings.trained import ApplySettings, TrainSettings

__all__ = [
    "ApplySettings",
    "BucketSettings",
    "Candidate",
    "ClusterSettings",
    "EventSettings",
    "IndividualizeSettings",
    "IngestSettings",
    "Limits",
    "S3Settings",
    "Settings",
    "SweepSettings",
    "TrainSettings",
]


# A flow takes only its own sections, so that its form shows no others.
class IngestJobSettings(Section):
    ingest: IngestSettings = IngestSettings()
    cluster: ClusterSettings = ClusterSettings()
    buckets: BucketSettings = BucketSettings()


class SweepJobSettings(Section):
    sweep: SweepSettings = SweepSettings()
    cluster: ClusterSettings = ClusterSettings()
    buckets: BucketSettings = BucketSettings()


class IndividualizeJobSettings(Section):
    individualize: IndividualizeSettings = IndividualizeSettings()
    cluster: ClusterSettings = ClusterSettings()
    buckets: BucketSettings = BucketSettings()


class EventJobSettings(Section):
    events: EventSettings = EventSettings()
    cluster: ClusterSettings = ClusterSettings()
    buckets: BucketSettings = BucketSettings()


class TrainJobSettings(Section):
    train: TrainSettings = TrainSettings()
    cluster: ClusterSettings = ClusterSettings()
    buckets: BucketSettings = BucketSettings()


class ApplyJobSettings(Section):
    apply: ApplySettings = ApplySettings()
    cluster: ClusterSettings = ClusterSettings()
    buckets: BucketSettings = BucketSettings()


class RunJobSettings(Section):
    ingest: IngestSettings = IngestSettings()
    sweep: SweepSettings = SweepSettings()
    cluster: ClusterSettings = ClusterSettings()
    buckets: BucketSettings = BucketSettings()


class ReprocessJobSettings(Section):
    ingest: IngestSettings = IngestSettings()
    sweep: SweepSettings = SweepSettings()
    apply: ApplySettings = ApplySettings()
    cluster: ClusterSettings = ClusterSettings()
    buckets: BucketSettings = BucketSettings()


class Settings(
    ApplyJobSettings,
    TrainJobSettings,
    EventJobSettings,
    IndividualizeJobSettings,
    SweepJobSettings,
    IngestJobSettings,
    RunJobSettings,
    ReprocessJobSettings,
):
    """Everything but the source, the store and the cohort's name. Every flow takes it."""
