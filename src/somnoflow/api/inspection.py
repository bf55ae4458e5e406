"""What a file holds, as somnoflow would read it."""

from collections import Counter
from dataclasses import dataclass, field
from typing import TypedDict

import numpy as np

from somnoflow.errors import RecordingError
from somnoflow.io.building.series import usual_step_s
from somnoflow.io.catalogue import Catalogue, find_in
from somnoflow.io.clocks.zones import describe_offset, in_zone
from somnoflow.io.discovery.file_kinds import identify_files
from somnoflow.io.discovery.pairing import is_named_as_scoring
from somnoflow.io.options import ReadOptions
from somnoflow.io.reading.assembly import MAIN, assemble_recording
from somnoflow.io.reading.readers import EDF_SUFFIXES, TEXT_SUFFIXES, read_scoring
from somnoflow.io.scorings.scoring import NotAScoringError
from somnoflow.io.sources.source import Source
from somnoflow.io.text.head import suffix_of
from somnoflow.io.text.workbook import WORKBOOK_SUFFIXES
from somnoflow.notes import texts
from somnoflow.recording import BREATHING_ROLES, DAY_S, Channel, Recording, Role, Start
from somnoflow.signals.cleaning import LONGEST_BEAT_S
from somnoflow.signals.quality import spans_of
from somnoflow.signals.respiration import holds_rate
from somnoflow.support.arrays import FloatArray

_TABLE_SUFFIXES = (*TEXT_SUFFIXES, *WORKBOOK_SUFFIXES)
# Watches space their readings unevenly, by up to 15 s.
_SHORTEST_READING_GAP_S = 20.0
_STEPS_IN_A_GAP = 2.5


class ColumnReport(TypedDict):
    name: str
    use: str | None


class ChannelReport(TypedDict):
    label: str
    rate_hz: float | None
    role: str | None


class FileReport(TypedDict):
    """What `inspect --json` prints. Its keys are public."""

    files: list[str]
    format: str
    recordings: list[str]
    """The names of all that were found. The rest describes the first."""
    start: str | None
    start_utc: str | None
    date_known: bool
    """The date identifies a patient, so only whether there is one is told."""
    zone: str | None
    duration_s: float
    gaps_s: list[list[float]]
    columns: list[ColumnReport]
    channels: list[ChannelReport]
    annotated_beats: int
    heart_rate_readings: int
    stages: dict[str, int]
    """The number of epochs of each stage."""
    events: dict[str, int]
    simulated: bool
    warnings: list[str]


@dataclass(frozen=True)
class _Inspected:
    files: list[str]
    recording: Recording
    notes: list[str] = field(default_factory=list)
    """About the files around it."""
    names: list[str] = field(default_factory=list)
    """Of all the recordings that were found, of which this is the first."""


def inspect_file(url: str, options: ReadOptions) -> FileReport:
    """Describe a recording together with the scorings beside it, or a scoring on its own."""
    inspected = _read(Source.scan(url), options)
    recording = _as_long_as_its_scoring(inspected.recording)
    start = recording.start
    rate_labels = _breathing_rate_labels(recording)
    channels = _channel_reports(recording, rate_labels)
    readings = recording.heart_rate
    return FileReport(
        files=inspected.files,
        format=recording.format,
        recordings=inspected.names,
        start=_clock_text(start.clock_s),
        start_utc=_clock_text(start.utc_clock_s),
        date_known=start.date is not None or start.unix_s is not None,
        zone=_zone_name(start, options),
        duration_s=recording.duration_s,
        gaps_s=np.round(_gaps_s(recording), 3).tolist(),
        columns=[ColumnReport(name=column.name, use=column.use) for column in recording.columns],
        channels=channels,
        annotated_beats=0 if recording.beat_times_s is None else len(recording.beat_times_s),
        heart_rate_readings=0 if readings is None else int(np.sum(readings.bpm > 0)),
        stages=dict(Counter(recording.hypnogram().tolist())) if recording.stages else {},
        events=dict(Counter(event.type.value for event in recording.events)),
        simulated=recording.simulated,
        warnings=_warnings(inspected, channels, rate_labels),
    )


def _breathing_rate_labels(recording: Recording) -> set[str]:
    """The breathing channels that hold breaths per minute, and no waveform."""
    return {
        channel.label
        for channel in recording.with_role(*BREATHING_ROLES)
        if holds_rate(channel.physical(), channel.rate_hz, channel.unit)
    }


def _channel_reports(recording: Recording, rate_labels: set[str]) -> list[ChannelReport]:
    reports = []
    for listed in recording.listing:
        role = None if listed.label in rate_labels else listed.role
        reports.append(ChannelReport(label=listed.label, rate_hz=listed.rate_hz, role=role))
    return reports


def _warnings(
    inspected: _Inspected, channels: list[ChannelReport], rate_labels: set[str]
) -> list[str]:
    recording = inspected.recording
    warnings = texts(recording.notes) + inspected.notes
    for label in sorted(rate_labels):
        warnings.append(f"{label!r} holds a breathing rate, not a waveform.")
    for name in dict.fromkeys(recording.missing_files):
        warnings.append(
            f"{name}: is missing, so the channels that the header lists in it were not read."
        )
    has_role = any(channel["role"] for channel in channels)
    if channels and not has_role and recording.beat_times_s is None:
        warnings.append("No channel has a role. Name one with --channel ecg=LABEL.")
    if len(inspected.names) > 1:
        warnings.append(
            f"This is {inspected.names[0]}, the first of {len(inspected.names)} recordings."
        )
    return warnings


