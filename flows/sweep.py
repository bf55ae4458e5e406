"""The job `sweep`: cross-validating candidates on stored cohorts, fitting only what is missing."""

from collections.abc import Sequence
from typing import Annotated

from prefect import flow
from pydantic import Field

from somnoflow.flows.plans.cohorts import as_list, unwritten
from somnoflow.flows.plans.sweep import plan_sweep, unscored, with_choices
from somnoflow.flows.results.sweep import SweepResult, publish_sweep
from somnoflow.flows.runtime.fan_out import batches_of_one, gather, run_all
from somnoflow.flows.runtime.supervision import FLOW_OPTIONS, supervised
from somnoflow.models.registry import MODELS
from somnoflow.settings import SweepJobSettings
from somnoflow.settings.field_types import Task
from somnoflow.settings.files import AS_SET, BuiltInSweep, load_sweep
from somnoflow.settings.section import menu, one_of
from somnoflow.storage.leases import leased
from somnoflow.storage.result_store import ResultStore
from somnoflow.tasks.runs import write_run
from somnoflow.tasks.steps.sweep_tables import SweepRun
from somnoflow.tasks.sweep import fit_splits, score_model

ModelName = Annotated[str, one_of("model", MODELS), menu(MODELS)]
# With fewer nights, scoring a model takes less time than starting a task for it.
_FEWEST_NIGHTS_TO_SCORE_APART = 200


@flow(name="somnoflow-sweep", **FLOW_OPTIONS)
@supervised
def sweep_flow(
    store: str,
    cohort: str | list[str] | None = None,
    sweep: BuiltInSweep = AS_SET,
    # Its fields fill several screens, so the form shows the simple choices before them.
    settings: SweepJobSettings = Field(SweepJobSettings(), json_schema_extra={"position": 7}),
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
    chosen = with_choices(chosen, models, tasks, folds)
    with leased(ResultStore.open(store), "sweep") as results:
        plan = plan_sweep(results, as_list(cohort), chosen)
        batches = batches_of_one(plan.pending)
        failed = gather("Models", batches, fit_splits.map(batches))
        write_sweep_run(results, plan.run_without(failed))
        return publish_sweep(plan, failed)


def write_sweep_run(store: ResultStore, run: SweepRun) -> None:
    """Write the run's tables, unless the store has them. Large ones take a task for each model."""
    pending = unwritten(store, run)
    if pending and len(run.night_set.tested_nights) >= _FEWEST_NIGHTS_TO_SCORE_APART:
        run_all(score_model, unscored(store, run.candidates), "Scores")
        run_all(score_model, unscored(store, run.winners), "Nested winners")
    run_all(write_run, pending, "Metrics")
