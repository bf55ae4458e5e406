"""A table of numbers and times of any length, under whatever title and headings it has."""

import io
import re
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

import numpy as np
import pandas as pd

from somnoflow.arrays import BoolArray, FloatArray, IntArray
from somnoflow.errors import RecordingError
from somnoflow.formats import cells
from somnoflow.formats.limits import check_channel_count
from somnoflow.formats.text import line_blocks
from somnoflow.formats.times import parse_clock, parse_moments

NUMBER, MOMENT, TEXT = "number", "moment", "text"
_MOST_PREAMBLE_LINES = 5000
_DAMAGED_NUMBER = re.compile(r"(?!fs|.*hz)\D{0,5}\d[.,]?\d{2,}\D{0,5}", re.IGNORECASE)
_UNIT = re.compile(
    r"|-|[(\[].*[)\]]|[mµuk]?[svgm]|sec|min|bpm|hz|%|a\.?u\.?|hh:mm\S*", re.IGNORECASE
)


@dataclass(frozen=True)
class NumberTable:
    path: Path
    delimiter: str
    types: list[str]
    headings: list[str]
    """Empty for a column that has none. A row of units is joined on."""
    preamble: list[str]
    """The lines above the first row."""
    sample: list[list[str]]

    @classmethod
    def open(cls, path: Path, one_column: bool) -> "NumberTable":
        with closing(line_blocks(path)) as blocks:
            lines = list(islice(chain.from_iterable(blocks), _MOST_PREAMBLE_LINES))
        content = [index for index, line in enumerate(lines) if cells.is_content(line)]
        content = content[: cells.SAMPLE_LINES]
        if not content:
            raise RecordingError(f"{path.name}: is empty. Export or copy it again.")
        delimiter = cells.find_delimiter([lines[index] for index in content], one_column)
        rows = [cells.split(lines[index], delimiter) for index in content]
        n_columns = cells.usual_width(rows)
        check_channel_count(n_columns, path)
        rows = [(row + [""] * n_columns)[:n_columns] for row in rows]
        types = [_type_of(column) for column in zip(*rows[len(rows) // 2 :], strict=True)]
        first = _first_row(rows, types)
        if first is None or set(types) == {TEXT}:
            raise RecordingError(
                f"{path.name}: holds no columns of numbers. Check that it is the right file, "
                "and that its numbers have no units or thousands separators."
            )
        preamble = lines[: content[first]]
        headings = _headings(preamble, delimiter, n_columns)
        return cls(path, delimiter, types, headings, preamble, rows[first:])

    def read(self, columns: Sequence[int]) -> list[FloatArray]:
        """Only these columns, a piece at a time. A moment is seconds after the first midnight."""
        for column in columns:
            if cells.may_be_grouped([row[column] for row in self.sample]):
                raise RecordingError(
                    f"{self.path.name}: column {column + 1} has values like 1,024, "
                    "which may have a "
                    "thousands separator. Save it without one."
                )
        pieces: list[list[FloatArray]] = [[] for _ in columns]
        lead: dict[int, tuple[str, float]] = {}
        seen = 0
        for block in line_blocks(self.path):
            skip = max(len(self.preamble) - seen, 0)
            kept = [index for index in range(skip, len(block)) if cells.is_content(block[index])]
            if kept:
                numbers = seen + 1 + np.array(kept)
                frame = self._parse([block[index] for index in kept], columns, numbers)
                for piece, column in zip(pieces, columns, strict=True):
                    if self.types[column] == MOMENT:
                        piece.append(self._moments(frame[column], column, numbers, lead))
                    else:
                        piece.append(self._numbers(frame[column], column, numbers))
            seen += len(block)
        return [np.concatenate(piece) for piece in pieces]

    def _parse(self, lines: list[str], columns: Sequence[int], numbers: IntArray) -> pd.DataFrame:
        # A first row of our own fixes the width, whatever the file's next row has.
        spare = len(self.types) + 1
        text = "\n".join([self.delimiter.join(["0"] * spare), *lines])
        frame = None
        with suppress(ValueError):
            frame = pd.read_csv(
                io.StringIO(text),
                sep=r"\s+" if self.delimiter == cells.SPACES else self.delimiter,
                header=None,
                usecols=sorted({*columns, spare - 1}),
                skipinitialspace=True,
                skip_blank_lines=False,
                low_memory=False,
            ).iloc[1:]
        if frame is None or len(frame) != len(lines):
            raise RecordingError(
                f"{self.path.name}: a quotation mark near line {numbers[0]} or after is not closed."
                " Correct it."
            )
        extra = frame[spare - 1].notna().to_numpy()
        if extra.any() and self.delimiter == ",":
            raise RecordingError(
                f"{self.path.name}: line {numbers[extra][0]} has more cells than the others. "
                "If commas are also decimal marks, save it with semicolons or tabs."
            )
        return frame

    def _numbers(self, column: pd.Series, index: int, numbers: IntArray) -> FloatArray:
        if column.dtype.kind not in "fiu":
            texts = column.astype(str).str.strip(" '\"\t").str.replace(",", ".")
            values = pd.to_numeric(texts, errors="coerce")
            wrong = values.isna() & column.notna() & ~texts.str.lower().isin(cells.MISSING)
            self._refuse(wrong.to_numpy(), index, numbers, "a number")
            column = values
        values = column.to_numpy(np.float64)
        return np.where(np.isfinite(values), values, np.nan)

    def _moments(
        self, column: pd.Series, index: int, numbers: IntArray, lead: dict[int, tuple[str, float]]
    ) -> FloatArray:
        """`lead` carries the last moment of one piece to the next, which may begin another day."""
        texts = column.fillna("").astype(str).tolist()
        last_text, last_s = lead.get(index, (texts[0], parse_clock(texts[0]) or 0.0))
        moments_s = parse_moments([last_text, *texts])
        moments_s = moments_s[1:] + (last_s - moments_s[0])
        self._refuse(np.isnan(moments_s), index, numbers, "a time")
        lead[index] = texts[-1], moments_s[-1]
        return moments_s

    def _refuse(self, wrong: BoolArray, index: int, numbers: IntArray, expected: str) -> None:
        if wrong.any():
            raise RecordingError(
                f"{self.path.name}: line {numbers[wrong][0]}, column {index + 1} is not {expected}."
                " Correct or delete that line."
            )


def _cell_type(cell: str) -> str | None:
    if cell.lower() in cells.MISSING:
        return None
    if cells.parse_number(cell) is not None:
        return NUMBER
    return TEXT if parse_clock(cell) is None else MOMENT


def _type_of(column: Sequence[str]) -> str:
    found = [kind for kind in map(_cell_type, column) if kind]
    return max((NUMBER, MOMENT, TEXT), key=found.count)


def _fits(row: list[str], types: list[str]) -> bool:
    pairs = [
        (_cell_type(cell), kind) for cell, kind in zip(row, types, strict=True) if kind != TEXT
    ]
    if not any(found for found, _ in pairs) and any(map(_cell_type, row)):
        return False  # A title, in a column of text.
    return all(found in (kind, None) for found, kind in pairs)


def _first_row(rows: list[list[str]], types: list[str]) -> int | None:
    fitting = [index for index, row in enumerate(rows) if _fits(row, types)]
    first = next((index for index in fitting if any(map(_cell_type, rows[index]))), None)
    if first is None:
        return next(iter(fitting), None)
    # Missing samples just above belong to the data. A row of dashes is a row of no units.
    while first - 1 in fitting and "-" not in rows[first - 1]:
        first -= 1
    return first - 1 if first > 1 and _is_damaged(rows[first - 2 : first], types) else first


def _is_damaged(pair: list[list[str]], types: list[str]) -> bool:
    """Under a heading, a row that is partly numbers is a damaged first row, not more heading."""
    above, row = pair
    if not all(above) or any(_cell_type(cell) != TEXT for cell in above):
        return False
    if len(types) == 1:
        return len(above[0].split()) <= 2 and bool(_DAMAGED_NUMBER.fullmatch(row[0]))
    return any(_cell_type(cell) == kind != TEXT for cell, kind in zip(row, types, strict=True))


def _headings(preamble: list[str], delimiter: str, n_columns: int) -> list[str]:
    """From the last line above the data; or from the last two, if the very last gives units."""
    rows = []
    for line in [line.lstrip("#% ") for line in preamble if line.strip(" \t,;|")][-2:]:
        spread = re.split(r"\s{2,}", line.strip()) if delimiter == cells.SPACES else []
        rows.append(spread if len(spread) == n_columns else cells.split(line, delimiter))
    if (
        len(rows) == 2
        and all(_UNIT.fullmatch(cell) for cell in rows[1])
        and cells.width(rows[0]) == n_columns
    ):
        units = [*rows[1], *[""] * n_columns]
        return [
            f"{name} ({unit})" if unit else name
            for name, unit in zip(rows[0][:n_columns], units, strict=False)
        ]
    fits = rows and cells.width(rows[-1]) == n_columns
    return rows[-1][:n_columns] if fits else [""] * n_columns
