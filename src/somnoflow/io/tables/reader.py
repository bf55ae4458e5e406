"""CSV and text files of beats, intervals, heart rate or waveforms, as recordings."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from somnoflow.errors import RecordingError
from somnoflow.io.building import series
from somnoflow.io.clocks.timeline import EARLIEST_UNIX_S, Timeline, from_numbers
from somnoflow.io.limits import check_duration, check_signal
from somnoflow.io.options import ReadOptions
from somnoflow.io.tables.columns import (
    ColumnMap,
    describe_columns,
    label_of,
    map_columns,
    rising_columns,
)
from somnoflow.io.tables.number_table import NUMBER, NumberTable
from somnoflow.io.tables.row_times import rate_and_sample_numbers, stated_rate_hz, timeline_of
from somnoflow.io.tables.rows import TableRows, read_rows
from somnoflow.io.text.cells import NO_DELIMITER
from somnoflow.io.text.head import Head
from somnoflow.notes import Note
from somnoflow.recording import SIMULATOR_MARK, Channel, Listed, Recording, Role
from somnoflow.support.arrays import FloatArray

_SERIES_KINDS = ("beat-times", "rr-intervals", "heart-rate")
_VOLTS = re.compile(r"[(\[]([mnuµμ]?v)[)\]]", re.IGNORECASE)
_MOST_PEOPLE = 10_000


@dataclass(frozen=True)
class TableSignals:
    """One person's rows of a table. A device's reader may correct them before they are used."""

    table: NumberTable
    mapping: ColumnMap
    values: dict[int, FloatArray]
    timeline: Timeline | None
    notes: list[Note]


def read_text_recording(path: Path, options: ReadOptions) -> Recording:
    """A table of one person, within the limit on duration."""
    recording = only_person(read_table(path, options), path)
    check_duration(recording.duration_s, path)
    return recording


def only_person(recordings: list[Recording], path: Path) -> Recording:
    """The one recording of a file. Raises `RecordingError` if it holds several people."""
    if len(recordings) > 1:
        column = next(column for column in recordings[0].columns if column.use == "person")
        raise RecordingError(
            f"{path.name}: its column {column.name!r} tells {len(recordings)} people apart. "
            "Save each person's rows as a file of their own."
        )
    return recordings[0]


def read_table(path: Path, options: ReadOptions) -> list[Recording]:
    """A recording for each person in a table of no known layout."""
    table = NumberTable.open(path, _is_one_column(options))
    people = read_signals(table, map_columns(table, options), options)
    return [to_recording(signals, options) for signals in people]


def layout_of_head(head: Head, options: ReadOptions) -> tuple[NumberTable, ColumnMap] | None:
    """How a file would be read, going by its first lines; None if it would not."""
    try:
        table = NumberTable.of_lines(Path(head.name), head.lines, _is_one_column(options))
        return table, map_columns(table, options)
    except RecordingError:
        return None


def read_signals(
    table: NumberTable, mapping: ColumnMap, options: ReadOptions
) -> list[TableSignals]:
    """Read the mapped columns and work out each row's time, for each person."""
    stamped = mapping.time is not None and table.types[mapping.time] != NUMBER
    clocks = rising_columns(table, mapping) if mapping.time is None else []
    number_columns = [
        column for column in mapping.kinds if not (stamped and column == mapping.time)
    ]
    number_columns += [column for column in (mapping.day, mapping.flag) if column is not None]
    number_columns += [column for column in clocks if table.types[column] == NUMBER]
    if mapping.time is not None and not stamped:
        number_columns.append(mapping.time)
    stamp_columns = mapping.stamp_columns if stamped else []
    rows = read_rows(table, list(dict.fromkeys(number_columns)), stamp_columns, mapping.person)
    found = []
    for person_rows in _by_person(table, rows):
        notes = list(rows.notes)
        person_mapping, timeline = timeline_of(table, mapping, person_rows, clocks, options, notes)
        found.append(TableSignals(table, person_mapping, person_rows.numbers, timeline, notes))
    return found


