"""The job `events`: detecting sleep events in stored cohorts, computing only what is missing."""

from prefect import flow

from somnoflow.flows.plans.cohorts import as_list, unwritten
from somnoflow.flows.plans.events import DetectorsPlan, InputsPlan, plan_inputs
from somnoflow.flows.results.events import EventsResult, publish_events
from somnoflow.flows.runtime.fan_out import batches_of_one, batches_of_recordings, gather, run_all
from somnoflow.flows.runtime.supervision import FLOW_OPTIONS, supervised
from somnoflow.settings import EventJobSettings
from somnoflow.storage.leases import leased
from somnoflow.storage.result_store import ResultStore
from somnoflow.tasks.events import prepare_recording, run_trials
from somnoflow.tasks.runs import write_run
from somnoflow.tasks.steps.events import EventsRun


@flow(name="somnoflow-events", **FLOW_OPTIONS)
@supervised
def events_flow(
    store: str, cohort: str | list[str], settings: EventJobSettings = EventJobSettings()
) -> EventsResult:
    """Detect sleep events, and score the detectors where events were scored.

    Args:
        store: The folder or bucket that holds the cohort.
        cohort: The cohort's name, or several.
        settings: What to detect, and where to run.

    Returns:
        The run's id and URL, each detector's mean index per hour, and its scores.

    Raises:
        SomnoflowError: If no recording has the signal of any of the events.
    """
    with leased(ResultStore.open(store), "events") as results:
        inputs = plan_inputs(results, as_list(cohort), settings.events)
        plan = prepare_inputs(inputs)
        run = run_detectors(plan)
        return publish_events(plan, run)


def prepare_inputs(inputs: InputsPlan) -> DetectorsPlan:
    """The folds depend on which signals and scored events the nights turn out to have."""
    batches = batches_of_recordings(inputs.pending)
    failed = gather("Recordings", batches, prepare_recording.map(batches))
    return inputs.plan_detectors(failed)


def run_detectors(plan: DetectorsPlan) -> EventsRun:
    """Run each detector on each fold, and write the run's tables."""
    batches = batches_of_one(plan.pending)
    failed = gather("Detectors", batches, run_trials.map(batches))
    run = plan.run_without(failed)
    run_all(write_run, unwritten(plan.inputs.store, run), "Metrics")
    return run
