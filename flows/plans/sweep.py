"""Planning `sweep`: which fits the store lacks, and which run they make."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from somnoflow.errors import CohortError, UnscoredError
from somnoflow.evaluation.folds import inner_splits
from somnoflow.flows.plans.cohorts import as_list, cubes_of, unwritten
from somnoflow.flows.plans.fits import (
    CannotRun,
    FitPlanner,
    pending_fits,
    without_needless_training,
)
from somnoflow.flows.plans.preview import Preview
from somnoflow.settings import Candidate, SweepJobSettings, SweepSettings
from somnoflow.settings.section import validate
from somnoflow.storage import kinds
from somnoflow.storage.result_store import ResultStore
from somnoflow.tasks.steps.spec import Failure
from somnoflow.tasks.steps.sweep import FitSpec
from somnoflow.tasks.steps.sweep_tables import ScoreSpec, SweepRun

FailedFits = Sequence[Failure[FitSpec]]


def preview_sweep(
    store: ResultStore, cohort: str | list[str] | None, settings: SweepJobSettings
) -> Preview:
    return plan_sweep(store, as_list(cohort), settings.sweep).preview()


def with_choices(
    sweep: SweepSettings, models: Sequence[str], tasks: Sequence[str], folds: int | None
) -> SweepSettings:
    """A chosen model keeps the parameters that the sweep gives it."""
    given = dict(sweep)
    if models:
        candidates: list[Candidate | str] = []
        for model in dict.fromkeys(models):
            candidates += [own for own in sweep.models if own.model == model] or [model]
        given["models"] = candidates
    if tasks:
        given["tasks"] = list(tasks)
    if folds is not None:
        given["folds"] = folds
    return validate(SweepSettings, given, "")


def unscored(store: ResultStore, models: Sequence[ScoreSpec]) -> list[ScoreSpec]:
    return [model for model in models if not store.find(kinds.FITS, model.key)]


@dataclass(frozen=True)
class SweepPlan:
    planner: FitPlanner
    fits: list[FitSpec]
    """One for each candidate and task."""
    pending: list[FitSpec]
    skipped: list[str]

    def run_without(self, failed: FailedFits) -> SweepRun:
        """The run of all the fits that did not fail."""
        failures = {
            failure.spec.name: failure.cause for failure in failed if failure.spec.outer_splits
        }
        unnested = failed_inner_folds(failed)
        finished = [
            replace(fit, splits=fit.outer_splits) if fit.task in unnested else fit
            for fit in self.fits
            if fit.name not in failures
        ]
        if not finished:
            raise CohortError(f"no model could be fitted. {next(iter(failures.values()))}")
        planner = self.planner
        return SweepRun(
            name=", ".join(planner.night_set.cubes),
            store_url=planner.store.url,
            cubes=planner.night_set.cubes,
            settings=planner.settings.model_dump(mode="json"),
            failures=failures,
            packages=tuple(sorted({package for fit in finished for package in fit.packages})),
            night_set=planner.night_set,
            fits=tuple(finished),
            simulated=planner.simulated,
        )

    def preview(self) -> Preview:
        steps = []
        for fit in self.fits:
            count = sum(len(batch.splits) for batch in self.pending if batch.name == fit.name)
            steps.append(f"Sweep: compute {count} of {len(fit.splits)} fits for {fit.name}.")
        steps += [f"Sweep: skip {reason}" for reason in self.skipped]
        has_work = self.pending or unwritten(self.planner.store, self.run_without([]))
        return Preview(steps, None if has_work else self)


def plan_sweep(
    store: ResultStore,
    cohorts: list[str],
    settings: SweepSettings,
    planned_cubes: Mapping[str, str] | None = None,
) -> SweepPlan:
    cohorts = as_list([*cohorts, *settings.cohorts, *settings.training_only])
    cubes = cubes_of(store, cohorts, settings.test_cohorts, planned_cubes)
    planner = FitPlanner.of(store, cubes, settings)
    planner.check_any_is_scored()
    by_name: dict[str, FitSpec] = {}
    skipped = []
    for candidate in settings.candidates():
        try:
            for task in candidate.tasks or settings.tasks:
                if candidate.stager().can_do(task):
                    fit = planner.cross_validated(candidate, task)
                    by_name.setdefault(fit.name, fit)
                else:
                    skipped.append(f"{candidate.name}: cannot do {task}.")
        except CannotRun as reason:
            reference = f" ({candidate.reference})" if candidate.reference else ""
            skipped.append(f"{candidate.name}{reference}: {reason}")
    if not by_name:
        is_one_person = len({night.subject for night in planner.night_set.tested_nights}) < 2
        error_type = UnscoredError if is_one_person else CohortError
        raise error_type(f"no model of the sweep can run. {skipped[0]}")
    for fit in by_name.values():
        planner.notes += planner.outdated(fit.features)
    fits = _with_nested_folds(list(by_name.values()), planner)
    return SweepPlan(planner, fits, pending_fits(store, fits), skipped)


def _with_nested_folds(fits: list[FitSpec], planner: FitPlanner) -> list[FitSpec]:
    """The winner is chosen among the honest candidates that share the sweep's own protocol."""
    settings = planner.settings
    if not settings.inner_folds:
        return fits
    competing = [
        fit for fit in fits if fit.protocol.name == settings.protocol and not fit.optimistic
    ]
    names = {fit.name for fit in competing}
    tasks = [fit.task for fit in competing]
    return [
        _with_inner_splits(fit, planner) if fit.name in names and tasks.count(fit.task) > 1 else fit
        for fit in fits
    ]


def _with_inner_splits(fit: FitSpec, planner: FitPlanner) -> FitSpec:
    """Unchanged if some fold has too few people to be split again."""
    usable = {night for split in fit.splits for night in split.train + split.test}
    settings = planner.settings
    inner = []
    for outer in planner.folds(fit.protocol):
        for split in inner_splits(
            outer, fit.night_set.subjects, settings.inner_folds, settings.seed
        ):
            split = planner.with_training_only(split, fit.protocol, outer).among(usable)
            if split.train and split.test:
                inner.append(split)
    if {split.fold for split in inner} != {split.fold for split in fit.splits}:
        return fit
    return replace(fit, splits=(*fit.splits, *without_needless_training(fit.candidate, inner)))


def failed_inner_folds(failed: FailedFits) -> dict[str, str]:
    """By task. Half of a small training set can lack a class, which costs only the nesting."""
    lost = {failure.spec.name for failure in failed if failure.spec.outer_splits}
    return {failure.spec.task: failure.cause for failure in failed if failure.spec.name not in lost}
