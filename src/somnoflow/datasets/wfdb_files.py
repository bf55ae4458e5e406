"""WFDB records: a header, and whichever of its segments, signals and annotations are there."""

import posixpath

from somnoflow.datasets.layout import numbered
from somnoflow.datasets.source import Source, stem_of
from somnoflow.formats.assembly import BEATS, COMPANION, MAIN, SCORING
from somnoflow.formats.text import decode
from somnoflow.formats.wfdb_record import header_rows, is_multi_segment

# Reference annotations first, then those of PhysioNet's detectors.
BEAT_SUFFIXES = (".atr", ".ecg", ".qrsc", ".qrs", ".gqrs", ".gqrsh", ".wqrs", ".sqrs")
SCORING_SUFFIXES = (".st", ".apn")


def find_records(source: Source, headers: list[str] | None = None) -> dict[str, dict[str, str]]:
    """Each record's files, by its name. The segments of a record are not records."""
    named: dict[str, list[str]] = {}
    for header, content in source.heads(headers or source.with_suffix(".hea")).items():
        rows = header_rows(decode(content).splitlines())
        ending = ".hea" if is_multi_segment(rows) else ""
        paths = (posixpath.join(posixpath.dirname(header), row[0] + ending) for row in rows[1:])
        named[header] = [path for path in dict.fromkeys(paths) if path != header]
    segments = {path for paths in named.values() for path in paths}
    records = {}
    for header in (header for header in named if header not in segments):
        stem = stem_of(header)
        inner = named[header] + [path for one in named[header] for path in named.get(one, ())]
        beats = source.present(stem + one for one in BEAT_SUFFIXES if stem + one not in inner)
        records[stem] = {
            MAIN: header,
            **numbered(BEATS, beats),
            **numbered(SCORING, source.present(stem + one for one in SCORING_SUFFIXES)),
            **numbered(COMPANION, source.present(inner)),
        }
    return records
