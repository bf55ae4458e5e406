"""The rows of a table as arrays: only the wanted columns, a piece of the file at a time."""

import io
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from somnoflow.errors import RecordingError
from somnoflow.io.clocks.stopwatch import is_stopwatch_column
from somnoflow.io.clocks.timeline import Stamps
from somnoflow.io.tables.number_table import NumberTable
from somnoflow.io.text import cells
from somnoflow.io.text.decoding import line_blocks
from somnoflow.notes import Note
from somnoflow.support.arrays import BoolArray, FloatArray, IntArray
from somnoflow.support.deferred import pd

# Nanoseconds since 1970 are the largest numbers that a device writes.
_LARGEST_NUMBER = 1e20


@dataclass(frozen=True)
class TableRows:
    numbers: dict[int, FloatArray]
    """By column, with NaN for what is missing."""
    stamps: Stamps | None = None
    people: IntArray | None = None
    """Each row's person, numbered from 0 in the order of their first rows."""
    notes: list[Note] = field(default_factory=list)

    def take(self, rows: BoolArray) -> "TableRows":
        numbers = {column: values[rows] for column, values in self.numbers.items()}
        stamps = None if self.stamps is None else self.stamps.take(rows)
        people = None if self.people is None else self.people[rows]
        return TableRows(numbers, stamps, people, self.notes)


def read_rows(
    table: NumberTable,
    number_columns: Sequence[int],
    stamp_columns: Sequence[int] = (),
    person_column: int | None = None,
) -> TableRows:
    """Read the wanted columns of a whole table.

    The cells of `stamp_columns`, such as a date and a time of day, make one time stamp together.
    """
    text_columns = list(stamp_columns)
    if person_column is not None:
        text_columns.append(person_column)
    numbers: dict[int, list[FloatArray]] = {column: [] for column in number_columns}
    stamps: list[Stamps] = []
    people: list[IntArray] = []
    numbering: dict[str, int] = {}
    notes: list[Note] = []
    for lines, line_numbers in _blocks(table, bool(stamp_columns), notes):
        frame = _parse(table, lines, line_numbers, number_columns, text_columns)
        for column, pieces in numbers.items():
            pieces.append(_numbers(table, frame[column], column, line_numbers))
        if stamp_columns:
            stamps.append(_stamps(table, frame, stamp_columns, line_numbers))
        if person_column is not None:
            people.append(_people(frame[person_column], numbering, people))
    if not stamps and not any(numbers.values()):
        raise RecordingError(f"{table.path.name}: has no rows of data. Export or copy it again.")
    whole = {column: np.concatenate(pieces) for column, pieces in numbers.items()}
    for column, values in whole.items():
        _check_no_thousands(table, column, values)
    return TableRows(
        whole,
        Stamps.joined(stamps).with_possible_orders() if stamps else None,
        np.concatenate(people) if people else None,
        notes,
    )


def _blocks(
    table: NumberTable, stamped: bool, notes: list[Note]
) -> Iterator[tuple[list[str], IntArray]]:
    """The lines that hold data, with their numbers."""
    n_lines_seen = 0
    blocks = line_blocks(table.path)
    block = next(blocks, None)
    while block is not None:
        following = next(blocks, None)
        n_preamble_lines = max(len(table.preamble) - n_lines_seen, 0)
        kept = [
            index for index in range(n_preamble_lines, len(block)) if cells.is_content(block[index])
        ]
        # The last block is whatever follows the last line end. A logger may have stopped in it.
        if following is None and kept and stamped and _is_cut_short(table, block[-1]):
            notes.append(Note(f"{table.path.name}: its last line is cut short, and was left out."))
        elif kept:
            yield [block[index] for index in kept], n_lines_seen + 1 + np.array(kept)
        n_lines_seen += len(block)
        block = following


def _is_cut_short(table: NumberTable, line: str) -> bool:
    narrowest = min(cells.width(row) for row in table.sample[:-1] or table.sample)
    return cells.width(cells.split(line, table.delimiter)) < narrowest


