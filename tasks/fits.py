"""Fitting one candidate on some folds of one task. Each fold's predictions are stored at once."""

import zlib
from dataclasses import dataclass

import numpy as np
import pandas as pd

from somnoflow.arrays import FloatArray, IntArray
from somnoflow.features.transforms import transform
from somnoflow.hypnogram import NO_CLASS, TASKS, to_classes
from somnoflow.locations import Location
from somnoflow.settings import Candidate
from somnoflow.storage.keys import make_key
from somnoflow.storage.shelf import Kind, Shelf
from somnoflow.storage.tables import PREDICTIONS, write_table
from somnoflow.storage.zarr_io import open_group

FIT_VERSION = 1
_NIGHTS_PER_READ = 64
_NEEDED = ("recording", "first_epoch", "stop_epoch", "features", "stage_used")


@dataclass(frozen=True)
class Design:
    """What all candidates of a sweep share."""

    cube_key: str
    fold_of: dict[str, int]
    """The fold in which each recording is tested."""
    groups: list[str]
    transforms: list[str]
    seed: int
    shuffle_stages: bool

    @property
    def folds(self) -> list[int]:
        return sorted(set(self.fold_of.values()))


@dataclass(frozen=True)
class FitJob:
    store_url: str
    design: Design
    candidate: Candidate
    task: str
    folds: tuple[int, ...]

    @property
    def name(self) -> str:
        return f"{self.candidate.name} on {self.task}"

    def key(self, fold: int) -> str:
        return make_key(
            version=FIT_VERSION,
            design=vars(self.design),
            model=self.candidate.model,
            parameters=self.candidate.stager().model_dump(),
            task=self.task,
            fold=fold,
        )


def fit_folds(job: FitJob) -> None:
    shelf = Shelf(Location.of(job.store_url))
    nights, labels, firsts = _load(shelf, job.design, job.task)
    classes = list(TASKS[job.task])
    for fold in job.folds:
        training = [name for name in nights if job.design.fold_of[name] != fold]
        stager = job.candidate.stager().fit(
            [nights[name] for name in training],
            [labels[name] for name in training],
            len(classes),
            job.design.seed,
        )
        tables = [
            _predictions(name, firsts[name], labels[name], stager.predict_proba(night), classes)
            for name, night in nights.items()
            if job.design.fold_of[name] == fold
        ]
        draft = shelf.draft(Kind.FITS, job.key(fold))
        write_table(draft, PREDICTIONS, pd.concat(tables))
        draft.commit({"model": job.candidate.name, "task": job.task, "fold": fold})


def _load(
    shelf: Shelf, design: Design, task: str
) -> tuple[dict[str, FloatArray], dict[str, IntArray], dict[str, int]]:
    """Each night's features and labels within its window, and the window's first epoch."""
    cube = open_group(shelf, shelf.get(Kind.CUBES, design.cube_key))
    columns = np.flatnonzero(np.isin(cube["feature_set"].values.tolist(), design.groups))
    names = cube["recording"].values.tolist()
    rows = [row for row, name in enumerate(names) if name in design.fold_of]
    nights, labels, firsts = {}, {}, {}
    for first in range(0, len(rows), _NIGHTS_PER_READ):
        block = cube.isel(recording=rows[first : first + _NIGHTS_PER_READ], feature=columns)
        with shelf.location.reaching():
            parts = [block[name].values for name in _NEEDED]
        for name, start, stop, values, stages in zip(*parts, strict=True):
            firsts[name] = int(start)
            nights[name] = transform(values[start:stop], design.transforms)
            labels[name] = to_classes(np.array(stages[start:stop].tolist()), task)
            if design.shuffle_stages:
                _shuffle(labels[name], [design.seed, zlib.crc32(name.encode())])
    return nights, labels, firsts


def _shuffle(labels: IntArray, seed: list[int]) -> None:
    scored = labels != NO_CLASS
    labels[scored] = np.random.default_rng(seed).permutation(labels[scored])


def _predictions(
    name: str, first: int, labels: IntArray, probabilities: FloatArray, classes: list[str]
) -> pd.DataFrame:
    epochs = np.flatnonzero(labels != NO_CLASS)
    kept = probabilities[epochs].astype(np.float32)
    return pd.DataFrame(
        {
            "recording": name,
            "epoch": (first + epochs).astype(np.int32),
            "truth": np.array(classes)[labels[epochs]],
            "predicted": np.array(classes)[kept.argmax(axis=1)],
            **{f"p_{label}": kept[:, index] for index, label in enumerate(classes)},
        }
    )
