"""Planning `individualize`: which votes, searches and general fits the store lacks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from somnoflow.errors import CohortError, one_line
from somnoflow.flows.plans.cohorts import as_list, cubes_of, unwritten
from somnoflow.flows.plans.fits import CannotRun, FitPlanner, pending_fits
from somnoflow.flows.plans.preview import Preview
from somnoflow.individualization.comparison import GENERAL, KNN
from somnoflow.individualization.labels import leakage_gap_epochs, spans_the_night
from somnoflow.settings import (
    Candidate,
    IndividualizeJobSettings,
    IndividualizeSettings,
    SweepSettings,
)
from somnoflow.storage import kinds
from somnoflow.storage.records import CubeRecording
from somnoflow.storage.result_store import ResultStore
from somnoflow.tasks.steps.individualize import IndividualizeRun, PeopleSpec, Study
from somnoflow.tasks.steps.spec import Failure
from somnoflow.tasks.steps.sweep import FitSpec

FEWEST_PEOPLE = 3
# Everybody's model stages everybody, so time and storage grow with the square.
MOST_PEOPLE = 1000
_MOST_SEARCH_TASKS = {"fast": 16, "exact": MOST_PEOPLE}


def preview_individualize(
    store: ResultStore, cohort: str | list[str] | None, settings: IndividualizeJobSettings
) -> Preview:
    plan = plan_individualize(store, as_list(cohort), settings.individualize)
    n_fits = sum(len(batch.splits) for batch in plan.pending_fits)
    steps = [
        f"Search for {len(plan.pending_people)} of {len(plan.study.people)} people.",
        f"Compute {n_fits} fits of the general models.",
    ]
    has_work = plan.pending_people or n_fits or unwritten(store, plan.run_without([]))
    return Preview(steps, None if has_work else plan)


@dataclass(frozen=True)
class IndividualizePlan:
    store: ResultStore
    study: Study
    general_fits: dict[str, FitSpec]
    pending_fits: list[FitSpec]
    pending_people: list[int]
    simulated: bool
    notes: list[str]

    def pending_votes(self) -> list[PeopleSpec]:
        if not self.pending_people:
            return []
        done = self.store.keys(kinds.VOTES)
        return [
            PeopleSpec(self.study, voters)
            for voters in self.study.vote_batches()
            if self.study.votes_key(voters) not in done
        ]

    def pending_searches(self) -> list[PeopleSpec]:
        people = self.pending_people
        n_tasks = min(len(people), _MOST_SEARCH_TASKS[self.study.settings.search])
        return [PeopleSpec(self.study, tuple(people[first::n_tasks])) for first in range(n_tasks)]

    def run_without(self, failed: Sequence[Failure[PeopleSpec]]) -> IndividualizeRun:
        """The run of the people whose searches finished. A failed task may have finished some."""
        study = self.study
        done = self.store.keys(kinds.SEARCHES)
        failures = {}
        for failure in failed:
            for person in failure.spec.people:
                if study.search_key(person) not in done:
                    name = study.names[person]
                    failures[name] = f"{name}: {one_line(failure.error)}"
        finished = [person for person, name in enumerate(study.names) if name not in failures]
        if set(finished).isdisjoint(study.scored_people):
            raise CohortError(f"no search finished. {next(iter(failures.values()))}")
        return IndividualizeRun(
            store_url=self.store.url,
            cubes=study.night_set.cubes,
            settings=study.settings.model_dump(mode="json"),
            failures=failures,
            packages=study.code.packages,
            study=study,
            people=tuple(finished),
            general_fits=self.general_fits,
            simulated=self.simulated,
        )


def plan_individualize(
    store: ResultStore, cohorts: list[str], settings: IndividualizeSettings
) -> IndividualizePlan:
    cubes = cubes_of(store, cohorts)
    candidate = settings.candidate()
    as_sweep = SweepSettings(
        rules=settings.rules, protocol="leave-one-person-out", seed=settings.seed
    )
    scored = FitPlanner.of(store, cubes, as_sweep)
    _check_enough_people(scored.recordings, cohorts)
    features = candidate.features or list(candidate.stager().features)
    general_fits = {}
    for name, model in {GENERAL: candidate, KNN: Candidate(model=KNN, features=features)}.items():
        try:
            general_fits[name] = scored.cross_validated(model, settings.task)
        except CannotRun as reason:
            raise CohortError(f"{model.name}: {reason}") from None

    everyone = FitPlanner.of(store, cubes, as_sweep, unscored_too=True)
    study = _study(everyone, general_fits[GENERAL], settings)
    notes = list(dict.fromkeys(scored.notes + everyone.left_out))
    if spans_the_night(study.features, study.transforms):
        notes.append(
            "Features that are scaled or measured over a whole night cross the gap that "
            "calibrated leaves between choosing and scoring. No label does."
        )
    done = store.keys(kinds.SEARCHES)
    return IndividualizePlan(
        store=store,
        study=study,
        general_fits=general_fits,
        pending_fits=pending_fits(store, general_fits.values()),
        pending_people=[
            person for person in range(len(study.people)) if study.search_key(person) not in done
        ],
        simulated=everyone.simulated,
        notes=notes,
    )


def _study(everyone: FitPlanner, general: FitSpec, settings: IndividualizeSettings) -> Study:
    cohorts = list(everyone.night_set.cubes)
    usable = sorted(everyone.usable_nights(general.candidate, settings.task))
    nights = tuple(everyone.night_set.nights[position] for position in usable)
    recordings = [everyone.recordings[position] for position in usable]
    _check_enough_people(recordings, cohorts)
    people: dict[str, tuple[int, ...]] = dict.fromkeys(
        sorted(night.subject for night in nights), ()
    )
    for position, night in enumerate(nights):
        people[night.subject] += (position,)
    if len(people) > MOST_PEOPLE:
        raise CohortError(
            f"{', '.join(cohorts)} has {len(people):,} people, and the limit is {MOST_PEOPLE:,}. "
            "Ingest a part as a cohort of its own, with a manifest or `require`."
        )
    scored_people = []
    covariates = []
    for person, positions in enumerate(people.values()):
        if any(recordings[position].has_stages for position in positions):
            scored_people.append(person)
        known = recordings[positions[0]].covariates
        covariates.append([known.get(name) for name in settings.covariates])
    smoothing = getattr(general.candidate.stager(), "smoothing", 0)
    return Study(
        store_url=general.store_url,
        night_set=replace(everyone.night_set, nights=nights),
        people=people,
        scored_people=tuple(scored_people),
        features=general.features,
        transforms=general.transforms,
        covariates=covariates,
        gap_epochs=leakage_gap_epochs(general.features, general.transforms, smoothing),
        settings=settings,
        code=general.code,
    )


def _check_enough_people(recordings: list[CubeRecording], cohorts: list[str]) -> None:
    people = {recording.subject for recording in recordings if recording.has_stages}
    if len(people) < FEWEST_PEOPLE:
        raise CohortError(
            f"{', '.join(cohorts)}: choosing among other people needs {FEWEST_PEOPLE} with stages "
            f"and the features, and there are {len(people)}. Add scored recordings, or correct "
            "the subjects with a manifest."
        )
