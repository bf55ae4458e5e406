"""Individualization's tasks: a model for each person, each person's searches, and the run."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd

from somnoflow.evaluation.tables import staging_tables
from somnoflow.features.transforms import transformed_names
from somnoflow.hypnogram import TASKS
from somnoflow.individualization import comparison, similarity
from somnoflow.individualization.methods import Choice, IndexPerson
from somnoflow.individualization.predictors import Pooling, Predictor, Refitting, fit_and_stage
from somnoflow.individualization.search import final_subset
from somnoflow.models.stagers.cross_validation import LazyNight, Learner, with_names
from somnoflow.settings import IndividualizeSettings
from somnoflow.storage import kinds
from somnoflow.storage.keys import make_key
from somnoflow.storage.records import RunExtras, SearchDetails, SearchStep, VotesDetails
from somnoflow.storage.result_store import ResultStore
from somnoflow.storage.tables import PREDICTIONS, read_table, write_table, write_tables
from somnoflow.support.arrays import FloatArray, IntArray
from somnoflow.support.registry import Package
from somnoflow.tasks.steps.model_code import ModelCode
from somnoflow.tasks.steps.night_set import NightSet, load_nights
from somnoflow.tasks.steps.run_tables import RunContent, RunSpec
from somnoflow.tasks.steps.sweep import FitSpec, read_predictions

VOTES_VERSION = 1
SEARCH_VERSION = 1
RUN_VERSION = 3
# Every index person reads a file from each batch of voters, so there must be few batches.
_MOST_VOTE_BATCHES = 16
_TRACE_COLUMNS = ["model", "subject", "step", "action", "person", "size", "kappa", "distance"]
_SUBSET_COLUMNS = [
    *("model", "task", "protocol", "optimistic", "simulated"),
    *("subject", "size", "chosen"),
]


@dataclass(frozen=True)
class Study:
    """The people of an individualization, and how their training people are chosen."""

    store_url: str
    night_set: NightSet
    """With the unscored nights too."""
    people: dict[str, tuple[int, ...]]
    """Each person's nights. Elsewhere a person is given by their position here."""
    scored_people: tuple[int, ...]
    features: list[str]
    transforms: list[str]
    covariates: list[list[float | None]]
    """By person."""
    gap_epochs: int
    settings: IndividualizeSettings
    code: ModelCode

    @cached_property
    def names(self) -> list[str]:
        return list(self.people)

    def learner(self) -> Learner:
        names = transformed_names(self.features, self.transforms)
        settings = self.settings
        return Learner(self.code.stager(settings.candidate()), names, settings.task, settings.seed)

    def vote_batches(self) -> list[tuple[int, ...]]:
        count = min(len(self.scored_people), _MOST_VOTE_BATCHES)
        return [self.scored_people[first::count] for first in range(count)]

    def votes_key(self, voters: Sequence[int]) -> str:
        return make_key(version=VOTES_VERSION, models=self.models_key, voters=voters)

    def search_key(self, person: int) -> str:
        return make_key(searches=self._searches_key, person=person)

    @cached_property
    def models_key(self) -> str:
        return make_key(
            design=self.night_set.key,
            people=self.people,
            model=self.settings.model,
            parameters=self.settings.candidate().stager().model_dump(),
            task=self.settings.task,
            features=self.features,
            transforms=self.transforms,
            **self.code.key_inputs(),
        )

    @cached_property
    def _searches_key(self) -> str:
        return make_key(
            version=SEARCH_VERSION,
            votes=self.votes_key(self.scored_people),
            settings=self.settings.model_dump(mode="json"),
            gap_epochs=self.gap_epochs,
        )


@dataclass(frozen=True)
class PeopleSpec:
    study: Study
    people: tuple[int, ...]

    @property
    def name(self) -> str:
        first = self.study.names[self.people[0]]
        return first if len(self.people) == 1 else f"{first} and {len(self.people) - 1} more"

    @property
    def packages(self) -> tuple[Package, ...]:
        return self.study.code.packages


