"""`somnoflow run`."""

from typing import TYPE_CHECKING

from somnoflow.cli import display, options
from somnoflow.cli.jobs.ingest import show_cohort, show_excluded
from somnoflow.cli.jobs.sweep import result_urls, show_scores
from somnoflow.cli.launching import run_job

if TYPE_CHECKING:
    from somnoflow.flows.results.run import RunResult


def command(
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
    labelled_by: options.LabelledBy = None,
    manifest: options.Manifest = None,
    rules: options.Rules = None,
    beat_detector: options.BeatDetector = None,
    breath_detector: options.BreathDetector = None,
    features: options.Features = None,
    subject_pattern: options.SubjectPattern = None,
    training_only: options.TrainingOnly = None,
    source_options: options.SourceOptions = None,
    store_options: options.StoreOptions = None,
    settings_file: options.SettingsFile = None,
    workers: options.Workers = None,
    dry_run: options.DryRun = False,
    verbose: options.Verbose = False,
) -> None:
    """Ingest a cohort, then cross-validate staging models on it."""
    run_job("run", show, locals(), ["source", "store", "dataset", "cohort"])


def show(result: "RunResult") -> None:
    show_cohort(result.ingest)
    show_scores(result.sweep)
    if result.sweep.simulated or result.ingest.simulated:
        display.say_simulated()
    show_excluded(result.ingest)
    display.say_notes(result.sweep.notes + result.ingest.notes)
    display.say_failures("Recordings", result.ingest.failures)
    display.say_failures("Models", result.sweep.failures)
    display.say_results({"features": result.ingest.cube_url} | result_urls(result.sweep))
