"""Wellue and Viatom oximeters, such as the O2Ring, from the phone's app or the desktop program."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from somnoflow.formats.format import Format
from somnoflow.formats.known_table import KnownTable, with_kind
from somnoflow.formats.options import ReadOptions
from somnoflow.formats.text_recording import read_signals, to_recording
from somnoflow.recording import Recording

_TABLE = KnownTable(
    ("time", "oxygen level|spo2", "pulse rate( bpm)?", "motion"), {"heart-rate": "pulse rate"}
)
# Off the finger, the ring writes 255 or 65535 in place of a reading.
_HIGHEST = {"heart-rate": 254, "spo2": 100}


def _read(path: Path, options: ReadOptions) -> list[Recording]:
    table, mapping = _TABLE.open(path, options)
    oxygen = table.headed("oxygen level|spo2")
    if oxygen is not None and "spo2" not in mapping.kinds.values():
        mapping = with_kind(mapping, oxygen, "spo2")
    recordings = []
    for signals in read_signals(table, mapping, options):
        values = dict(signals.values)
        for column, kind in mapping.kinds.items():
            is_reading = (values[column] > 0) & (values[column] <= _HIGHEST.get(kind, np.inf))
            values[column] = np.where(is_reading, values[column], np.nan)
        recordings.append(to_recording(replace(signals, values=values), options))
    return recordings


FORMATS = (Format("O2Ring CSV", _TABLE.recognises, _read, holds=("heart-rate",)),)
