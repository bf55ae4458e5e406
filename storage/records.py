"""What each kind of commit record says of its result. The fields are the store's JSON format.

A field that a release adds needs a default, so that older stores still open.
"""

from collections.abc import Iterable

from pydantic import BaseModel, ConfigDict, JsonValue

from somnoflow.hypnogram import TASKS, finest_task
from somnoflow.notes import Note, Severity

_SLEEP_AND_WAKE = [stage for stages in TASKS["stages2"].values() for stage in stages]


class Record(BaseModel):
    """Fields that a later release has added are passed over."""

    model_config = ConfigDict(frozen=True, extra="ignore")


class Derived(Record):
    made_from: dict[str, list[str]]
    """Keys, by kind. `gc` keeps the result for as long as it keeps all of these."""


class WithNotes(Record):
    notes: list[str] = []
    warnings: list[str] = []
    """Those of the notes that cast doubt on the results."""

    def typed_notes(self) -> list[Note]:
        return [
            Note(text, Severity.WARNING if text in self.warnings else Severity.INFO)
            for text in self.notes
        ]


def warnings_among(notes: Iterable[Note]) -> list[str]:
    return [note.text for note in notes if note.is_warning]


class ListedChannel(Record):
    label: str
    rate_hz: float | None
    role: str | None


class SignalsDetails(WithNotes):
    duration_s: float
    clock_s: float | None = None
    """The time of day at the start. The date is never stored, as it could identify the patient."""
    channels: list[str]
    declared_duration_s: float | None
    listing: list[ListedChannel]
    simulated: bool
    model_labels: str | None = None
    """The task whose classes a stager gave probabilities for, if one did."""


class IntervalsDetails(WithNotes):
    ecg_channel: int | None
    origins: dict[str, str]


class FeaturesDetails(WithNotes):
    n_epochs: int
    stage_counts: dict[str, int]
    groups: list[str]
    """The feature sets that were computed."""
    skipped: dict[str, str]
    """The signal that each of the other sets lacks."""
    verdicts: dict[str, str]
    """Why each cohort rule that the recording breaks would exclude it."""
    origins: dict[str, str]
    """Where its beats and its breaths came from."""
    simulated: bool
    files: list[str]
    fingerprints: dict[str, str] = {}
    signals_key: str
    intervals_key: str
    model_labels: str | None = None
    """The task whose classes a stager gave probabilities for, if one did."""


class RejectionDetails(Record):
    cause: str


class Member(Record):
    """A recording's place in a cohort."""

    name: str
    subject: str
    covariates: dict[str, float]
    features_key: str


class CubeRecording(FeaturesDetails, Member):
    """A recording in a cube, after the cohort's rules for epochs."""

    first_epoch: int
    stop_epoch: int
    used_counts: dict[str, int]
    """Epochs by stage."""
    changed_by_rules: dict[str, int]

    @property
    def has_stages(self) -> bool:
        return any(stage in self.used_counts for stage in _SLEEP_AND_WAKE)

    @property
    def sleep_wake_only(self) -> bool:
        """Its scorer wrote all sleep as one stage, so it is no reference for more classes."""
        return bool(self.covariates.get("sleep_wake_only"))

    @property
    def scored_task(self) -> str:
        """The task with the most classes that its scorer told apart."""
        return "stages2" if self.sleep_wake_only else finest_task(self.stage_counts)


class Provenance(Record):
    dataset: str
    source: str
    settings: dict[str, JsonValue]


class CubeDetails(Record):
    recordings: list[CubeRecording]
    groups: list[str]
    excluded: dict[str, str]
    failures: dict[str, str]
    members: dict[str, str]
    """The key of each recording's features, even if a rule then excluded it."""
    provenance: Provenance
    same_values_as: str | None = None
    """An earlier cube with the same people, features and stages, whose fits serve this one too."""


class AssemblyDetails(Record):
    """A large cube that several tasks are writing. Another run goes on in the same folder."""

    cube_folder: str


class CubePartDetails(Record):
    """Some recordings of an assembly, whose chunks are written."""

    recordings: list[CubeRecording]
    files: list[str]


class FitDetails(Derived):
    model: str
    task: str


class VotesDetails(Derived):
    voters: list[str]


class SearchStep(Record):
    model: str
    """The method of choosing."""
    step: int
    action: str
    person: str
    size: int
    kappa: float | None = None
    distance: float | None = None


class SearchDetails(Derived):
    subsets: dict[str, list[str]]
    """The people chosen, by method."""
    steps: list[SearchStep]


class EventInputsDetails(Derived):
    duration_s: float
    spans: dict[str, int]
    """How many rows of the array `spans` each list takes."""
    scored: dict[str, int]
    """The scored events, counted by type."""
    lacking: dict[str, str]
    """Why each missing signal is missing."""
    envelopes: list[str]


class DetectionDetails(Derived):
    model: str = ""
    task: str = ""
    untrained: str | None = None
    """Why the detector could not be trained. There are no files then."""


class ModelDetails(Record):
    trained_here: bool
    """Otherwise it is a copy of a user's file, which `gc` keeps only while a run needs it."""


class StagingLabels(Record):
    model: str
    task: str
    protocol: str
    optimistic: bool


class StagingDetails(Derived):
    labels: StagingLabels
    simulated: bool
    clock_s: float | None = None
    warnings: list[str] = []


class CandidateDetails(Record):
    parameters: dict[str, JsonValue]
    features: list[str]
    transforms: list[str]


class RunExtras(Record):
    """What only some jobs record of their runs."""

    candidates: dict[str, CandidateDetails] = {}
    """Of a sweep."""
    winners: dict[str, dict[int, str]] = {}
    """Of a sweep: the nested winner, by task and fold."""
    features: list[str] = []
    transforms: list[str] = []
    gap_epochs: int | None = None
    """These three are of an individualization."""
    stagings: list[tuple[str, str, str]] = []
    """Of `apply`: each night's cohort, name and key."""


class RunDetails(RunExtras):
    job: str
    cohorts: list[str]
    cubes: list[str]
    tables: list[str]
    nights: list[tuple[str, str]]
    """The cohort and name of each recording that has results."""
    settings: dict[str, JsonValue]
    failures: dict[str, str] = {}
    libraries: dict[str, str]

    @property
    def training_only(self) -> list[str]:
        """The cohorts of a sweep that were used for training only."""
        weights = self.settings.get("training_only")
        return list(weights) if isinstance(weights, dict) else []

    @property
    def model_keys(self) -> list[str]:
        """The user's models that an `apply` run used."""
        keys = self.settings.get("model_keys")
        return [str(key) for key in keys] if isinstance(keys, list) else []
