"""A cohort's own table of its people, such as their ages, which may have thousands of columns."""

import csv
import re
from collections.abc import Collection, Iterable, Iterator
from itertools import chain

from somnoflow.errors import LocationError, RecordingError
from somnoflow.io.sources.source import Source
from somnoflow.io.text.cells import parse_number, without_grouping
from somnoflow.io.text.decoding import line_blocks

Row = dict[str, str]
"""The cells that are not empty, by heading. Both are in lower case."""

_DELIMITERS = ",;\t|"
_MOST_LINES_ABOVE_HEADINGS = 20


class SubjectTableError(LocationError):
    """A table of people cannot be read. The recordings may still be."""


def read_subject_table(
    source: Source, path: str, key_column: str, columns: Collection[str]
) -> list[Row]:
    """The rows that have a key, with it and those of `columns` that the table has.

    Raises:
        SubjectTableError: If it is no table with that key among its headings.
    """
    with source.local(path) as copy:
        try:
            lines = chain.from_iterable(line_blocks(copy))
            rows = _rows(lines, key_column, {key_column, *columns})
        except (RecordingError, csv.Error):
            rows = None
    if rows is None:
        raise SubjectTableError(
            f"{path}: is not a table with a column headed {key_column}. Fetch it again."
        )
    # Otherwise person 1,000 would be read as 1.0, and so as person 1.
    keys = without_grouping([row[key_column] for row in rows])
    return [row | {key_column: key} for row, key in zip(rows, keys, strict=True)]


def numbers_of(row: Row) -> dict[str, float]:
    """The cells that are numbers. Letters and dots stand for kinds of missing value."""
    numbers = {heading: parse_number(cell) for heading, cell in row.items()}
    return {heading: number for heading, number in numbers.items() if number is not None}


def _rows(lines: Iterator[str], key_column: str, wanted: set[str]) -> list[Row] | None:
    for _, line in zip(range(_MOST_LINES_ABOVE_HEADINGS), lines, strict=False):
        for delimiter in _DELIMITERS:
            headings = [_heading(cell) for cell in next(_reader([line], delimiter), [])]
            if key_column in headings:
                positions = {name: headings.index(name) for name in wanted if name in headings}
                rows = (_row(cells, positions) for cells in _reader(lines, delimiter))
                return [row for row in rows if key_column in row]
    return None


def _reader(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _row(cells: list[str], positions: dict[str, int]) -> Row:
    row = {name: _tidied(cells[index]) for name, index in positions.items() if index < len(cells)}
    return {name: cell for name, cell in row.items() if cell}


def _heading(cell: str) -> str:
    """'Age S1' is the column age_s1."""
    return re.sub(r"[ -]+", "_", _tidied(cell))


def _tidied(cell: str) -> str:
    return cell.strip().lower()
