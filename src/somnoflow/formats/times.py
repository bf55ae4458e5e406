"""Times in text: times of day, and dates with them."""

import datetime
import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from somnoflow.arrays import FloatArray
from somnoflow.recording import Start

DAY_S = 86400.0
_CLOCK = re.compile(
    r"(?:^|[\sT])(\d{1,2})(?::(\d\d)(?::(\d\d(?:[.,]\d+)?))?|\.(\d\d)\.(\d\d(?:[.,]\d+)?))"
    r"\s*(?:([ap])\.?m\.?)?\s*(?:Z|UTC|[+-]\d\d:?\d\d)?$",
    re.IGNORECASE,
)
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d[T ]\d")
_DATE = re.compile(r"(\d{4}|0?[1-9]|[12]\d|3[01])([./-])(0?[1-9]|[12]\d|3[01])\2\d{1,4}")
_UNITS_S = {
    r"\b(ms|msecs?|millis\w*)\b": 1e-3,
    r"\b(s|secs?|seconds?)$": 1.0,
    r"\b(mins?|minutes?)$": 60.0,
    r"\b(h|hrs?|hours?)$": 3600.0,
}


def unit_s(plain_heading: str) -> float | None:
    """The unit of time that a heading names, in seconds."""
    return next((one for form, one in _UNITS_S.items() if re.search(form, plain_heading)), None)


def may_be_dates(texts: Sequence[str]) -> bool:
    """02.03.20 is also a time of day, but a column of dates has few different ones."""
    return len(set(texts)) <= len(texts) / 100 + 2 and all(map(_DATE.fullmatch, texts))


def start_of(texts: Sequence[str], earliest_s: float) -> Start:
    """The date and time of the earliest of the moments that `parse_moments` gave for `texts`."""
    first, date = _first_moment(texts), None
    if _ISO_DATE.match(first):
        with suppress(ValueError, OverflowError):
            date = datetime.date.fromisoformat(first[:10]) + datetime.timedelta(earliest_s // DAY_S)
    return Start(date, earliest_s % DAY_S)


def parse_clock(text: str) -> float | None:
    """Seconds after midnight. A date in front is passed over, so its order does not matter."""
    match = _CLOCK.search(text.strip()[:60])
    if not match:
        return None
    hour, minute = int(match[1]), int(match[2] or match[4])
    second = float((match[3] or match[5] or "0").replace(",", "."))
    if match[6]:
        hour = hour % 12 + 12 * (match[6].lower() == "p")
    return 3600.0 * hour + 60 * minute + second if hour < 48 and max(minute, second) < 60 else None


def parse_moments(texts: Sequence[str]) -> FloatArray:
    """Seconds after the midnight that begins the first one's day; NaN for what is no time.

    Only ISO dates are read. Other times are taken to follow one another, across midnight.
    """
    first = _first_moment(texts)
    if _ISO_DATE.match(first):
        cleaned = pd.Series(texts, dtype=str).str.strip().str.replace(",", ".")
        moments = pd.to_datetime(cleaned, format="ISO8601", utc=True, errors="coerce")
        if moments.notna().any():
            since_s = (moments - moments.dropna().iloc[0]).dt.total_seconds().to_numpy()
            return since_s + (parse_clock(first) or 0.0)
    clocks_s = np.array([parse_clock(text) for text in texts], dtype=float)
    known = ~np.isnan(clocks_s)
    clocks_s[known] = np.unwrap(clocks_s[known], period=DAY_S)
    return clocks_s


def _first_moment(texts: Sequence[str]) -> str:
    return next((text.strip() for text in texts if parse_clock(text) is not None), "")
