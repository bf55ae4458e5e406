"""Beats that are kept in a file beside the signals: WFDB annotations, or a table of R-points."""

from pathlib import Path

import numpy as np

from somnoflow.errors import RecordingError
from somnoflow.hypnogram import EPOCH_S
from somnoflow.io.building import series
from somnoflow.io.options import ReadOptions
from somnoflow.io.reading.readers import TEXT_SUFFIXES
from somnoflow.io.tables.number_table import NumberTable
from somnoflow.io.tables.reader import read_text_recording
from somnoflow.io.tables.rows import read_rows
from somnoflow.io.text.head import suffix_of
from somnoflow.io.wfdb.annotations import read_beats
from somnoflow.notes import Note, warning
from somnoflow.recording import Recording
from somnoflow.support.arrays import FloatArray

_ARTEFACT_TYPE = 0


def add_beats(recording: Recording, paths: list[Path]) -> None:
    """Give a recording the beats of the first file that has any.

    Some `.atr` files hold only changes of rhythm.
    """
    for path in paths:
        beats = _read(path, recording.frame_rate_hz)
        if beats.beat_times_s is not None and len(beats.beat_times_s):
            break
    else:
        recording.notes += [warning(f"{path.name}: holds no beats.") for path in paths]
        return
    recording.beat_times_s = beats.beat_times_s
    recording.beat_gaps_s = beats.beat_gaps_s
    recording.notes += beats.notes
    last_s = float(beats.beat_times_s.max())
    recording.duration_s = recording.duration_s or last_s
    if last_s > recording.duration_s + EPOCH_S:
        beyond_s = last_s - recording.duration_s
        recording.notes.append(
            warning(f"{path.name}: beats go on for {beyond_s:.0f} s after the signals.")
        )


def _read(path: Path, frame_rate_hz: float | None) -> Recording:
    if suffix_of(path.name) not in TEXT_SUFFIXES:
        return Recording(0.0, beat_times_s=read_beats(path, frame_rate_hz))
    if "rpoint" in path.name:
        return _read_r_points(path)
    return read_text_recording(path, ReadOptions(kind="beat-times"))


def _read_r_points(path: Path) -> Recording:
    """Read the NSRR's table of R-points.

    Its samples count at 256 Hz whatever the ECG's rate, so its seconds are used.
    """
    table = NumberTable.open(path)
    seconds_column = table.headed("seconds$")
    type_column = table.headed("type$")
    if seconds_column is None:
        raise RecordingError(f"{path.name}: has no column headed 'seconds'. Fetch it again.")
    columns = [column for column in (seconds_column, type_column) if column is not None]
    rows = read_rows(table, columns)
    order = np.argsort(rows.numbers[seconds_column])
    times_s = rows.numbers[seconds_column][order]
    is_artefact = np.zeros(len(times_s), dtype=bool)
    if type_column is not None:
        is_artefact = rows.numbers[type_column][order] == _ARTEFACT_TYPE
    beats = Recording(0.0)
    series.add_beat_times(beats, times_s[~is_artefact], path.name)
    if is_artefact.any() and beats.beat_times_s is not None:
        beats.beat_gaps_s = _spans_around(times_s[is_artefact], beats.beat_times_s)
        beats.notes.append(
            Note(f"{path.name}: {is_artefact.sum()} artefacts (type 0) were left out.")
        )
    return beats


def _spans_around(artefacts_s: FloatArray, beats_s: FloatArray) -> FloatArray:
    """The (start, stop) of the beats on either side of each artefact.

    An artefact may hide a beat, so that time is not a true interval.
    """
    following = np.unique(np.searchsorted(beats_s, artefacts_s))
    following = following[(following > 0) & (following < len(beats_s))]
    return np.column_stack([beats_s[following - 1], beats_s[following]])
