"""The training set of the 2018 PhysioNet/CinC Challenge (Ghassemi et al. 2018): 994 patients.

A night is a WFDB record in a folder of its own: `.hea`, signals in `.mat`, and stages and events in
`.arousal`. The test set's scorings are not published, so it is left out.
"""

from somnoflow.io.cohorts.subject_tables import numbers_of, read_subject_table
from somnoflow.io.discovery.layout import Dataset, Entry, numbered
from somnoflow.io.options import ReadOptions
from somnoflow.io.reading.assembly import COMPANION, MAIN, SCORING
from somnoflow.io.sources.source import Source, stem_of

_TABLE = "age-sex.csv"
_MALE = {"m": 1.0, "f": 0.0}


def _find(source: Source, _: ReadOptions) -> list[Entry]:
    headers = source.matching(r"(tr\d\d-\d{4})\.hea")
    if not headers:
        return []
    people = _read_table(source)
    entries = []
    # The files are found by name, so that a listing need not download a thousand headers.
    for match in headers:
        name = match[1].lower()
        stem = stem_of(match[0])
        files = {
            MAIN: match[0],
            **numbered(SCORING, source.present([f"{stem}.arousal"])),
            **numbered(COMPANION, source.present([f"{stem}.mat"])),
        }
        entries.append(Entry(name, name, files, people.get(name, {})))
    return entries


def _read_table(source: Source) -> dict[str, dict[str, float]]:
    """Sex and age by record."""
    matches = source.matching(r"age-sex\.csv")
    if not matches:
        return {}
    people = {}
    for row in read_subject_table(source, matches[0][0], "record", ["sex", "age"]):
        known = {"male": _MALE.get(row.get("sex", "")), "age": numbers_of(row).get("age")}
        people[row["record"]] = {key: value for key, value in known.items() if value is not None}
    return people


DATASET = Dataset(
    "WFDB records named like tr03-0005.hea",
    _find,
    "challenge-2018/1.0.0",
    unlisted_files=lambda _: [_TABLE],
    keeps_downloads=False,
)
