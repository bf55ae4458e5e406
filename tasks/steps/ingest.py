"""From raw files to features, a recording at a time. `cube` then puts the recordings together."""

from collections import Counter
from pathlib import Path

from somnoflow.cohort_rules.recording_rules import verdicts_on_data
from somnoflow.errors import RecordingError, WorkerError, one_line
from somnoflow.features import FeatureTable, compute_feature_table
from somnoflow.features.excerpts import features_within
from somnoflow.features.night import Night
from somnoflow.features.usable import epoch_quality
from somnoflow.io.catalogue import read_entry
from somnoflow.notes import texts
from somnoflow.recording import Recording
from somnoflow.signals.derive import derive_series
from somnoflow.storage import kinds, recordings
from somnoflow.storage.records import FeaturesDetails, RejectionDetails, warnings_among
from somnoflow.storage.result_store import ResultStore
from somnoflow.tasks.steps.ingest_specs import RecordingSpec


def process_recording(spec: RecordingSpec) -> None:
    """Convert a recording, find its beats and breaths, and compute its features.

    Each of the three is stored, and is loaded instead if the store has it.
    """
    store = ResultStore.on_worker(spec.store_url, spec.store_format)
    try:
        night = _with_series(store, spec, _converted(store, spec))
        _save_features(store, spec, night, _features_of(night, spec.settings.features))
    except RecordingError as error:
        store.commit(kinds.REJECTIONS, spec.rejection_key, RejectionDetails(cause=one_line(error)))
        raise


def _converted(store: ResultStore, spec: RecordingSpec) -> Recording:
    commit = store.find(kinds.SIGNALS, spec.signals_key)
    if commit:
        return recordings.load_recording(store, commit)
    _check_source_is_seen(spec.source_url)
    options = spec.settings.read_options()
    recording = read_entry(spec.source_url, spec.entry, spec.fingerprints, options)
    recordings.save_recording(store, spec.signals_key, recording)
    return recording


def _check_source_is_seen(source_url: str) -> None:
    """That is no recording's fault, so it stops the run."""
    if "://" not in source_url and not Path(source_url).exists():
        raise WorkerError(
            f"{source_url}: a worker does not see these recordings. Use a bucket, or a folder "
            "that every worker has at the same path."
        )


def _with_series(store: ResultStore, spec: RecordingSpec, recording: Recording) -> Night:
    commit = store.find(kinds.INTERVALS, spec.intervals_key)
    if commit:
        return Night(recording, recordings.load_series(store, commit))
    settings = spec.settings
    series = derive_series(recording, spec.name, settings.beat_detector, settings.breath_detector)
    recordings.save_series(store, spec.intervals_key, series)
    return Night(recording, series)


def _features_of(night: Night, sets: list[str]) -> FeatureTable:
    """A model often labelled only the night within a whole day. That is then the night."""
    labels = night.recording.model_labels
    if labels is None or night.recording.stages:
        return compute_feature_table(night, sets)
    return features_within(night, labels.labelled, sets)


def _save_features(
    store: ResultStore, spec: RecordingSpec, night: Night, table: FeatureTable
) -> None:
    if not table.names:
        lacking = " or ".join(sorted(set(table.skipped.values())))
        raise RecordingError(
            f"{spec.name}: has no {lacking}, which the chosen feature sets need. "
            "Choose others with --features."
        )
    hypnogram = night.recording.hypnogram()
    model_labels = night.recording.model_labels
    notes = night.recording.notes + [note.about(spec.name) for note in night.series.notes]
    details = FeaturesDetails(
        n_epochs=night.n_epochs,
        stage_counts=Counter(hypnogram.tolist()),
        groups=[name for name in spec.group_versions if name not in table.skipped],
        skipped=table.skipped,
        verdicts=verdicts_on_data(night.series, hypnogram),
        origins=night.series.origins,
        simulated=night.recording.simulated,
        notes=texts(notes),
        warnings=warnings_among(notes),
        files=list(spec.entry.files.values()),
        fingerprints=spec.fingerprints,
        signals_key=spec.signals_key,
        intervals_key=spec.intervals_key,
        model_labels=model_labels.task if model_labels else None,
    )
    quality = epoch_quality(night)
    recordings.save_features(
        store, spec.features_key, table, hypnogram, quality, details, model_labels
    )
