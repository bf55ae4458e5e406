"""Luna's annotations: `.annot`, with a row per interval, and `.eannot`, with a label per epoch."""

import math
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from somnoflow.errors import RecordingError
from somnoflow.hypnogram import EPOCH_S
from somnoflow.io.clocks.time_text import parse_clock
from somnoflow.io.clocks.timeline import Stamps, from_stamps
from somnoflow.io.devices.format import Format
from somnoflow.io.limits import check_duration
from somnoflow.io.options import ReadOptions
from somnoflow.io.scorings.columns import Layout
from somnoflow.io.scorings.scoring import Mark, Scoring, from_marks
from somnoflow.io.scorings.stage_labels import parse_stage
from somnoflow.io.scorings.text_scoring import scoring_of_rows
from somnoflow.io.text import cells
from somnoflow.io.text.decoding import read_lines
from somnoflow.io.text.head import Head
from somnoflow.recording import DAY_S, Start
from somnoflow.support.arrays import FloatArray

# The columns of the start and the stop, by the number of columns.
_TIME_COLUMNS = {3: (1, 2), 4: (2, 3), 5: (3, 4), 6: (3, 4)}
# The epoch's number from 1, then perhaps its length and the step between epochs.
_EPOCH = re.compile(r"e:(\d{1,9})(?::(\d{1,9}(?:\.\d+)?))?(?::(\d{1,9}(?:\.\d+)?))?")
# These classes leave it to the instance to say what was scored.
_GENERAL_CLASS = re.compile(r"(sleep_?)?stages?|edf_annot", re.IGNORECASE)
_UNTIL_NEXT = "..."
_ELAPSED = "0+"
# Luna's own letters for lights on, movement and unscored.
_LETTERS = {"L": "unscored", "M": "movement time", "U": "unscored"}


@dataclass(frozen=True)
class _Row:
    number: int
    label: str
    start: str
    stop: str


def _is_annot(head: Head) -> bool:
    return head.suffix == ".annot" or head.has_headings("class", "instance", "start", "stop")


def _read_annot(path: Path, options: ReadOptions, near: Start) -> Scoring:
    rows = _rows(path)
    starts_s, stops_s = _elapsed_times_s(rows)
    clock = _place_clock_times(rows, starts_s, stops_s, path, options, near)
    marks = []
    for index, row in enumerate(rows):
        start_s = starts_s[index]
        next_start_s = starts_s[index + 1] if index + 1 < len(rows) else start_s + EPOCH_S
        stop_s = _settle_stop_s(row, start_s, stops_s[index], next_start_s)
        if not stop_s >= start_s:  # This holds for NaN too.
            raise RecordingError(
                f"{path.name}: line {row.number} has no readable start and stop. "
                "Correct or delete that line."
            )
        check_duration(max(stop_s, -start_s), path)
        marks.append(Mark(float(start_s), float(stop_s - start_s), row.label))
    scoring = from_marks(marks, path.name)
    scoring.start = clock.start
    scoring.needs_clock = clock.needs_clock
    scoring.notes = clock.notes + scoring.notes
    if rows and rows[-1].stop == _UNTIL_NEXT and parse_stage(rows[-1].label):
        scoring.last_stage_runs_on = True
    return scoring


def _elapsed_times_s(rows: list[_Row]) -> tuple[FloatArray, FloatArray]:
    """The starts and stops written as seconds, epochs or 0+hh:mm:ss, with NaN for the others."""
    starts_s = np.array([cells.parse_number(row.start) for row in rows], dtype=float)
    stops_s = np.array([cells.parse_number(row.stop) for row in rows], dtype=float)
    for index, row in enumerate(rows):
        if first_epoch := _epoch_s(row.start):
            last_epoch = _epoch_s(row.stop) or first_epoch
            starts_s[index], _ = first_epoch
            _, stops_s[index] = last_epoch
        if row.start.startswith(_ELAPSED):
            starts_s[index] = _clock_s(row.start.removeprefix(_ELAPSED))
        if row.stop.startswith(_ELAPSED):
            stops_s[index] = _clock_s(row.stop.removeprefix(_ELAPSED))
    return starts_s, stops_s


