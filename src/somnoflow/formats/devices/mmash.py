"""MMASH (Rossi et al. 2020): a folder for each person, in which only `RR.csv` is a recording."""

from somnoflow.formats.format import Format, Head
from somnoflow.formats.known_table import KnownTable
from somnoflow.formats.text_recording import read_table

_INTERVALS = KnownTable(r"[^,]*,?ibi_s,day,time", "time", {"rr-intervals": "ibi s"})
_OTHER_TABLES = (
    r"[^,]*,?(in bed date,in bed time|axis1,axis2,axis3,steps,hr,|activity,start,end,day"
    r"|meq,stai1|samples,cortisol|gender,weight,height,age)"
)


def _is_other_table(head: Head) -> bool:
    return head.has_line(_OTHER_TABLES)


FORMATS = (
    Format("MMASH intervals", _INTERVALS.recognises, _INTERVALS.read, holds=("rr-intervals",)),
    Format("MMASH", _is_other_table, read_table),
)
