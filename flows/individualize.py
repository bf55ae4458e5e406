"""The job `individualize`: choosing each person's training people, and measuring the gain."""

from prefect import flow

from somnoflow.flows.plans.cohorts import as_list, unwritten
from somnoflow.flows.plans.individualize import plan_individualize
from somnoflow.flows.results.individualize import IndividualizeResult, publish_individualize
from somnoflow.flows.runtime.fan_out import batches_of_one, gather, run_all
from somnoflow.flows.runtime.supervision import FLOW_OPTIONS, supervised
from somnoflow.settings import IndividualizeJobSettings
from somnoflow.storage.leases import leased
from somnoflow.storage.result_store import ResultStore
from somnoflow.tasks.individualize import cast_votes, search_people
from somnoflow.tasks.runs import write_run
from somnoflow.tasks.sweep import fit_splits


@flow(name="somnoflow-individualize", **FLOW_OPTIONS)
@supervised
def individualize_flow(
    store: str,
    cohort: str | list[str],
    settings: IndividualizeJobSettings = IndividualizeJobSettings(),
) -> IndividualizeResult:
    """Choose each person's training people, and measure what that gains.

    Args:
        store: The folder or bucket that holds the cohort.
        cohort: The cohort's name, or several.
        settings: How to choose, and where to run.

    Returns:
        The run's id and URL, its leaderboard, and each method's gain in kappa.

    Raises:
        SomnoflowError: With fewer than 3 scored people, or more than 1,000 people.
    """
    with leased(ResultStore.open(store), "individualize") as results:
        plan = plan_individualize(results, as_list(cohort), settings.individualize)
        run_all(cast_votes, plan.pending_votes(), "A model per person")
        batches = batches_of_one(plan.pending_searches())
        failed = gather("Searches", batches, search_people.map(batches))
        run_all(fit_splits, plan.pending_fits, "General models")
        run_all(write_run, unwritten(results, plan.run_without(failed)), "Metrics")
        return publish_individualize(plan, failed)
