"""A column of times, as it was written (`Stamps`) and as elapsed seconds (`Timeline`)."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from somnoflow.errors import RecordingError
from somnoflow.io.clocks import stopwatch
from somnoflow.io.clocks.daylight_saving import undo_clock_changes
from somnoflow.io.clocks.time_text import (
    DATE_ORDERS,
    YEARS,
    Stamp,
    is_date,
    parse_date,
    parse_stamp,
    unit_s,
)
from somnoflow.io.options import ReadOptions
from somnoflow.notes import Note, warning
from somnoflow.recording import DAY_S, UNIX_EPOCH, ClockChange, Start
from somnoflow.support.arrays import BoolArray, FloatArray, IntArray
from somnoflow.support.deferred import pd

_PLAIN_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d+)?")
_SHORTEST_ISO = len("2021-02-09T23:55:00")
_DOTTED_DATE = re.compile(r"\d\. ?\d{1,2}\. ?\d")
_FEWEST_FOR_PANDAS = 100
_NO_STAMP = Stamp(math.nan)
_YEAR_FIRST = DATE_ORDERS.index("ymd")
# No recording has been running for ten years, so a larger number of seconds is Unix time.
EARLIEST_UNIX_S = 3e8
_LATEST_UNIX_S = 7e9
# Spreadsheets count days from 1900. As seconds, a span of under 15 would be no recording.
SPREADSHEET_DAYS = (30_000, 70_000)
_SPREADSHEET_SPAN = 15
_SPREADSHEET_DAY_OF_1970 = 25_569
_DECIMALS = 6


@dataclass(frozen=True)
class Stamps:
    """A column of time stamps. Each array has a row per stamp, with NaN for what is not written."""

    clocks_s: FloatArray
    days: FloatArray
    """Days since 1970, with a column for each of `DATE_ORDERS`."""
    utc_offsets_s: FloatArray
    dotted: bool = False
    """The dates are like 09.02.2021, which nobody writes month first."""
    unread_dates: bool = False
    """Something stands before the times, and is no date that could be read."""
    two_fields: bool = False
    """The times are like 12:30. `clocks_s` has them as minutes and seconds, which is unproven."""

    @classmethod
    def of_two_fields(cls, texts: Sequence[str]) -> "Stamps":
        days = np.full((len(texts), len(DATE_ORDERS)), np.nan, np.float32)
        offsets_s = np.full(len(texts), np.nan, np.float32)
        return cls(stopwatch.as_seconds(texts), days, offsets_s, two_fields=True)

    @classmethod
    def parse(cls, texts: Sequence[str]) -> "Stamps":
        if len(texts) >= _FEWEST_FOR_PANDAS:
            iso_stamps = _parse_plain_iso(texts)
            if iso_stamps is not None:
                return iso_stamps
        stamps = [parse_stamp(text) or _bare_date(text) for text in texts]
        clocks_s = np.array([stamp.clock_s for stamp in stamps], dtype=np.float64)
        days = np.array([stamp.days for stamp in stamps], dtype=np.float32)
        days = days.reshape(len(stamps), len(DATE_ORDERS))
        offsets_s = np.array([stamp.utc_offset_s for stamp in stamps], dtype=np.float32)
        first = texts[int(np.argmax(np.isfinite(clocks_s)))] if stamps else ""
        has_text_before_time = bool(re.search(r"\w\S*\s.*\d:\d\d", first[:100]))
        return cls(
            clocks_s,
            days,
            offsets_s,
            dotted=bool(_DOTTED_DATE.search(first)),
            unread_dates=has_text_before_time and bool(np.isnan(days).all()),
        )

    @classmethod
    def joined(cls, pieces: Sequence["Stamps"]) -> "Stamps":
        return replace(
            pieces[0],
            clocks_s=np.concatenate([piece.clocks_s for piece in pieces]),
            days=np.concatenate([piece.days for piece in pieces]),
            utc_offsets_s=np.concatenate([piece.utc_offsets_s for piece in pieces]),
        )

    def take(self, rows: BoolArray | IntArray) -> "Stamps":
        return replace(
            self,
            clocks_s=self.clocks_s[rows],
            days=self.days[rows],
            utc_offsets_s=self.utc_offsets_s[rows],
        )

    def with_possible_orders(self) -> "Stamps":
        """Rule out, for every row, a date order that gives no date in some row."""
        dated = np.isfinite(self.days).any(axis=1)
        possible = np.isfinite(self.days[dated]).all(axis=0)
        return replace(self, days=np.where(possible, self.days, np.nan)) if possible.any() else self

    def local_s(self, order: int) -> FloatArray:
        """Seconds since 1970 on the local clock, with dates read in `DATE_ORDERS[order]`."""
        return self.days[:, order].astype(np.float64) * DAY_S + self.clocks_s


def likely_orders(stamps: Stamps, date_order: str | None, name: str) -> list[int]:
    """The date orders that may be meant, as indices of `DATE_ORDERS`.

    Every row must have a date.
    """
    orders = np.flatnonzero(np.isfinite(stamps.days).all(axis=0)).tolist()
    if not orders:
        raise RecordingError(
            f"{name}: some of its dates have the day first and some the month, as happens when a "
            "spreadsheet saves them. Use the file as it was exported."
        )
    if date_order is not None:
        if DATE_ORDERS.index(date_order) not in orders:
            raise RecordingError(
                f"{name}: its dates cannot be in the order {date_order}. "
                f"They can be {' or '.join(DATE_ORDERS[order] for order in orders)}."
            )
        return [DATE_ORDERS.index(date_order)]
    # In the wrong order, a night that runs over midnight jumps by a month or a year.
    midnights = {order: _midnights_crossed(stamps, order) for order in orders}
    orders = [order for order in orders if midnights[order] == max(midnights.values())]
    if len(orders) > 1 and _YEAR_FIRST in orders:
        orders.remove(_YEAR_FIRST)  # It is rare with a year of two digits.
    return orders[:1] if stamps.dotted else orders


def _midnights_crossed(stamps: Stamps, order: int) -> int:
    new_day = np.diff(stamps.days[:, order]) != 0
    return int(np.sum(new_day & (np.abs(np.diff(stamps.local_s(order))) < DAY_S / 2)))


def _bare_date(text: str) -> Stamp:
    """Read a date alone as midnight, since spreadsheets and databases leave out 00:00:00."""
    if ":" not in text and not text.strip().isdecimal() and is_date(text):
        return Stamp(0.0, parse_date(text))
    return _NO_STAMP


def _parse_plain_iso(texts: Sequence[str]) -> Stamps | None:
    """Parse stamps like 2021-02-09T23:55:00, or give None if they have another form.

    A night of ECG has millions of stamps, and pandas reads this one form many times faster.
    """
    if not _PLAIN_ISO.fullmatch(texts[0]) or min(map(len, texts)) < _SHORTEST_ISO:
        return None
    try:
        moments = pd.to_datetime(pd.Index(texts), format="ISO8601")
    except ValueError:
        return None
    if moments.tz or moments.min().year not in YEARS or moments.max().year not in YEARS:
        return None
    days, microseconds = np.divmod(moments.as_unit("us").asi8, round(DAY_S * 1e6))
    in_any_order = np.repeat(days.astype(np.float32)[:, None], len(DATE_ORDERS), axis=1)
    return Stamps(microseconds / 1e6, in_any_order, np.full(len(texts), np.nan, np.float32))


class DateOrderError(RecordingError):
    """The order of day and month is unclear, and would change the times."""


@dataclass(frozen=True)
class Timeline:
    times_s: FloatArray
    """Each row's seconds from `start`, or NaN if it has no time."""
    start: Start = field(default_factory=Start)
    clock_changes: list[ClockChange] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)


