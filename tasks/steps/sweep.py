"""Fitting a candidate on some folds, and reading the predictions back."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property

from somnoflow.evaluation.folds import Split
from somnoflow.evaluation.protocols import Protocol
from somnoflow.features.transforms import transformed_names
from somnoflow.hypnogram import TASKS, Stage
from somnoflow.models.stagers.cross_validation import Learner, fit_and_predict, with_names
from somnoflow.models.stagers.shared_work import sharing_work
from somnoflow.settings import Candidate
from somnoflow.storage import kinds
from somnoflow.storage.checkpoints import Checkpoint
from somnoflow.storage.keys import make_key
from somnoflow.storage.records import FitDetails
from somnoflow.storage.result_store import ResultStore
from somnoflow.support.deferred import pd
from somnoflow.support.registry import Package
from somnoflow.tasks.steps.model_code import ModelCode
from somnoflow.tasks.steps.night_set import CACHE_BYTES, MOST_NIGHTS_TO_SHARE, NightSet, load_nights

FIT_VERSION = 1


@dataclass(frozen=True)
class FitSpec:
    """One candidate on one task, with the splits that it is to be fitted on."""

    store_url: str
    night_set: NightSet
    candidate: Candidate
    task: str
    protocol: Protocol
    features: list[str]
    transforms: list[str]
    splits: tuple[Split, ...]
    code: ModelCode

    @property
    def packages(self) -> tuple[Package, ...]:
        return self.code.packages

    @cached_property
    def name(self) -> str:
        return f"{self.candidate.name} on {self.task}"

    @property
    def optimistic(self) -> bool:
        return self.protocol.optimistic or bool(self.candidate.stager().test_threshold())

    @property
    def outer_splits(self) -> tuple[Split, ...]:
        return tuple(split for split in self.splits if not split.inner)

    @property
    def inner_splits(self) -> tuple[Split, ...]:
        return tuple(split for split in self.splits if split.inner)

    def learner(self) -> Learner:
        names = transformed_names(self.features, self.transforms)
        return Learner(self.code.stager(self.candidate), names, self.task, self.night_set.seed)

    def key(self, split: Split) -> str:
        epochs = None
        if set(split.train) & set(split.test):
            # Nights are on both sides, so the protocol and the fold tell which epochs are where.
            epochs = [asdict(self.protocol), split.fold]
        return make_key(
            version=FIT_VERSION,
            design=self.night_set.key,
            model=self.candidate.model,
            parameters=self.candidate.stager().model_dump(),
            task=self.task,
            features=self.features,
            transforms=self.transforms,
            sides=[split.train, split.test],
            epochs=epochs,
            **self.code.key_inputs(),
        )


def fit_splits(spec: FitSpec) -> None:
    """Each split's predictions are stored as soon as they are there."""
    from somnoflow.storage.tables import PREDICTIONS, write_table

    store = ResultStore.on_worker(spec.store_url)
    positions = {night for split in spec.splits for night in split.train + split.test}
    nights = load_nights(
        store, spec.night_set, positions, spec.features, spec.transforms, cache_bytes=CACHE_BYTES
    )
    details = FitDetails(
        model=spec.candidate.name, task=spec.task, made_from=spec.night_set.made_from
    )
    with sharing_work(CACHE_BYTES if len(positions) <= MOST_NIGHTS_TO_SHARE else 0):
        for split in spec.splits:
            checkpoint = Checkpoint(store, spec.key(split))
            predictions = fit_and_predict(spec.learner(), nights, split, spec.protocol, checkpoint)
            draft = store.draft(kinds.FITS, spec.key(split))
            write_table(draft, PREDICTIONS, predictions)
            draft.commit(details)
            checkpoint.remove()


def read_split(store: ResultStore, fit: FitSpec, split: Split) -> pd.DataFrame:
    """What `fit_and_predict` gave, after a column `fold`."""
    from somnoflow.storage.tables import PREDICTIONS, read_table

    predictions = read_table(store, store.get(kinds.FITS, fit.key(split)), PREDICTIONS)
    predictions.insert(0, "fold", split.fold)
    return predictions


def read_predictions(
    store: ResultStore, fit: FitSpec, splits: Sequence[Split], categorical: bool = False
) -> pd.DataFrame:
    """The splits' predictions, by night. `categorical` text takes a tenth of the memory."""
    parts = [read_split(store, fit, split) for split in splits]
    if categorical:
        labels = pd.CategoricalDtype(sorted({*map(str, Stage), *TASKS[fit.task]}))
        text_columns = dict.fromkeys(("stage", "truth", "predicted"), labels)
        parts = [part.astype(text_columns) for part in parts]
    return with_names(pd.concat(parts), fit.night_set.nights, categorical)
