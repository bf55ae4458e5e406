"""The MIT-BIH Polysomnographic Database (Ichimaru and Moody 1999): 18 records of 16 men."""

import posixpath
import re

from somnoflow.datasets.layout import Dataset, Entry
from somnoflow.datasets.source import Source
from somnoflow.datasets.wfdb_folder import find_records, read_record

# slp01a and slp01b are parts of one man's night, as are slp02a and slp02b.
_NAME = re.compile(r"(slp\d+)[a-z]?")


def _find(source: Source) -> list[Entry]:
    return [
        Entry(name, match[1], files)
        for name, files in find_records(source).items()
        if (match := _NAME.fullmatch(posixpath.basename(name)))
    ]


SLPDB = Dataset("WFDB records named like slp01a.hea", _find, read_record)
