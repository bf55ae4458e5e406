"""`somnoflow ingest`."""

from typing import TYPE_CHECKING

from somnoflow.cli import display, options
from somnoflow.cli.launching import run_job
from somnoflow.cli.terminal import say

if TYPE_CHECKING:
    from somnoflow.flows.results.ingest import IngestResult


def command(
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
    labelled_by: options.LabelledBy = None,
    manifest: options.Manifest = None,
    rules: options.Rules = None,
    beat_detector: options.BeatDetector = None,
    breath_detector: options.BreathDetector = None,
    features: options.Features = None,
    subject_pattern: options.SubjectPattern = None,
    source_options: options.SourceOptions = None,
    store_options: options.StoreOptions = None,
    settings_file: options.SettingsFile = None,
    workers: options.Workers = None,
    dry_run: options.DryRun = False,
    verbose: options.Verbose = False,
) -> None:
    """Turn raw files into a cohort's feature cube."""
    run_job("ingest", show, locals(), ["source", "store", "dataset", "cohort"])


def show(result: "IngestResult") -> None:
    show_cohort(result)
    if result.simulated:
        say("The data is SIMULATED.", "bold yellow")
    show_excluded(result)
    display.say_notes(result.notes)
    display.say_failures("Recordings", result.failures)
    display.say_results({"features": result.cube_url})


def show_cohort(result: "IngestResult") -> None:
    reused = result.n_recordings - result.n_computed
    say(
        f"Cohort {result.cohort}: {result.n_recordings} recordings of {result.n_subjects} "
        f"subjects, {result.n_labelled_epochs:,} labelled epochs "
        f"({result.n_computed} computed, {reused} reused)",
        "bold",
    )
    display.say_changes(result.changes)


def show_excluded(result: "IngestResult") -> None:
    lines = [f"{name}: {reason}" for name, reason in result.excluded.items()]
    display.say_notes(lines, f"Excluded by the rules ({len(lines)}):")
