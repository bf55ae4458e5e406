"""Heart rate from a watch, with the stages of a simultaneous PSG (Walch et al. 2019).

Time 0 is the PSG's start. The watch's readings begin days before it, and those are not used.
"""

from somnoflow.io.discovery.layout import Dataset, Entry, EntryOptions, night_files
from somnoflow.io.options import ReadOptions
from somnoflow.io.sources.source import Source

_OPTIONS: EntryOptions = {"kind": "heart-rate", "stage_scheme": "rk", "ends_with_scoring": True}


def _find(source: Source, _: ReadOptions) -> list[Entry]:
    labels = {match[1]: match[0] for match in source.matching(r"(\d+)_labeled_sleep\.txt")}
    entries = []
    for match in source.matching(r"(\d+)_heartrate\.txt"):
        subject = match[1]
        files = night_files(match[0], labels.get(subject))
        entries.append(Entry(name=subject, subject=subject, files=files, options=_OPTIONS))
    return entries


DATASET = Dataset("files named like 46343_heartrate.txt", _find, "sleep-accel/1.0.0")
