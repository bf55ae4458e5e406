"""Devices' exports and zip archives that lie among a laboratory's EDF or WFDB recordings.

They are usually the same nights again: a wearable worn beside the study, or a backup. Reading them
would put each night in the cohort twice.
"""

import re
from dataclasses import dataclass, replace

from somnoflow.io.devices.registry import recognise
from somnoflow.io.discovery.layout import Dataset, Entry
from somnoflow.io.options import ReadOptions
from somnoflow.io.reading.assembly import MAIN, SESSION
from somnoflow.io.reading.readers import EDF_SUFFIXES
from somnoflow.io.sources.source import Source
from somnoflow.io.text.head import Head, suffix_of

_ARCHIVE = re.compile(r"^.*?\.zip(?=/)", re.IGNORECASE)


@dataclass(frozen=True)
class EntriesAndCompanions:
    entries: list[Entry]
    companions: list[Entry]
    """Read only if the user names them, or a manifest does."""


def find_without_companions(
    dataset: Dataset, source: Source, options: ReadOptions
) -> EntriesAndCompanions:
    """List a folder's recordings. If any is a laboratory's, set exports and archives aside."""
    entries = dataset.find(source, options)
    recordings = [entry for entry in entries if MAIN in entry.files]
    companions = [entry for entry in recordings if _is_companion(entry.files[MAIN], options)]
    if not companions or not any(_is_laboratory(entry.files[MAIN]) for entry in recordings):
        return EntriesAndCompanions(entries, [])
    companion_paths: set[str] = set()
    for entry in companions:
        companion_paths.update(entry.files_of(MAIN, SESSION).values())
    other_files = {
        path: fingerprint
        for path, fingerprint in source.fingerprints.items()
        if path not in companion_paths and not _ARCHIVE.match(path)
    }
    # Found again without them, since a bare hypnogram.csv goes with a folder's only recording.
    entries = dataset.find(replace(source, fingerprints=other_files), options)
    return EntriesAndCompanions(entries, companions)


def outer_paths(companions: list[Entry]) -> list[str]:
    """Each one's main file, or the archive that holds it."""
    paths = set()
    for entry in companions:
        main = entry.files[MAIN]
        archive = _ARCHIVE.match(main)
        paths.add(archive[0] if archive else main)
    return sorted(paths)


def _is_edf_or_wfdb(path: str) -> bool:
    return suffix_of(path) in (*EDF_SUFFIXES, ".hea")


def _is_laboratory(path: str) -> bool:
    """Whether a file is a loose EDF or WFDB recording, other than a CPAP machine's."""
    if not _is_edf_or_wfdb(path) or _ARCHIVE.match(path):
        return False
    file_format = recognise(Head(path, b""))
    return file_format is None or not file_format.one_person_per_folder


def _is_companion(path: str, options: ReadOptions) -> bool:
    if _ARCHIVE.match(path):
        return True
    return not _is_edf_or_wfdb(path) and not options.describes_tables
