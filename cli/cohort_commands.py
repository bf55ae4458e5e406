"""The commands that work on a cohort and a store."""

import typer

from somnoflow.cli import options
from somnoflow.cli.launching import SOME_FAILED, launched


def run(
    source: options.Source,
    store: options.StoreUrl,
    dataset: options.Dataset = None,
    cohort: options.Cohort = None,
    sweep: options.Sweep = None,
    channels: options.Channels = None,
    kind: options.Kind = None,
    columns: options.Columns = None,
    rate_hz: options.Rate = None,
    interval_unit: options.IntervalUnit = None,
    stage_scheme: options.StageScheme = None,
    scoring_epoch_s: options.ScoringEpoch = None,
    all_channels: options.AllChannels = False,
    event_channels: options.EventChannels = False,
    manifest: options.Manifest = None,
    rules: options.Rules = None,
    beat_detector: options.BeatDetector = None,
    breath_detector: options.BreathDetector = None,
    features: options.Features = None,
    subject_pattern: options.SubjectPattern = None,
    settings_file: options.SettingsFile = None,
    workers: options.Workers = None,
    verbose: options.Verbose = False,
) -> None:
    """Ingest a cohort, then cross-validate staging models on it."""
    settings = options.build_settings(locals())
    from somnoflow.cli import display
    from somnoflow.flows.steps import ingest_and_sweep

    result = launched(
        lambda executor: ingest_and_sweep(source, store, dataset, cohort, settings, executor),
        "run_flow",
        verbose,
        source=source,
        store=store,
        dataset=dataset,
        cohort=cohort,
        settings=settings,
    )
    display.show(result.ingest, result.sweep)
    if result.ingest.failures or result.sweep.failures:
        raise typer.Exit(SOME_FAILED)


def ingest(
    source: options.Source,
    store: options.StoreUrl,
    dataset: options.Dataset = None,
    cohort: options.Cohort = None,
    channels: options.Channels = None,
    kind: options.Kind = None,
    columns: options.Columns = None,
    rate_hz: options.Rate = None,
    interval_unit: options.IntervalUnit = None,
    stage_scheme: options.StageScheme = None,
    scoring_epoch_s: options.ScoringEpoch = None,
    all_channels: options.AllChannels = False,
    event_channels: options.EventChannels = False,
    manifest: options.Manifest = None,
    rules: options.Rules = None,
    beat_detector: options.BeatDetector = None,
    breath_detector: options.BreathDetector = None,
    features: options.Features = None,
    subject_pattern: options.SubjectPattern = None,
    settings_file: options.SettingsFile = None,
    workers: options.Workers = None,
    verbose: options.Verbose = False,
) -> None:
    """Turn raw files into a cohort's feature cube."""
    settings = options.build_settings(locals())
    from somnoflow.cli import display
    from somnoflow.flows import ingest as steps

    result = launched(
        lambda executor: steps.ingest(source, store, dataset, cohort, settings.ingest, executor),
        "ingest_flow",
        verbose,
        source=source,
        store=store,
        dataset=dataset,
        cohort=cohort,
        settings=settings,
    )
    display.show(result, None)
    if result.failures:
        raise typer.Exit(SOME_FAILED)


def sweep(
    store: options.StoreUrl,
    cohort: options.Cohorts = None,
    sweep: options.Sweep = None,
    settings_file: options.SettingsFile = None,
    workers: options.Workers = None,
    verbose: options.Verbose = False,
) -> None:
    """Cross-validate staging models on stored cohorts."""
    settings = options.build_settings(locals())
    from somnoflow.cli import display
    from somnoflow.flows import sweep as steps

    result = launched(
        lambda executor: steps.sweep(store, cohort, settings.sweep, executor),
        "sweep_flow",
        verbose,
        store=store,
        cohort=cohort,
        settings=settings,
    )
    display.show(None, result)
    if result.failures:
        raise typer.Exit(SOME_FAILED)
