"""WFDB records: a header, and whichever of its segments, signals and annotations are there."""

import posixpath
from itertools import chain

from somnoflow.io.discovery.layout import numbered
from somnoflow.io.reading.assembly import BEATS, COMPANION, MAIN, SCORING
from somnoflow.io.sources.source import Source, stem_of
from somnoflow.io.text.decoding import decode
from somnoflow.io.wfdb.record import header_rows, is_multi_segment

# Reference annotations first, then those of PhysioNet's detectors.
BEAT_SUFFIXES = (".atr", ".ecg", ".qrsc", ".qrs", ".gqrs", ".gqrsh", ".wqrs", ".sqrs")
SCORING_SUFFIXES = (".st", ".apn")


def find_records(source: Source, headers: list[str] | None = None) -> dict[str, dict[str, str]]:
    """Each record's files by part, under the record's name. A record's segments are no records.

    `headers` limits the search to some `.hea` files.
    """
    heads = source.heads(headers or source.with_suffix(".hea"))
    named_by = {header: _files_named_in(header, content) for header, content in heads.items()}
    named_by_any = set(chain.from_iterable(named_by.values()))
    records = {}
    for header, named in named_by.items():
        if header in named_by_any:  # It is a segment of another record.
            continue
        signal_files = list(named)
        for segment in named:
            signal_files += named_by.get(segment, [])
        stem = stem_of(header)
        # A signal file may have one of these suffixes too, as in night.ecg.
        beats = [stem + suffix for suffix in BEAT_SUFFIXES if stem + suffix not in signal_files]
        scorings = [stem + suffix for suffix in SCORING_SUFFIXES]
        records[stem] = {
            MAIN: header,
            **numbered(BEATS, source.present(beats)),
            **numbered(SCORING, source.present(scorings)),
            **numbered(COMPANION, source.present(signal_files)),
        }
    return records


def _files_named_in(header: str, content: bytes) -> list[str]:
    """The paths of a header's signal files, or of its segments' headers."""
    rows = header_rows(decode(content).splitlines())
    ending = ".hea" if is_multi_segment(rows) else ""
    folder = posixpath.dirname(header)
    paths = [posixpath.join(folder, row[0] + ending) for row in rows[1:]]
    return [path for path in dict.fromkeys(paths) if path != header]
