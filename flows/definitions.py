"""The flows, as Prefect sees them."""

from typing import Annotated

from prefect import flow

from somnoflow.datasets.catalogue import DATASETS
from somnoflow.flows.apply import ApplyResult
from somnoflow.flows.events import EventsResult
from somnoflow.flows.individualize import IndividualizeResult
from somnoflow.flows.ingest import IngestResult
from somnoflow.flows.operation import operate, run_name
from somnoflow.flows.steps import ReprocessResult, RunResult
from somnoflow.flows.sweep import SweepResult
from somnoflow.flows.train import TrainResult
from somnoflow.settings import (
    ApplyJobSettings,
    EventJobSettings,
    IndividualizeJobSettings,
    IngestJobSettings,
    ReprocessJobSettings,
    RunJobSettings,
    SweepJobSettings,
    TrainJobSettings,
)
from somnoflow.settings.files import AS_SET, BuiltInSweep, load_sweep
from somnoflow.settings.section import menu, one_of

DatasetName = Annotated[str, one_of("dataset", DATASETS), menu(DATASETS)]


@flow(name="somnoflow-run", flow_run_name=run_name, persist_result=False)
def run_flow(
    source: str,
    store: str,
    dataset: DatasetName | None = None,
    cohort: str | None = None,
    settings: RunJobSettings = RunJobSettings(),
) -> RunResult:
    """Ingest a cohort, then cross-validate staging models on it.

    Args:
        source: The folder or bucket of recordings.
        store: The folder or bucket for the results.
        dataset: The layout of a known dataset. By default the source is a plain folder.
        cohort: The cohort's name in the store. By default the dataset's, else the folder's.
        settings: How to ingest, what to sweep, and where to run.
    """
    return operate("run", settings, source=source, store=store, dataset=dataset, cohort=cohort)


@flow(name="somnoflow-reprocess", flow_run_name=run_name, persist_result=False)
def reprocess_flow(
    source: str,
    store: str,
    dataset: DatasetName | None = None,
    cohort: str | None = None,
    settings: ReprocessJobSettings = ReprocessJobSettings(),
) -> ReprocessResult:
    """Bring a cohort up to date; then sweep it, or stage it if too little is scored.

    Args:
        source: The folder or bucket of recordings.
        store: The folder or bucket for the results.
        dataset: The layout of a known dataset. By default the source is a plain folder.
        cohort: The cohort's name in the store. By default the dataset's, else the folder's.
        settings: How to ingest, what to sweep or stage with, and where to run.
    """
    return operate(
        "reprocess", settings, source=source, store=store, dataset=dataset, cohort=cohort
    )


@flow(name="somnoflow-ingest", flow_run_name=run_name, persist_result=False)
def ingest_flow(
    source: str,
    store: str,
    dataset: DatasetName | None = None,
    cohort: str | None = None,
    settings: IngestJobSettings = IngestJobSettings(),
) -> IngestResult:
    """Bring a cohort's feature cube up to date with its raw files.

    Args:
        source: The folder or bucket of recordings.
        store: The folder or bucket for the results.
        dataset: The layout of a known dataset. By default the source is a plain folder.
        cohort: The cohort's name in the store. By default the dataset's, else the folder's.
        settings: How to ingest, and where to run.
    """
    return operate("ingest", settings, source=source, store=store, dataset=dataset, cohort=cohort)


@flow(name="somnoflow-sweep", flow_run_name=run_name, persist_result=False)
def sweep_flow(
    store: str,
    cohort: str | list[str] | None = None,
    sweep: BuiltInSweep = AS_SET,
    settings: SweepJobSettings = SweepJobSettings(),
) -> SweepResult:
    """Cross-validate staging models on a stored cohort.

    Args:
        store: The folder or bucket that holds the cohort.
        cohort: The cohort's name, or several. By default those of the settings.
        sweep: A built-in sweep, or from-settings for the one below.
        settings: What to sweep, and where to run.
    """
    if sweep != AS_SET:
        settings = settings.model_copy(update={"sweep": load_sweep(sweep)})
    return operate("sweep", settings, store=store, cohort=cohort)


@flow(name="somnoflow-individualize", flow_run_name=run_name, persist_result=False)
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
    """
    return operate("individualize", settings, store=store, cohort=cohort)


@flow(name="somnoflow-events", flow_run_name=run_name, persist_result=False)
def events_flow(
    store: str, cohort: str | list[str], settings: EventJobSettings = EventJobSettings()
) -> EventsResult:
    """Detect sleep events, and score the detectors where events were scored.

    Args:
        store: The folder or bucket that holds the cohort.
        cohort: The cohort's name, or several.
        settings: What to detect, and where to run.
    """
    return operate("events", settings, store=store, cohort=cohort)


@flow(name="somnoflow-train", flow_run_name=run_name, persist_result=False)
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
    """
    return operate("train", settings, store=store, cohort=cohort, out=out)


@flow(name="somnoflow-apply", flow_run_name=run_name, persist_result=False)
def apply_flow(
    store: str, cohort: str | list[str], settings: ApplyJobSettings = ApplyJobSettings()
) -> ApplyResult:
    """Stage stored cohorts with a trained model.

    Args:
        store: The folder or bucket that holds the cohort.
        cohort: The cohort's name, or several.
        settings: Which model to use, and where to run.
    """
    return operate("apply", settings, store=store, cohort=cohort)