def cast_votes(spec: PeopleSpec) -> None:
    """Fit a model to each of these people alone, and store how it stages everybody."""
    study = spec.study
    people = _loaded(study).people
    by_voter = []
    for voter in spec.people:
        staged = fit_and_stage(study.learner(), people[voter], people)
        by_voter.append(
            [np.column_stack([person.classes.astype(np.uint8), person.votes]) for person in staged]
        )
    columns = ["predicted", *(f"votes_{name}" for name in TASKS[study.settings.task])]
    tables = {
        str(person): pd.DataFrame(np.concatenate(votes), columns=columns)
        for person, votes in enumerate(zip(*by_voter, strict=True))
    }
    draft = ResultStore.on_worker(study.store_url).draft(kinds.VOTES, study.votes_key(spec.people))
    write_tables(draft, tables)
    voters = [study.names[voter] for voter in spec.people]
    draft.commit(VotesDetails(voters=voters, made_from=study.night_set.made_from))


def search_people(spec: PeopleSpec) -> None:
    """Run each method for each of these people. A person's result is stored when it is there."""
    study = spec.study
    settings = study.settings
    store = ResultStore.on_worker(study.store_url)
    loaded = _loaded(study)
    for person in spec.people:
        name = study.names[person]
        others = [other for other in study.scored_people if other != person]
        index = IndexPerson(
            name=name,
            nights=dict(zip(study.people[name], loaded.people[person], strict=True)),
            others=others,
            predictor=_predictor(store, study, person),
            task=settings.task,
            max_people=settings.max_people,
        )
        methods = set(settings.methods)
        if person not in study.scored_people:
            methods &= {"unsupervised"}
        choices: list[Choice | None] = []
        if "unsupervised" in methods:
            views = [loaded.profiles, np.array(study.covariates, dtype=np.float64)]
            own_views = [view[person] for view in views]
            choices.append(index.unsupervised(own_views, [view[others] for view in views]))
        if "oracle" in methods:
            choices.append(index.oracle())
        if "control" in methods:
            choices.append(index.control(settings.seed))
        if "calibrated" in methods:
            choices.append(index.calibrated(settings.calibration_share, study.gap_epochs))
        _save_choices(store, study, person, [choice for choice in choices if choice])


def _predictor(store: ResultStore, study: Study, person: int) -> Predictor:
    """From how each other person's own model staged this one: the class, then the votes."""
    cast: dict[int, IntArray] = {}
    for voters in study.vote_batches():
        commit = store.get(kinds.VOTES, study.votes_key(voters))
        rows = read_table(store, commit, str(person)).to_numpy()
        cast.update(zip(voters, np.split(rows, len(voters)), strict=True))
    cast.pop(person, None)
    if study.settings.search == "fast":
        return Pooling({voter: rows[:, 1:].copy() for voter, rows in cast.items()})
    people = _loaded(study).people
    return Refitting(
        learner=study.learner(),
        others={voter: people[voter] for voter in cast},
        index_nights=people[person],
        cache={(voter,): rows[:, 0] for voter, rows in cast.items()},
    )


def _save_choices(store: ResultStore, study: Study, person: int, choices: list[Choice]) -> None:
    subsets = {}
    steps = []
    for choice in choices:
        subsets[choice.method] = [study.names[other] for other in final_subset(choice.steps)]
        for number, step in enumerate(choice.steps):
            steps.append(
                SearchStep(
                    model=choice.method,
                    step=number + 1,
                    action=step.action,
                    person=study.names[step.person],
                    size=len(step.subset),
                    kappa=None if choice.distances else step.kappa,
                    distance=choice.distances[number] if choice.distances else None,
                )
            )
    tables = [choice.predictions for choice in choices] or [pd.DataFrame({"model": []})]
    draft = store.draft(kinds.SEARCHES, study.search_key(person))
    write_table(draft, PREDICTIONS, pd.concat(tables))
    draft.commit(SearchDetails(subsets=subsets, steps=steps, made_from=study.night_set.made_from))


