"""Ways to part training from test. In the honest ones, no person is on both sides."""

import zlib
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from somnoflow.arrays import BoolArray, IntArray
from somnoflow.errors import CohortError
from somnoflow.evaluation.folds import assign_folds
from somnoflow.hypnogram import NO_CLASS

HONEST = ("people", "leave-one-person-out", "nights", "cohorts")
# For reproducing the papers only. They test on people, or even nights, that they trained on.
OPTIMISTIC = ("mixed-nights", "pooled-epochs", "within-night")
PROTOCOLS = (*HONEST, *OPTIMISTIC)
WITHIN_NIGHT_SHARE = 0.2  # Yang 2015, 4.3.2


@dataclass(frozen=True)
class NightId:
    cohort: str
    name: str
    subject: str
    """The same name in two cohorts is taken to be the same person, which errs on the safe side."""


@dataclass(frozen=True)
class Split:
    """Positions in a list of nights."""

    fold: int
    train: tuple[int, ...]
    test: tuple[int, ...]
    inner: bool = False
    """It lies within that fold's training nights, and serves to choose the sweep's winner."""

    def among(self, nights: Collection[int]) -> "Split":
        train, test = (tuple(at for at in side if at in nights) for side in (self.train, self.test))
        return Split(self.fold, train, test, self.inner)


@dataclass(frozen=True)
class Protocol:
    name: str
    folds: int
    nights_out: int
    test_cohorts: tuple[str, ...]
    seed: int

    @property
    def optimistic(self) -> bool:
        return self.name in OPTIMISTIC

    def label(self, nights: Sequence[NightId]) -> str:
        n_people = len({night.subject for night in nights})
        return {
            "people": f"{min(self.folds, n_people)}-fold-by-person"
            if n_people > 1
            else "untrained",
            "nights": f"leave-{self.nights_out}-nights-out",
            "mixed-nights": f"leave-{self.nights_out}-nights-out-mixing-people",
            "pooled-epochs": f"{self.folds}-fold-pooled-epochs",
            "cohorts": "across-cohorts",
        }.get(self.name, self.name)

    def splits(self, nights: Sequence[NightId]) -> list[Split]:
        """With one person, the honest protocols leave nobody to train on."""
        every = tuple(range(len(nights)))
        if self.name == "pooled-epochs":
            return [Split(fold, every, every) for fold in range(self.folds)]
        if self.name == "within-night":
            return [Split(at, (at,), (at,)) for at in every]
        fold_of = self._test_folds(nights)
        splits = []
        for fold in sorted(set(fold_of) - {-1}):
            test = tuple(at for at in every if fold_of[at] == fold)
            tested = set() if self.optimistic else {nights[at].subject for at in test}
            train = (at for at in every if fold_of[at] != fold and nights[at].subject not in tested)
            splits.append(Split(fold, tuple(train), test))
        return splits

    def tested_epochs(self, labels: IntArray, name: str, fold: int) -> BoolArray | None:
        """Where a night is on both sides, its test epochs. Each class is dealt out evenly."""
        if self.name not in ("pooled-epochs", "within-night"):
            return None
        rng = np.random.default_rng([self.seed, zlib.crc32(name.encode())])
        tested = np.zeros(len(labels), dtype=bool)
        for label in np.unique(labels[labels != NO_CLASS]):
            epochs = rng.permutation(np.flatnonzero(labels == label))
            if self.name == "within-night":
                tested[epochs[max(round(WITHIN_NIGHT_SHARE * len(epochs)), 1) :]] = True
            else:
                tested[epochs[(fold + rng.integers(self.folds)) % self.folds :: self.folds]] = True
        return tested

    def _test_folds(self, nights: Sequence[NightId]) -> list[int]:
        """The fold in which each night is tested, or -1."""
        if self.name == "cohorts":
            cohorts = list(dict.fromkeys(night.cohort for night in nights))
            if len(cohorts) < 2 or set(self.test_cohorts) >= set(cohorts):
                raise CohortError(
                    "testing across cohorts needs another cohort to train on. Add one."
                )
            if self.test_cohorts:
                return [0 if night.cohort in self.test_cohorts else -1 for night in nights]
            return [cohorts.index(night.cohort) for night in nights]
        if self.name in ("nights", "mixed-nights"):
            ids = [f"{night.cohort}\n{night.name}" for night in nights]
            fold_of = assign_folds(ids, max(-(-len(ids) // self.nights_out), 2), self.seed)
            return [fold_of[one] for one in ids]
        n_folds = self.folds if self.name == "people" else len(nights)
        fold_of = assign_folds((night.subject for night in nights), n_folds, self.seed)
        return [fold_of[night.subject] for night in nights]


def inner_splits(outer: Split, nights: Sequence[NightId], n_folds: int, seed: int) -> list[Split]:
    """Folds by person within a fold's training nights; none if those are one person's."""
    fold_of = assign_folds((nights[at].subject for at in outer.train), n_folds, seed)
    return [
        Split(
            outer.fold,
            tuple(at for at in outer.train if fold_of[nights[at].subject] != fold),
            tuple(at for at in outer.train if fold_of[nights[at].subject] == fold),
            inner=True,
        )
        for fold in (sorted(set(fold_of.values())) if len(fold_of) > 1 else ())
    ]
