"""The job `sweep`: cross-validating candidates on stored cohorts, fitting only what is missing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated

from somnoflow.errors import CohortError, UnscoredError
from somnoflow.evaluation.folds import inner_splits
from somnoflow.flows.fit_plan import (
    CannotRun,
    FitPlanner,
    pending_fits,
    training_only_cohorts,
    without_needless_training,
)
from somnoflow.flows.runs import (
    LeaderboardRow,
    PublishedRun,
    ResultWithRun,
    as_list,
    cubes_of,
    publish,
    rows_as,
    unwritten,
)
from somnoflow.flows.runtime.executor import Failure, fan_out, run_all
from somnoflow.flows.runtime.flow import Preview, flow
from somnoflow.models.registry import MODELS
from somnoflow.settings import Candidate, SweepJobSettings, SweepSettings
from somnoflow.settings.field_types import Task
from somnoflow.settings.files import AS_SET, BuiltInSweep, load_sweep
from somnoflow.settings.section import menu, one_of, validate
from somnoflow.storage import kinds
from somnoflow.storage.leases import leased
from somnoflow.storage.result_store import ResultStore
from somnoflow.tasks.run_tables import write_run
from somnoflow.tasks.sweep import FitSpec, fit_splits
from somnoflow.tasks.sweep_tables import ScoreSpec, SweepRun, score_model

ModelName = Annotated[str, one_of("model", MODELS), menu(MODELS)]
FailedFits = Sequence[Failure[FitSpec]]
# With fewer nights, scoring a model takes less time than starting a task for it.
_FEWEST_NIGHTS_TO_SCORE_APART = 200


@dataclass(frozen=True)
class SweepResult(ResultWithRun):
    run: str
    run_url: str
    protocol: str
    simulated: bool
    leaderboard: list[LeaderboardRow]
    n_fits: int
    n_computed: int
    failures: dict[str, str]
    """Why each candidate whose fitting failed is not in the tables."""
    skipped: list[str]
    """The candidates that these cohorts cannot support, with the reasons."""
    notes: list[str]
    report_url: str = ""


def preview_sweep(
    store: str, cohort: str | list[str] | None, settings: SweepJobSettings
) -> Preview:
    return plan_sweep(ResultStore.open(store), as_list(cohort), settings.sweep).preview()


@flow("somnoflow-sweep", preview_sweep)
def sweep_flow(
    store: str,
    cohort: str | list[str] | None = None,
    sweep: BuiltInSweep = AS_SET,
    settings: SweepJobSettings = SweepJobSettings(),
    models: Sequence[ModelName] = (),
    tasks: Sequence[Task] = (),
    folds: int | None = None,
) -> SweepResult:
    """Cross-validate staging models on a stored cohort.

    Args:
        store: The folder or bucket that holds the cohort.
        cohort: The cohort's name, or several. By default those of the settings.
        sweep: A built-in sweep, or from-settings for the one below.
        settings: What to sweep, and where to run.
        models: The models to compare, in place of the sweep's.
        tasks: The sets of classes to tell apart, in place of the sweep's.
        folds: The number of cross-validation folds, in place of the sweep's.

    Returns:
        The run's id and URL, its leaderboard, and the candidates that failed or were skipped.

    Raises:
        SomnoflowError: If no candidate can be fitted, as with fewer than two scored people.
    """
    chosen = settings.sweep if sweep == AS_SET else load_sweep(sweep)
    chosen = _with_choices(chosen, models, tasks, folds)
    with leased(ResultStore.open(store), "sweep") as results:
        plan = plan_sweep(results, as_list(cohort), chosen)
        failed = fan_out(fit_splits, plan.pending, "Models")
        run = plan.run_without(failed)
        write_sweep_run(results, run)
        return _result(plan, run, publish(results, run), failed)


def _with_choices(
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


def write_sweep_run(store: ResultStore, run: SweepRun) -> None:
    """Write the run's tables, unless the store has them. Large ones take a task for each model."""
    pending = unwritten(store, run)
    if pending and len(run.night_set.tested_nights) >= _FEWEST_NIGHTS_TO_SCORE_APART:
        run_all(score_model, _unscored(store, run.candidates), "Scores")
        run_all(score_model, _unscored(store, run.winners), "Nested winners")
    run_all(write_run, pending, "Metrics")


def _unscored(store: ResultStore, models: Sequence[ScoreSpec]) -> list[ScoreSpec]:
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
        unnested = _failed_inner_folds(failed)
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
        has_work = bool(self.pending or unwritten(self.planner.store, self.run_without([])))
        return Preview(has_work, steps)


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


def _failed_inner_folds(failed: FailedFits) -> dict[str, str]:
    """By task. Half of a small training set can lack a class, which costs only the nesting."""
    lost = {failure.spec.name for failure in failed if failure.spec.outer_splits}
    return {failure.spec.task: failure.cause for failure in failed if failure.spec.name not in lost}


def _result(
    plan: SweepPlan, run: SweepRun, published: PublishedRun, failed: FailedFits
) -> SweepResult:
    summary = published.table("summary")
    ranked = summary.sort_values(["task", "cohort", "kappa"], ascending=[True, True, False])
    keys = {fit.key(split) for fit in run.fits for split in fit.splits}
    computed = {fit.key(split) for fit in plan.pending for split in fit.splits}
    notes = plan.planner.all_notes
    notes += [str(cohort) for cohort in training_only_cohorts(plan.planner)]
    for task, cause in _failed_inner_folds(failed).items():
        notes.append(f"No nested estimate for {task}, as an inner fold failed. {cause}")
    return SweepResult(
        run=run.key,
        run_url=published.url,
        protocol=" and ".join(summary["protocol"].unique()),
        simulated=run.simulated,
        leaderboard=rows_as(LeaderboardRow, ranked),
        n_fits=len(keys),
        n_computed=len(keys & computed),
        failures=run.failures,
        skipped=plan.skipped,
        notes=notes,
        report_url=published.report_url,
    )
