"""Named cross-validation schemes. In the honest ones, no person is in both training and test."""

import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from somnoflow.errors import CohortError
from somnoflow.evaluation.folds import NOT_TESTED, Split, assign_folds, person_folds, splits_of
from somnoflow.hypnogram import NO_CLASS, to_classes
from somnoflow.support.arrays import BoolArray, IntArray, TextArray

HONEST = ("people", "leave-one-person-out", "nights", "cohorts")
# For reproducing the papers only. They test on people, or even nights, that they trained on.
OPTIMISTIC = ("mixed-nights", "pooled-epochs", "within-night")
PROTOCOLS = (*HONEST, *OPTIMISTIC)
WITHIN_NIGHT_SHARE = 0.2  # The part of a night that trains, in Yang 2015, 4.3.2


@dataclass(frozen=True)
class NightId:
    cohort: str
    name: str
    subject: str
    """The same name in two cohorts is taken to be the same person, which errs on the safe side."""


@dataclass(frozen=True)
class Protocol:
    name: str
    folds: int = 0
    nights_out: int = 0
    test_cohorts: tuple[str, ...] = ()
    seed: int = 0

    @property
    def optimistic(self) -> bool:
        return self.name in OPTIMISTIC

    def label(self, nights: Sequence[NightId]) -> str:
        """What the tables call it."""
        n_people = len({night.subject for night in nights})
        if self.name == "people" and n_people < 2:
            return "untrained"
        labels = {
            "people": f"{min(self.folds, n_people)}-fold-by-person",
            "nights": f"leave-{self.nights_out}-nights-out",
            "mixed-nights": f"leave-{self.nights_out}-nights-out-mixing-people",
            "pooled-epochs": f"{self.folds}-fold-pooled-epochs",
            "cohorts": "across-cohorts",
        }
        return labels.get(self.name, self.name)

    def splits(self, nights: Sequence[NightId], has_other_training: bool = False) -> list[Split]:
        """With one person, the honest protocols leave nobody to train on.

        `has_other_training` says that training-only nights will be added to every split.
        """
        every = tuple(range(len(nights)))
        subjects = [night.subject for night in nights]
        match self.name:
            case "people":
                return person_folds(subjects, self.folds, self.seed)
            case "leave-one-person-out":
                return person_folds(subjects, len(nights), self.seed)
            case "cohorts":
                if not has_other_training:
                    check_cohorts_can_be_parted(
                        [night.cohort for night in nights], self.test_cohorts
                    )
                return splits_of(self._folds_of_cohorts(nights), subjects)
            case "nights":
                return splits_of(self._folds_of_nights(nights), subjects)
            case "mixed-nights":
                as_if_strangers = [str(night) for night in every]
                return splits_of(self._folds_of_nights(nights), as_if_strangers)
            case "pooled-epochs":
                return [Split(fold, every, every) for fold in range(self.folds)]
            case "within-night":
                return [Split(night, (night,), (night,)) for night in every]
        raise ValueError(f"unknown protocol {self.name!r}")

    def tested_epochs(self, labels: IntArray, name: str, fold: int) -> BoolArray | None:
        """The test epochs of a night that is on both sides. Each class is dealt out evenly."""
        if self.name not in ("pooled-epochs", "within-night"):
            return None
        rng = seeded_by_name(self.seed, name)
        tested = np.zeros(len(labels), dtype=bool)
        for label in np.unique(labels[labels != NO_CLASS]):
            epochs = rng.permutation(np.flatnonzero(labels == label))
            if self.name == "within-night":
                n_training = max(round(WITHIN_NIGHT_SHARE * len(epochs)), 1)
                tested[epochs[n_training:]] = True
            else:
                first = (fold + rng.integers(self.folds)) % self.folds
                tested[epochs[first :: self.folds]] = True
        return tested

    def _folds_of_cohorts(self, nights: Sequence[NightId]) -> list[int]:
        cohorts = list(dict.fromkeys(night.cohort for night in nights))
        if self.test_cohorts:
            return [0 if night.cohort in self.test_cohorts else NOT_TESTED for night in nights]
        return [cohorts.index(night.cohort) for night in nights]

    def _folds_of_nights(self, nights: Sequence[NightId]) -> list[int]:
        names = [f"{night.cohort}\n{night.name}" for night in nights]
        n_folds = max(math.ceil(len(names) / self.nights_out), 2)
        fold_of = assign_folds(names, n_folds, self.seed)
        return [fold_of[name] for name in names]


def can_part_cohorts(cohorts: Sequence[str], test_cohorts: Sequence[str]) -> bool:
    return len(set(cohorts)) > 1 and not set(cohorts) <= set(test_cohorts)


def check_cohorts_can_be_parted(cohorts: Sequence[str], test_cohorts: Sequence[str]) -> None:
    if not can_part_cohorts(cohorts, test_cohorts):
        raise CohortError("testing across cohorts needs another cohort to train on. Add one.")


def shuffled_stages(stages: TextArray, seed: int, name: str) -> TextArray:
    """A night's scored stages in random order. This is the control, for which kappa is about 0."""
    scored = to_classes(stages, "stages2") != NO_CLASS
    shuffled = stages.copy()
    shuffled[scored] = seeded_by_name(seed, name).permutation(stages[scored])
    return shuffled


def seeded_by_name(seed: int, name: str) -> np.random.Generator:
    """Random numbers for one night or person, whichever others are in the run."""
    return np.random.default_rng([seed, zlib.crc32(name.encode())])
