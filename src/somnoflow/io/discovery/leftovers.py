"""Files that look as if they should have been used, and why they were not."""

import posixpath
import re
from dataclasses import dataclass, field

from somnoflow.io.discovery.file_kinds import FileKind, identify_files
from somnoflow.io.discovery.folder import NOT_RECORDINGS
from somnoflow.io.discovery.layout import Entry
from somnoflow.io.discovery.names import folded, is_in_device_folder
from somnoflow.io.discovery.pairing import has_scoring_word, is_named_as_scoring
from somnoflow.io.options import ReadOptions
from somnoflow.io.reading.assembly import MAIN
from somnoflow.io.reading.readers import TEXT_SUFFIXES
from somnoflow.io.sources.source import Source, stem_of
from somnoflow.io.text.head import suffix_of
from somnoflow.io.text.workbook import WORKBOOK_SUFFIXES
from somnoflow.notes import first_few
from somnoflow.support.wording import counted

_MOST_NAMED = 10
# Scoring programs' own databases, and arrays that people save from their scripts.
_UNREAD_SCORINGS = (".ndb", ".esedb", ".sco", ".hyp", ".evt", ".ebm", ".vmrk")
_UNREAD_DATA = (".json", ".mat", ".npy", ".npz", ".h5", ".ods", ".parquet", ".dat")


@dataclass
class _Leftovers:
    unpaired_scorings: list[str] = field(default_factory=list)
    unreadable_scorings: list[str] = field(default_factory=list)
    signal_tables: list[str] = field(default_factory=list)
    text_files: list[str] = field(default_factory=list)
    """All the text files of no known format beside a recording, other than unpaired scorings."""


def leftover_notes(source: Source, entries: list[Entry], options: ReadOptions) -> list[str]:
    """Name the unused files that look like scorings or recordings, each kind with its remedy.

    `entries` are all that the source has, even if the user named one of them.
    """
    leftovers = _find_leftovers(source, entries, options)
    notes = []
    if leftovers.unpaired_scorings:
        notes.append(_unpaired_note(leftovers.unpaired_scorings))
    if leftovers.unreadable_scorings:
        notes.append(_unreadable_note(leftovers.unreadable_scorings))
    if leftovers.signal_tables and not options.kind and not source.only:
        notes.append(_signal_tables_note(leftovers.signal_tables))
    if leftovers.text_files and options.kind and not source.only:
        notes.append(_text_files_note(leftovers.text_files))
    return notes


def _find_leftovers(source: Source, entries: list[Entry], options: ReadOptions) -> _Leftovers:
    if source.only:  # A hypnogram without a recording would otherwise be listed as a failure.
        entries = [entry for entry in entries if MAIN in entry.files]
    used: set[str] = set()
    stems_in_folder: dict[str, list[str]] = {}
    for entry in entries:
        used.update(entry.files.values())
        if MAIN in entry.files:
            main = entry.files[MAIN]
            stems_in_folder.setdefault(posixpath.dirname(main), []).append(folded(stem_of(main)))
    used_stems = {stem_of(path) for path in used}
    unused = [path for path in source.fingerprints if path not in used]
    # Only the files beside a recording are opened. The others are judged by their names.
    beside_recordings = [path for path in unused if posixpath.dirname(path) in stems_in_folder]
    file_kinds = identify_files(source, beside_recordings, options)

    leftovers = _Leftovers()
    for path in unused:
        file_kind = file_kinds.get(path)
        if _is_other_file_of_device(path, file_kind):
            continue
        if is_named_as_scoring(path) or (file_kind and file_kind.is_scoring):
            leftovers.unpaired_scorings.append(path)
        elif file_kind is None:
            continue
        elif _is_unread_scoring(path, used_stems):
            leftovers.unreadable_scorings.append(path)
        elif file_kind.describes_itself:
            leftovers.signal_tables.append(path)
        else:
            may_hold_stages = suffix_of(path) in WORKBOOK_SUFFIXES or file_kind.is_list_of_codes
            recording_stems = stems_in_folder[posixpath.dirname(path)]
            if may_hold_stages and _begins_with_any(path, recording_stems):
                leftovers.unpaired_scorings.append(path)
    for path, file_kind in file_kinds.items():
        is_plain_text = suffix_of(path) in TEXT_SUFFIXES and not file_kind.format
        is_explained = path in leftovers.unpaired_scorings or NOT_RECORDINGS.search(path)
        if is_plain_text and not is_explained:
            leftovers.text_files.append(path)
    return leftovers


def _is_other_file_of_device(path: str, file_kind: FileKind | None) -> bool:
    """Exports hold many files that nobody expects to be used, such as Fitbit's sleep_score.csv."""
    is_scoring = file_kind is not None and file_kind.is_scoring
    if is_in_device_folder(path) and not is_scoring:
        return True
    if file_kind is None or file_kind.format is None:
        return False
    return bool(file_kind.session) or not is_scoring


def _unpaired_note(paths: list[str]) -> str:
    return (
        f"Scorings that fit no recording's name were not used: {_listed(paths)}. "
        "Name a pair like night.edf and night-hypnogram.csv, or list it in a manifest."
    )


def _unreadable_note(paths: list[str]) -> str:
    scorings_were = counted(
        len(paths),
        "scoring is in a format that somnoflow does not read, and was",
        "scorings are in formats that somnoflow does not read, and were",
    )
    return f"{scorings_were} not used: {_listed(paths)}. Export each as text, XML or EDF+."


def _signal_tables_note(paths: list[str]) -> str:
    return _passed_over(
        paths,
        singular="table of signals lies among other recordings",
        plural="tables of signals lie among other recordings",
        remedy="To read such tables too, give --kind or a manifest.",
    )


def _text_files_note(paths: list[str]) -> str:
    return _passed_over(
        paths,
        singular="text file lies in a device's export",
        plural="text files lie in a device's export",
        remedy="Move any that are recordings to another folder.",
    )


def companions_note(paths: list[str]) -> str:
    return _passed_over(
        paths,
        singular="export or archive lies among EDF or WFDB recordings",
        plural="exports or archives lie among EDF or WFDB recordings",
        remedy="To read one, give it on its own, or list its files in a manifest.",
    )


def _passed_over(paths: list[str], singular: str, plural: str, remedy: str) -> str:
    files_were = counted(len(paths), f"{singular}, and was", f"{plural}, and were")
    return f"{files_were} passed over: {_listed(paths)}. {remedy}"


def _is_unread_scoring(path: str, used_stems: set[str]) -> bool:
    if suffix_of(path) in _UNREAD_SCORINGS:
        return True
    is_sidecar = stem_of(path) in used_stems
    return suffix_of(path) in _UNREAD_DATA and has_scoring_word(path) and not is_sidecar


def _begins_with_any(path: str, stems: list[str]) -> bool:
    return any(re.match(rf"{re.escape(stem)}[-_. ]", folded(path)) for stem in stems)


def _listed(paths: list[str]) -> str:
    return first_few(paths, _MOST_NAMED)