def to_recording(signals: TableSignals, options: ReadOptions) -> Recording:
    """Turn one person's columns into beats, a heart rate and waveforms."""
    table = signals.table
    name = table.path.name
    _check_first_column(signals)
    recording = series.recording_on(signals.timeline or Timeline(np.empty(0)))
    recording.notes += signals.notes
    recording.simulated = any(SIMULATOR_MARK in line for line in table.preamble)
    recording.columns = describe_columns(table, signals.mapping)
    times_s = None if signals.timeline is None else signals.timeline.times_s
    kinds = signals.mapping.kinds
    first_of_kind: dict[str, int] = {}
    for column, kind in kinds.items():
        first_of_kind.setdefault(kind, column)
        if kind in _SERIES_KINDS:
            recording.listing.append(Listed(label_of(table, column, kind, options), None, kind))
    # The intervals come first, since they may move the start, and so every other time.
    if "rr-intervals" in first_of_kind:
        times_s = _add_intervals(recording, signals, first_of_kind["rr-intervals"], options)
    if "beat-times" in first_of_kind:
        _add_beat_times(recording, signals, first_of_kind["beat-times"], options)
    if "heart-rate" in first_of_kind:
        bpm = signals.values[first_of_kind["heart-rate"]]
        if times_s is None:
            even_times_s = np.arange(len(bpm)) / stated_rate_hz(table, options)
            series.add_heart_rate(recording, even_times_s, bpm, name)
        else:
            series.add_heart_rate(recording, times_s, bpm, name)
    waveforms = [column for column, kind in kinds.items() if kind not in _SERIES_KINDS]
    if waveforms:
        _add_waveforms(recording, signals, waveforms, times_s, options)
    return recording


def _is_one_column(options: ReadOptions) -> bool:
    """Whether the options allow a file of one column, in which 0,83 is a single number."""
    return options.kind not in (None, "heart-rate") and "time" not in options.columns


def _by_person(table: NumberTable, rows: TableRows) -> list[TableRows]:
    if rows.people is None or not rows.people.any():
        return [rows]
    n_people = int(rows.people.max()) + 1
    if n_people > _MOST_PEOPLE:
        raise RecordingError(
            f"{table.path.name}: seems to hold {n_people:,} people, and the limit is "
            f"{_MOST_PEOPLE:,}. Split it, or rename the column that tells them apart."
        )
    return [rows.take(rows.people == person) for person in range(n_people)]


def _check_first_column(signals: TableSignals) -> None:
    """Refuse a first column that may be two, or that begins with a start time."""
    table = signals.table
    if not signals.values:
        return
    values = next(iter(signals.values.values()))
    counts_rows = (np.diff(np.floor(values[:100])) == 1).all()
    if table.delimiter == NO_DELIMITER and "," in table.sample[-1][0] and counts_rows:
        raise RecordingError(
            f"{table.path.name}: its commas could be decimal marks, or part a count from a value. "
            "Save it with decimal points, or give --column time=1 or headings."
        )
    later = np.nanmax(np.abs(values[1:]), initial=0)
    if signals.timeline is None and values[0] > EARLIEST_UNIX_S > later:
        raise RecordingError(
            f"{table.path.name}: its first row looks like a start time, not a sample. Delete it "
            "and any row that gives the rate."
        )


def _add_intervals(
    recording: Recording, signals: TableSignals, column: int, options: ReadOptions
) -> FloatArray | None:
    """Place the beats, and give each row's time from the recording's start as it now is."""
    name = signals.table.path.name
    lengths_s = series.interval_lengths_s(signals.values[column], options.interval_unit, name)
    flag = signals.mapping.flag
    distrusted = None if flag is None else signals.values[flag] > 0
    if signals.timeline is None:
        series.add_intervals(recording, lengths_s, None, name, distrusted)
        return None if options.rate_hz else np.nancumsum(lengths_s)
    stamps_s = signals.timeline.times_s
    lead_s = series.add_intervals(recording, lengths_s, stamps_s, name, distrusted)
    return stamps_s + lead_s


def _add_beat_times(
    recording: Recording, signals: TableSignals, column: int, options: ReadOptions
) -> None:
    name = signals.table.path.name
    timeline = signals.timeline
    if timeline is None or column != signals.mapping.time:
        if not np.isfinite(signals.values[column]).any():
            raise RecordingError(f"{name}: column {column + 1} is empty. Export it again.")
        timeline = from_numbers(signals.values[column], signals.table.names[column], options, name)
        if signals.timeline is None:
            recording.start = timeline.start
    series.add_beat_times(recording, timeline.times_s, name)


def _add_waveforms(
    recording: Recording,
    signals: TableSignals,
    columns: list[int],
    times_s: FloatArray | None,
    options: ReadOptions,
) -> None:
    table = signals.table
    n_rows = len(signals.values[columns[0]])
    rate_hz, sample_numbers = rate_and_sample_numbers(
        table, times_s, n_rows, options, recording.notes
    )
    recording.duration_s = float(sample_numbers[-1] + 1) / rate_hz
    check_duration(recording.duration_s, table.path)
    for column in columns:
        role = Role(signals.mapping.kinds[column])
        label = label_of(table, column, role.value, options)
        check_signal(recording.duration_s, rate_hz, label, table.path)
        placed = np.full(sample_numbers[-1] + 1, np.nan)
        placed[sample_numbers] = signals.values[column]
        volts = _VOLTS.search(table.headings[column])
        unit = volts[1] if volts else ""
        recording.channels.append(Channel.from_values(label, role, rate_hz, placed, unit))
        recording.listing.append(Listed(label, rate_hz, role))