def from_stamps(
    stamps: Stamps, options: ReadOptions, name: str, near: Start | None = None
) -> Timeline:
    """Make a timeline from dates and times in text, counted from the earliest.

    `near` is the start of the recording that a scoring belongs to. It settles a date that is
    missing or could be read two ways.

    Raises:
        DateOrderError: If the order of day and month is unclear, and would change the times.
    """
    known = np.isfinite(stamps.clocks_s)
    has_date = np.isfinite(stamps.days).any(axis=1)
    dated = np.sum(has_date) > np.sum(known) / 2
    if dated:
        known &= has_date
    times_s = np.full(len(known), np.nan)
    if not known.any():
        return Timeline(times_s)
    written = stamps if known.all() else stamps.take(known)
    _check_half_days(written, name)
    if dated:
        timeline = _from_dates(written, options, name, near)
    else:
        timeline = _from_times_of_day(written, options, name, near)
    times_s[known] = timeline.times_s
    return replace(timeline, times_s=times_s)


def from_numbers(values: FloatArray, heading: str, options: ReadOptions, name: str) -> Timeline:
    """Make a timeline from Unix time in any unit, a spreadsheet's days, or elapsed time.

    `heading` is in the form that `cells.plain` gives, and some of `values` are finite.
    """
    first = float(np.nanmin(values))
    span = float(np.nanmax(values)) - first
    if SPREADSHEET_DAYS[0] < first < SPREADSHEET_DAYS[1] and span < _SPREADSHEET_SPAN:
        known = np.isfinite(values)
        local_s = np.round((values[known] - _SPREADSHEET_DAY_OF_1970) * DAY_S, 3)
        timeline = _from_local(local_s, options, name, dated=True)
        times_s = np.full(len(values), np.nan)
        times_s[known] = timeline.times_s
        return replace(timeline, times_s=times_s)
    per_second = units_per_second(first, heading)
    if not EARLIEST_UNIX_S < first / per_second < _LATEST_UNIX_S:
        if per_second >= 1:
            return Timeline(values / per_second)
        # Multiplying minutes by 60 is exact, and dividing them by 1 / 60 is not.
        return Timeline(values * round(1 / per_second))
    times_s = np.round((values - first) / per_second, _DECIMALS)
    return Timeline(times_s, Start.from_unix(first / per_second))


