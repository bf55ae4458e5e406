"""Fitting one candidate on some splits of one task. Each split's predictions are stored at once."""

import zlib
from collections.abc import Collection
from dataclasses import asdict, dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from somnoflow.arrays import FloatArray, TextArray
from somnoflow.cohort.epoch_rules import select_epochs
from somnoflow.evaluation.protocols import NightId, Protocol, Split
from somnoflow.features.transforms import transform
from somnoflow.hypnogram import NO_CLASS, TASKS, Stage, to_classes
from somnoflow.locations import Location
from somnoflow.settings import Candidate
from somnoflow.staging.stager import Training
from somnoflow.storage.keys import make_key
from somnoflow.storage.shelf import Kind, Shelf
from somnoflow.storage.tables import PREDICTIONS, write_table
from somnoflow.storage.zarr_io import open_group

FIT_VERSION = 1
_NIGHTS_PER_READ = 64
_NEEDED = ("first_epoch", "stop_epoch", "features", "stage_used")


@dataclass(frozen=True)
class Design:
    """What all candidates of a sweep share."""

    cubes: dict[str, str]
    """Keys, by cohort."""
    nights: tuple[NightId, ...]
    rules: list[str]
    seed: int
    shuffle_stages: bool

    @cached_property
    def key(self) -> str:
        return make_key(**asdict(self))


@dataclass(frozen=True)
class FitJob:
    store_url: str
    design: Design
    candidate: Candidate
    task: str
    protocol: Protocol
    features: list[str]
    transforms: list[str]
    splits: tuple[Split, ...]

    @property
    def name(self) -> str:
        return f"{self.candidate.name} on {self.task}"

    @property
    def optimistic(self) -> bool:
        return self.protocol.optimistic or bool(self.candidate.stager().test_threshold())

    def key(self, split: Split) -> str:
        return make_key(
            version=FIT_VERSION,
            design=self.design.key,
            model=self.candidate.model,
            parameters=self.candidate.stager().model_dump(),
            task=self.task,
            features=self.features,
            transforms=self.transforms,
            sides=[split.train, split.test],
            # Where nights are on both sides, the protocol and the fold tell which epochs are where.
            epochs=[asdict(self.protocol), split.fold]
            if set(split.train) & set(split.test)
            else None,
        )


@dataclass(frozen=True)
class LoadedNight:
    first: int
    """The epoch at which its window begins."""
    values: FloatArray
    stages: TextArray


def fit_splits(job: FitJob) -> None:
    shelf = Shelf(Location.of(job.store_url))
    nights = _load(shelf, job, {at for split in job.splits for at in split.train + split.test})
    for split in job.splits:
        draft = shelf.draft(Kind.FITS, job.key(split))
        write_table(draft, PREDICTIONS, _fit_and_predict(job, split, nights))
        draft.commit({"model": job.candidate.name, "task": job.task})


def _fit_and_predict(job: FitJob, split: Split, nights: dict[int, LoadedNight]) -> pd.DataFrame:
    ids, classes = job.design.nights, np.array(list(TASKS[job.task]))
    labels = {at: to_classes(nights[at].stages, job.task) for at in split.test}
    tested = {
        at: job.protocol.tested_epochs(labels[at], ids[at].name, split.fold) for at in split.test
    }
    stages = []
    for at in split.train:
        hidden = tested.get(at)
        stages.append(
            nights[at].stages
            if hidden is None
            else np.where(hidden, Stage.UNSCORED.value, nights[at].stages)
        )
    names = [
        name if recipe == "raw" else f"{name}:{recipe}"
        for recipe in job.transforms
        for name in job.features
    ]
    training = Training(
        [nights[at].values for at in split.train],
        stages,
        [ids[at].subject for at in split.train],
        names,
        job.task,
        job.design.seed,
    )
    # Trained within a night that has one class, there is nothing to learn and nothing to score.
    trivial = (
        job.protocol.name == "within-night" and len(set(labels[split.test[0]]) - {NO_CLASS}) < 2
    )
    stager = None if trivial else job.candidate.stager().fit(training)
    tables = []
    for at in split.test:
        probabilities = (
            stager.predict_proba(nights[at].values) if stager else np.eye(len(classes))[labels[at]]
        )
        predicted = stager.decide(probabilities) if stager else labels[at]
        some = tested[at]
        rows = np.flatnonzero(labels[at] != NO_CLASS if some is None else some)
        columns = {
            "night": at,
            "epoch": (nights[at].first + rows).astype(np.int32),
            "stage": nights[at].stages[rows],
            "truth": classes[labels[at][rows]],
            "predicted": classes[predicted[rows]],
        }
        odds = probabilities[rows].astype(np.float32).T
        tables.append(
            pd.DataFrame(columns | {f"p_{name}": p for name, p in zip(classes, odds, strict=True)})
        )
    return pd.concat(tables)


def _load(shelf: Shelf, job: FitJob, wanted: Collection[int]) -> dict[int, LoadedNight]:
    design, loaded = job.design, {}
    for cohort, key in design.cubes.items():
        places = [at for at in sorted(wanted) if design.nights[at].cohort == cohort]
        cube = open_group(shelf, shelf.get(Kind.CUBES, key))
        stored = set(cube["feature"].values.tolist())
        columns = [index for index, name in enumerate(job.features) if name in stored]
        cube = cube.sel(feature=[job.features[index] for index in columns])
        for first in range(0, len(places), _NIGHTS_PER_READ):
            some = places[first : first + _NIGHTS_PER_READ]
            block = cube.sel(recording=[design.nights[at].name for at in some])
            with shelf.location.reaching():
                parts = [block[name].values for name in _NEEDED]
            for at, start, stop, values, stages in zip(some, *parts, strict=True):
                used = select_epochs(stages[start:stop], design.rules)
                window = np.full((used.stop - used.first, len(job.features)), np.nan, np.float32)
                window[:, columns] = values[start + used.first : start + used.stop]
                stages = used.stages[used.first : used.stop]
                if design.shuffle_stages:
                    _shuffle(stages, [design.seed, zlib.crc32(design.nights[at].name.encode())])
                loaded[at] = LoadedNight(
                    int(start) + used.first, transform(window, job.transforms), stages
                )
    return loaded


def _shuffle(stages: TextArray, seed: list[int]) -> None:
    scored = to_classes(stages, "stages2") != NO_CLASS
    stages[scored] = np.random.default_rng(seed).permutation(stages[scored])
