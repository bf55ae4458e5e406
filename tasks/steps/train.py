"""Fitting one model on everybody, and storing it as a model file."""

from dataclasses import dataclass
from functools import cached_property

from somnoflow.events.cycles import CYCLES_VERSION
from somnoflow.events.detectors import train_apnea_model
from somnoflow.events.trials import EventNight
from somnoflow.models.files.archive import MODEL_FORMAT, SUFFIX, model_bytes
from somnoflow.models.files.model import Card, FeatureSettings, Model, Typical
from somnoflow.models.stagers.cross_validation import LazyNight, NightValues
from somnoflow.storage import kinds
from somnoflow.storage.checkpoints import Checkpoint
from somnoflow.storage.keys import make_key
from somnoflow.storage.records import ModelDetails
from somnoflow.storage.result_store import ResultStore
from somnoflow.support.registry import Package
from somnoflow.tasks.steps.events import DETECTION_VERSION, inputs_reader, night_key
from somnoflow.tasks.steps.night_set import CACHE_BYTES, load_nights
from somnoflow.tasks.steps.sweep import FitSpec

MODEL_FILE = f"model{SUFFIX}"


@dataclass(frozen=True)
class TrainingSpec:
    store_url: str
    card: Card
    features: FeatureSettings
    fits: tuple[FitSpec, ...] = ()
    """For stages: one for each task, with one split that trains on everybody."""
    apnea_nights: tuple[EventNight, ...] = ()
    packages: tuple[Package, ...] = ()

    @property
    def name(self) -> str:
        return self.card.name

    @cached_property
    def key(self) -> str:
        return make_key(
            versions=[MODEL_FORMAT, DETECTION_VERSION, CYCLES_VERSION],
            card=self.card.model_dump(),
            features=self.features.model_dump(),
            fits=[fit.key(fit.splits[0]) for fit in self.fits],
            apnea_nights=[night_key(night) for night in self.apnea_nights],
        )


def train_model(spec: TrainingSpec) -> None:
    store = ResultStore.on_worker(spec.store_url)
    checkpoints = [Checkpoint(store, fit.key(fit.splits[0])) for fit in spec.fits]
    if spec.apnea_nights:
        read = inputs_reader(store)
        nights = ((night.subject, read(night)) for night in spec.apnea_nights)
        apnea = train_apnea_model(nights, spec.card.seed, spec.card.method)
        model = Model(spec.card, spec.features, apnea=[apnea])
    else:
        typical = Typical.of(NightValues(_training_nights(store, spec.fits[-1], ["raw"])))
        stagers = {}
        for fit, checkpoint in zip(spec.fits, checkpoints, strict=True):
            training = _training_nights(store, fit, fit.transforms)
            stagers[fit.task] = fit.learner().fit(training, checkpoint)
        model = Model(spec.card, spec.features, stagers=stagers, typical=typical)
    save_model(store, spec.key, model_bytes(model), trained_here=True)
    for checkpoint in checkpoints:
        checkpoint.remove()


def _training_nights(store: ResultStore, fit: FitSpec, transforms: list[str]) -> list[LazyNight]:
    positions = fit.splits[0].train
    nights = load_nights(
        store, fit.night_set, positions, fit.features, transforms, cache_bytes=CACHE_BYTES
    )
    return [nights[position] for position in positions]


def save_model(store: ResultStore, key: str, content: bytes, trained_here: bool) -> None:
    draft = store.draft(kinds.MODELS, key)
    draft.write({MODEL_FILE: content})
    draft.commit(ModelDetails(trained_here=trained_here))


def stored_model(store: ResultStore, key: str) -> bytes:
    return store.read_file(store.get(kinds.MODELS, key), MODEL_FILE)
