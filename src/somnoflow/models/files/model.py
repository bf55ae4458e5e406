"""A trained model: what was fitted, the settings of its features, and its card."""

import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from pydantic import BaseModel

from somnoflow.evaluation.summary_agreement import Agreement
from somnoflow.evaluation.summary_errors import SummaryErrors
from somnoflow.events.heartbeat import ApneaModel
from somnoflow.features import windows
from somnoflow.models.stagers.rest_detector import RestDetector
from somnoflow.models.stagers.stager import Scaler, Stager
from somnoflow.support.arrays import FloatArray

# A night is unlike the training nights if its distance from their mean is over this many times
# that of the farthest of them, and also over this many standard deviations.
_FAR_MARGIN = 1.15
_LEAST_FAR = 1.5


ONE_READING_A_MINUTE = "-one-reading-a-minute"
"""Ends a protocol, or a task of `Card.errors`, that is for a heart rate read once a minute."""


class Figure(BaseModel):
    """A measured accuracy. For stages, kappa is a mean over nights; for apnea it is pooled."""

    task: str
    protocol: str
    cohort: str
    nights: int
    kappa: float | None
    accuracy: float | None
    low: float | None
    high: float | None
    """The 95 % confidence interval of kappa; or, for apnea, of accuracy."""
    trivial_accuracy: float | None = None
    """The accuracy of always giving the cohort's commonest class."""


class SummaryFigure(Agreement):
    """How well one figure of a night's summary, and its interval, agreed with the scorer's."""

    task: str
    protocol: str
    coverage: float | None = None
    """The share of nights whose 90 % interval held the scorer's value."""
    width: float | None = None
    """The mean width of those intervals."""


class Check(BaseModel):
    """One measurement of a rest detector's performance."""

    measure: str
    protocol: str
    cohort: str
    people: int
    value: float
    without_detector: float | None
    """The same measure when all of the recording is taken for rest."""


class TrainingOnlyCohort(BaseModel):
    """A cohort that was used for training only, and counts in none of the model's figures."""

    cohort: str
    weight: float
    nights: int
    model_labelled_nights: int
    labelled_by: str | None = None
    """The model that made their labels."""

    def __str__(self) -> str:
        text = (
            f"{self.cohort} was used for training only, with {self.nights} nights "
            f"at a weight of {self.weight:g}"
        )
        if not self.model_labelled_nights:
            return f"{text}."
        source = self.labelled_by or "a model that was not named (see --labelled-by)"
        share = "They" if self.model_labelled_nights == self.nights else self.model_labelled_nights
        return f"{text}. {share} were model-labelled, by {source.rstrip('.')}."


class Card(BaseModel):
    """A model card: what a model was trained on, how accurate it was, and its limits."""

    name: str
    method: str
    trained_on: list[str] = []
    nights: int = 0
    people: list[str] = []
    """Hashes of the subjects' names, so that a score on one of them can be marked optimistic."""
    recordings: list[str] = []
    """Hashes of the recordings' file names, for the same purpose."""
    simulated: bool = False
    seed: int = 0
    accuracy: list[Figure] = []
    agreement: list[SummaryFigure] = []
    checks: list[Check] = []
    errors: dict[str, SummaryErrors] = {}
    """By task: what the intervals of a night's summary are made from."""
    limits: list[str] = []
    training_only: list[TrainingOnlyCohort] = []
    accuracy_by_people: dict[str, list[Figure]] = {}
    """Apart for the people whom the design was chosen on, and for those who were set aside."""
    checks_by_people: dict[str, list[Check]] = {}
    """Likewise."""

    def may_know(self, *names: str) -> bool:
        """Whether a subject or recording by one of these names may have been trained on."""
        spellings = set()
        for name in names:
            without_folder = name.rpartition("/")[2]
            identifiers = re.findall(r"[^\W\d_]+\d+", name)  # Letters and then digits: slp01.
            spellings.update([name, without_folder, *identifiers])
        trained_on = {*self.people, *self.recordings}
        return any(digest(spelling) in trained_on for spelling in spellings)


class FeatureSettings(BaseModel):
    """How to compute a night's features as they were computed for training."""

    names: list[str]
    transforms: list[str]
    versions: dict[str, int | str]
    """The `group_version` of each feature set."""
    required: list[str]
    """The sets that every training night had."""
    beat_detector: str = "default"
    breath_detector: str = "default"


@dataclass(frozen=True)
class Typical:
    """The range of the training nights' features, for warning of a night that is unlike them."""

    scaler: Scaler
    limit: float
    """The greatest distance that is still typical, in standard deviations."""

    @classmethod
    def of(cls, nights: Sequence[FloatArray]) -> "Typical":
        step = max(len(nights) // 20, 1)
        # Without the copy, each slice would keep its whole night in memory.
        scaler = Scaler.of(np.concatenate([night[::step].copy() for night in nights]))
        farthest = max(_distance(scaler, night) for night in nights)
        return cls(scaler, max(_FAR_MARGIN * farthest, _LEAST_FAR))

    def is_far(self, night: FloatArray) -> bool:
        return _distance(self.scaler, night) > self.limit


@dataclass(frozen=True)
class Model:
    """What a model file holds: stagers, apnea models or a rest detector."""

    card: Card
    features: FeatureSettings
    stagers: dict[str, Stager] = field(default_factory=dict)
    """By task."""
    apnea: list[ApneaModel] = field(default_factory=list)
    """Their log odds are averaged."""
    typical: Typical | None = None
    rest: RestDetector | None = None


def digest(name: str) -> str:
    """A short hash of a name, so that a card can recognise it without showing it."""
    return hashlib.sha256(name.casefold().encode(errors="replace")).hexdigest()[:12]


def _distance(scaler: Scaler, night: FloatArray) -> float:
    """The root mean square of the night's medians, in the training standard deviations."""
    return float(np.sqrt(np.mean(scaler(windows.median(night.T)) ** 2)))
