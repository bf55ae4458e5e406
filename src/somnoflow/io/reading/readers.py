"""One file, read by whichever reader its content calls for."""

import re
from dataclasses import replace
from pathlib import Path

from somnoflow.errors import RecordingError
from somnoflow.io.devices.format import Format
from somnoflow.io.devices.registry import recognise, unknown_format
from somnoflow.io.edf.header import begins_as_edf, variant_name
from somnoflow.io.edf.reader import read_edf
from somnoflow.io.limits import check_duration
from somnoflow.io.options import ReadOptions
from somnoflow.io.scorings.scoring import NotAScoringError, Scoring
from somnoflow.io.scorings.text_scoring import read_text_scoring
from somnoflow.io.scorings.xml_scoring import read_xml_scoring
from somnoflow.io.tables.reader import read_table
from somnoflow.io.text.decoding import GZIP_MARK
from somnoflow.io.text.head import Head, suffix_of
from somnoflow.io.text.workbook import WORKBOOK_MARKS, WORKBOOK_SUFFIXES
from somnoflow.io.wfdb.annotations import read_apnea_minutes, read_stages
from somnoflow.io.wfdb.record import read_wfdb
from somnoflow.recording import Listed, Recording, Start

EDF_SUFFIXES = (".edf", ".bdf", ".rec")
TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
_MARKUP = re.compile(r'\s*(<[?!a-zA-Z]|\{\s*"|\[\s*\{)')
_WFDB_SCORINGS = {".st": read_stages, ".apn": read_apnea_minutes}


class WrongKindError(RecordingError):
    """A device's file does not hold the kind of signal that was asked for."""


def read_signals(path: Path, options: ReadOptions) -> list[Recording]:
    """Read one file of signals, of any duration, as a recording for each person in it."""
    if suffix_of(path.name) == ".hea":
        return _with_format_name([read_wfdb(path, options)], "WFDB")
    head = Head.of_file(path)
    file_format = recognise(head)
    if file_format and file_format.read_signals:
        _check_kind(file_format, head, options)
        people = file_format.read_signals(path, options)
        for recording in people:
            recording.listing = recording.listing or _listing_of_signals(recording)
        return _with_format_name(people, file_format.name)
    if _is_edf(head):
        return _with_format_name([read_edf(path, options)], variant_name(head.content))
    if file_format:
        raise RecordingError(
            f"{path.name}: is a scoring ({file_format.name}), and holds no signals. Give the "
            "recording."
        )
    if not _may_be_table(head):
        raise RecordingError(unknown_format(path.name))
    return _with_format_name(read_table(path, options), "text table")


def read_scoring(
    path: Path, options: ReadOptions, near: Start | None = None, frame_rate_hz: float | None = None
) -> Scoring:
    """Read the stages and events of one file.

    `near` is the start of its recording, which settles unclear dates. `frame_rate_hz` is that of
    its WFDB record.
    """
    scoring = _read_any_scoring(path, options, near or Start(), frame_rate_hz)
    ends_s = [abs(event.onset_s) + event.duration_s for event in scoring.events]
    ends_s += [abs(span.onset_s) + span.duration_s for span in scoring.stages]
    check_duration(max(ends_s, default=0), path)
    # A list of events may rightly be empty. A hypnogram may not.
    is_named_as_events = re.search(r"(?i)events?|evt|eve\.", path.name)
    if not (scoring.has_stages or scoring.events or is_named_as_events):
        raise NotAScoringError(
            f"{path.name}: holds no stages or events that somnoflow knows. "
            "Export it again, or remove the file to go on without it."
        )
    return scoring


def _read_any_scoring(
    path: Path, options: ReadOptions, near: Start, frame_rate_hz: float | None
) -> Scoring:
    suffix = suffix_of(path.name)
    if suffix in _WFDB_SCORINGS:
        return replace(_WFDB_SCORINGS[suffix](path, frame_rate_hz), format="WFDB annotations")
    head = Head.of_file(path)
    file_format = recognise(head)
    if file_format and file_format.read_scoring:
        return replace(file_format.read_scoring(path, options, near), format=file_format.name)
    if _is_edf(head):
        file = read_edf(path)
        return Scoring(
            file.stages,
            file.events,
            file.start,
            notes=file.notes,
            format=variant_name(head.content),
        )
    if suffix == ".xml":
        return replace(read_xml_scoring(path), format="XML scoring")
    name = "workbook" if suffix in WORKBOOK_SUFFIXES else "text scoring"
    return replace(read_text_scoring(path, options, near), format=name)


def _listing_of_signals(recording: Recording) -> list[Listed]:
    """List the signals for a reader that has not. A recording that lists none gets no scoring."""
    listing = [
        Listed(channel.label, channel.rate_hz, channel.role) for channel in recording.channels
    ]
    if recording.beat_times_s is not None:
        listing.append(Listed("beats", None, "beat-times"))
    if recording.heart_rate is not None:
        listing.append(Listed("heart rate", None, "heart-rate"))
    return listing


def _with_format_name(people: list[Recording], name: str) -> list[Recording]:
    for recording in people:
        recording.format = name
    return people


def _check_kind(file_format: Format, head: Head, options: ReadOptions) -> None:
    if _is_edf(head) or not file_format.holds or options.names_signal_columns:
        return
    if options.kind not in (None, *file_format.holds):
        raise WrongKindError(
            f"{head.name}: is {file_format.name}, which holds {' and '.join(file_format.holds)}, "
            f"and not {options.kind}. Leave --kind out."
        )


def _is_edf(head: Head) -> bool:
    if head.suffix in EDF_SUFFIXES:
        return True
    # A text file can begin with 0 too, but an EDF header has no line breaks.
    return begins_as_edf(head.content) and b"\n" not in head.content[:256]


def _may_be_table(head: Head) -> bool:
    """A file with a table's suffix need only be text. Any other must have rows of numbers."""
    if _MARKUP.match(head.text):
        return False
    if head.suffix in (*TEXT_SUFFIXES, *WORKBOOK_SUFFIXES):
        # A workbook, or damaged compression, gets a message of its own.
        return not head.is_binary or head.content.startswith((*WORKBOOK_MARKS, GZIP_MARK))
    lines = [line for line in head.lines if line.strip()]
    later = lines[len(lines) // 2 :]
    n_rows = sum(bool(re.match(r"[^<{]{0,40}\d", line)) for line in later)
    return not head.is_binary and n_rows > len(later) / 2
