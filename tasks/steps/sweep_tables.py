"""From a sweep's stored fits to its run's tables, with one model's predictions in memory at a time.

On a large cohort each model is scored by a task of its own, which stores its share of the tables.
The task that writes the run scores whichever models have not been.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from somnoflow.evaluation.tables import (
    MODEL_TABLES,
    Labels,
    ModelPredictions,
    Rivals,
    concatenated,
    joined_tables,
    model_tables,
)
from somnoflow.evaluation.winner import NESTED, kappa_by_night, nested_winners
from somnoflow.hypnogram import TASKS
from somnoflow.models.stagers.cross_validation import thresholded_on_test
from somnoflow.storage import kinds
from somnoflow.storage.keys import make_key
from somnoflow.storage.records import CandidateDetails, FitDetails, RunExtras
from somnoflow.storage.result_store import ResultStore
from somnoflow.support.deferred import pd
from somnoflow.support.registry import Package
from somnoflow.tasks.steps.night_set import NightSet
from somnoflow.tasks.steps.run_tables import RunContent, RunSpec, TableInParts
from somnoflow.tasks.steps.sweep import FitSpec, read_predictions, read_split

RUN_VERSION = 5
_INNER_KAPPAS = "inner_kappas"
_ROWS_PER_PART = 500_000


class Scores:
    """Models' shares of a run's tables. Each is read from the store if it is there, and once."""

    def __init__(self, store: ResultStore) -> None:
        self.store = store
        self._by_key: dict[str, dict[str, pd.DataFrame]] = {}

    def of(self, spec: ScoreSpec) -> dict[str, pd.DataFrame]:
        from somnoflow.storage.tables import read_table

        if spec.key not in self._by_key:
            commit = self.store.find(kinds.FITS, spec.key)
            if commit:
                names = (*MODEL_TABLES, _INNER_KAPPAS)
                tables = {name: read_table(self.store, commit, name) for name in names}
            else:
                tables = spec.score(self)
            self._by_key[spec.key] = tables
        return self._by_key[spec.key]


class ScoreSpec(ABC):
    """A model of a sweep's tables, on one task."""

    fit: FitSpec
    """Its fit. The nested winner has its first contestant's, for the nights and the protocol."""

    @property
    @abstractmethod
    def labels(self) -> Labels: ...

    @property
    @abstractmethod
    def key(self) -> str: ...

    @abstractmethod
    def predictions(self, scores: Scores) -> ModelPredictions: ...

    def inner_kappas(self, store: ResultStore) -> pd.DataFrame:
        """`fold`, `night` and `kappa`, for a candidate that competes to be the nested winner."""
        return pd.DataFrame()

    def score(self, scores: Scores) -> dict[str, pd.DataFrame]:
        tables = model_tables(self.predictions(scores), self.fit.night_set.seed)
        return tables | {_INNER_KAPPAS: self.inner_kappas(scores.store)}

    @property
    def name(self) -> str:
        return f"{self.labels.model} on {self.labels.task}"

    @property
    def packages(self) -> tuple[Package, ...]:
        return self.fit.packages


@dataclass(frozen=True)
class CandidateScoreSpec(ScoreSpec):
    fit: FitSpec
    simulated: bool

    @cached_property
    def labels(self) -> Labels:
        fit = self.fit
        protocol = fit.protocol.label(fit.night_set.tested_nights)
        if fit.night_set.shuffle_stages:
            protocol += "-shuffled"
        return Labels(fit.candidate.name, fit.task, protocol, fit.optimistic, self.simulated)

    @cached_property
    def key(self) -> str:
        fit = self.fit
        return make_key(
            version=RUN_VERSION,
            fits=[[split.fold, split.inner, fit.key(split)] for split in fit.splits],
            labels=self.labels.cells(),
            paper=[fit.candidate.paper_kappa.get(fit.task), fit.candidate.reference],
        )

    def predictions(self, scores: Scores) -> ModelPredictions:
        fit = self.fit
        epochs = read_predictions(scores.store, fit, fit.outer_splits, categorical=True)
        test_threshold = fit.candidate.stager().test_threshold()
        if test_threshold:
            epochs = thresholded_on_test(epochs, fit.task, test_threshold)
        paper_kappa = fit.candidate.paper_kappa.get(fit.task, np.nan)
        return ModelPredictions(self.labels, epochs, paper_kappa, fit.candidate.reference)

    def inner_kappas(self, store: ResultStore) -> pd.DataFrame:
        """One split is read at a time, as together they are several times the whole cohort."""
        tables = []
        for split in self.fit.inner_splits:
            kappas = kappa_by_night(read_split(store, self.fit, split), self.fit.task)
            tables.append(kappas.assign(fold=split.fold))
        return concatenated(tables)


