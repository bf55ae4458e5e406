"""Samsung Health's export: a table with a row an hour, and each hour's minutes in a JSON file."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from somnoflow.errors import RecordingError
from somnoflow.io.building import series
from somnoflow.io.clocks.timeline import Timeline, from_unix, likely_orders
from somnoflow.io.devices.format import Format
from somnoflow.io.options import ReadOptions
from somnoflow.io.tables.columns import ColumnMap, map_columns
from somnoflow.io.tables.number_table import NUMBER, NumberTable
from somnoflow.io.tables.rows import read_rows
from somnoflow.io.text.head import Head
from somnoflow.io.text.json_file import as_list, as_number, read_json, value_at
from somnoflow.recording import Column, Recording
from somnoflow.support.arrays import FloatArray

_PREFIX = "(com samsung health heart rate )?"


def _is_table(head: Head) -> bool:
    """Older exports have the maker's name only in a title above plain headings."""
    if head.has_headings("com samsung health heart rate start time"):
        return True
    return head.has_headings("com samsung health heart rate") and head.has_headings("start time")


def _is_minutes(head: Head) -> bool:
    is_list = bool(re.match(r"\s*\[\s*\{", head.text))
    return is_list and '"heart_rate_max"' in head.text[:500] and '"start_time"' in head.text[:500]


def _session(head: Head) -> str:
    return "samsung:" + re.sub(r"(^|/)jsons($|/.*)", "", head.folder)


def _read_table(path: Path, options: ReadOptions) -> list[Recording]:
    """Read the hourly table. Its times are UTC, although a column gives the local zone."""
    table = NumberTable.under(path, [_PREFIX + "start time"])
    start_column = table.headed(_PREFIX + "start time$")
    rate_column = table.headed(_PREFIX + "heart rate$")
    zone_column = table.headed(_PREFIX + "time offset$")
    if start_column is None or rate_column is None:
        raise RecordingError(f"{path.name}: lacks its start_time or heart_rate. Export it again.")
    mapping = map_columns(table, options, ColumnMap(start_column, {rate_column: "heart-rate"}))
    rate_column = next(iter(mapping.kinds))
    if mapping.time is not None:
        start_column = mapping.time
    if table.types[start_column] == NUMBER:
        rows = read_rows(table, [rate_column, start_column])
        timeline = _from_milliseconds(rows.numbers[start_column], path)
    else:
        stamp_columns = [column for column in (start_column, zone_column) if column is not None]
        rows = read_rows(table, [rate_column], stamp_columns)
        assert rows.stamps is not None
        order = likely_orders(rows.stamps, options.date_order, path.name)[0]
        offsets_s = rows.stamps.utc_offsets_s
        has_zones = bool(np.isfinite(offsets_s).all())
        timeline = from_unix(
            rows.stamps.local_s(order), offsets_s if has_zones else None, path.name
        )
    recording = series.heart_rate_recording(timeline, rows.numbers[rate_column], path.name)
    uses = {start_column: "time", zone_column: "zone", rate_column: "heart-rate"}
    recording.columns = [
        Column(name, uses.get(column)) for column, name in enumerate(table.headings)
    ]
    return [recording]


def _read_minutes(path: Path, options: ReadOptions) -> list[Recording]:
    minutes = as_list(read_json(path))
    starts_ms = np.array([as_number(value_at(minute, "start_time")) for minute in minutes])
    bpm = np.array([as_number(value_at(minute, "heart_rate")) for minute in minutes])
    return [series.heart_rate_recording(_from_milliseconds(starts_ms, path), bpm, path.name)]


def _from_milliseconds(unix_ms: FloatArray, path: Path) -> Timeline:
    if not np.isfinite(unix_ms).all():
        raise RecordingError(f"{path.name}: a reading has no start_time. Export it again.")
    return from_unix(unix_ms / 1000, None, path.name)


_TABLE = Format(
    "Samsung Health CSV",
    _is_table,
    _read_table,
    holds=("heart-rate",),
    session=_session,
    may_hold_several=True,
    is_account_export=True,
    one_person_per_folder=True,
)
FORMATS = (
    _TABLE,
    replace(_TABLE, name="Samsung Health JSON", recognises=_is_minutes, read_signals=_read_minutes),
)
