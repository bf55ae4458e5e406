"""Polar straps, bands and watches: Sensor Logger, ECG loggers, Flow's CSV, and `.hrm` files."""

import itertools
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from somnoflow.errors import RecordingError
from somnoflow.io.building import series
from somnoflow.io.clocks.time_text import parse_clock
from somnoflow.io.clocks.timeline import Stamps, Timeline, from_stamps
from somnoflow.io.devices.format import Format, SignalReader
from somnoflow.io.options import ReadOptions
from somnoflow.io.tables.known_table import KnownTable
from somnoflow.io.tables.number_table import NumberTable
from somnoflow.io.tables.reader import TableSignals, read_table, to_recording
from somnoflow.io.tables.rows import read_rows
from somnoflow.io.text import cells
from somnoflow.io.text.decoding import read_lines
from somnoflow.io.text.head import Head
from somnoflow.recording import Listed, Recording, Start
from somnoflow.support.arrays import FloatArray

_PHONE = "phone( data rx)? timestamp"
_ECG = KnownTable((_PHONE, "ecg.*"), {"ecg": "ecg"})
_INTERVALS = KnownTable(
    (_PHONE, "(rr|pp) interval.*"),
    {"rr-intervals": "(rr|pp) interval", "heart-rate": "hr |heart rate"},
    flag="blocker",
)
_HEART_RATE = KnownTable((_PHONE, "hr bpm"), {"heart-rate": "hr bpm"})
_ECG_LOGGER = KnownTable(
    ("time", "ecg", "hr", "rr"), {"ecg": "ecg", "rr-intervals": "rr", "heart-rate": "hr"}
)
_FLOW = KnownTable(("time", "sample rate", "hr bpm"), {"heart-rate": "hr bpm"})
_FLOW_INTERVALS = KnownTable(
    ("duration", "offline"), {"rr-intervals": "duration"}, flag="offline", has_times=False
)
_STREAM = re.compile(r"_(ecg|rr|ppi|hr)\.\w+(\.gz)?$", re.IGNORECASE)
_SUMMARY_ROWS = 12
_LONGEST_SENSOR_STEP_NS = 12 * 3600e9
# In a .hrm file, these in place of the seconds between readings say that it lists something else.
_INTERVAL_MODE = 238
_LAPS_MODE = 204
_LONGEST_READING_S = 300


def _logger_session(head: Head) -> str | None:
    """The logger writes a file for each stream, with names that differ only at the end."""
    return f"polar:{_STREAM.sub('', head.path)}" if _STREAM.search(head.path) else None


def _read_ecg(path: Path, options: ReadOptions) -> list[Recording]:
    """The sensor's own clock times the samples, and the phone's gives the time of day."""
    table, mapping = _ECG.open(path, options)
    sensor_column = table.headed("sensor timestamp ns")
    phone_column = mapping.time
    if sensor_column is None or phone_column is None or "time" in options.columns:
        return _ECG.read(path, options)
    rows = read_rows(table, [*mapping.kinds, sensor_column])
    sensor_ns = rows.numbers[sensor_column]
    steps_ns = np.diff(sensor_ns)
    if not len(steps_ns) or not ((steps_ns > 0) & (steps_ns < _LONGEST_SENSOR_STEP_NS)).all():
        return _ECG.read(path, options)  # The sensor's clock starts again when it loses power.
    first = from_stamps(Stamps.parse(table.sampled(phone_column)[:1]), options, path.name)
    timeline = Timeline((sensor_ns - sensor_ns[0]) / 1e9, first.start)
    by_sensor = replace(mapping, time=sensor_column, date=phone_column)
    return [to_recording(TableSignals(table, by_sensor, rows.numbers, timeline, notes=[]), options)]


def _read_flow(path: Path, options: ReadOptions) -> list[Recording]:
    """Times count from the session's start, which a summary above the table gives."""
    signals = _FLOW.signals(path, options)[0]
    if signals.timeline is not None:
        elapsed_s = signals.timeline.times_s + (signals.timeline.start.clock_s or 0.0)
        timeline = Timeline(elapsed_s, _flow_start(signals.table, options))
        signals = replace(signals, timeline=timeline)
    return [to_recording(signals, options)]


