"""One time in text: a time of day, with whatever date and zone are written beside it."""

import datetime
import math
import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from somnoflow.recording import UNIX_EPOCH
from somnoflow.support.wording import words_of

DATE_ORDERS = ("dmy", "mdy", "ymd")
YEARS = range(1900, 2200)
HALF_DAYS = {"am", "pm", "a m", "p m"}
BIRTH = re.compile(r"birth|dob|geburt|naissance|nascita|nacimiento")
"""In the heading of a column whose dates are not those of the recording."""
_LONGEST_STAMP = 100
_COLON_CLOCK = re.compile(r"(?<![\d:+])(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,:](\d+))?)?(?!\d)", re.ASCII)
# The dots of a date look the same, so the clock is the one that no further digits follow.
_DOTTED_CLOCK = re.compile(
    r"(?<![\d.])(\d{1,2})\.(\d\d)\.(\d\d)(?:[.,](\d+))?(?=\D*(?:[+-]\d\d:?\d\d)?$)", re.ASCII
)
_COMPACT_CLOCK = re.compile(
    r"((?:19|20)\d{6}[T_ -]?)(\d\d)(\d\d)(\d\d)(?:\.(\d+))?(?!\d)", re.ASCII
)
_HALF_DAY = re.compile(r"\s*([ap])\.? ?m\b\.?", re.IGNORECASE)
_OFFSET = re.compile(r"\s*(?:utc|gmt)?\s*([+-])(\d{1,2})(?::?(\d\d))?(?![\d:])", re.IGNORECASE)
_ZONE_NAME = re.compile(r"\s*([a-z]{1,4})\b", re.IGNORECASE)
# Abbreviations with several meanings, such as CST and IST, are left out.
_ZONE_HOURS = {
    **dict.fromkeys(("z", "utc", "gmt", "wet"), 0),
    **dict.fromkeys(("cet", "mez", "west", "bst"), 1),
    **dict.fromkeys(("cest", "mesz", "eet"), 2),
    **{"eest": 3, "jst": 9, "aest": 10, "aedt": 11},
    **{"edt": -4, "est": -5, "mdt": -6, "mst": -7, "pdt": -7, "pst": -8},
}
# How the months begin in English, German, French, Italian and Spanish.
_MONTHS = (
    "jan|gen|ene",
    "feb|fev",
    "mar|mrz|maer",
    "apr|avr|abr",
    "may|mai|mag",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|aou|ago",
    "sep|set",
    "oct|okt|ott",
    "nov",
    "dec|dez|dic",
)
_DATE_ALONE = re.compile(r"(\d{4}|0?[1-9]|[12]\d|3[01])([./-])(0?[1-9]|[12]\d|3[01])\2\d{1,4}")
_UNITS_S = {
    r"\b(ns|nanos\w*)\b": 1e-9,
    r"\b([uµμ]s|micros\w*)\b": 1e-6,
    r"\b(ms|msecs?|millis\w*)\b": 1e-3,
    r"\b(s|secs?|seconds?)$": 1.0,
    r"\b(mins?|minutes?)$": 60.0,
    r"\b(h|hrs?|hours?)$": 3600.0,
}

Days = tuple[float, float, float]
"""Days since 1970 for each of `DATE_ORDERS`, with NaN where that order gives no date."""

NO_DATE: Days = (math.nan, math.nan, math.nan)


class Stamp(NamedTuple):
    clock_s: float
    days: Days = NO_DATE
    utc_offset_s: float = math.nan

    @property
    def has_date(self) -> bool:
        return not all(math.isnan(day) for day in self.days)


class _Surroundings(NamedTuple):
    """What stands before and after a time of day."""

    days: Days
    utc_offset_s: float
    half_day: str


def parse_stamp(text: str) -> Stamp | None:
    """Read a time of day with any date and zone, or give None if `text` is no time.

    Examples are '23:05', '2/19/2021 11:05:00 PM', '23:05:00 Feb 09 2021' and any ISO 8601 time.
    """
    text = text.strip(" '\"\t")
    if len(text) > _LONGEST_STAMP:
        return None
    if match := _COMPACT_CLOCK.match(text):
        before, hours, minutes, seconds, fraction = match.groups()
    elif match := _COLON_CLOCK.search(text) or _DOTTED_CLOCK.search(text):
        before = text[: match.start()]
        hours, minutes, seconds, fraction = match.groups()
    else:
        return None
    around = _parse_surroundings(before, text[match.end() :])
    hour = int(hours)
    minute = int(minutes)
    second = float(f"{seconds or 0}.{fraction or 0}")
    if around is None or hour >= 48 or minute >= 60 or second >= 60:
        return None
    if around.half_day == "p":
        hour = hour % 12 + 12
    elif around.half_day == "a":
        hour = hour % 12
    return Stamp(3600.0 * hour + 60 * minute + second, around.days, around.utc_offset_s)