def _read(source: Source, options: ReadOptions) -> _Inspected:
    """Read what the user named: a folder, an archive, a recording or a scoring."""
    name = source.only
    if name is None or name not in source.fingerprints:
        return _first_of(find_in(source, "folder", options), options)
    suffix = suffix_of(name)
    file_kind = identify_files(source, [name], options)[name]
    is_device_file = file_kind.format is not None and file_kind.format.read_signals is not None
    is_scoring = file_kind.is_scoring or is_named_as_scoring(name) or suffix == ".xml"
    if is_scoring and not is_device_file:
        if suffix not in EDF_SUFFIXES or file_kind.format:
            return _scoring_alone(source, name, options)
        with source.local(name) as path:
            return _Inspected([name], assemble_recording({MAIN: path}, options))
    found = find_in(source, "folder", options)
    if is_device_file or file_kind.describes_itself or suffix not in _TABLE_SUFFIXES:
        return _first_of(found, options)
    return _plain_table(found, name, options)


def _first_of(found: Catalogue, options: ReadOptions) -> _Inspected:
    """Read the first recording that has no known problem."""
    entry = next((entry for entry in found.entries if not entry.problem), found.entries[0])
    names = [entry.name, *(other.name for other in found.entries if other is not entry)]
    notes = texts(found.cohort_notes) + found.notes
    return _Inspected(list(entry.files.values()), found.read(entry, options), notes, names)


def _plain_table(found: Catalogue, name: str, options: ReadOptions) -> _Inspected:
    """Read a table as signals, or failing that as a scoring. Its name says neither."""
    files = found.entries[0].files
    if files.get(MAIN) != name:
        return _scoring_alone(found.source, name, options)
    try:
        return _first_of(found, options)
    except RecordingError as signals_error:
        if options.kind or len(files) > 1:
            raise
        try:
            return _scoring_alone(found.source, name, options)
        except NotAScoringError:
            raise signals_error from None
        except RecordingError as scoring_error:
            raise RecordingError(f"{signals_error} Or, as a scoring: {scoring_error}") from None


def _scoring_alone(source: Source, name: str, options: ReadOptions) -> _Inspected:
    with source.local(name) as path:
        scoring = read_scoring(path, options)
    recording = Recording(
        0.0,
        in_zone(scoring.start, options.timezone),
        stages=scoring.stages,
        events=scoring.events,
        notes=list(scoring.notes),
        format=scoring.format,
        columns=scoring.columns,
    )
    return _Inspected([name], recording)


def _as_long_as_its_scoring(recording: Recording) -> Recording:
    """Give a file without signals the duration of its stages and events."""
    if not recording.listing:
        ends_s = [span.onset_s + span.duration_s for span in recording.stages]
        ends_s += [event.onset_s + event.duration_s for event in recording.events]
        recording.duration_s = max([recording.duration_s, *ends_s])
    return recording


def _zone_name(start: Start, options: ReadOptions) -> str | None:
    if start.utc_offset_s is not None:
        return describe_offset(start.utc_offset_s)
    if start.unix_s is not None:
        return "UTC"
    return options.timezone


def _clock_text(clock_s: float | None) -> str | None:
    if clock_s is None:
        return None
    minutes, seconds = divmod(int((clock_s + 1e-3) % DAY_S), 60)
    return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"


def _gaps_s(recording: Recording) -> FloatArray:
    """A (start, stop) row for each gap in the signal that staging would use first."""
    waveforms = [
        channel for channel in recording.channels if channel.role not in (Role.SPO2, Role.OTHER)
    ]
    if waveforms:
        return _channel_gaps_s(waveforms[0])
    if recording.beat_times_s is not None:
        times_s = np.r_[0.0, recording.beat_times_s]
        is_gap = np.diff(times_s) > LONGEST_BEAT_S
        if recording.beat_gaps_s is not None:
            is_gap[np.searchsorted(times_s, recording.beat_gaps_s.mean(axis=1)) - 1] = True
        return np.column_stack([times_s[:-1][is_gap], times_s[1:][is_gap]])
    if recording.heart_rate is not None:
        # A strap that has lost contact goes on writing rows, with a rate of 0.
        measured_s = recording.heart_rate.times_s[recording.heart_rate.bpm > 0]
        step_s = usual_step_s(measured_s)
        times_s = np.r_[-step_s, measured_s, recording.duration_s]
        is_gap = np.diff(times_s) > max(_STEPS_IN_A_GAP * step_s, _SHORTEST_READING_GAP_S)
        return np.column_stack([times_s[:-1][is_gap] + step_s, times_s[1:][is_gap]])
    return np.empty((0, 2))


def _channel_gaps_s(channel: Channel) -> FloatArray:
    if channel.missing is None:
        return np.empty((0, 2))
    return spans_of(channel.samples == channel.missing) / channel.rate_hz
