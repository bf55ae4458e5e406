"""The Empatica E4 wristband. Each file begins with the session's start in UTC."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from somnoflow.arrays import FloatArray
from somnoflow.errors import RecordingError
from somnoflow.formats import cells, series
from somnoflow.formats.format import Format, Head, as_csv
from somnoflow.formats.known_table import refuse_other_sensor
from somnoflow.formats.limits import MAX_SMALL_FILE_BYTES
from somnoflow.formats.options import ReadOptions
from somnoflow.formats.stamps import Stamps
from somnoflow.formats.text import read_lines
from somnoflow.formats.timeline import Timeline, from_numbers, from_stamps
from somnoflow.recording import Column, Listed, Recording, Start

# Unix time; or, in some published sets, the same moment as a date.
_START = r"(1\d{9}([.,]0+)?|\d{4}-\d\d-\d\d \d\d:\d\d:\d\d)"
_FILE = re.compile(r"(?i)(ibi|hr|bvp|acc|eda|temp|tags|info)(?=[^/]*$)")
_OTHER_FILES = re.compile(r"(?i)(.*[-_ ])?(ibi|bvp|acc|eda|temp|tags)\.csv")


def _first_lines(head: Head) -> list[str]:
    return [*(as_csv(line).rstrip(",") for line in head.lines[:9] if line.strip()), "", ""]


def _is_intervals(head: Head) -> bool:
    return bool(re.fullmatch(rf"{_START},ibi", _first_lines(head)[0]))


def _is_heart_rate(head: Head) -> bool:
    """Heart rate is the only signal at 1 Hz."""
    start, rate = _first_lines(head)[:2]
    return bool(re.fullmatch(_START, start) and re.fullmatch(r"1([.,]0+)?", rate))


def _is_other_file(head: Head) -> bool:
    if head.name == "info.txt":
        return "IBI.csv" in head.text
    start = _first_lines(head)[0]
    is_alike = not start or bool(re.fullmatch(rf"{_START}([.,]\d+)?(,{_START})*", start))
    return is_alike and bool(_OTHER_FILES.fullmatch(head.name))


def _session(head: Head) -> str | None:
    return f"empatica:{_FILE.sub('', head.path)}" if _FILE.search(head.path) else None


def _rows(path: Path, n_columns: int) -> list[cells.Row]:
    numbered = enumerate(read_lines(path, MAX_SMALL_FILE_BYTES), start=1)
    lines = [(number, line) for number, line in numbered if cells.is_content(line)]
    if n_columns == 1:
        return [(number, [line.strip(' ",;\t')]) for number, line in lines]
    delimiter = next((mark for mark in "\t;|" if mark in lines[0][1]), ",")
    return [(number, cells.split(line, delimiter)) for number, line in lines]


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


def _start(text: str, options: ReadOptions, path: Path) -> Start:
    if (unix_s := cells.parse_number(text)) is not None:
        return from_numbers(np.array([unix_s]), "", options, path.name).start
    start = from_stamps(Stamps.parse([f"{text}Z"]), options, path.name).start
    return replace(start, date=None, clock_s=None, utc_offset_s=None)


def _read_intervals(path: Path, options: ReadOptions) -> list[Recording]:
    """A row has a beat's time and the interval that it ends. Doubtful beats are left out."""
    first, *rows = _rows(path, n_columns=2)
    recording = Recording(
        0.0,
        _start(first[1][0], options, path),
        listing=[Listed("IBI", None, "rr-intervals")],
        columns=[Column("column 1", "time"), Column("IBI", "rr-intervals")],
    )
    lengths_s = series.interval_lengths_s(_numbers(rows, 1, path), "s", path.name)
    series.add_intervals(recording, lengths_s, _numbers(rows, 0, path), path.name, exact=True)
    return [recording]


def _read_heart_rate(path: Path, options: ReadOptions) -> list[Recording]:
    first, _rate, *rows = _rows(path, n_columns=1)
    bpm = _numbers(rows, 0, path)
    timeline = Timeline(np.arange(len(bpm), dtype=float), _start(first[1][0], options, path))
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
