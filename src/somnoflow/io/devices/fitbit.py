"""Fitbit: the account's export, with a file a day in UTC; the Web API; and Fitabase's tables."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from somnoflow.io.building import series
from somnoflow.io.clocks.timeline import DateOrderError, Stamps, from_stamps
from somnoflow.io.devices.format import Format
from somnoflow.io.options import ReadOptions
from somnoflow.io.tables.known_table import KnownTable
from somnoflow.io.text.cells import parse_number
from somnoflow.io.text.head import Head, names_in
from somnoflow.io.text.json_file import as_list, as_number, read_json, value_at
from somnoflow.recording import Recording, Start

_TAKEOUT = KnownTable(("timestamp", "beats per minute"), {"heart-rate": "beats per"})
_FITABASE = KnownTable(("time", "value"), {"heart-rate": "value"})
_FITABASE_TIME = re.compile(r"\d/\d+/\d+ \d+:\d\d:\d\d [ap]m", re.IGNORECASE)
_DAILY_FILE = re.compile(r"heart_rate[-_]\d{4}-\d\d-\d\d\.", re.IGNORECASE)
# Google's Takeout has the same days as JSON in one of these, and as CSV in the other.
_TAKEOUT_FOLDER = re.compile(r"(Global Export Data|Physical Activity_GoogleData(/Heart Rate)?)$")
_DATE = re.compile(r"\d{4}-\d\d-\d\d")


def _is_export_json(head: Head) -> bool:
    return bool(re.match(r'\s*\[\s*\{[^\]]*"dateTime"', head.text)) and '"bpm"' in head.text[:500]


def _is_api_json(head: Head) -> bool:
    return head.text.lstrip().startswith("{") and '"activities-heart-intraday"' in head.text


def _is_daily_csv(head: Head) -> bool:
    return _TAKEOUT.recognises(head) and bool(_DAILY_FILE.match(head.name))


def _is_fitabase(head: Head) -> bool:
    """Whether a table is Fitabase's.

    Anything could have its headings, so the name, or the times and values, must fit too.
    """
    if not _FITABASE.recognises(head):
        return False
    if "heartrate_seconds" in head.name.lower():
        return True
    rows = [names_in(line) for line in head.lines]
    column = next((row.index("value") for row in rows if "value" in row), 0)
    values = [parse_number(row[column]) for row in rows if len(row) > column]
    rates = [value for value in values if value is not None and 30 <= value <= 220]
    return bool(_FITABASE_TIME.search(head.text)) and len(rates) > len(values) / 2


def _session(head: Head) -> str | None:
    """A night runs over two days' files. Those whose names differ only by the date are joined."""
    if _DAILY_FILE.match(head.name) and _TAKEOUT_FOLDER.search(head.folder):
        return f"fitbit:{_TAKEOUT_FOLDER.sub('', head.folder)}"
    return f"fitbit:{head.folder}/{_DATE.sub('', head.name)}" if _DATE.search(head.name) else None


def _read_export_json(path: Path, options: ReadOptions) -> list[Recording]:
    """Read a day of the account's export. Its times are UTC with the month first.

    The file says neither.
    """
    readings = as_list(read_json(path))
    stamps = Stamps.parse([f"{value_at(reading, 'dateTime')} UTC" for reading in readings])
    bpm = np.array([as_number(value_at(reading, "value", "bpm")) for reading in readings])
    timeline = from_stamps(stamps, replace(options, date_order="mdy"), path.name)
    timeline = replace(timeline, start=Start(unix_s=timeline.start.unix_s))
    return [series.heart_rate_recording(timeline, bpm, path.name)]


def _read_api_json(path: Path, options: ReadOptions) -> list[Recording]:
    """Read one day from the Web API, in local time."""
    content = read_json(path)
    days = as_list(value_at(content, "activities-heart"))
    date = value_at(days[0], "dateTime") if days else ""
    readings = as_list(value_at(content, "activities-heart-intraday", "dataset"))
    stamps = Stamps.parse([f"{date} {value_at(reading, 'time')}" for reading in readings])
    bpm = np.array([as_number(value_at(reading, "value")) for reading in readings])
    return [series.heart_rate_recording(from_stamps(stamps, options, path.name), bpm, path.name)]


def _read_fitabase(path: Path, options: ReadOptions) -> list[Recording]:
    """Read Fitabase's table, which has the month first. A look-alike may not."""
    try:
        return _FITABASE.read(path, options)
    except DateOrderError:
        if "heartrate_seconds" not in path.name.lower():
            raise
        if not _FITABASE_TIME.search(Head.of_file(path).text):
            raise  # A spreadsheet has rewritten the times.
        return _FITABASE.read(path, replace(options, date_order="mdy"))


_DAILY = Format(
    "Fitbit JSON",
    _is_export_json,
    _read_export_json,
    holds=("heart-rate",),
    session=_session,
    may_hold_several=True,
    is_account_export=True,
    one_person_per_folder=True,
)
FORMATS = (
    _DAILY,
    replace(_DAILY, name="Fitbit daily CSV", recognises=_is_daily_csv, read_signals=_TAKEOUT.read),
    replace(
        _DAILY,
        name="Fitbit Web API JSON",
        recognises=_is_api_json,
        read_signals=_read_api_json,
        is_account_export=False,
        one_person_per_folder=False,
    ),
    Format(
        "Fitbit CSV from Fitabase",
        _is_fitabase,
        _read_fitabase,
        holds=("heart-rate",),
        may_hold_several=True,
    ),
)