def _flow_start(table: NumberTable, options: ReadOptions) -> Start:
    rows = [cells.split(line, table.delimiter) for line in table.preamble if cells.is_content(line)]
    for headings, values in itertools.combinations(rows[:_SUMMARY_ROWS], 2):
        summary = dict(zip(map(cells.plain, headings), values, strict=False))
        if parse_clock(summary.get("start time", "")) is not None:
            stamps = Stamps.parse([f"{summary.get('date', '')} {summary['start time']}"])
            # Flow writes the day first, with hyphens. A spreadsheet may have rewritten that.
            if re.fullmatch(r"\d\d-\d\d-\d{4}", summary.get("date", "")):
                options = replace(options, date_order="dmy")
            return from_stamps(stamps, options, table.path.name).start
    return Start()


def _is_hrm(head: Head) -> bool:
    return "[params]" in head.text[:500].casefold()


def _hrm_sections(path: Path) -> dict[str, list[str]]:
    """The lines under each heading such as [Params], by that heading in lower case."""
    sections: dict[str, list[str]] = {}
    lines = sections.setdefault("", [])
    for line in read_lines(path):
        if heading := re.fullmatch(r"\[(.*)\]", line.strip()):
            lines = sections.setdefault(heading[1].casefold(), [])
        elif line.strip():
            lines.append(line.strip())
    return sections


def _read_hrm(path: Path, options: ReadOptions) -> list[Recording]:
    sections = _hrm_sections(path)
    pairs = (line.partition("=") for line in sections.get("params", []))
    params = {key.strip().casefold(): value.strip() for key, _, value in pairs}
    step_s = cells.parse_number(params.get("interval", "")) or 0.0
    values = _first_numbers(sections.get("hrdata", []), path)
    stamps = Stamps.parse([f"{params.get('date', '')} {params.get('starttime', '')}"])
    start = from_stamps(stamps, options, path.name).start
    if step_s == _INTERVAL_MODE:
        _check_kind(path, options, "rr-intervals")
        recording = Recording(0.0, start, listing=[Listed("RR", None, "rr-intervals")])
        lengths_s = series.interval_lengths_s(values, "ms", path.name)
        series.add_intervals(recording, lengths_s, None, path.name)
        return [recording]
    if not 0 < step_s <= _LONGEST_READING_S or step_s == _LAPS_MODE:
        raise RecordingError(f"{path.name}: its Interval gives no sampling rate. Export it again.")
    _check_kind(path, options, "heart-rate")
    timeline = Timeline(np.arange(len(values)) * step_s, start)
    return [series.heart_rate_recording(timeline, np.where(values > 0, values, np.nan), path.name)]


def _first_numbers(lines: list[str], path: Path) -> FloatArray:
    """Each row's first number. Speed, cadence and altitude may follow it."""
    numbers = [cells.parse_number(line.split()[0]) for line in lines]
    if not numbers or None in numbers:
        raise RecordingError(f"{path.name}: its [HRData] is missing or damaged. Export it again.")
    return np.array(numbers, dtype=float)


def _check_kind(path: Path, options: ReadOptions, kind: str) -> None:
    if options.kind not in (None, kind):
        raise RecordingError(f"{path.name}: holds {kind}, not {options.kind}. Leave --kind out.")


def _table_format(name: str, layout: KnownTable, read: SignalReader | None = None) -> Format:
    return Format(name, layout.recognises, read or layout.read, holds=tuple(layout.kinds))


def _logger_format(name: str, layout: KnownTable, read: SignalReader | None = None) -> Format:
    table_format = _table_format(f"Polar Sensor Logger {name}", layout, read)
    return replace(table_format, session=_logger_session)


FORMATS = (
    _logger_format("ECG", _ECG, _read_ecg),
    _logger_format("intervals", _INTERVALS),
    _logger_format("heart rate", _HEART_RATE),
    Format("Polar Sensor Logger", lambda head: head.has_headings(_PHONE), read_table),
    _table_format("Polar H10 ECG logger", _ECG_LOGGER),
    _table_format("Polar Flow CSV", _FLOW, _read_flow),
    _table_format("Polar Flow RR CSV", _FLOW_INTERVALS),
    Format(
        "Polar HRM", _is_hrm, _read_hrm, holds=("rr-intervals", "heart-rate"), suffixes=(".hrm",)
    ),
)
