"""Tables with a stager's probability for each class, such as `onset_s,p_wake,p_nrem,p_rem`."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from somnoflow.errors import RecordingError
from somnoflow.hypnogram import TASKS
from somnoflow.io.text import cells
from somnoflow.support.arrays import FloatArray

_TASKS = ("stages5", "stages4", "stages3", "stages2")
_PROBABILITY_WORDS = {"p", "pr", "prob", "proba", "probability"}
_SPELLINGS = {"w": "wake", "awake": "wake", "r": "rem", "nonrem": "nrem", "asleep": "sleep"}
_CLASSES = {name for task in _TASKS for name in TASKS[task]}
_LINES_BEFORE_HEADINGS = 20
# Five probabilities that are rounded to one decimal can be off by this much together.
_SUM_TOLERANCE = 0.1


@dataclass(frozen=True)
class ProbabilityTable:
    task: str
    heading_row: int
    """Its position among the rows."""
    columns: tuple[int, ...]
    """In the order of the task's classes."""


def find_probability_table(rows: list[cells.Row]) -> ProbabilityTable | None:
    """The headings of one column for each class of a task, if the rows have such."""
    for position, (_, row) in enumerate(rows[:_LINES_BEFORE_HEADINGS]):
        names = [_class_named(heading) for heading in row]
        for task in _TASKS:
            if sorted(filter(None, names)) == sorted(TASKS[task]):
                columns = tuple(names.index(name) for name in TASKS[task])
                words = cells.plain(row[columns[0]]).split()
                # Bare headings, such as `N2`, may be those of minutes.
                is_declared = not _PROBABILITY_WORDS.isdisjoint(words)
                table = ProbabilityTable(task, position, columns)
                if is_declared or _are_probabilities(_numbers(rows, table)).all():
                    return table
    return None


def read_probabilities(rows: list[cells.Row], table: ProbabilityTable, path: Path) -> FloatArray:
    """By row under the headings, and by class. A row that is left empty is NaN.

    Raises:
        RecordingError: If a row is neither probabilities nor percentages.
    """
    numbers = _numbers(rows, table)
    wrong = np.flatnonzero(~_are_probabilities(numbers))
    if len(wrong):
        line_number, _ = rows[table.heading_row + 1 + wrong[0]]
        raise RecordingError(
            f"{path.name}: the probabilities on line {line_number} do not add up to 1 or to 100. "
            "Write one for each class, and not logits or scores."
        )
    return numbers / numbers.sum(axis=1, keepdims=True)


def _class_named(heading: str) -> str | None:
    words = [word for word in cells.plain(heading).split() if word not in _PROBABILITY_WORDS]
    name = "".join(words)
    name = _SPELLINGS.get(name, name)
    return name if name in _CLASSES else None


def _numbers(rows: list[cells.Row], table: ProbabilityTable) -> FloatArray:
    """NaN for an empty cell, and infinity for one that holds text."""
    body = rows[table.heading_row + 1 :]
    numbers = np.empty((len(body), len(table.columns)))
    for position, (_, row) in enumerate(body):
        padded = cells.padded(row, max(table.columns) + 1)
        numbers[position] = [_number(padded[column]) for column in table.columns]
    return numbers


def _number(cell: str) -> float:
    if cell.strip().casefold() in cells.MISSING:
        return np.nan
    number = cells.parse_number(cell.removesuffix("%"))
    return np.inf if number is None else number


def _are_probabilities(numbers: FloatArray) -> np.ndarray:
    """By row. An empty row counts as one."""
    sums = numbers.sum(axis=1)
    as_shares = np.abs(sums - 1) <= _SUM_TOLERANCE
    as_percentages = np.abs(sums / 100 - 1) <= _SUM_TOLERANCE / 2
    is_empty = np.isnan(numbers).all(axis=1)
    return is_empty | ((numbers >= 0).all(axis=1) & (as_shares | as_percentages))
