"""Devices' exports and zip archives that lie among a laboratory's EDF or WFDB recordings.

They are usually the same nights again: a wearable worn beside the study, or a backup. Reading them
would put each night in the cohort twice.
"""

import re
from dataclasses import dataclass, replace

from somnoflow.datasets.layout import Dataset, Entry
from somnoflow.datasets.source import Source
from somnoflow.formats.assembly import MAIN, SESSION
from somnoflow.formats.format import Head, suffix_of
from somnoflow.formats.options import ReadOptions
from somnoflow.formats.readers import EDF_SUFFIXES
from somnoflow.formats.registry import recognise

_ARCHIVE = re.compile(r"^.*?\.zip(?=/)", re.IGNORECASE)


@dataclass(frozen=True)
class Parted:
    entries: list[Entry]
    companions: list[Entry]
    """Read only if the user names them, or a manifest does."""


def find_and_part(dataset: Dataset, source: Source, options: ReadOptions) -> Parted:
    entries = dataset.find(source, options)
    recordings = [entry for entry in entries if MAIN in entry.files]
    if not any(_is_laboratory(entry.files[MAIN]) for entry in recordings):
        return Parted(entries, [])
    companions = [entry for entry in recordings if _is_companion(entry.files[MAIN], options)]
    if not companions:
        return Parted(entries, [])
    theirs = {
        path
        for entry in companions
        for part, path in entry.files.items()
        if part.startswith((MAIN, SESSION))
    }
    others = {
        path: fingerprint
        for path, fingerprint in source.fingerprints.items()
        if path not in theirs and not _ARCHIVE.match(path)
    }
    # Found again without them, since a bare hypnogram.csv goes with a folder's only recording.
    return Parted(dataset.find(replace(source, fingerprints=others), options), companions)


def holders(companions: list[Entry]) -> list[str]:
    """Each one's main file, or the archive that holds it."""
    mains = (entry.files[MAIN] for entry in companions)
    return sorted({match[0] if (match := _ARCHIVE.match(main)) else main for main in mains})


def _is_edf_or_wfdb(path: str) -> bool:
    return suffix_of(path) in (*EDF_SUFFIXES, ".hea")


def _is_laboratory(path: str) -> bool:
    """A CPAP machine's card has EDF files too."""
    if not _is_edf_or_wfdb(path) or _ARCHIVE.match(path):
        return False
    known = recognise(Head(path, b""))
    return known is None or not known.one_person_per_folder


def _is_companion(path: str, options: ReadOptions) -> bool:
    is_told = bool(options.kind or options.columns.keys() - {"stage"})
    return bool(_ARCHIVE.match(path)) or not (_is_edf_or_wfdb(path) or is_told)
