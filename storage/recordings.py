"""One recording's results as Zarr groups: its signals, its intervals and its features."""

from collections import Counter
from dataclasses import asdict

import numpy as np

from somnoflow.features import FeatureTable
from somnoflow.features.night import Night
from somnoflow.hypnogram import EPOCH_S, TASKS, Stage, StageProbabilities, StageSpan
from somnoflow.notes import texts
from somnoflow.recording import Channel, Event, EventType, HeartRate, Listed, Recording, Role, Start
from somnoflow.signals import heart_rate
from somnoflow.signals.bcg import Bed
from somnoflow.signals.intervals import Breaths, Intervals
from somnoflow.signals.quality import MEASURES, SIGNALS
from somnoflow.signals.series import RESPIRATION_RATE_HZ, Series
from somnoflow.storage import kinds
from somnoflow.storage.records import (
    FeaturesDetails,
    IntervalsDetails,
    ListedChannel,
    SignalsDetails,
    warnings_among,
)
from somnoflow.storage.result_store import Commit, Details, ResultStore
from somnoflow.storage.zarr_io import Group, GroupWriter, StoredArray, load_group
from somnoflow.support.arrays import FloatArray, TextArray

QUALITY_DIMENSIONS = ("epoch", "signal", "measure")


def save_recording(store: ResultStore, key: str, recording: Recording) -> Commit[SignalsDetails]:
    details = SignalsDetails(
        duration_s=recording.duration_s,
        clock_s=recording.steady_clock_s,
        channels=_array_names(recording.channels),
        declared_duration_s=recording.declared_duration_s,
        listing=[ListedChannel(**asdict(listed)) for listed in recording.listing],
        simulated=recording.simulated,
        model_labels=recording.model_labels.task if recording.model_labels else None,
        notes=texts(recording.notes),
        warnings=warnings_among(recording.notes),
    )
    group = GroupWriter(store.draft_of_recording(kinds.SIGNALS, key), details.model_dump())
    for name, channel in zip(details.channels, recording.channels, strict=True):
        _add_channel(group, name, channel)
    if recording.beat_times_s is not None:
        group.add("annotated_beat_s", ["annotated_beat"], recording.beat_times_s)
    if recording.beat_gaps_s is not None and len(recording.beat_gaps_s):
        group.add("beat_gap_s", ["beat_gap", "end"], recording.beat_gaps_s)
    if recording.heart_rate is not None:
        group.add("reading_s", ["reading"], recording.heart_rate.times_s)
        group.add("heart_rate_bpm", ["reading"], recording.heart_rate.bpm)
    for name, dtype in (("onset_s", float), ("duration_s", float), ("type", str)):
        values = [getattr(event, name) for event in recording.events]
        group.add(f"event_{name}", ["event"], np.array(values, dtype=dtype))
    group.add("stage", ["epoch"], recording.hypnogram(), epoch_s=EPOCH_S)
    _add_model_labels(group, recording.model_labels)
    return group.commit(details)


def load_recording(store: ResultStore, commit: Commit[SignalsDetails]) -> Recording:
    details = commit.details
    stored = load_group(store, commit)
    readings = None
    if "reading_s" in stored:
        readings = HeartRate(stored["reading_s"].values, stored["heart_rate_bpm"].values)
    return Recording(
        heart_rate=readings,
        duration_s=details.duration_s,
        start=Start(clock_s=details.clock_s),
        channels=[_channel(stored[name]) for name in details.channels],
        beat_times_s=_values_if_any(stored, "annotated_beat_s"),
        beat_gaps_s=_values_if_any(stored, "beat_gap_s"),
        stages=[
            StageSpan(epoch * EPOCH_S, EPOCH_S, Stage(stage))
            for epoch, stage in enumerate(stored["stage"].values.tolist())
        ],
        events=_events(stored),
        listing=[Listed(**listed.model_dump()) for listed in details.listing],
        declared_duration_s=details.declared_duration_s,
        simulated=details.simulated,
        notes=details.typed_notes(),
        model_labels=_model_labels(stored, details.model_labels),
    )


def save_series(store: ResultStore, key: str, series: Series) -> Commit[IntervalsDetails]:
    details = IntervalsDetails(
        ecg_channel=series.ecg_channel,
        origins=series.origins,
        notes=texts(series.notes),
        warnings=warnings_among(series.notes),
    )
    group = GroupWriter(store.draft_of_recording(kinds.INTERVALS, key), details.model_dump())
    if series.beats:
        _add_intervals(group, "beat", series.beats)
    if series.breaths:
        _add_intervals(group, "breath", series.breaths.peaks)
        group.add("trough_s", ["breath"], np.r_[np.nan, series.breaths.trough_times_s])
        group.add("respiration", ["sample"], series.respiration, rate_hz=RESPIRATION_RATE_HZ)
    if series.heart_rate_bpm is not None:
        group.add("heart_rate_bpm", ["step"], series.heart_rate_bpm, step_s=heart_rate.STEP_S)
    if series.bed:
        group.add("transducer", ["epoch"], series.bed.transducer)
        group.add("movement_s", ["epoch"], series.bed.movement_s)
        group.add("out_of_bed_s", ["epoch"], series.bed.out_of_bed_s)
    group.add("quality", QUALITY_DIMENSIONS, series.quality)
    add_quality_coordinates(group, MEASURES)
    return group.commit(details)


