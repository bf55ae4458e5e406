"""Withings mats and watches. A row has a start, then a list of durations and a list of values."""

import re
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np

from somnoflow.errors import RecordingError
from somnoflow.io.building import series
from somnoflow.io.clocks.time_text import parse_stamp
from somnoflow.io.clocks.timeline import Stamps, from_stamps
from somnoflow.io.devices.format import Format
from somnoflow.io.options import ReadOptions
from somnoflow.io.tables.known_table import refuse_other_sensor
from somnoflow.io.text import cells
from somnoflow.io.text.decoding import line_blocks
from somnoflow.io.text.head import Head
from somnoflow.recording import Column, Recording
from somnoflow.support.arrays import FloatArray

_HEADINGS = ("start", "duration", "value")
_ROW = re.compile(r"(?P<start>[^\[]*)\[(?P<durations>[^\]]*)\][^\[]*\[(?P<values>[^\]]*)\]")
_SEPARATORS = ' ,;\t|"'


def _is_any_measure(head: Head) -> bool:
    return head.has_headings(*_HEADINGS) and (_has_lists(head) or head.name.startswith("raw_"))


def _has_lists(head: Head) -> bool:
    return any(_ROW.match(line) for line in head.lines) or bool(re.search(r'"\[\d', head.text))


def _is_heart_rate(head: Head) -> bool:
    """Every measure has the same headings. The name tells, or else the size of the values."""
    if not _is_any_measure(head) or not _has_lists(head):
        return False
    if head.name.startswith("raw_"):
        return bool(re.search(r"_hr( \(\d+\))?\.", head.name))
    values = [_numbers(row["values"]) for row in map(_ROW.match, head.lines) if row]
    return bool(values) and 35 <= np.median(np.nan_to_num(np.concatenate(values))) <= 120


def _numbers(text: str) -> FloatArray:
    return np.array([cells.parse_number(item) for item in text.split(",")], dtype=float)


def _is_whole(row: re.Match[str]) -> bool:
    has_equal_lists = row["durations"].count(",") == row["values"].count(",")
    return has_equal_lists and parse_stamp(row["start"].strip(_SEPARATORS)) is not None


def _read(path: Path, options: ReadOptions) -> list[Recording]:
    """Read the heart rate. The rows are in no order, and some are there twice."""
    starts = []
    delays_s = []
    values = []
    lines = chain.from_iterable(line_blocks(path))
    for number, line in enumerate(lines, start=1):
        if "[" not in line:
            continue
        row = _ROW.match(line)
        if row is None or not _is_whole(row):
            raise RecordingError(
                f"{path.name}: line {number} is not a time and two lists of equal length. "
                "Correct or delete that line."
            )
        durations_s = _numbers(row["durations"])
        starts.append(row["start"].strip(_SEPARATORS))
        delays_s.append(np.cumsum(durations_s) - durations_s)
        values.append(_numbers(row["values"]))
    timeline = from_stamps(Stamps.parse(starts), options, path.name)
    pairs = zip(timeline.times_s, delays_s, strict=True)
    times_s = np.concatenate([start_s + row_delays_s for start_s, row_delays_s in pairs])
    times_s, first_readings = np.unique(times_s, return_index=True)
    bpm = np.concatenate(values)[first_readings]
    recording = series.heart_rate_recording(replace(timeline, times_s=times_s), bpm, path.name)
    uses = {"start": "time", "duration": "duration", "value": "heart-rate"}
    recording.columns = [Column(name, use) for name, use in uses.items()]
    return [recording]


def _refuse(path: Path, options: ReadOptions) -> list[Recording]:
    refuse_other_sensor(path, "from a Withings export", "its raw_bed_hr.csv or raw_hr_hr.csv")


FORMATS = (
    Format(
        "Withings CSV",
        _is_heart_rate,
        _read,
        holds=("heart-rate",),
        may_hold_several=True,
        is_account_export=True,
        one_person_per_folder=True,
    ),
    Format("Withings", _is_any_measure, _refuse),
)
