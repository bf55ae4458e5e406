"""Recognising NSRR's recordings in a plain folder, by their names.

They keep the names and the files that the folder gave them, so what a store holds of them stays
valid unless their cohort is read in a way of its own.
"""

import posixpath
from contextlib import suppress
from dataclasses import replace

from somnoflow.io.cohorts import cfs, chat, mesa, mros, shhs, sof, wsc
from somnoflow.io.cohorts.subject_tables import SubjectTableError
from somnoflow.io.discovery.layout import Entry, EntryOptions, numbered
from somnoflow.io.discovery.names import nsrr_cohort
from somnoflow.io.options import ReadOptions
from somnoflow.io.reading.assembly import MAIN, PERHAPS_SCORING, SCORING
from somnoflow.io.sources.source import Source
from somnoflow.notes import Note

_COHORTS = {module.COHORT.name: module.COHORT for module in (cfs, chat, mesa, mros, sof, wsc)}


def with_nsrr_knowledge(entries: list[Entry], source: Source) -> list[Entry]:
    """Give the entries of known cohorts their people, covariates, channels and corrections."""
    known_by_edf = {}
    cohorts = {nsrr_cohort(entry.name) for entry in entries}
    for cohort in sorted(filter(None, cohorts)):
        note = Note(f"The names are those of NSRR's {cohort}, and were read as that cohort's.")
        for known in _entries_of(cohort, source):
            notes = (note, *known.cohort_notes)
            known_by_edf[_file_name(known)] = replace(known, cohort_notes=notes)
    merged = []
    for entry in entries:
        if match := known_by_edf.get(_file_name(entry)):
            files = _merged_files(entry, match)
            entry = replace(match, name=entry.name, files=files, problem=entry.problem)
        merged.append(entry)
    return merged


def _file_name(entry: Entry) -> str:
    """Without the folder, so that a second copy of a night is the same subject's."""
    return posixpath.basename(entry.files.get(MAIN, "")).lower()


def _entries_of(cohort: str, source: Source) -> list[Entry]:
    if cohort in _COHORTS:
        return _COHORTS[cohort].find(source, ReadOptions())
    if cohort == "shhs":
        # Its one alias is too rare to have thousands of stored nights read again for it.
        with suppress(SubjectTableError):
            entries = shhs.DATASET.find(source, ReadOptions())
            return [replace(entry, options=EntryOptions()) for entry in entries]
    return []


def _merged_files(entry: Entry, known: Entry) -> dict[str, str]:
    """The folder's own pairing, unless that has missed some of the cohort's scorings."""
    scorings = known.files_of(SCORING, PERHAPS_SCORING)
    paired = entry.files_of(SCORING)
    paired_names = {posixpath.basename(path) for path in paired.values()}
    if paired_names >= {posixpath.basename(path) for path in scorings.values()}:
        return entry.files
    # A user's own scoring goes first, as it is likely a correction. NSRR's .eannot is only a copy.
    own = [path for path in paired.values() if not path.lower().endswith(".eannot")]
    certain = dict.fromkeys([*own, *known.files_of(SCORING).values()])
    return {MAIN: entry.files[MAIN]} | numbered(SCORING, certain) | known.files_of(PERHAPS_SCORING)
