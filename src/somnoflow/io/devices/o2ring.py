"""Wellue and Viatom oximeters, such as the O2Ring, from the phone's app or the desktop program."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from somnoflow.io.devices.format import Format
from somnoflow.io.options import ReadOptions
from somnoflow.io.tables.columns import ColumnMap, map_columns
from somnoflow.io.tables.known_table import KnownTable
from somnoflow.io.tables.number_table import NumberTable
from somnoflow.io.tables.reader import read_signals, to_recording
from somnoflow.io.text.head import Head
from somnoflow.recording import Recording

_TABLE = KnownTable(
    ("time", "oxygen level|spo2", "pulse rate( bpm)?", "motion"), {"heart-rate": "pulse rate"}
)
# Off the finger, the ring writes 255 or 65535 in place of a reading.
_HIGHEST = {"heart-rate": 254, "spo2": 100}
_APP_ROW = re.compile(r"\d\d:\d\d:\d\d \w{3} \d\d? \d{4}(,(\d+|--)){2}(,\d*){3}")
_ROWS_LOOKED_AT = 10
_TRANSLATED_COLUMNS = ColumnMap(time=0, kinds={2: "heart-rate"})
_TRANSLATED_OXYGEN_COLUMN = 1


def _is_translated(head: Head) -> bool:
    """The app writes its headings in the phone's language, and its rows always alike."""
    rows = [line for line in head.lines[1:_ROWS_LOOKED_AT] if line]
    return bool(rows) and all(_APP_ROW.fullmatch(row) for row in rows) and "PR" in head.lines[0]


def _recognises(head: Head) -> bool:
    return _TABLE.recognises(head) or _is_translated(head)


def _read(path: Path, options: ReadOptions) -> list[Recording]:
    if _TABLE.recognises(Head.of_file(path)):
        table, mapping = _TABLE.open(path, options)
        oxygen_column = table.headed("oxygen level|spo2")
    else:
        table = NumberTable.open(path)
        mapping = map_columns(table, options, _TRANSLATED_COLUMNS)
        oxygen_column = _TRANSLATED_OXYGEN_COLUMN
    if oxygen_column is not None and "spo2" not in mapping.kinds.values():
        mapping = replace(mapping, kinds={oxygen_column: "spo2"} | mapping.kinds)
    recordings = []
    for signals in read_signals(table, mapping, options):
        values = dict(signals.values)
        for column, kind in mapping.kinds.items():
            is_reading = (values[column] > 0) & (values[column] <= _HIGHEST.get(kind, np.inf))
            values[column] = np.where(is_reading, values[column], np.nan)
        recordings.append(to_recording(replace(signals, values=values), options))
    return recordings


FORMATS = (Format("O2Ring CSV", _recognises, _read, holds=("heart-rate",)),)