def units_per_second(value: float, heading: str) -> float:
    """Tell the unit of a time from its heading, or that of Unix time from its size."""
    named_s = unit_s(heading)
    if named_s is not None and value * named_s < _LATEST_UNIX_S:
        return round(1 / named_s) if named_s < 1 else 1 / named_s
    if value > EARLIEST_UNIX_S:
        # Every three more digits make it milliseconds, microseconds and then nanoseconds.
        n_extra_digits = np.log10(value / EARLIEST_UNIX_S)
        return 1000.0 ** int(n_extra_digits // 3)
    return 1.0


def from_unix(unix_s: FloatArray, utc_offsets_s: FloatArray | None, name: str) -> Timeline:
    """Make a timeline from finite Unix times, with each row's zone if that is known."""
    if not len(unix_s):
        return Timeline(unix_s)
    first_s = float(unix_s.min())
    if first_s < -_LATEST_UNIX_S or unix_s.max() > _LATEST_UNIX_S:
        raise RecordingError(f"{name}: some of its times are centuries away. Export it again.")
    times_s = np.round(unix_s - first_s, _DECIMALS)
    if utc_offsets_s is None:
        return Timeline(times_s, Start.from_unix(first_s))
    order = np.argsort(times_s, kind="stable")
    offsets_s = utc_offsets_s[order]
    changes = [
        ClockChange(float(times_s[order[row + 1]]), float(offsets_s[row + 1] - offsets_s[row]))
        for row in np.flatnonzero(np.diff(offsets_s))
    ]
    return Timeline(times_s, Start.from_unix(first_s, float(offsets_s[0])), changes)


def _check_half_days(stamps: Stamps, name: str) -> None:
    """Refuse a 12-hour clock that has no AM or PM."""
    hours = stamps.clocks_s // 3600
    goes_round = (hours[:-1] == 12) & (hours[1:] == 1)
    on_same_day = ~(np.diff(stamps.days, axis=0) > 0).any(axis=1)
    if hours.min() >= 1 and hours.max() <= 12 and (goes_round & on_same_day).any():
        raise RecordingError(
            f"{name}: its clock goes from 12 to 1 with no AM or PM. Write its times with those, "
            "or with 24 hours."
        )


def _from_dates(stamps: Stamps, options: ReadOptions, name: str, near: Start | None) -> Timeline:
    orders = likely_orders(stamps, options.date_order, name)
    if near is not None and near.local_s is not None:
        distances_s = {order: abs(stamps.local_s(order).min() - near.local_s) for order in orders}
        nearest = min(orders, key=lambda order: distances_s[order])
        if distances_s[nearest] < 14 * DAY_S:
            orders = [nearest]
    if all(np.array_equal(stamps.days[:, orders[0]], stamps.days[:, order]) for order in orders):
        orders = orders[:1]
    first, *others = (_from_order(stamps, order, options, name) for order in orders)
    if not others:
        return first
    if not all(np.allclose(first.times_s, other.times_s, rtol=0, atol=1e-3) for other in others):
        raise DateOrderError(
            f"{name}: its dates may have the day or the month first, and its length depends on "
            "which. Say which with --date-order dmy or --date-order mdy."
        )
    # The date stays unknown, and the time of day is enough to place a scoring.
    start = Start(clock_s=first.start.clock_s, utc_offset_s=first.start.utc_offset_s)
    return replace(first, start=start)


def _from_order(stamps: Stamps, order: int, options: ReadOptions, name: str) -> Timeline:
    local_s = stamps.local_s(order)
    if _has_stuck_date(stamps, order):
        local_s = np.unwrap(local_s, period=DAY_S)
    if np.isnan(stamps.utc_offsets_s).all():
        return _from_local(local_s, options, name, dated=True)
    offsets_s = _filled_offsets_s(stamps.utc_offsets_s)
    return from_unix(local_s - offsets_s, offsets_s, name)


def _has_stuck_date(stamps: Stamps, order: int) -> bool:
    """Whether the rows of a night keep its first date after midnight, as in some exports."""
    if np.ptp(stamps.days[:, order]) > 0:
        return False
    passes_midnight = np.sum(np.diff(stamps.clocks_s) < -DAY_S / 2) == 1
    return bool(passes_midnight and np.ptp(np.unwrap(stamps.clocks_s, period=DAY_S)) < DAY_S * 0.75)


def _from_times_of_day(
    stamps: Stamps, options: ReadOptions, name: str, near: Start | None
) -> Timeline:
    """Make a timeline from times without dates, which follow one another across midnight."""
    # Hours that go past 24 count the days themselves.
    counts_days = stamps.clocks_s.max() >= DAY_S + 3600
    clocks_s = stamps.clocks_s if counts_days else np.unwrap(stamps.clocks_s, period=DAY_S)
    if np.isfinite(stamps.utc_offsets_s).any():
        offsets_s = _filled_offsets_s(stamps.utc_offsets_s)
        timeline = from_unix(np.unwrap(stamps.clocks_s - offsets_s, period=DAY_S), offsets_s, name)
    elif near is None or near.local_s is None:
        timeline = _from_local(clocks_s, options, name, dated=False)
    else:
        local_s = clocks_s + round((near.local_s - clocks_s[0]) / DAY_S) * DAY_S
        timeline = _from_local(local_s, options, name, dated=True)
    notes = list(timeline.notes)
    if stamps.unread_dates:
        notes.append(
            warning(
                f"{name}: its dates could not be read, so its times were taken to follow one "
                "another with no day left out. Write them like 2024-03-01 23:05:00."
            )
        )
    start = Start(clock_s=timeline.start.clock_s, utc_offset_s=timeline.start.utc_offset_s)
    return replace(timeline, start=start, notes=notes)


def _from_local(local_s: FloatArray, options: ReadOptions, name: str, dated: bool) -> Timeline:
    repair = undo_clock_changes(local_s, options.timezone, dated)
    earliest = int(np.argmin(repair.times_s))
    first_s = float(repair.times_s[earliest])
    changes: list[ClockChange] = []
    for transition in repair.undone:
        shifted_s = sum(change.shift_s for change in changes)
        changes.append(ClockChange(transition.local_s - shifted_s - first_s, transition.shift_s))
    start = Start(UNIX_EPOCH, 0.0).later(float(local_s[earliest]))
    notes = [note.about(name) for note in repair.notes]
    return Timeline(np.round(repair.times_s - first_s, _DECIMALS), start, changes, notes)


def _filled_offsets_s(offsets_s: FloatArray) -> FloatArray:
    """Give each row without a zone the zone of the row before it."""
    known = np.flatnonzero(np.isfinite(offsets_s))
    previous = np.maximum(np.searchsorted(known, np.arange(len(offsets_s)), side="right") - 1, 0)
    return offsets_s[known[previous]].astype(np.float64)
