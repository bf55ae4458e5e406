"""The job `train`: from stored cohorts to a model file, with its accuracy by person on its card."""

from prefect import flow

from somnoflow.events.kinds import MINUTES
from somnoflow.flows.events import prepare_inputs, run_detectors
from somnoflow.flows.plans.cohorts import as_list, unwritten
from somnoflow.flows.plans.train import (
    ApneaPlan,
    StagesPlan,
    TrainPlan,
    apnea_inputs,
    checked_target,
    plan_apnea,
    plan_stages,
)
from somnoflow.flows.results.train import TrainResult, publish_train
from somnoflow.flows.runtime.fan_out import batches_of_one, gather, run_all
from somnoflow.flows.runtime.supervision import FLOW_OPTIONS, supervised
from somnoflow.settings import TrainJobSettings
from somnoflow.storage.leases import leased
from somnoflow.storage.result_store import ResultStore
from somnoflow.tasks.runs import write_run
from somnoflow.tasks.steps.run_tables import RunSpec
from somnoflow.tasks.sweep import fit_splits
from somnoflow.tasks.train import train_model


@flow(name="somnoflow-train", **FLOW_OPTIONS)
@supervised
def train_flow(
    store: str,
    cohort: str | list[str] | None = None,
    out: str | None = None,
    settings: TrainJobSettings = TrainJobSettings(),
) -> TrainResult:
    """Train a model on whole cohorts, and write it as a file.

    Args:
        store: The folder or bucket that holds the cohort.
        cohort: The cohort's name, or several. For a sweep's winner, by default the sweep's.
        out: Where to copy the model file. By default it stays in the store.
        settings: What to train, and where to run.

    Returns:
        The model's URL, and its accuracy by cross-validation.

    Raises:
        SomnoflowError: Before any fitting, if the model could not be saved without pickle.
    """
    target = checked_target(out)
    with leased(ResultStore.open(store), "train") as results:
        plan: StagesPlan | ApneaPlan
        validation: RunSpec | None = None
        if settings.train.tasks == [MINUTES]:
            inputs = apnea_inputs(results, as_list(cohort), settings.train)
            plan = plan_apnea(prepare_inputs(inputs), settings.train)
            if plan.validation:
                validation = run_detectors(plan.validation)
        else:
            plan = plan_stages(results, as_list(cohort), settings.train)
            if plan.validation:
                batches = batches_of_one(plan.validation.pending)
                failed = gather("Models", batches, fit_splits.map(batches))
                validation = plan.validation.run_without(failed)
                run_all(write_run, unwritten(results, validation), "Metrics")
        training = TrainPlan.of(results, plan, validation, target)
        run_all(train_model, training.pending, "Training")
        return publish_train(training)
