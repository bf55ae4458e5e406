"""The flows, as Prefect sees them."""

from prefect import flow

from somnoflow.flows import steps
from somnoflow.flows.apply import ApplyResult
from somnoflow.flows.cluster import DaskExecutor
from somnoflow.flows.events import EventsResult
from somnoflow.flows.individualize import IndividualizeResult
from somnoflow.flows.ingest import IngestResult
from somnoflow.flows.steps import RunResult
from somnoflow.flows.sweep import SweepResult
from somnoflow.flows.train import TrainResult
from somnoflow.settings import Settings

_DEFAULTS = Settings()


@flow(name="somnoflow-run", persist_result=False)
def run_flow(
    source: str,
    store: str,
    dataset: str | None = None,
    cohort: str | None = None,
    settings: Settings = _DEFAULTS,
) -> RunResult:
    """Ingest a cohort, then cross-validate staging models on it.

    Args:
        source: The folder or bucket of recordings.
        store: The folder or bucket for the results.
        dataset: The layout of a known dataset. By default the source is a plain folder.
        cohort: The cohort's name in the store. By default the dataset's, else the folder's.
        settings: How to ingest, what to sweep, and where to run.
    """
    with DaskExecutor(settings.cluster) as executor:
        return steps.run_steps(executor, source, store, dataset, cohort, settings)


@flow(name="somnoflow-ingest", persist_result=False)
def ingest_flow(
    source: str,
    store: str,
    dataset: str | None = None,
    cohort: str | None = None,
    settings: Settings = _DEFAULTS,
) -> IngestResult:
    """Bring a cohort's feature cube up to date with its raw files.

    Args:
        source: The folder or bucket of recordings.
        store: The folder or bucket for the results.
        dataset: The layout of a known dataset. By default the source is a plain folder.
        cohort: The cohort's name in the store. By default the dataset's, else the folder's.
        settings: How to ingest, and where to run.
    """
    with DaskExecutor(settings.cluster) as executor:
        return steps.ingest_steps(executor, source, store, dataset, cohort, settings)


@flow(name="somnoflow-sweep", persist_result=False)
def sweep_flow(
    store: str, cohort: str | list[str] | None = None, settings: Settings = _DEFAULTS
) -> SweepResult:
    """Cross-validate staging models on a stored cohort.

    Args:
        store: The folder or bucket that holds the cohort.
        cohort: The cohort's name, or several. By default those of the settings.
        settings: What to sweep, and where to run.
    """
    with DaskExecutor(settings.cluster) as executor:
        return steps.sweep_steps(executor, store, cohort, settings)


@flow(name="somnoflow-individualize", persist_result=False)
def individualize_flow(
    store: str, cohort: str | list[str], settings: Settings = _DEFAULTS
) -> IndividualizeResult:
    """Choose each person's training people, and measure what that gains.

    Args:
        store: The folder or bucket that holds the cohort.
        cohort: The cohort's name, or several.
        settings: How to choose, and where to run.
    """
    with DaskExecutor(settings.cluster) as executor:
        return steps.individualize_steps(executor, store, cohort, settings)


@flow(name="somnoflow-events", persist_result=False)
def events_flow(
    store: str, cohort: str | list[str], settings: Settings = _DEFAULTS
) -> EventsResult:
    """Detect sleep events, and score the detectors where events were scored.

    Args:
        store: The folder or bucket that holds the cohort.
        cohort: The cohort's name, or several.
        settings: What to detect, and where to run.
    """
    with DaskExecutor(settings.cluster) as executor:
        return steps.events_steps(executor, store, cohort, settings)


@flow(name="somnoflow-train", persist_result=False)
def train_flow(
    store: str,
    cohort: str | list[str] | None = None,
    out: str | None = None,
    settings: Settings = _DEFAULTS,
) -> TrainResult:
    """Train a model on whole cohorts, and write it as a file.

    Args:
        store: The folder or bucket that holds the cohort.
        cohort: The cohort's name, or several. For a sweep's winner, by default the sweep's.
        out: Where to copy the model file. By default it stays in the store.
        settings: What to train, and where to run.
    """
    with DaskExecutor(settings.cluster) as executor:
        return steps.train_steps(executor, store, cohort, out, settings)


@flow(name="somnoflow-apply", persist_result=False)
def apply_flow(store: str, cohort: str | list[str], settings: Settings = _DEFAULTS) -> ApplyResult:
    """Stage stored cohorts with a trained model.

    Args:
        store: The folder or bucket that holds the cohort.
        cohort: The cohort's name, or several.
        settings: Which model to use, and where to run.
    """
    with DaskExecutor(settings.cluster) as executor:
        return steps.apply_steps(executor, store, cohort, settings)
