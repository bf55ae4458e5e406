"""A table of numbers and times of any length, under whatever title and headings it has."""

import re
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

from somnoflow.errors import RecordingError
from somnoflow.io.clocks.stopwatch import has_two_fields
from somnoflow.io.clocks.time_text import is_date, parse_clock
from somnoflow.io.limits import check_channel_count
from somnoflow.io.text import cells
from somnoflow.io.text.decoding import line_blocks
from somnoflow.io.text.head import has_all, names_in

NUMBER = "number"
MOMENT = "moment"
TEXT = "text"
_MOST_PREAMBLE_LINES = 5000
_DAMAGED_NUMBER = re.compile(r"(?!fs|.*hz)\D{0,5}\d[.,]?\d{2,}\D{0,5}", re.IGNORECASE)
_UNIT = re.compile(
    r"|-|[(\[].*[)\]]|[mµuk]?[svgm]|sec|min|bpm|hz|%|a\.?u\.?|hh:mm\S*", re.IGNORECASE
)
_COMPACT_MOMENT = re.compile(r"(19|20)\d{12}(\.\d+)?")


@dataclass(frozen=True)
class NumberTable:
    """The layout of a table, found from its first lines. `rows.read_rows` reads the rest."""

    path: Path
    delimiter: str
    types: list[str]
    """For each column: `NUMBER`, `MOMENT` (a time of day, perhaps with a date) or `TEXT`."""
    headings: list[str]
    """Empty for a column that has none. A row of units is joined on."""
    preamble: list[str]
    """The lines above the first row."""
    sample: list[list[str]]
    """The cells of the first rows."""

    @classmethod
    def open(cls, path: Path, one_column: bool = False) -> "NumberTable":
        return cls.of_lines(path, _first_lines(path), one_column)

    @classmethod
    def of_lines(cls, path: Path, lines: list[str], one_column: bool = False) -> "NumberTable":
        """Find the layout in a file's first lines. With `one_column`, 0,83 is a number."""
        content = _sample_of_content(lines, 0)
        if not content:
            raise RecordingError(f"{path.name}: is empty. Export or copy it again.")
        delimiter = cells.find_delimiter([lines[index] for index in content], one_column)
        whole_rows = [cells.split(lines[index], delimiter) for index in content]
        n_columns = cells.usual_width(whole_rows)
        check_channel_count(n_columns, path)
        rows = _padded(whole_rows, n_columns)
        types = _types_of(rows[len(rows) // 2 :])
        first = _first_row(rows, types)
        if first is None or set(types) <= {TEXT}:
            raise RecordingError(
                f"{path.name}: holds no columns of numbers. Check that it is the right file, "
                "and that its numbers have no units or thousands separators."
            )
        preamble = lines[: content[first]]
        headings = _headings(preamble, delimiter, n_columns)
        if not any(headings) and first > 0:
            # Loggers leave out the last cells of a row when they have nothing to put there.
            above = whole_rows[first - 1]
            widest = max(cells.width(row) for row in whole_rows[first:])
            if 1 < widest <= cells.width(above) and _are_headings(above):
                headings = above[: cells.width(above)]
                check_channel_count(len(headings), path)
                rows = _padded(whole_rows, len(headings))
                types = _types_of(rows[max(first, len(rows) // 2) :])
        return cls(path, delimiter, types, headings, preamble, rows[first:])

    @classmethod
    def under(cls, path: Path, patterns: Sequence[str]) -> "NumberTable":
        """The table below the first line that has a heading for each pattern."""
        lines = _first_lines(path)
        heading_index = _index_of_headings(lines, patterns)
        content = [] if heading_index is None else _sample_of_content(lines, heading_index + 1)
        if content and not re.search(r"\d", lines[content[0]]):  # A row of units.
            content = content[1:]
        if heading_index is None or not content:
            raise RecordingError(f"{path.name}: has no rows of data. Export or copy it again.")
        heading_line = lines[heading_index]
        delimiter = next((mark for mark in "\t;|" if mark in heading_line), ",")
        headings = cells.split(heading_line, delimiter)
        rows = [cells.split(lines[index], delimiter) for index in content]
        widest = max(cells.width(row) for row in [headings, *rows])
        headings = headings[:widest]
        check_channel_count(len(headings), path)
        rows = _padded(rows, len(headings))
        preamble = lines[: content[0]]
        return cls(path, delimiter, _types_of(rows), headings, preamble, rows)

    @property
    def names(self) -> list[str]:
        """The headings in the form that `cells.plain` gives."""
        return [cells.plain(heading) for heading in self.headings]

    def sampled(self, column: int) -> list[str]:
        """A column's cells in the first rows."""
        return [row[column] for row in self.sample]

    def headed(self, pattern: str) -> int | None:
        """The first column whose plain name begins with this pattern."""
        for column, name in enumerate(self.names):
            if re.match(pattern, name):
                return column
        return None


def _first_lines(path: Path) -> list[str]:
    with closing(line_blocks(path)) as blocks:
        return list(islice(chain.from_iterable(blocks), _MOST_PREAMBLE_LINES))


def _index_of_headings(lines: list[str], patterns: Sequence[str]) -> int | None:
    for index, line in enumerate(lines):
        if has_all(names_in(line), patterns):
            return index
    return None


def _sample_of_content(lines: list[str], first: int) -> list[int]:
    """The indices of the first lines from `first` on that are neither blank nor comments."""
    content = (index for index in range(first, len(lines)) if cells.is_content(lines[index]))
    return list(islice(content, cells.SAMPLE_LINES))


def _padded(rows: list[list[str]], n_columns: int) -> list[list[str]]:
    return [cells.padded(row, n_columns) for row in rows]


def _are_headings(row: list[str]) -> bool:
    return all(_cell_type(cell) in (TEXT, None) for cell in row)


def _cell_type(cell: str) -> str | None:
    if cell.lower() in cells.MISSING:
        return None
    if cells.parse_number(cell) is not None and not _COMPACT_MOMENT.fullmatch(cell):
        return NUMBER
    if parse_clock(cell) is not None or has_two_fields(cell):
        return MOMENT
    return TEXT


def _types_of(rows: list[list[str]]) -> list[str]:
    return [_type_of(column) for column in zip(*rows, strict=True)]


def _type_of(column: Sequence[str]) -> str:
    """The commonest type among a column's cells."""
    cell_types = [_cell_type(cell) for cell in column]
    return max((NUMBER, MOMENT, TEXT), key=cell_types.count)


def _fits(row: list[str], types: list[str]) -> bool:
    """Whether a row could be data, as against a title or headings."""
    has_data = False
    for cell, column_type in zip(row, types, strict=True):
        if column_type == TEXT:
            continue
        cell_type = MOMENT if column_type == MOMENT and is_date(cell) else _cell_type(cell)
        if cell_type == column_type:
            has_data = True
        elif cell_type is not None:
            return False
    if not has_data and any(map(_cell_type, row)):
        return False  # A title, in a column of text.
    has_only_first_cell = len(row) > 1 and not any(row[1:])
    is_title_with_time = has_only_first_cell and types[0] == MOMENT and row[0][:1].isalpha()
    return not is_title_with_time


def _first_row(rows: list[list[str]], types: list[str]) -> int | None:
    """The index of the first row of data, or None if no row fits the columns' types."""
    fitting = [index for index, row in enumerate(rows) if _fits(row, types)]
    first = next((index for index in fitting if any(map(_cell_type, rows[index]))), None)
    if first is None:
        return next(iter(fitting), None)
    # Missing samples just above belong to the data. A row of dashes is a row of no units.
    while first - 1 in fitting and "-" not in rows[first - 1]:
        first -= 1
    if first > 1 and _is_damaged(rows[first - 1], rows[first - 2], types):
        return first - 1
    return first


def _is_damaged(row: list[str], above: list[str], types: list[str]) -> bool:
    """Whether a row under headings is partly numbers, and so damaged data and not more heading."""
    if not all(above) or any(_cell_type(cell) != TEXT for cell in above):
        return False
    if len(types) == 1:
        return len(above[0].split()) <= 2 and bool(_DAMAGED_NUMBER.fullmatch(row[0]))
    return any(_cell_type(cell) == kind != TEXT for cell, kind in zip(row, types, strict=True))


def _headings(preamble: list[str], delimiter: str, n_columns: int) -> list[str]:
    """Take the last line above the data; or the last two, if the very last gives units."""
    lines = [line.lstrip("#% ") for line in preamble if line.strip(" \t,;|")]
    rows = [_split_headings(line, delimiter, n_columns) for line in lines[-2:]]
    if len(rows) == 2:
        names, units = rows
        if all(map(_UNIT.fullmatch, units)) and cells.width(names) == n_columns:
            pairs = zip(names[:n_columns], cells.padded(units, n_columns), strict=True)
            return [f"{name} ({unit})" if unit else name for name, unit in pairs]
    if rows and cells.width(rows[-1]) == n_columns:
        return rows[-1][:n_columns]
    return [""] * n_columns


def _split_headings(line: str, delimiter: str, n_columns: int) -> list[str]:
    """Where spaces are the delimiter, a heading may hold single ones, as 'Time (s)' does."""
    if delimiter == cells.SPACES:
        headings = re.split(r"\s{2,}", line.strip())
        if len(headings) == n_columns:
            return headings
    return cells.split(line, delimiter)