@dataclass(frozen=True)
class _LoadedStudy:
    """A study's nights in memory. Two are equal if their store and key are."""

    store_url: str
    key: str
    study: Study = field(compare=False)

    @cached_property
    def people(self) -> list[list[LazyNight]]:
        return self._load(self.study.transforms, whole=False)

    @cached_property
    def profiles(self) -> FloatArray:
        """Of whole nights, since the ends of a trimmed one would tell of its labels."""
        people = self._load(["raw"], whole=True)
        profiles = [similarity.profile([night.values for night in nights]) for nights in people]
        return np.array(profiles)

    def _load(self, transforms: list[str], whole: bool) -> list[list[LazyNight]]:
        study = self.study
        store = ResultStore.on_worker(self.store_url)
        every = range(len(study.night_set.nights))
        nights = load_nights(store, study.night_set, every, study.features, transforms, whole)
        for position in every:  # Reading is quick only in order of night, and then it is cached.
            nights[position].read()
        return [[nights[position] for position in person] for person in study.people.values()]


@lru_cache(maxsize=1)
def _cached(loaded: _LoadedStudy) -> _LoadedStudy:
    return loaded


def _loaded(study: Study) -> _LoadedStudy:
    """Every task needs all nights, so a worker keeps those of its last study."""
    key = make_key(models=study.models_key, cubes=study.night_set.cubes)
    return _cached(_LoadedStudy(study.store_url, key, study))


@dataclass(frozen=True, kw_only=True)
class IndividualizeRun(RunSpec):
    job = "individualize"
    study: Study
    people: tuple[int, ...]
    """Those whose searches finished."""
    general_fits: dict[str, FitSpec]
    simulated: bool

    @cached_property
    def key(self) -> str:
        return make_key(
            version=RUN_VERSION,
            searches=[self.study.search_key(person) for person in self.people],
            fits=[[name, *map(fit.key, fit.splits)] for name, fit in self.general_fits.items()],
            **self.study.night_set.renewed_cubes,
        )

    def gather(self, store: ResultStore) -> RunContent:
        study = self.study
        settings = study.settings
        commits = {
            study.names[person]: store.get(kinds.SEARCHES, study.search_key(person))
            for person in self.people
        }
        general = {}
        for name, fit in self.general_fits.items():
            table = read_predictions(store, fit, fit.splits)
            general[name] = table[table["subject"].isin(commits)]
        searched = pd.concat(
            [read_table(store, commit, PREDICTIONS) for commit in commits.values()]
        )
        by_method = {
            method: with_names(table, study.night_set.nights)
            for method, table in searched.groupby("model")
        }
        as_in_paper = settings.task == "stages4" and settings.candidate().name == "binned-forest"
        models = comparison.beside_baselines(
            general, by_method, settings.task, self.simulated, as_in_paper
        )
        tables = staging_tables(models, comparison.rivals_of(settings.task), settings.seed)
        searches = {name: commit.details for name, commit in commits.items()}
        tables["subsets"] = self._subsets(searches)
        tables["traces"] = self._traces(searches)
        tables["summary"] = comparison.with_gains(
            tables["summary"], tables["metrics"], tables["subsets"], settings.seed
        )
        extras = RunExtras(
            features=study.features, transforms=study.transforms, gap_epochs=study.gap_epochs
        )
        return RunContent(tables, tables["predictions"], extras)

    def _subsets(self, searches: dict[str, SearchDetails]) -> pd.DataFrame:
        rows = []
        for subject, search in searches.items():
            for method, chosen in search.subsets.items():
                labels = comparison.labels_of(method, self.study.settings.task, self.simulated)
                rows.append([*labels.cells().values(), subject, len(chosen), chosen])
        return pd.DataFrame(rows, columns=_SUBSET_COLUMNS)

    def _traces(self, searches: dict[str, SearchDetails]) -> pd.DataFrame:
        rows = [
            step.model_dump(exclude_none=True) | {"subject": subject}
            for subject, search in searches.items()
            for step in search.steps
        ]
        table = pd.DataFrame(rows, columns=_TRACE_COLUMNS)
        table["optimistic"] = table["model"].isin(comparison.OPTIMISTIC)
        table["simulated"] = self.simulated
        return table
