"""A scoring's seconds, in which 1,020 may be a thousand and twenty, or just over one."""

import re
from collections.abc import Sequence

import numpy as np

from somnoflow.io.text.cells import parse_number
from somnoflow.support.arrays import FloatArray

_GROUPED = re.compile(r"([+-]?[1-9]\d{0,2})([.,' ’])(\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d+))?")  # noqa: RUF001
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")


def parse_onsets(texts: Sequence[str], unit_s: float = 1.0) -> FloatArray:
    """Read onsets or ends, in their own unit, with NaN for other cells.

    Where the spelling leaves 1,020 unclear, the reading that keeps them best in order is taken.
    """
    as_decimals, as_thousands = _both_readings(texts)
    by_spelling = _spelling_shows_thousands(texts)
    if by_spelling is not None:
        return as_thousands if by_spelling else as_decimals
    disorder_as_decimals = _disorder(as_decimals, unit_s)
    disorder_as_thousands = _disorder(as_thousands, unit_s)
    if disorder_as_decimals == disorder_as_thousands:
        return as_thousands if _has_needless_zeros(texts) else as_decimals
    return as_thousands if disorder_as_thousands < disorder_as_decimals else as_decimals


def parse_durations(texts: Sequence[str], until_next: FloatArray | None = None) -> FloatArray:
    """Durations, with NaN for other cells. `until_next` is from each row's onset to the next's."""
    as_decimals, as_thousands = _both_readings(texts)
    by_spelling = _spelling_shows_thousands(texts)
    if by_spelling is not None:
        return as_thousands if by_spelling else as_decimals
    if until_next is not None:
        fits_as_decimals = np.sum(np.abs(as_decimals - until_next) < 1)
        fits_as_thousands = np.sum(np.abs(as_thousands - until_next) < 1)
        if fits_as_decimals != fits_as_thousands:
            return as_thousands if fits_as_thousands > fits_as_decimals else as_decimals
    return as_thousands if _has_needless_zeros(texts) else as_decimals


def _both_readings(texts: Sequence[str]) -> tuple[FloatArray, FloatArray]:
    as_decimals = np.array([_as_decimal(text) for text in texts], dtype=float)
    as_thousands = np.array([_as_thousands(text) for text in texts], dtype=float)
    return as_decimals, as_thousands


def _clear_cells(texts: Sequence[str]) -> list[str]:
    numbers = [text for text in texts if _as_decimal(text) is not None]
    return [text for text in numbers if not _EITHER_WAY.fullmatch(text)]


def _spelling_shows_thousands(texts: Sequence[str]) -> bool | None:
    """What the other cells prove about those like 1,020; None if they prove nothing."""
    mark = next((text[-4] for text in texts if _EITHER_WAY.fullmatch(text)), None)
    if mark is None:
        return False
    for text in _clear_cells(texts):
        marks = re.findall("[.,]", text)
        if marks:  # The last is the decimal mark, unless it is repeated as in 1,020,000.
            return marks[-1] != mark or marks.count(mark) > 1
        if re.match(r"[+-]?\d{4}", text):
            return False
    return None


def _has_needless_zeros(texts: Sequence[str]) -> bool:
    """Whether cells like 1.020 end in a zero that a decimal would not have.

    A program that writes 30 for 30.0 would write 1.02, so these have a thousands separator.
    """
    unclear = [text for text in texts if _EITHER_WAY.fullmatch(text)]
    has_whole_numbers = any(_as_decimal(text) for text in _clear_cells(texts))
    return has_whole_numbers and any(text[-1] == "0" and text[-3:] != "000" for text in unclear)


def _disorder(values: FloatArray, unit_s: float) -> int:
    """How many steps go back, or are too short to part two stages or events."""
    steps_s = np.diff(values[np.isfinite(values)]) * unit_s
    return int(np.sum((steps_s != 0) & (steps_s < 0.5)))


def _as_decimal(text: str) -> float | None:
    number = parse_number(text)
    return _as_thousands(text) if number is None else number


def _as_thousands(text: str) -> float | None:
    match = _GROUPED.fullmatch(text[:40])
    if match is None:
        return parse_number(text)
    leading_digits, separator, groups, decimals = match.groups()
    return float(f"{leading_digits}{groups.replace(separator, '')}.{decimals or 0}")
