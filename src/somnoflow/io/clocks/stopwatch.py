"""Times with two fields, such as 12:30, which may be hours and minutes, or minutes and seconds."""

import math
import re
from collections.abc import Sequence

import numpy as np

from somnoflow.support.arrays import FloatArray

_TWO_FIELDS = re.compile(r"(\d{1,4}):([0-5]\d(?:[.,]\d{1,9})?)", re.ASCII)
_THREE_FIELDS = re.compile(r"(\d{1,3}):([0-5]\d):([0-5]\d(?:[.,]\d{1,9})?)", re.ASCII)
_HOURS_HEADING = re.compile(r"\b(h|hh|hours?) (m|mm|min)")
_MINUTES_HEADING = re.compile(r"\b(m|mm|mins?|minutes?) (s|ss|secs?|seconds?)\b")
# Some programs count a night's hours on past 24, but none goes as far as this.
_MOST_HOURS = 48
_HOUR_S = 3600.0


def has_two_fields(text: str) -> bool:
    return bool(_TWO_FIELDS.fullmatch(text.strip(" '\"\t")))


def is_stopwatch_column(texts: Sequence[str]) -> bool:
    """Whether a column has two fields, at least until it reaches an hour and gains a third."""
    filled = [text for text in texts if text.strip()]
    n_short = sum(map(has_two_fields, filled))
    if not n_short or not all(map(has_two_fields, filled[:n_short])):
        return False
    later_s = as_seconds(filled[n_short:])
    if not len(later_s):
        return True
    return bool(np.isfinite(later_s).all() and later_s[0] // _HOUR_S == 1)


def as_seconds(texts: Sequence[str]) -> FloatArray:
    """Read each text as mm:ss or h:mm:ss, with NaN for any other."""
    return np.array([_seconds(text.strip(" '\"\t")) for text in texts], dtype=np.float64)


def names_hours(plain_heading: str) -> bool:
    return bool(_HOURS_HEADING.search(plain_heading))


def must_be_minutes(times_s: FloatArray, plain_heading: str) -> bool:
    """Whether the heading or the values rule out hours and minutes. `times_s` is `as_seconds`."""
    if _MINUTES_HEADING.search(plain_heading) and not names_hours(plain_heading):
        return True
    return bool((times_s >= 60 * _MOST_HOURS).any() or (times_s % 1 > 0).any())


def with_lost_hours(times_s: FloatArray) -> FloatArray:
    """Add an hour each time that the minutes wrap round.

    A spreadsheet that shows times as mm:ss.0 saves them without their hours.
    """
    if (times_s >= _HOUR_S).any():
        return times_s
    goes_round = np.diff(times_s, prepend=times_s[:1]) < -_HOUR_S / 2
    return times_s + _HOUR_S * np.cumsum(goes_round)


def _seconds(text: str) -> float:
    match = _TWO_FIELDS.fullmatch(text) or _THREE_FIELDS.fullmatch(text)
    if match is None:
        return math.nan
    fields = [float(field.replace(",", ".")) for field in reversed(match.groups())]
    return sum(field * unit_s for field, unit_s in zip(fields, (1, 60, _HOUR_S), strict=False))
