"""The MIT-BIH Polysomnographic Database (Ichimaru and Moody 1999): 18 records of 16 men."""

from somnoflow.io.discovery.layout import Dataset, Entry
from somnoflow.io.discovery.wfdb_files import find_records
from somnoflow.io.options import ReadOptions
from somnoflow.io.reading.assembly import MAIN
from somnoflow.io.sources.source import Source


def _find(source: Source, _: ReadOptions) -> list[Entry]:
    # slp01a and slp01b are parts of one man's night, as are slp02a and slp02b.
    subjects = {match[0]: match[1] for match in source.matching(r"(slp\d+)[a-z]?\.hea")}
    records = find_records(source, list(subjects)) if subjects else {}
    return [Entry(name, subjects[files[MAIN]], files) for name, files in records.items()]


DATASET = Dataset("WFDB records named like slp01a.hea", _find, "slpdb/1.0.0")
