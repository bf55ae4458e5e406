"""The job `apply`: staging stored cohorts with trained models, computing only what is missing."""

from prefect import flow

from somnoflow.flows.plans.apply import plan_apply
from somnoflow.flows.plans.cohorts import as_list, unwritten
from somnoflow.flows.results.apply import ApplyResult, publish_apply
from somnoflow.flows.runtime.fan_out import batches_of_recordings, gather, run_all
from somnoflow.flows.runtime.supervision import FLOW_OPTIONS, supervised
from somnoflow.settings import ApplyJobSettings
from somnoflow.storage import kinds
from somnoflow.storage.leases import leased
from somnoflow.storage.result_store import ResultStore
from somnoflow.tasks.apply import stage_stored_recording
from somnoflow.tasks.runs import write_run
from somnoflow.tasks.steps.train import save_model


@flow(name="somnoflow-apply", **FLOW_OPTIONS)
@supervised
def apply_flow(
    store: str, cohort: str | list[str], settings: ApplyJobSettings = ApplyJobSettings()
) -> ApplyResult:
    """Stage stored cohorts with a trained model.

    Args:
        store: The folder or bucket that holds the cohort.
        cohort: The cohort's name, or several.
        settings: Which model to use, and where to run.

    Returns:
        The run's id and URL, the first nights' summaries, and the recordings that failed.

    Raises:
        SomnoflowError: If a model file cannot be read, or no recording can be staged.
    """
    with leased(ResultStore.open(store), "apply") as results:
        plan = plan_apply(results, as_list(cohort), settings.apply)
        # Workers share nothing but the store, so the user's model files are copied into it.
        for key, content in plan.model_files.items():
            if not results.find(kinds.MODELS, key):
                save_model(results, key, content, trained_here=False)
        batches = batches_of_recordings(plan.pending)
        failed = gather("Recordings", batches, stage_stored_recording.map(batches))
        run_all(write_run, unwritten(results, plan.run_without(failed)), "Metrics")
        return publish_apply(plan, failed)
