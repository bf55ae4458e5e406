"""Files that look as if they should have been used, and why they were not."""

import posixpath
import re

from somnoflow.datasets.folder import NOT_RECORDINGS
from somnoflow.datasets.layout import Entry
from somnoflow.datasets.names import folded, is_in_device_folder
from somnoflow.datasets.pairing import has_scoring_word, is_named_as_scoring
from somnoflow.datasets.source import Source, stem_of
from somnoflow.datasets.survey import survey
from somnoflow.formats.assembly import MAIN
from somnoflow.formats.format import suffix_of
from somnoflow.formats.options import ReadOptions
from somnoflow.formats.readers import TEXT_SUFFIXES
from somnoflow.formats.wording import counted
from somnoflow.formats.workbook import WORKBOOK_SUFFIXES

_MOST_NAMED = 10
# Scoring programs' own databases, and arrays that people save from their scripts.
_UNREAD_SCORINGS = (".ndb", ".esedb", ".sco", ".hyp", ".evt", ".ebm", ".vmrk")
_UNREAD_DATA = (".json", ".mat", ".npy", ".npz", ".h5", ".ods", ".parquet", ".dat")


def leftover_notes(source: Source, entries: list[Entry], options: ReadOptions) -> list[str]:
    """`entries` are all that the source has, even if the user named one of them."""
    if source.only:  # A hypnogram without a recording would otherwise be listed as a failure.
        entries = [entry for entry in entries if MAIN in entry.files]
    used = {path for entry in entries for path in entry.files.values()}
    mains = [entry.files[MAIN] for entry in entries if MAIN in entry.files]
    stems: dict[str, list[str]] = {}
    for main in mains:
        stems.setdefault(posixpath.dirname(main), []).append(folded(stem_of(main)))
    used_stems = {stem_of(path) for path in used}
    unused = [path for path in source.fingerprints if path not in used]
    beside = survey(source, [path for path in unused if posixpath.dirname(path) in stems], options)
    unpaired = []
    unread = []
    tables = []
    for path in unused:
        found = beside.get(path)
        is_workbook = suffix_of(path) in WORKBOOK_SUFFIXES
        may_hold_stages = is_workbook or (found and found.is_list_of_codes)
        if is_in_device_folder(path) and not (found and found.is_scoring):
            continue  # Such as Fitbit's sleep_score.csv.
        if found and found.format and (found.session or not found.is_scoring):
            continue  # One of a device's other files.
        if is_named_as_scoring(path) or (found and found.is_scoring):
            unpaired.append(path)
        elif found is None:
            continue
        elif _is_unread_scoring(path, used_stems):
            unread.append(path)
        elif found.describes_itself:
            tables.append(path)
        elif may_hold_stages and _begins_with_any(path, stems[posixpath.dirname(path)]):
            unpaired.append(path)
    notes = []
    if unpaired:
        notes.append(
            f"Scorings that fit no recording's name were not used: {_listed(unpaired)}. "
            "Name a pair like night.edf and night-hypnogram.csv, or list it in a manifest."
        )
    if unread:
        scorings = counted(
            len(unread),
            "scoring is in a format that somnoflow does not read, and was",
            "scorings are in formats that somnoflow does not read, and were",
        )
        notes.append(f"{scorings} not used: {_listed(unread)}. Export each as text, XML or EDF+.")
    if tables and not source.only and not options.kind:
        tables_were = counted(
            len(tables),
            "table of signals lies among other recordings, and was",
            "tables of signals lie among other recordings, and were",
        )
        notes.append(
            f"{tables_were} passed over: {_listed(tables)}. To read such tables too, give --kind "
            "or a manifest."
        )
    texts = [
        path for path in beside if suffix_of(path) in TEXT_SUFFIXES and not beside[path].format
    ]
    others = [path for path in texts if path not in unpaired and not NOT_RECORDINGS.search(path)]
    if others and options.kind and not source.only:
        files_were = counted(
            len(others),
            "text file lies in a device's export, and was",
            "text files lie in a device's export, and were",
        )
        notes.append(
            f"{files_were} passed over: {_listed(others)}. Move any that are recordings to "
            "another folder."
        )
    return notes


def companions_note(paths: list[str]) -> str:
    files_were = counted(
        len(paths),
        "export or archive lies among EDF or WFDB recordings, and was",
        "exports or archives lie among EDF or WFDB recordings, and were",
    )
    return (
        f"{files_were} passed over: {_listed(paths)}. To read one, give it on its own, or list "
        "its files in a manifest."
    )


def _is_unread_scoring(path: str, used_stems: set[str]) -> bool:
    if suffix_of(path) in _UNREAD_SCORINGS:
        return True
    is_sidecar = stem_of(path) in used_stems
    return suffix_of(path) in _UNREAD_DATA and has_scoring_word(path) and not is_sidecar


def _begins_with_any(path: str, stems: list[str]) -> bool:
    return any(re.match(rf"{re.escape(stem)}[-_. ]", folded(path)) for stem in stems)


def _listed(paths: list[str]) -> str:
    return ", ".join(paths[:_MOST_NAMED]) + (
        f" and {len(paths) - _MOST_NAMED} more" if len(paths) > _MOST_NAMED else ""
    )
