"""A plain folder of recordings and scorings in any of the formats, at any depth."""

import re
from collections import Counter
from contextlib import closing
from dataclasses import replace

from somnoflow.datasets.layout import Dataset, Entry
from somnoflow.datasets.names import guess_subject
from somnoflow.datasets.pairing import is_named_as_scoring, pair
from somnoflow.datasets.source import Source, stem_of
from somnoflow.datasets.wfdb_files import find_records
from somnoflow.formats.assembly import EDF_SUFFIXES, MAIN, SCORING, TEXT_SUFFIXES, suffix_of
from somnoflow.formats.options import ReadOptions
from somnoflow.formats.text import line_blocks

_NOT_RECORDINGS = re.compile(
    r"(^|/)(truth/|(manifest|readme|licen[cs]e|participants|sha256sums|records|notes)[^/]*$)", re.I
)


def find_in_folder(source: Source, options: ReadOptions) -> list[Entry]:
    """Text files count as recordings only when the options say what they hold."""
    files = {path: {MAIN: path} for path in source.with_suffix(*EDF_SUFFIXES)}
    for record in find_records(source).values():
        # PhysioNet puts a header beside some EDF files. The EDF is then the recording.
        if not files.keys() & set(record.values()):
            files[record[MAIN]] = record
    if straps := _mmash_intervals(source):
        files |= {path: {MAIN: path} for path in straps}
    elif options.kind or options.columns.keys() - {"stage"}:
        texts = [path for path in source.fingerprints if suffix_of(path) in TEXT_SUFFIXES]
        files |= {path: {MAIN: path} for path in texts if not _NOT_RECORDINGS.search(path)}
    elif source.only and suffix_of(source.only) in TEXT_SUFFIXES and not files:
        files[source.only] = {MAIN: source.only}
    files = {path: parts for path, parts in files.items() if not is_named_as_scoring(path)}

    scorings, orphans = pair(files, source.fingerprints)
    for path, parts in files.items():
        parts |= {
            f"{part}b" if part in parts else part: one for part, one in scorings[path].items()
        }
    files |= {
        path: {SCORING: path} for path in orphans if files and suffix_of(path) in EDF_SUFFIXES
    }
    uses = Counter(stem_of(path) for path in files)
    return [
        Entry(
            name=stem_of(path) if uses[stem_of(path)] == 1 else path,
            subject=guess_subject(stem_of(path)),
            files=parts,
            subject_assumed=True,
        )
        for path, parts in files.items()
    ]


def _mmash_intervals(source: Source) -> list[str]:
    """MMASH has a folder for each person, in which only RR.csv is a recording."""
    paths = [match[0] for match in source.matching(r"RR\.csv(\.gz)?")]
    found = []
    for path in paths:
        with source.local(path) as copy, closing(line_blocks(copy)) as blocks:
            if "ibi_s,day,time" in "".join(next(blocks)[:1]):
                found.append(path)
    return found


def _find_bed_sensor(source: Source, options: ReadOptions) -> list[Entry]:
    entries = find_in_folder(source, replace(options, kind="bcg"))
    return [replace(entry, options={"kind": "bcg"}) for entry in entries]


FOLDER = Dataset("EDF files or WFDB headers (for CSV or text, give --kind)", find_in_folder)
BED_SENSOR = Dataset("CSV, text or EDF files from a bed sensor", _find_bed_sensor)
