"""The Empatica E4 wristband. Each file begins with the session's start in UTC."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from somnoflow.errors import RecordingError
from somnoflow.io.building import series
from somnoflow.io.clocks.timeline import Stamps, Timeline, from_numbers, from_stamps
from somnoflow.io.devices.format import Format
from somnoflow.io.options import ReadOptions
from somnoflow.io.tables.known_table import refuse_other_sensor
from somnoflow.io.text import cells
from somnoflow.io.text.decoding import read_lines
from somnoflow.io.text.head import Head
from somnoflow.recording import Column, Listed, Recording, Start
from somnoflow.support.arrays import FloatArray

_MOST_TITLE_LINES = 8
_FILE = re.compile(r"(?i)(ibi|hr|bvp|acc|eda|temp|tags|info)(?=[^/]*$)")
_OTHER_FILES = re.compile(r"(?i)(.*[-_ ])?(ibi|bvp|acc|eda|temp|tags)\.csv")


def _rows_from_start(lines: list[str]) -> list[cells.Row]:
    """The rows from the one that gives the start, if one of the first few does."""
    numbered = [(number, line) for number, line in enumerate(lines, 1) if cells.is_content(line)]
    for position, (_, line) in enumerate(numbered[:_MOST_TITLE_LINES]):
        # With a decimal comma, a file of one column has no separator.
        delimiter = next((mark for mark in "\t;|" if mark in line), ",")
        if re.fullmatch(r"\d+,0+", line.strip()):
            delimiter = cells.NO_DELIMITER
        if _is_start(cells.split(line, delimiter)[0]):
            return [(number, cells.split(text, delimiter)) for number, text in numbered[position:]]
    return []


def _is_start(text: str) -> bool:
    """Whether a cell is Unix time; or, as in some published sets, the same moment as a date."""
    number = cells.parse_number(text)
    if number:
        return 1e9 < number < 3e9
    return bool(re.fullmatch(r"[\d-]{10} [\d:]{8}", text))


def _top_rows(head: Head) -> list[list[str]]:
    rows = _rows_from_start(head.lines[: 2 * _MOST_TITLE_LINES])
    return [row[: cells.width(row)] for _, row in rows]


def _is_intervals(head: Head) -> bool:
    """The first row is the start, and then the word IBI."""
    rows = _top_rows(head)
    return bool(rows) and len(rows[0]) > 1 and rows[0][1].upper() == "IBI"


def _is_heart_rate(head: Head) -> bool:
    """The second row is the sampling rate, and heart rate is the only signal at 1 Hz."""
    rows = _top_rows(head)
    if len(rows) < 2:
        return False
    start_row, rate_row = rows[:2]
    return len(start_row) == 1 and len(rate_row) == 1 and cells.parse_number(rate_row[0]) == 1


def _is_other_file(head: Head) -> bool:
    if head.name == "info.txt":
        return "IBI.csv" in head.text
    if not _OTHER_FILES.fullmatch(head.name):
        return False
    first_cells = re.split("[,;]", head.text.strip().partition("\n")[0])
    return not head.text.strip() or all(_is_start(cell.strip()) for cell in first_cells)


def _session(head: Head) -> str | None:
    return f"empatica:{_FILE.sub('', head.path)}" if _FILE.search(head.path) else None


def _rows(path: Path) -> list[cells.Row]:
    return _rows_from_start(read_lines(path))


def _numbers(rows: list[cells.Row], column: int, path: Path) -> FloatArray:
    values = []
    for number, row in rows:
        text = row[column] if column < len(row) else ""
        value = cells.parse_number(text)
        if value is None and text.lower() not in cells.MISSING:
            raise RecordingError(
                f"{path.name}: line {number} is not a number. Correct or delete that line."
            )
        values.append(value)
    if not any(values):
        raise RecordingError(f"{path.name}: has no rows of data. Use the session's other files.")
    return np.array(values, dtype=float)


def _start(start_row: cells.Row, options: ReadOptions, path: Path) -> Start:
    _, start_cells = start_row
    text = start_cells[0]
    unix_s = cells.parse_number(text)
    if unix_s is not None:
        return from_numbers(np.array([unix_s]), "", options, path.name).start
    start = from_stamps(Stamps.parse([f"{text}Z"]), options, path.name).start
    return replace(start, date=None, clock_s=None, utc_offset_s=None)


def _read_intervals(path: Path, options: ReadOptions) -> list[Recording]:
    """A row has a beat's time and the interval that it ends. Doubtful beats are left out."""
    start_row, *rows = _rows(path)
    recording = Recording(
        0.0,
        _start(start_row, options, path),
        listing=[Listed("IBI", None, "rr-intervals")],
        columns=[Column("column 1", "time"), Column("IBI", "rr-intervals")],
    )
    lengths_s = series.interval_lengths_s(_numbers(rows, 1, path), "s", path.name)
    series.add_intervals(recording, lengths_s, _numbers(rows, 0, path), path.name, exact=True)
    return [recording]


def _read_heart_rate(path: Path, options: ReadOptions) -> list[Recording]:
    start_row, _rate_row, *rows = _rows(path)
    bpm = _numbers(rows, 0, path)
    timeline = Timeline(np.arange(len(bpm), dtype=float), _start(start_row, options, path))
    return [series.heart_rate_recording(timeline, bpm, path.name)]


def _refuse(path: Path, options: ReadOptions) -> list[Recording]:
    refuse_other_sensor(path, "from an Empatica E4", "the session's IBI.csv or HR.csv")


FORMATS = (
    Format(
        "Empatica E4 intervals",
        _is_intervals,
        _read_intervals,
        holds=("rr-intervals", "beat-times"),
        session=_session,
    ),
    Format(
        "Empatica E4 heart rate",
        _is_heart_rate,
        _read_heart_rate,
        holds=("heart-rate",),
        session=_session,
    ),
    Format("Empatica E4", _is_other_file, _refuse),
)
