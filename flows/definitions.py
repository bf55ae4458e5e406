"""The flows, as Prefect sees them."""

from prefect import flow

from somnoflow.flows.cluster import DaskExecutor
from somnoflow.flows.events import EventsResult, detect_events
from somnoflow.flows.individualize import IndividualizeResult, individualize
from somnoflow.flows.ingest import IngestResult, ingest
from somnoflow.flows.steps import RunResult, ingest_and_sweep
from somnoflow.flows.sweep import SweepResult, sweep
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
        return ingest_and_sweep(source, store, dataset, cohort, settings, executor)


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
        return ingest(source, store, dataset, cohort, settings.ingest, executor)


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
        return sweep(store, cohort, settings.sweep, executor)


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
        return individualize(store, cohort, settings.individualize, executor)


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
        return detect_events(store, cohort, settings.events, executor)
