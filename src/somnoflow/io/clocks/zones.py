"""Time zones, and the nights on which their clocks change."""

import datetime
from dataclasses import dataclass
from difflib import get_close_matches
from functools import lru_cache
from itertools import product
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

from somnoflow.errors import SettingsError
from somnoflow.io.clocks.time_text import parse_utc_offset
from somnoflow.recording import DAY_S, ClockChange, Recording, Start

# Between them these have the daylight-saving rules of nearly everyone who has any.
_COMMON_ZONES = (
    "America/New_York",
    "America/Mexico_City",
    "America/Santiago",
    "America/Sao_Paulo",
    "Europe/London",
    "Europe/Berlin",
    "Europe/Helsinki",
    "Africa/Cairo",
    "Asia/Jerusalem",
    "Australia/Sydney",
    "Pacific/Auckland",
)
_QUARTER_HOUR_S = 900


@dataclass(frozen=True)
class Transition:
    """The clocks change when they show `local_s`, in seconds since 1970 on those clocks."""

    local_s: float
    shift_s: float
    """Positive if they go forward."""
    unix_s: float = 0.0


def parse_zone(name: str) -> datetime.tzinfo:
    """Find a time zone by a name such as 'Europe/Berlin', or an offset such as '+01:00'."""
    offset_s = parse_utc_offset(name)
    if offset_s is not None:
        return datetime.timezone(datetime.timedelta(seconds=offset_s))
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        known = {zone.lower(): zone for zone in available_timezones()}
    if name.lower() in known:
        return ZoneInfo(known[name.lower()])
    # There are hundreds of zones, so only the nearest is named.
    nearest = get_close_matches(name.lower(), sorted(known), n=1)
    hint = f" Did you mean {known[nearest[0]]!r}?" if nearest else ""
    raise SettingsError(
        f"unknown time zone {name!r}.{hint} Write it like Europe/Berlin, UTC or +01:00."
    )


def describe_offset(utc_offset_s: float) -> str:
    """An offset from UTC in words, such as 'UTC+01:00'."""
    return datetime.timezone(datetime.timedelta(seconds=utc_offset_s)).tzname(None)


def utc_offset_at(unix_s: float, zone: datetime.tzinfo) -> float:
    moment = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC) + datetime.timedelta(seconds=unix_s)
    return (moment.astimezone(zone).utcoffset() or datetime.timedelta()).total_seconds()


def in_zone(start: Start, zone_name: str | None) -> Start:
    """The same instant, with what the zone adds: local time to Unix time, or the reverse."""
    if zone_name is None:
        return start
    zone = parse_zone(zone_name)
    if start.unix_s is not None:
        return Start.from_unix(start.unix_s, utc_offset_at(start.unix_s, zone))
    if start.local_s is None:
        return start
    local = datetime.datetime(1970, 1, 1) + datetime.timedelta(seconds=start.local_s)
    offset = zone.utcoffset(local) or datetime.timedelta()
    return Start.from_unix(start.local_s - offset.total_seconds(), offset.total_seconds())


def place_in_zone(recording: Recording, zone_name: str | None) -> None:
    """Give a recording the start and the clock changes that its zone implies."""
    recording.start = in_zone(recording.start, zone_name)
    first_s = recording.start.unix_s
    if zone_name is None or first_s is None:
        return
    last_s = first_s + recording.duration_s
    recording.clock_changes = [
        ClockChange(transition.unix_s - first_s, transition.shift_s)
        for transition in transitions(zone_name, first_s, last_s)
        if first_s < transition.unix_s <= last_s
    ]


def transitions(zone_name: str | None, first_s: float, last_s: float) -> list[Transition]:
    """The clock changes within a day of a span. Without a zone, those of all the common zones."""
    first_s -= DAY_S
    last_s += DAY_S
    zone_names = [zone_name] if zone_name else _COMMON_ZONES
    years = range(_year_of(first_s), _year_of(last_s) + 1)
    found = {}
    for name, year in product(zone_names, years):
        for transition in _transitions_in(name, year):
            if first_s <= transition.local_s <= last_s:
                # Zones that change at the same local time count once.
                found[transition.local_s, transition.shift_s] = transition
    return [found[key] for key in sorted(found)]


def _year_of(unix_s: float) -> int:
    return (datetime.datetime(1970, 1, 1) + datetime.timedelta(seconds=unix_s)).year


@lru_cache(maxsize=4096)
def _transitions_in(zone_name: str, year: int) -> tuple[Transition, ...]:
    """Find a year's clock changes: first the week of each, then its quarter of an hour."""
    zone = parse_zone(zone_name)
    new_year_s = datetime.datetime(year, 1, 1, tzinfo=datetime.UTC).timestamp()
    found = []
    for week in range(53):
        unix_s = new_year_s + week * 7 * DAY_S
        before_s = utc_offset_at(unix_s, zone)
        if utc_offset_at(unix_s + 7 * DAY_S, zone) == before_s:
            continue
        while utc_offset_at(unix_s, zone) == before_s:
            unix_s += _QUARTER_HOUR_S
        shift_s = utc_offset_at(unix_s, zone) - before_s
        found.append(Transition(unix_s + before_s, shift_s, unix_s))
    return tuple(found)
