"""The CAP Sleep Database (Terzano et al. 2001): 108 nights, healthy or with one of seven disorders.

A night is `NAME.edf`, and its scoring RemLogic's export `NAME.txt`, in the stages of Rechtschaffen
and Kales. The WFDB copy `NAME.edf.st` is not used.
"""

from somnoflow.errors import LocationError, RecordingError
from somnoflow.io.discovery.layout import Dataset, Entry, night_files
from somnoflow.io.options import ReadOptions
from somnoflow.io.sources.source import Source
from somnoflow.io.text import cells
from somnoflow.notes import Note

# The letters of a night's name, and the covariate that is 1 for those nights.
_GROUPS = {
    "n": "healthy",
    "brux": "bruxism",
    "ins": "insomnia",
    "narco": "narcolepsy",
    "nfle": "frontal_lobe_epilepsy",
    "plm": "periodic_leg_movements",
    "rbd": "rem_behaviour_disorder",
    "sdb": "disordered_breathing",
}
_NAME = rf"(({'|'.join(_GROUPS)})\d+)"
_WITHOUT_ECG = "n16"
_TABLE = "gender-age.xlsx"
_MISSPELT_IN_TABLE = {"sbd": "sdb", "rdb": "rbd"}
_MALE = {"m": 1.0, "f": 0.0}


def _find(source: Source, _: ReadOptions) -> list[Entry]:
    nights = source.matching(rf"{_NAME}\.edf")
    if not nights:
        return []
    scorings = {match[1].lower(): match[0] for match in source.matching(rf"{_NAME}\.txt")}
    people = _read_table(source)
    notes = []
    if not source.only and any(match[1].lower() == _WITHOUT_ECG for match in nights):
        nights = [match for match in nights if match[1].lower() != _WITHOUT_ECG]
        notes.append(Note(f"{_WITHOUT_ECG} was left out, as it has no ECG."))
    entries = []
    for match in nights:
        name = match[1].lower()
        files = night_files(match[0], scorings.get(name))
        groups = {group: float(letters == match[2].lower()) for letters, group in _GROUPS.items()}
        covariates = people.get(name, {}) | groups
        entries.append(Entry(name, f"cap-{name}", files, covariates, cohort_notes=tuple(notes)))
    return entries


def _read_table(source: Source) -> dict[str, dict[str, float]]:
    """Sex and age by night. The sheet has no headings, and its rows are name, sex and age."""
    matches = source.matching(r"gender-age\.xlsx")
    if not matches:
        return {}
    with source.local(matches[0][0]) as path:
        try:
            rows = cells.read_rows(path)
        except RecordingError:
            raise LocationError(f"{matches[0][0]}: is not a workbook. Fetch it again.") from None
    people = {}
    for _, row in rows:
        name, sex, age = cells.padded([cell.lower() for cell in row], 3)
        for misspelt, letters in _MISSPELT_IN_TABLE.items():
            name = name.replace(misspelt, letters)
        known = {"male": _MALE.get(sex), "age": cells.parse_number(age)}
        people[name] = {key: value for key, value in known.items() if value is not None}
    return people


DATASET = Dataset(
    "files named like n1.edf or rbd12.edf",
    _find,
    "capslpdb/1.0.0",
    unlisted_files=lambda _: [_TABLE],
    keeps_downloads=False,
)