@dataclass(frozen=True)
class WinnerScoreSpec(ScoreSpec):
    """The nested winner, which is scored on the nights that all its contestants can stage."""

    fit: FitSpec
    contestants: tuple[CandidateScoreSpec, ...]

    @property
    def labels(self) -> Labels:
        return replace(self.contestants[0].labels, model=NESTED)

    @cached_property
    def key(self) -> str:
        return make_key(winner_of=[contestant.key for contestant in self.contestants])

    @property
    def packages(self) -> tuple[Package, ...]:
        return tuple({package for spec in self.contestants for package in spec.packages})

    def by_fold(self, scores: Scores) -> dict[int, str]:
        """The candidate that each fold chose."""
        return nested_winners(
            {spec.labels.model: scores.of(spec)[_INNER_KAPPAS] for spec in self.contestants}
        )

    def predictions(self, scores: Scores) -> ModelPredictions:
        fits = {spec.labels.model: spec.fit for spec in self.contestants}
        staged = [set(_nights_of(scores.of(spec)["metrics"])) for spec in self.contestants]
        shared = set.intersection(*staged)
        parts = []
        for fold, name in self.by_fold(scores).items():
            splits = [split for split in fits[name].outer_splits if split.fold == fold]
            epochs = read_predictions(scores.store, fits[name], splits, categorical=True)
            parts.append(epochs[_nights_of(epochs).isin(shared)])
        return ModelPredictions(self.labels, concatenated(parts))


def _nights_of(table: pd.DataFrame) -> pd.MultiIndex:
    return pd.MultiIndex.from_frame(table.reindex(columns=["cohort", "recording"]))


def score_model(spec: ScoreSpec) -> None:
    """Store one model's share of the tables. It is kept with the fits, and for as long."""
    from somnoflow.storage.tables import write_tables

    store = ResultStore.on_worker(spec.fit.store_url)
    tables = spec.score(Scores(store))
    draft = store.draft(kinds.FITS, spec.key)
    write_tables(draft, tables)
    made_from = spec.fit.night_set.made_from
    draft.commit(FitDetails(model=spec.labels.model, task=spec.labels.task, made_from=made_from))


@dataclass(frozen=True, kw_only=True)
class SweepRun(RunSpec):
    job = "sweep"
    night_set: NightSet
    fits: tuple[FitSpec, ...]
    simulated: bool
    """One simulated night among the others marks every figure."""

    @cached_property
    def key(self) -> str:
        return make_key(
            version=RUN_VERSION,
            fits=[[fit.name, *map(fit.key, fit.splits)] for fit in self.fits],
            settings=self.settings,
            **self.night_set.renewed_cubes,
        )

    @property
    def tasks(self) -> list[str]:
        return list(dict.fromkeys(fit.task for fit in self.fits))

    @cached_property
    def candidates(self) -> list[CandidateScoreSpec]:
        return [CandidateScoreSpec(fit, self.simulated) for fit in self.fits]

    @cached_property
    def winners(self) -> list[WinnerScoreSpec]:
        """One for each task that has two contestants or more."""
        winners = []
        for task in self.tasks:
            of_task = [spec for spec in self.candidates if spec.fit.task == task]
            contestants = tuple(spec for spec in of_task if spec.fit.inner_splits)
            if len(contestants) > 1:
                winners.append(WinnerScoreSpec(contestants[0].fit, contestants))
        return winners

    def gather(self, store: ResultStore) -> RunContent:
        from somnoflow.storage.tables import PREDICTIONS

        scores = Scores(store)
        winners = [spec for spec in self.winners if len(scores.of(spec)["metrics"])]
        models: list[ScoreSpec] = [*self.candidates, *winners]
        models.sort(key=lambda spec: self.tasks.index(spec.labels.task))
        rivals = [Rivals(task, self._honest_candidates(task)) for task in self.tasks]
        tables = joined_tables([scores.of(spec) for spec in models], rivals)
        predictions = TableInParts(self._prediction_parts(models, scores))
        extras = RunExtras(
            candidates={fit.candidate.name: _described(fit) for fit in self.fits},
            winners={spec.labels.task: spec.by_fold(scores) for spec in winners},
        )
        return RunContent({PREDICTIONS: predictions, **tables}, tables["metrics"], extras)

    def _honest_candidates(self, task: str) -> list[str]:
        return [fit.candidate.name for fit in self.fits if fit.task == task and not fit.optimistic]

    def _prediction_parts(self, models: list[ScoreSpec], scores: Scores) -> Iterator[pd.DataFrame]:
        """Every part has the probabilities of all the tasks' classes, NaN where it lacks one."""
        columns = dict.fromkeys(f"p_{name}" for task in self.tasks for name in TASKS[task])
        missing = np.float32(np.nan)
        for spec in models:
            epochs = spec.predictions(scores).epochs
            for first in range(0, len(epochs), _ROWS_PER_PART):
                part = epochs.iloc[first : first + _ROWS_PER_PART]
                probabilities = {name: part.get(name, missing) for name in columns}
                others = part.drop(columns=list(columns), errors="ignore")
                yield spec.labels.put_before(others.assign(**probabilities))


def _described(fit: FitSpec) -> CandidateDetails:
    parameters = fit.candidate.stager().model_dump(mode="json")
    return CandidateDetails(parameters=parameters, features=fit.features, transforms=fit.transforms)
