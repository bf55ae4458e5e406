"""MMASH (Rossi et al. 2020): a folder for each person, in which only `RR.csv` is a recording."""

from somnoflow.io.devices.format import Format
from somnoflow.io.tables.known_table import KnownTable
from somnoflow.io.tables.reader import read_table
from somnoflow.io.text.head import Head

_INTERVALS = KnownTable(("time", "day", "ibi s"), {"rr-intervals": "ibi s"})
_OTHER_TABLES = (
    ("in bed date", "in bed time"),
    ("axis1", "steps", "hr", "day"),
    ("activity", "start", "end", "day"),
    ("meq", "stai1"),
    ("samples", "cortisol norm"),
)


def _is_other_table(head: Head) -> bool:
    if head.name == "user_info.csv":
        return True
    return any(head.has_headings(*headings) for headings in _OTHER_TABLES)


FORMATS = (
    Format("MMASH intervals", _INTERVALS.recognises, _INTERVALS.read, holds=("rr-intervals",)),
    Format("MMASH", _is_other_table, read_table),
)
