"""A plain folder of recordings and scorings in any of the formats, at any depth."""

import posixpath
import re
from collections import Counter

from somnoflow.io.discovery.file_kinds import FileKind, identify_files
from somnoflow.io.discovery.layout import Dataset, Entry, numbered
from somnoflow.io.discovery.names import guess_subject, owner_folder
from somnoflow.io.discovery.pairing import is_named_as_scoring, pair
from somnoflow.io.discovery.program_scorings import pair_by_folder
from somnoflow.io.discovery.wfdb_files import find_records
from somnoflow.io.options import ReadOptions
from somnoflow.io.reading.assembly import MAIN, PERHAPS_SCORING, SCORING, SESSION, sidecar_part
from somnoflow.io.reading.readers import EDF_SUFFIXES, TEXT_SUFFIXES
from somnoflow.io.sources.source import Source, stem_of
from somnoflow.io.text.head import suffix_of

NOT_RECORDINGS = re.compile(
    r"(^|/)(truth/|(manifest|readme|licen[cs]e|participants|sha256sums|records|notes)[^/]*$)", re.I
)
_ARCHIVE = re.compile(r"\.zip/", re.IGNORECASE)


Files = dict[str, str]
"""A recording's paths, by part."""


def find_in_folder(source: Source, options: ReadOptions) -> list[Entry]:
    """List the recordings of a plain folder, each with the scorings that go with it."""
    file_kinds = identify_files(source, source.fingerprints, options)
    files = _signal_files(source, file_kinds, options)
    sessions = _sessions(files, file_kinds)
    scorings, unpaired = _scorings(source, file_kinds, sessions)
    json_paths = source.with_suffix(".json")
    recordings: dict[str, Files] = {}
    for first_file, members in sessions.items():
        if source.only in members:  # A file that the user names is read without its session.
            members = [source.only]
        parts = files[members[0]] | numbered(SESSION, members[1:])
        parts |= _sidecars(parts, file_kinds, json_paths)
        for part, path in scorings[first_file].items():
            # A WFDB record's own annotations have taken the first numbers.
            free_part = f"{part}b" if part in parts else part
            parts[free_part] = path
        recordings[members[0]] = parts
    if recordings:
        # These have no main file, so reading them tells the user that their recording is missing.
        for path in unpaired:
            if suffix_of(path) in EDF_SUFFIXES:
                recordings[path] = {SCORING: path}
    return _entries(recordings, file_kinds)


def _signal_files(
    source: Source, file_kinds: dict[str, FileKind], options: ReadOptions
) -> dict[str, Files]:
    """Every file that holds signals, by path, with any WFDB files that belong to it."""
    laboratory = _edf_and_wfdb(source, file_kinds)
    exports = _device_files(file_kinds, laboratory, options)
    tables = _tables(file_kinds, laboratory, exports, options)
    files = laboratory | {path: {MAIN: path} for path in [*exports, *tables]}
    if source.only and _is_recording_of_its_own(source.only, file_kinds, files):
        files[source.only] = {MAIN: source.only}
    return files


def _entries(recordings: dict[str, Files], file_kinds: dict[str, FileKind]) -> list[Entry]:
    """Name the recordings. Two that would share a name keep their suffixes."""
    n_with_name = Counter(_name(path) for path in recordings)
    return [
        Entry(
            name=_name(path) if n_with_name[_name(path)] == 1 else _ARCHIVE.sub("/", path),
            subject=_subject(path, file_kinds[path]),
            files=parts,
            subject_assumed=True,
            may_hold_several=file_kinds[path].may_hold_several,
        )
        for path, parts in recordings.items()
    ]


def _edf_and_wfdb(source: Source, file_kinds: dict[str, FileKind]) -> dict[str, Files]:
    files = {}
    for path, file_kind in file_kinds.items():
        is_copy = path.lower().endswith(".gz") and path[: -len(".gz")] in file_kinds
        is_recording = file_kind.format is None or bool(file_kind.format.holds)
        if suffix_of(path) in EDF_SUFFIXES and is_recording and not is_copy:
            files[path] = {MAIN: path}
    for record in find_records(source).values():
        # PhysioNet puts a header beside some EDF files. The EDF is then the recording.
        if not files.keys() & set(record.values()):
            files[record[MAIN]] = record
    return {path: parts for path, parts in files.items() if not is_named_as_scoring(path)}


def _device_files(
    file_kinds: dict[str, FileKind], laboratory: dict[str, Files], options: ReadOptions
) -> list[str]:
    """The files in a known format, other than EDF, that hold the wanted kind of signal."""
    laboratory_folders = {posixpath.dirname(path) for path in laboratory}
    paths = []
    for path, file_kind in file_kinds.items():
        if not file_kind.format or not file_kind.format.holds or suffix_of(path) in EDF_SUFFIXES:
            continue
        is_wanted = options.kind is None or options.kind in file_kind.format.holds
        repeats_edf = file_kind.format.repeats_edf and posixpath.dirname(path) in laboratory_folders
        if is_wanted and not repeats_edf:
            paths.append(path)
    return paths