def _parse(
    table: NumberTable,
    lines: list[str],
    line_numbers: IntArray,
    number_columns: Sequence[int],
    text_columns: Sequence[int],
) -> "pd.DataFrame":
    # A first row of our own fixes the width, whatever the file's next row has. It has one column
    # more than the table, to catch the rows that have too many cells.
    spare_column = len(table.types)
    text = "\n".join([table.delimiter.join(["0"] * (spare_column + 1)), *lines])
    frame = None
    with suppress(ValueError, OverflowError):
        frame = pd.read_csv(
            io.StringIO(text),
            sep=r"\s+" if table.delimiter == cells.SPACES else table.delimiter,
            header=None,
            usecols=sorted({*number_columns, *text_columns, spare_column}),
            dtype=dict.fromkeys(text_columns, object),
            skipinitialspace=True,
            skip_blank_lines=False,
            low_memory=False,
        ).iloc[1:]
    if frame is None or len(frame) != len(lines):
        raise RecordingError(
            f"{table.path.name}: a quotation mark near line {line_numbers[0]} or after is not "
            "closed. Correct it."
        )
    has_extra_cell = frame[spare_column].notna().to_numpy()
    if has_extra_cell.any() and table.delimiter == ",":
        raise RecordingError(
            f"{table.path.name}: line {line_numbers[has_extra_cell][0]} has more cells than the "
            "others. If commas are also decimal marks, save it with semicolons or tabs."
        )
    return frame


def _numbers(table: NumberTable, found: "pd.Series", column: int, lines: IntArray) -> FloatArray:
    if found.dtype.kind not in "fiu":
        texts = found.astype(str).str.strip(" '\"\t").str.replace(",", ".")
        texts = texts.str.lower().replace({"false": "0", "true": "1"})
        parsed = pd.to_numeric(texts, errors="coerce")
        wrong = parsed.isna() & found.notna() & ~texts.isin(cells.MISSING)
        _refuse_wrong_cells(table, wrong.to_numpy(), column, lines, "a number")
        found = parsed
    values = found.to_numpy(np.float64)
    return np.where(np.abs(values) < _LARGEST_NUMBER, values, np.nan)


def _stamps(
    table: NumberTable, frame: "pd.DataFrame", columns: Sequence[int], lines: IntArray
) -> Stamps:
    parts = [frame[column].fillna("").tolist() for column in columns]
    texts = parts[0] if len(parts) == 1 else [" ".join(row) for row in zip(*parts, strict=True)]
    has_two_fields = len(columns) == 1 and is_stopwatch_column(table.sampled(columns[0]))
    stamps = Stamps.of_two_fields(texts) if has_two_fields else Stamps.parse(texts)
    _refuse_wrong_cells(table, np.isnan(stamps.clocks_s), columns[-1], lines, "a time")
    return stamps


def _people(found: "pd.Series", numbering: dict[str, int], earlier: list[IntArray]) -> IntArray:
    """Number each row's person. A row that names nobody is of the person above it."""
    person = int(earlier[-1][-1]) if earlier else 0
    people = []
    for name in found.fillna("").tolist():
        if name.strip():
            person = numbering.setdefault(name.strip().casefold(), len(numbering))
        people.append(person)
    return np.array(people, dtype=np.int32)


def _check_no_thousands(table: NumberTable, column: int, values: FloatArray) -> None:
    sample = table.sampled(column)
    if cells.may_be_grouped(sample) or _has_thousands_further_down(sample, values):
        raise RecordingError(
            f"{table.path.name}: column {column + 1} has values like 1,024, which may have a "
            "thousands separator. Save it without one."
        )


def _has_thousands_further_down(sample: list[str], values: FloatArray) -> bool:
    """Beyond the sample, 1,020 shows as a lone 1.02 among whole numbers just under 1000."""
    fractions = values[values % 1 > 0]
    if not len(fractions) or not all(cell.isdecimal() for cell in sample if cell):
        return False
    largest_whole = values[values % 1 == 0].max(initial=0)
    return bool(1 <= fractions.min() < 3 and 500 <= largest_whole < 1000)


def _refuse_wrong_cells(
    table: NumberTable, wrong: BoolArray, column: int, lines: IntArray, expected: str
) -> None:
    if wrong.any():
        raise RecordingError(
            f"{table.path.name}: line {lines[wrong][0]}, column {column + 1} is not {expected}. "
            "Correct or delete that line."
        )