def parse_clock(text: str) -> float | None:
    """Seconds after midnight, whatever date and zone go with them."""
    stamp = parse_stamp(text)
    return None if stamp is None else stamp.clock_s


@lru_cache(maxsize=4096)
def parse_date(text: str) -> Days:
    """Read a date like '2021-02-09', '9.2.21', '09-Feb-2021' or 'Tuesday, February 9th, 2021'."""
    words = words_of(text[:_LONGEST_STAMP])
    numbers = re.findall(r"[0-9]+", words)
    if len(numbers) == 1 and len(numbers[0]) == 8:
        numbers = [numbers[0][:4], numbers[0][4:6], numbers[0][6:]]
    month = _named_month(words)
    if month and len(numbers) == 2:
        if len(numbers[0]) == 4:
            year, day = numbers
        else:
            day, year = numbers
        return _in_any_order(_day_number(year, str(month), day))
    if len(numbers) != 3:
        return NO_DATE
    first, second, third = numbers
    if len(first) == 4:
        return _in_any_order(_day_number(first, second, third))
    return (
        _day_number(day=first, month=second, year=third),
        _day_number(month=first, day=second, year=third),
        _day_number(year=first, month=second, day=third),
    )


def is_date(text: str) -> bool:
    return not all(math.isnan(day) for day in parse_date(text))


def parse_utc_offset(text: str) -> float | None:
    """Seconds east of Greenwich, from such as '+01:00' or 'UTC-0400'."""
    match = _OFFSET.fullmatch(text.strip())
    return None if match is None else _offset_s(match)


def unit_s(plain_heading: str) -> float | None:
    """The unit of time that a heading names, in seconds."""
    return next((unit for form, unit in _UNITS_S.items() if re.search(form, plain_heading)), None)


def may_be_dates(texts: Sequence[str]) -> bool:
    """Whether a column holds dates alone. 02.03.20 is also a time of day, but dates repeat."""
    distinct = set(texts) - {""}
    if not distinct or not all(is_date(text) for text in distinct):
        return False
    if all(parse_clock(text) is None for text in distinct):
        return True
    return len(distinct) <= len(texts) / 100 + 2 and all(map(_DATE_ALONE.fullmatch, distinct))


@lru_cache(maxsize=4096)
def _parse_surroundings(before: str, after: str) -> _Surroundings | None:
    """Read the date, zone and AM or PM around a time; None if they show that it is none."""
    half_day = ""
    if match := _HALF_DAY.match(after):
        half_day = match[1].lower()
        after = after[match.end() :]
    utc_offset_s = None
    if match := _OFFSET.match(after):
        utc_offset_s = _offset_s(match)
        after = after[match.end() :]
    elif (match := _ZONE_NAME.match(after)) and match[1].lower() in _ZONE_HOURS:
        utc_offset_s = 3600.0 * _ZONE_HOURS[match[1].lower()]
        after = after[match.end() :]
    # JavaScript and Java add the zone's name in brackets, and German adds "Uhr".
    after = re.sub(r"[(\[][^\d]*[)\]]$|\bUhr\b", "", after).strip()
    date = f"{before} {after}"
    if not is_date(date) and (after or (before and before[-1] not in " T")):
        return None
    offset_s = math.nan if utc_offset_s is None else utc_offset_s
    return _Surroundings(parse_date(date), offset_s, half_day)


def _offset_s(match: re.Match[str]) -> float | None:
    seconds = 3600.0 * int(match[2]) + 60 * int(match[3] or 0)
    if seconds > 14 * 3600:
        return None
    return -seconds if match[1] == "-" else seconds


def _named_month(words: str) -> int | None:
    """The number of a month that is named in words.

    The last such word counts, since 'mar' in front is Tuesday in three of the languages.
    """
    for word in reversed(re.findall(r"[a-z]+", words)):
        for month, beginnings in enumerate(_MONTHS, start=1):
            if re.match(beginnings, word):
                return month
    return None


def _in_any_order(day: float) -> Days:
    return (day, day, day)


def _day_number(year: str, month: str, day: str) -> float:
    """Days since 1970, or NaN if there is no such date."""
    if len(year) not in (2, 4) or len(month) > 2 or len(day) > 2:
        return math.nan
    full_year = int(year)
    if len(year) == 2:  # As in EDF, two digits stand for 1985 to 2084.
        full_year += 1900 if full_year >= 85 else 2000
    if full_year not in YEARS:
        return math.nan
    try:
        return float((datetime.date(full_year, int(month), int(day)) - UNIX_EPOCH).days)
    except ValueError:
        return math.nan
