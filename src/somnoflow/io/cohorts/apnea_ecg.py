"""The Apnea-ECG Database (Penzel et al. 2000): beats, and each minute labelled for apnea."""

from somnoflow.io.discovery.layout import Dataset, Entry
from somnoflow.io.discovery.wfdb_files import find_records
from somnoflow.io.options import ReadOptions
from somnoflow.io.reading.assembly import MAIN
from somnoflow.io.sources.source import Source
from somnoflow.io.text.cells import parse_number
from somnoflow.io.text.decoding import read_lines

# The columns of additional-information.txt.
_TABLE_COLUMNS = 12
_NUMBER_COLUMNS = {"ahi": 7, "age": 8, "height_cm": 10, "weight_kg": 11}
_SEX_COLUMN = 9
_AGE_SEX_HEIGHT_WEIGHT = slice(8, 12)
# These two are cuts of one recording, as their beats show, although their table rows differ.
_SAME_NIGHT = {"c06": "c05"}


def _find(source: Source, _: ReadOptions) -> list[Entry]:
    # Records such as a01r hold the breathing of a01, and are not nights of their own.
    record_of_header = {match[0]: match[1] for match in source.matching(r"([abcx]\d\d)\.hea")}
    if not record_of_header:
        return []
    table = _read_table(source)
    subjects = _subjects(table)
    entries = []
    for name, files in find_records(source, list(record_of_header)).items():
        record = record_of_header[files[MAIN]]
        if record in table:
            entries.append(Entry(name, subjects[record], files, _covariates(table[record])))
        else:
            entries.append(Entry(name, record, files, subject_assumed=True))
    return entries


def _subjects(table: dict[str, list[str]]) -> dict[str, str]:
    """Name each record's subject after the first record of equal age, sex, height and weight.

    The database itself does not say which nights are of one person.
    """
    first_records: dict[tuple[str, ...], str] = {}
    subjects = {}
    for record, row in sorted(table.items()):
        person = tuple(row[_AGE_SEX_HEIGHT_WEIGHT])
        subjects[record] = first_records.setdefault(person, record)
    return subjects | _SAME_NIGHT


def _covariates(row: list[str]) -> dict[str, float]:
    covariates = {}
    for name, column in _NUMBER_COLUMNS.items():
        value = parse_number(row[column])
        if value is not None:
            covariates[name] = value
    covariates["male"] = float(row[_SEX_COLUMN] == "M")
    return covariates


def _read_table(source: Source) -> dict[str, list[str]]:
    """The rows of additional-information.txt by record, or none if the source lacks it."""
    matches = source.matching(r"additional-information\.txt")
    if not matches:
        return {}
    with source.local(matches[0][0]) as path:
        rows = [line.split() for line in read_lines(path)]
    return {row[0]: row for row in rows if len(row) == _TABLE_COLUMNS and row[1].isdecimal()}


def _test_set_labels(source: Source) -> list[str]:
    """These were published years after the rest, and the list of checksums lacks them."""
    return [f"{match[0].removesuffix('.hea')}.apn" for match in source.matching(r"x\d\d\.hea")]


DATASET = Dataset(
    "WFDB records named like a01.hea", _find, "apnea-ecg/1.0.0", unlisted_files=_test_set_labels
)