def _settle_stop_s(row: _Row, start_s: float, stop_s: float, next_start_s: float) -> float:
    """Work out a stop written as a duration (+30), as until the next row (...), or as none (.)."""
    if row.stop.startswith("+"):
        return stop_s + start_s
    if row.stop == _UNTIL_NEXT:
        return next_start_s
    if row.stop == "." and math.isnan(stop_s):
        return start_s
    return stop_s


def _rows(path: Path) -> list[_Row]:
    rows = []
    for number, line in enumerate(read_lines(path), start=1):
        if not cells.is_content(line):
            continue
        row = cells.split(line.strip(), "\t" if "\t" in line.strip() else cells.SPACES)
        if row[:1] == ["class"]:
            continue
        if len(row) not in _TIME_COLUMNS:
            raise RecordingError(
                f"{path.name}: line {number} has {len(row)} columns, and Luna's layouts have 3, "
                "4 or 6. Part them with tabs."
            )
        start_column, stop_column = _TIME_COLUMNS[len(row)]
        label = _LETTERS.get(row[0], row[0])
        if start_column > 1 and _GENERAL_CLASS.fullmatch(label):
            label = _LETTERS.get(row[1], row[1])
        rows.append(_Row(number, label, row[start_column], row[stop_column]))
    return rows


def _epoch_s(text: str) -> tuple[float, float] | None:
    """The start and stop of an epoch written like e:12, or None for any other text."""
    match = _EPOCH.fullmatch(text)
    if match is None:
        return None
    length_s = float(match[2] or EPOCH_S)
    start_s = (int(match[1]) - 1) * float(match[3] or length_s)
    return start_s, start_s + length_s


def _clock_s(text: str) -> float:
    clock_s = parse_clock(text)
    return math.nan if clock_s is None else clock_s


def _place_clock_times(
    rows: list[_Row],
    starts_s: FloatArray,
    stops_s: FloatArray,
    path: Path,
    options: ReadOptions,
    near: Start,
) -> Scoring:
    """Fill in the rows that give times of day. Gives an empty scoring with their clock."""
    by_clock = np.flatnonzero(np.isnan(starts_s))
    stamps = Stamps.parse([rows[index].start for index in by_clock])
    day_first = replace(options, date_order=options.date_order or "dmy")
    timeline = from_stamps(stamps, day_first, path.name, near)
    if timeline.start.clock_s is None:
        return Scoring()
    placed = Scoring(start=timeline.start, needs_clock=True, notes=timeline.notes)
    starts_s[by_clock] = timeline.times_s
    if len(by_clock) < len(rows):  # The other rows count from the recording's start.
        if near.clock_s is None:
            raise RecordingError(
                f"{path.name}: mixes times of day with elapsed times, and the recording's start "
                "time is unknown. Give the recording, with its start time."
            )
        starts_s[by_clock] += (timeline.start.clock_s - near.clock_s) % DAY_S
        placed = Scoring(notes=timeline.notes)
    for index, start_clock_s in zip(by_clock, stamps.clocks_s, strict=True):
        if math.isnan(stops_s[index]):
            length_s = round(_clock_s(rows[index].stop) - start_clock_s, 6) % DAY_S
            stops_s[index] = starts_s[index] + length_s
    return placed


def _read_eannot(path: Path, options: ReadOptions, near: Start) -> Scoring:
    numbered = enumerate(read_lines(path), start=1)
    labels = [(number, line.strip(' "\t')) for number, line in numbered if cells.is_content(line)]
    rows = [(number, [_LETTERS.get(label, label)]) for number, label in labels]
    return scoring_of_rows(rows, Layout(label=0, only_stages=True), path, options, near)


FORMATS = (
    Format("Luna .annot", _is_annot, read_scoring=_read_annot, suffixes=(".annot",)),
    Format(
        "Luna .eannot",
        lambda head: head.suffix == ".eannot",
        read_scoring=_read_eannot,
        suffixes=(".eannot",),
    ),
)
