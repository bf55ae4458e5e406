"""A scoring's seconds, in which 1,020 may be a thousand and twenty, or just over one."""

import re
from collections.abc import Sequence

import numpy as np

from somnoflow.arrays import FloatArray
from somnoflow.formats.cells import parse_number

_GROUPED = re.compile(r"([+-]?[1-9]\d{0,2})([.,' ’])(\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d+))?")  # noqa: RUF001
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")


def parse_column(texts: Sequence[str], rising: bool, unit_s: float = 1.0) -> FloatArray:
    """The numbers of a column, with NaN for other cells. The column as a whole decides on 1,020.

    Args:
        texts: The cells.
        rising: Whether they are onsets or ends, which mostly come in order.
        unit_s: Their unit, in seconds.
    """
    as_decimals = np.array([_as_decimal(text) for text in texts], dtype=float)
    as_thousands = np.array([_as_thousands(text) for text in texts], dtype=float)
    unclear = [text for text in texts if _EITHER_WAY.fullmatch(text)]
    if not unclear:
        return as_decimals
    mark = unclear[0][-4]
    clear = [
        text for text in texts if _as_decimal(text) is not None and not _EITHER_WAY.fullmatch(text)
    ]
    if any(mark in text and not _GROUPED.fullmatch(text) for text in clear):
        return as_decimals  # Such as 0,500 or 1020,5.
    if any(re.match(r"[+-]?\d{4}", text) for text in clear):
        return as_decimals  # Such as 1020, with no separator.
    if any("." in text or "," in text for text in clear):
        is_decimal = any(text.rpartition(mark)[0].strip("+-0123456789") for text in clear)
        return as_decimals if is_decimal else as_thousands
    # A program that writes 30 for 30.0 would write 1.02, and not 1.020.
    if clear and any(text.endswith("0") for text in unclear):
        return as_thousands
    if rising and _disorder(as_thousands, unit_s) < _disorder(as_decimals, unit_s):
        return as_thousands
    return as_decimals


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
    return float(f"{match[1]}{match[3].replace(match[2], '')}.{match[4] or 0}")
