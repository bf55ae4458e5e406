"""Lines of text as rows of cells: which delimiter separates them, and what a cell holds."""

import csv
import math
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from somnoflow.errors import RecordingError
from somnoflow.io.clocks.time_text import parse_clock
from somnoflow.io.text.decoding import read_lines

SPACES = " "
NO_DELIMITER = "\x1f"
_SPREADSHEET_ERRORS = ("#n/a", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!")
MISSING = (
    "",
    "nan",
    "na",
    "n/a",
    "null",
    "none",
    "-",
    "--",
    "- -",
    "inf",
    "-inf",
    "infinity",
    *_SPREADSHEET_ERRORS,
)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED_WHOLE = re.compile(r"[+-]?[1-9]\d{0,2}([.,' \u2019])\d{3}(?:\1\d{3})*")
_NUMBER = r"[+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][+-]?\d+)?"
_DECIMAL_COMMA = re.compile(r"[+-]?\d+(?:,\d+(?:[eE][+-]?\d+)?)?")
_SHARE_OF_DELIMITED_LINES = 0.8
SAMPLE_LINES = 200

Row = tuple[int, list[str]]
"""A line's number and its cells."""


def is_content(line: str) -> bool:
    """Whether a line is neither blank, nor a spreadsheet's empty row, nor a comment."""
    text = line.lstrip(' "')
    if text.startswith(("#", "%", "sep=", "```")):
        return text.lower().startswith(_SPREADSHEET_ERRORS)
    return bool(line.strip(" \t,;|"))


def parse_number(cell: str) -> float | None:
    """Read a finite number with a decimal point or a decimal comma, or give None."""
    cell = cell.strip().removeprefix("'")
    if not re.fullmatch(_NUMBER, cell, re.ASCII):
        return None
    value = float(cell.replace(",", "."))
    return value if math.isfinite(value) else None


def may_be_grouped(column: Sequence[str]) -> bool:
    """Whether the mark in cells like 1,024 could be a thousands separator.

    It could if no other cell has that mark, and some have the other mark or three digits.
    """
    grouped = {cell for cell in column if _GROUPED.fullmatch(cell)}
    if not grouped:
        return False
    others = [cell for cell in column if cell not in grouped and parse_number(cell) is not None]
    marks = {cell[-4] for cell in grouped}
    if any(marks.intersection(cell) for cell in others):
        return False
    return any(re.search(r"[.,]|^[+-]?[1-9]\d\d$", cell) for cell in others)


def without_grouping(column: Sequence[str]) -> list[str]:
    """A column that holds whole numbers, such as epochs, without its thousands separators.

    If all its numbers end like 7.000, those are decimals.
    """
    numbers = [cell for cell in column if parse_number(cell) is not None]
    if numbers and all(cell.endswith((".000", ",000")) for cell in numbers):
        return list(column)
    matches = map(_GROUPED_WHOLE.fullmatch, column)
    return [
        cell.replace(match[1], "") if match else cell
        for cell, match in zip(column, matches, strict=True)
    ]


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == SPACES:
        return [cell.strip("\"'") for cell in line.split()]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        cells = [line]
    return [cell.strip() for cell in cells]


def width(cells: Sequence[str]) -> int:
    """The number of cells, without the empty ones that a spreadsheet pads rows with."""
    return max((index + 1 for index, cell in enumerate(cells) if cell), default=0)


def padded(cells: list[str], n_columns: int) -> list[str]:
    """The row cut to `n_columns`, or filled up to that with empty cells."""
    padding = [""] * n_columns
    return (cells + padding)[:n_columns]


def find_delimiter(lines: Sequence[str], one_column: bool = False) -> str:
    """Tell the delimiter from the later lines of a sample, since the first may be a title.

    With `one_column`, lines like 0,83 are single numbers, unless two headings stand above them.
    """
    later_lines = [line.strip(" ") for line in lines[len(lines) // 2 :]]
    may_be_single_numbers = one_column and all(map(_DECIMAL_COMMA.fullmatch, later_lines))
    if may_be_single_numbers and not _has_two_headings(lines):
        return NO_DELIMITER

    def mostly(matches: list[bool]) -> bool:
        return sum(matches) >= _SHARE_OF_DELIMITED_LINES * len(later_lines)

    for delimiter in "\t;|":
        if mostly([len(split(line, delimiter)) > 1 for line in later_lines]):
            return delimiter
    if mostly([_is_spaced(line) and not _is_stamp_then_comma(line) for line in later_lines]):
        return SPACES
    if mostly([len(split(line, ",")) > 1 for line in later_lines]):
        return ","
    return NO_DELIMITER


def _has_two_headings(lines: Sequence[str]) -> bool:
    """Whether the last line that is no number is like 'time,rr', and not like 'RR, in s'."""
    text_lines = [line for line in lines if not _DECIMAL_COMMA.fullmatch(line.strip(" "))]
    return bool(text_lines and re.fullmatch(r"[^,]*[^\W\d][^,]*,[^ ,][^,]*", text_lines[-1][:200]))


def _is_spaced(line: str) -> bool:
    """Whether a line is a number or a time and more words, with commas only in numbers."""
    words = line.split()
    if len(words) < 2 or not re.fullmatch(r"[+-]?[\d:.,/eET+-]*\dZ?", words[0][:40]):
        return False
    if re.match(r"[ap]\.?m\b", words[1], re.IGNORECASE):
        return False
    return all(parse_number(word) is not None for word in words if "," in word)


def _is_stamp_then_comma(line: str) -> bool:
    """Whether all spaces are within the time, as in '23:55:00 Feb 09 2021,60'."""
    first, *others = split(line, ",")
    return bool(others) and " " not in others[0] and parse_clock(first) is not None


def read_rows(path: Path) -> list[Row]:
    """The rows of a small table, such as a scoring or a manifest."""
    return to_rows(read_lines(path))


def to_rows(lines: Sequence[str]) -> list[Row]:
    numbered = [(number, line) for number, line in enumerate(lines, start=1) if is_content(line)]
    delimiter = find_delimiter([line for _, line in numbered[:SAMPLE_LINES]])
    return [(number, split(line, delimiter)) for number, line in numbered]


def usual_width(rows: Sequence[Sequence[str]]) -> int:
    """The number of columns: that of most later rows, less any that are empty in every row."""
    later_lengths = Counter(len(cells) for cells in rows[len(rows) // 2 :])
    usual_length, _ = later_lengths.most_common(1)[0]
    return min(usual_length, max(width(cells) for cells in rows))


def plain(heading: str) -> str:
    """A heading in lower case, with punctuation as single spaces: 'Time [s]' is 'time s'."""
    return re.sub(r"[\W_]+", " ", heading.casefold()).strip()


def find_column(headings: Sequence[str], wanted: str, path: Path) -> int:
    """The index of the column that the user named, by its heading or its number from 1."""
    names = [plain(heading) for heading in headings]
    if plain(wanted) and plain(wanted) in names:
        return names.index(plain(wanted))
    if wanted.strip().isdecimal() and 1 <= int(wanted) <= len(headings):
        return int(wanted) - 1
    raise RecordingError(
        f"{path.name}: has no column {wanted!r}. "
        f"Give one of its headings, or a number from 1 to {len(headings)}."
    )