def load_series(store: ResultStore, commit: Commit[IntervalsDetails]) -> Series:
    stored = load_group(store, commit)
    series = Series(
        quality=stored["quality"].values,
        ecg_channel=commit.details.ecg_channel,
        origins=commit.details.origins,
        notes=commit.details.typed_notes(),
        heart_rate_bpm=_values_if_any(stored, "heart_rate_bpm"),
    )
    if "beat_s" in stored:
        series.beats = _intervals(stored, "beat")
    if "breath_s" in stored:
        series.breaths = Breaths(_intervals(stored, "breath"), stored["trough_s"].values[1:])
        series.respiration = stored["respiration"].values
    if "transducer" in stored:
        series.bed = Bed(
            stored["transducer"].values, stored["movement_s"].values, stored["out_of_bed_s"].values
        )
    return series


def load_night(store: ResultStore, signals_key: str, intervals_key: str) -> Night:
    recording = load_recording(store, store.get(kinds.SIGNALS, signals_key))
    series = load_series(store, store.get(kinds.INTERVALS, intervals_key))
    return Night(recording, series)


def save_features(
    store: ResultStore,
    key: str,
    table: FeatureTable,
    hypnogram: TextArray,
    quality: FloatArray,
    details: FeaturesDetails,
    model_labels: StageProbabilities | None = None,
) -> Commit[FeaturesDetails]:
    group = GroupWriter(store.draft_of_recording(kinds.FEATURES, key), {})
    group.add("features", ["epoch", "feature"], table.values)
    group.add("feature", ["feature"], np.array(table.names, dtype=str))
    group.add("stage", ["epoch"], hypnogram)
    group.add("quality", QUALITY_DIMENSIONS, quality)
    _add_model_labels(group, model_labels)
    return group.commit(details)


def load_model_labels(store: ResultStore, features_key: str) -> StageProbabilities | None:
    commit = store.get(kinds.FEATURES, features_key)
    return _model_labels(load_group(store, commit), commit.details.model_labels)


def _add_model_labels(group: GroupWriter[Details], labels: StageProbabilities | None) -> None:
    if labels:
        group.add("model_labels", ["epoch", "stage_class"], labels.values)
        group.add("stage_class", ["stage_class"], list(TASKS[labels.task]))


def _model_labels(stored: Group, task: str | None) -> StageProbabilities | None:
    return StageProbabilities(task, stored["model_labels"].values) if task else None


def add_quality_coordinates(group: GroupWriter[Details], measures: tuple[str, ...]) -> None:
    group.add("signal", ["signal"], SIGNALS)
    group.add("measure", ["measure"], measures)


def _array_names(channels: list[Channel]) -> list[str]:
    """By role and number, such as `effort2`, since labels can repeat or hold any character."""
    seen: Counter[Role] = Counter()
    names = []
    for channel in channels:
        seen[channel.role] += 1
        number = seen[channel.role] if seen[channel.role] > 1 else ""
        names.append(f"{channel.role.replace('-', '_')}{number}")
    return names


def _add_channel(group: GroupWriter[SignalsDetails], name: str, channel: Channel) -> None:
    gaps = {} if channel.missing is None else {"missing_value": channel.missing}
    group.add(
        name,
        [f"{name}_sample"],
        channel.samples,
        label=channel.label,
        role=channel.role.value,
        rate_hz=channel.rate_hz,
        units=channel.unit,
        file_unit=channel.file_unit,
        scale_factor=channel.scale,
        add_offset=channel.offset,
        **gaps,
    )


def _channel(array: StoredArray) -> Channel:
    return Channel(
        label=array.attrs["label"],
        role=Role(array.attrs["role"]),
        rate_hz=array.attrs["rate_hz"],
        samples=array.values,
        scale=array.attrs["scale_factor"],
        offset=array.attrs["add_offset"],
        unit=array.attrs["units"],
        file_unit=array.attrs["file_unit"],
        missing=array.attrs.get("missing_value"),
    )


def _events(stored: Group) -> list[Event]:
    onsets_s = stored["event_onset_s"].values.tolist()
    durations_s = stored["event_duration_s"].values.tolist()
    types = [EventType(name) for name in stored["event_type"].values.tolist()]
    return [Event(*fields) for fields in zip(onsets_s, durations_s, types, strict=True)]


def _add_intervals(group: GroupWriter[IntervalsDetails], event: str, intervals: Intervals) -> None:
    """Each beat or breath has the interval that ends at it, which is NaN across a gap."""
    group.add(f"{event}_s", [event], intervals.times_s)
    group.add(f"{event}_interval_s", [event], np.r_[np.nan, intervals.lengths_s])


def _intervals(stored: Group, event: str) -> Intervals:
    spans_a_gap = np.isnan(stored[f"{event}_interval_s"].values[1:])
    return Intervals(stored[f"{event}_s"].values, ~spans_a_gap)


def _values_if_any(stored: Group, name: str) -> FloatArray | None:
    return stored[name].values if name in stored else None
