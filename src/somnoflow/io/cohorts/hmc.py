"""The Haaglanden Medisch Centrum sleep staging database (Alvarez-Estevez and Rijsman).

It has 151 patients' nights with an ECG and AASM stages, but no breathing and no table of people.
"""

from somnoflow.io.discovery.layout import Dataset, Entry, night_files
from somnoflow.io.options import ReadOptions
from somnoflow.io.sources.source import Source


def _find(source: Source, _: ReadOptions) -> list[Entry]:
    # Each scoring is there twice. The text counts from the recording's start, whatever the clocks.
    scorings = _by_night(source, r"_sleepscoring\.edf") | _by_night(source, r"_sleepscoring\.txt")
    entries = []
    for name, path in _by_night(source, r"\.edf").items():
        files = night_files(path, scorings.get(name))
        entries.append(Entry(name, f"hmc-{name}", files))
    return entries


def _by_night(source: Source, ending: str) -> dict[str, str]:
    return {match[1].upper(): match[0] for match in source.matching(rf"(SN\d{{3}}){ending}")}


DATASET = Dataset(
    "files named like SN001.edf", _find, "hmc-sleep-staging/1.1", keeps_downloads=False
)
