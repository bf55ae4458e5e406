"""The commands that work on a cohort and a store."""

from somnoflow.cli import options
from somnoflow.cli.launching import run_job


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
    timezone: options.Timezone = None,
    date_order: options.DateOrder = None,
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
    dry_run: options.DryRun = False,
    verbose: options.Verbose = False,
) -> None:
    """Ingest a cohort, then cross-validate staging models on it."""
    settings = options.build_settings(locals())
    run_job(
        "run",
        verbose,
        dry_run,
        source=source,
        store=store,
        dataset=dataset,
        cohort=cohort,
        settings=settings,
    )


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
    timezone: options.Timezone = None,
    date_order: options.DateOrder = None,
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
    dry_run: options.DryRun = False,
    verbose: options.Verbose = False,
) -> None:
    """Turn raw files into a cohort's feature cube."""
    settings = options.build_settings(locals())
    run_job(
        "ingest",
        verbose,
        dry_run,
        source=source,
        store=store,
        dataset=dataset,
        cohort=cohort,
        settings=settings,
    )


def sweep(
    store: options.StoreUrl,
    cohort: options.Cohorts = None,
    sweep: options.Sweep = None,
    settings_file: options.SettingsFile = None,
    workers: options.Workers = None,
    dry_run: options.DryRun = False,
    verbose: options.Verbose = False,
) -> None:
    """Cross-validate staging models on stored cohorts."""
    settings = options.build_settings(locals())
    run_job("sweep", verbose, dry_run, store=store, cohort=cohort, settings=settings)
