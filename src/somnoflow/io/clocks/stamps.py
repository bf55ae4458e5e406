"""A column of time stamps as it was written, and which way round its dates are."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from somnoflow.errors import RecordingError
from somnoflow.io.clocks import stopwatch
from somnoflow.io.clocks.time_text import (
    DATE_ORDERS,
    YEARS,
    Stamp,
    is_date,
    parse_date,
    parse_stamp,
)
from somnoflow.recording import DAY_S
from somnoflow.support.arrays import BoolArray, FloatArray, IntArray
from somnoflow.support.deferred import pd

_PLAIN_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d+)?")
_SHORTEST_ISO = len("2021-02-09T23:55:00")
_DOTTED_DATE = re.compile(r"\d\. ?\d{1,2}\. ?\d")
_FEWEST_FOR_PANDAS = 100
_NO_STAMP = Stamp(math.nan)
_YEAR_FIRST = DATE_ORDERS.index("ymd")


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