def _tables(
    file_kinds: dict[str, FileKind],
    laboratory: dict[str, Files],
    exports: list[str],
    options: ReadOptions,
) -> list[str]:
    """The tables of no known layout that count as recordings.

    A table counts if its headings or the options say what it holds. Among EDF or WFDB files only
    the options will do, and within an account's export it takes both.
    """
    account_folders = {owner_folder(path) for path in exports if file_kinds[path].is_account_export}
    in_accounts = tuple(account_folders)
    paths = []
    for path, file_kind in file_kinds.items():
        if suffix_of(path) not in TEXT_SUFFIXES or file_kind.format is not None:
            continue
        if file_kind.is_scoring or is_named_as_scoring(path) or NOT_RECORDINGS.search(path):
            continue
        if path.startswith(in_accounts):
            is_recording = options.describes_tables and file_kind.describes_itself
        elif laboratory:
            is_recording = options.describes_tables
        else:
            is_recording = options.describes_tables or file_kind.describes_itself
        if is_recording:
            paths.append(path)
    return paths


def _is_recording_of_its_own(
    named_path: str, file_kinds: dict[str, FileKind], files: dict[str, Files]
) -> bool:
    """Whatever the user names is a recording, unless it is a part of another or a scoring."""
    is_used = any(named_path in parts.values() for parts in files.values())
    if named_path not in file_kinds or is_used:
        return False
    file_kind = file_kinds[named_path]
    if file_kind.format and file_kind.format.read_signals:
        return True
    if file_kind.is_scoring or is_named_as_scoring(named_path):
        return False
    scorings, _ = pair(files, [named_path])
    may_be_scoring = any(scorings.values())
    return file_kind.describes_itself or not may_be_scoring


def _sessions(files: dict[str, Files], file_kinds: dict[str, FileKind]) -> dict[str, list[str]]:
    """Group the files that make one recording, under the one whose format comes first."""
    by_session: dict[str, list[str]] = {}
    for path in files:
        by_session.setdefault(file_kinds[path].session or path, []).append(path)
    for members in by_session.values():
        members.sort(key=lambda path: (file_kinds[path].rank, path))
    return {members[0]: members for members in by_session.values()}


def _scorings(
    source: Source, file_kinds: dict[str, FileKind], sessions: dict[str, list[str]]
) -> tuple[dict[str, Files], list[str]]:
    """Each session's scorings by part, and the files named as scorings that fit none."""
    first_file_of: dict[str, str] = {}
    for first_file, members in sessions.items():
        first_file_of.update(dict.fromkeys(members, first_file))
    first_file_of_session = {file_kinds[path].session: path for path in sessions}
    certain: dict[str, list[str]] = {first_file: [] for first_file in sessions}
    possible: dict[str, list[str]] = {first_file: [] for first_file in sessions}
    to_pair_by_name = []
    for path, file_kind in file_kinds.items():
        if file_kind.session and file_kind.is_scoring:
            if file_kind.session in first_file_of_session:
                certain[first_file_of_session[file_kind.session]].append(path)
        elif file_kind.format is None or file_kind.is_scoring:
            to_pair_by_name.append(path)
    paired, unpaired = pair(first_file_of, to_pair_by_name)
    taken = set()
    for main, parts in paired.items():
        first_file = first_file_of[main]
        for part, path in parts.items():
            taken.add(path)
            if path in certain[first_file] or path in possible[first_file]:
                continue
            if part.startswith(SCORING):
                certain[first_file].append(path)
            else:
                possible[first_file].append(path)
    named_by_program = [
        path for path in to_pair_by_name if file_kinds[path].named_by_program and path not in taken
    ]
    for path, first_file in pair_by_folder(named_by_program, sessions).items():
        possible[first_file].append(path)
    parts_of = {
        first_file: numbered(SCORING, certain[first_file])
        | numbered(PERHAPS_SCORING, possible[first_file])
        for first_file in sessions
    }
    return parts_of, unpaired


def _sidecars(parts: Files, file_kinds: dict[str, FileKind], json_paths: list[str]) -> Files:
    """The JSON files that describe a recording's files, by part."""
    sidecars: Files = {}
    for part, path in parts.items():
        file_format = file_kinds[path].format
        if file_format and file_format.sidecars:
            sidecars |= numbered(sidecar_part(part), file_format.sidecars(path, json_paths))
    return sidecars


def _name(path: str) -> str:
    """A recording's name. Results are written under it, so it must not run through an archive."""
    return _ARCHIVE.sub("/", stem_of(path))


def _subject(path: str, file_kind: FileKind) -> str:
    if file_kind.format and file_kind.format.one_person_per_folder:
        folder = _ARCHIVE.sub("/", owner_folder(path)).strip("/")
        maker = file_kind.format.name.split()[0]
        return folder or maker
    return guess_subject(_name(path))


DATASET = Dataset("EDF files, WFDB headers, devices' exports or tables of signals", find_in_folder)
