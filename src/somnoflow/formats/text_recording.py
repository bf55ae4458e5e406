"""CSV and text files of beats, intervals, heart rate or waveforms, as recordings."""

from pathlib import Path

import numpy as np

from somnoflow.arrays import FloatArray
from somnoflow.errors import RecordingError
from somnoflow.formats.beat_placing import beats_of, interval_ends_s
from somnoflow.formats.cells import NO_DELIMITER, plain
from somnoflow.formats.limits import check_duration, check_signal
from somnoflow.formats.number_table import MOMENT, NumberTable
from somnoflow.formats.options import ReadOptions
from somnoflow.formats.text_columns import label_of, map_columns
from somnoflow.formats.text_timing import rate_and_places, stated_rate_hz
from somnoflow.formats.times import DAY_S, start_of, unit_s
from somnoflow.recording import SIMULATOR_MARK, Channel, HeartRate, Listed, Recording, Role, Start

_SERIES_KINDS = ("beat-times", "rr-intervals", "heart-rate")
_USUAL_INTERVAL_S = (0.25, 2.5)
_UNIX_S = 3e8
# Spreadsheets count days from 1900. As seconds, a span of under 15 would be no recording.
_SPREADSHEET_DAYS = (30_000, 70_000)
# A signal runs on for part of a beat after its last one, and that can complete an epoch.
_AFTER_LAST_S = 2.0
_LONGEST_STEP_BACK_S = 1800.0


def read_text_recording(path: Path, options: ReadOptions) -> Recording:
    one_column = options.kind not in (None, "heart-rate") and "time" not in options.columns
    table = NumberTable.open(path, one_column)
    mapping = map_columns(table, options)
    timed = [] if mapping.time is None else [mapping.time]
    columns = table.read([*mapping.kinds, *timed])
    _check_not_numbered(table, columns[0])
    recording = Recording(0.0, simulated=any(SIMULATOR_MARK in line for line in table.preamble))
    times_s = _seconds(table, timed[0], columns.pop(), recording) if timed else None
    if not timed and any(
        values[0] > _UNIX_S > np.nanmax(np.abs(values[1:]), initial=0) for values in columns
    ):
        raise RecordingError(
            f"{path.name}: its first row looks like a start time, not a sample. Delete it and any "
            "row that gives the rate, and use --rate."
        )
    waveforms = []
    for (index, kind), values in zip(mapping.kinds.items(), columns, strict=True):
        label = label_of(table, index, kind, options)
        if kind not in _SERIES_KINDS:
            waveforms.append((label, Role(kind), values))
            continue
        recording.listing.append(Listed(label, None, kind))
        if kind == "heart-rate":
            _add_heart_rate(recording, table, values, times_s, options)
        elif kind == "beat-times":
            _add_beat_times(recording, table, _seconds(table, index, values, recording))
        else:
            _add_intervals(recording, table, index, values, times_s, options)
    if waveforms:
        _add_waveforms(recording, table, waveforms, times_s, options)
    check_duration(recording.duration_s, path)
    return recording


def _check_not_numbered(table: NumberTable, values: FloatArray) -> None:
    whole = np.floor(values[:100])
    if (
        table.delimiter == NO_DELIMITER
        and "," in table.sample[-1][0]
        and (np.diff(whole) == 1).all()
    ):
        raise RecordingError(
            f"{table.path.name}: its commas could be decimal marks, or part a count from a value. "
            "Save it with decimal points, or give --column time=1 or headings."
        )


def _seconds(
    table: NumberTable, column: int, values: FloatArray, recording: Recording
) -> FloatArray:
    """From the recording's start, which is the first row where times are of day or of Unix."""
    if not np.isfinite(values).any():
        raise RecordingError(f"{table.path.name}: column {column + 1} is empty. Export it again.")
    first = float(np.nanmin(values))
    if table.types[column] == MOMENT:
        recording.start = start_of([row[column] for row in table.sample], first)
        if recording.start.date is None:
            _check_one_stretch(table, values)
        return values - first
    if _SPREADSHEET_DAYS[0] < first < _SPREADSHEET_DAYS[1] and np.nanmax(values) - first < 15:
        recording.start = Start(clock_s=round(first % 1 * DAY_S, 3) % DAY_S)
        return np.round((values - first) * DAY_S, 3)
    if first > _UNIX_S:  # Its time zone is unknown, so it gives no time of day.
        return (values - first) / 1000 ** int(np.log10(first / _UNIX_S) // 3)
    unit = unit_s(plain(table.headings[column])) or 1.0
    return values * unit if unit >= 1 else values / round(1 / unit)


def _check_one_stretch(table: NumberTable, clocks_s: FloatArray) -> None:
    """By times of day alone, a pause of over 12 h is a step back, and would overlay two nights."""
    steps_s = np.diff(clocks_s)
    direction = 1 if np.sum(steps_s > 0) >= np.sum(steps_s < 0) else -1
    if (back := direction * steps_s < -_LONGEST_STEP_BACK_S).any():
        raise RecordingError(
            f"{table.path.name}: its time of day goes back at data row {np.argmax(back) + 2}. "
            "Split it into nights, or write its times like 2024-03-01 23:05:00."
        )


def _add_beat_times(recording: Recording, table: NumberTable, times_s: FloatArray) -> None:
    times_s = times_s[np.isfinite(times_s)]
    steps_s = np.diff(times_s)
    if len(times_s) < 2 or np.mean(steps_s < 0) > 0.01:
        raise RecordingError(
            f"{table.path.name}: the numbers do not rise, so they are not beat times. "
            "For intervals, use --kind rr-intervals."
        )
    if not _USUAL_INTERVAL_S[0] <= np.median(steps_s) <= _USUAL_INTERVAL_S[1]:
        raise RecordingError(
            f"{table.path.name}: its beats are {np.median(steps_s):g} apart, which is not seconds. "
            "Convert them, or head the column 'time (ms)' if that is what they are."
        )
    if backwards := int(np.sum(steps_s < 0)):
        recording.notes.append(f"{table.path.name}: {backwards} beats were out of order.")
    _set_beats(recording, np.sort(times_s))


def _add_intervals(
    recording: Recording,
    table: NumberTable,
    column: int,
    values: FloatArray,
    times_s: FloatArray | None,
    options: ReadOptions,
) -> None:
    name, known = table.path.name, np.isfinite(values) & (values > 0)
    usual = float(np.median(values[known])) if known.any() else 0.0
    in_ms = options.interval_unit == "ms" or (options.interval_unit is None and usual > 10)
    lengths_s = values[known] / (1000 if in_ms else 1)
    if not known.any() or not _USUAL_INTERVAL_S[0] <= np.median(lengths_s) <= _USUAL_INTERVAL_S[1]:
        raise RecordingError(
            f"{name}: its usual value, {usual:g}, is no beat interval in s or ms. "
            "Check --kind and --interval-unit."
        )
    ends_s = np.cumsum(lengths_s)
    if times_s is not None:
        if np.sum(np.diff(times_s) < 0) > len(times_s) / 4:
            raise RecordingError(f"{name}: its time does not run forwards. Sort it, oldest first.")
        ends_s = interval_ends_s(lengths_s, times_s[known])
    elif lost := int(np.sum(~known)):
        recording.notes.append(f"{name}: {lost} intervals are missing, so later beats are early.")
    beats_s = beats_of(ends_s, lengths_s).times_s
    # The first interval began before its stamp, and the recording begins with it.
    lead_s = max(-float(beats_s[0]), 0.0)
    if recording.start.clock_s is not None:
        recording.start = Start(recording.start.date, (recording.start.clock_s - lead_s) % DAY_S)
    _set_beats(recording, beats_s + lead_s)


def _set_beats(recording: Recording, times_s: FloatArray) -> None:
    recording.beat_times_s = times_s
    recording.duration_s = max(recording.duration_s, float(times_s[-1]) + _AFTER_LAST_S)


def _add_heart_rate(
    recording: Recording,
    table: NumberTable,
    bpm: FloatArray,
    times_s: FloatArray | None,
    options: ReadOptions,
) -> None:
    if times_s is None:
        times_s = np.arange(len(bpm)) / stated_rate_hz(table, options)
    known = np.isfinite(times_s) & np.isfinite(bpm)
    if not known.any():
        raise RecordingError(f"{table.path.name}: holds no heart rate. Export it again.")
    order = np.argsort(times_s[known], kind="stable")
    recording.heart_rate = HeartRate(times_s[known][order], bpm[known][order])
    recording.duration_s = max(recording.duration_s, float(times_s[known].max()) + _AFTER_LAST_S)


def _add_waveforms(
    recording: Recording,
    table: NumberTable,
    waveforms: list[tuple[str, Role, FloatArray]],
    times_s: FloatArray | None,
    options: ReadOptions,
) -> None:
    rate_hz, places = rate_and_places(
        table, times_s, len(waveforms[0][2]), options, recording.notes
    )
    recording.duration_s = float(places[-1] + 1) / rate_hz
    check_duration(recording.duration_s, table.path)
    for label, role, values in waveforms:
        check_signal(recording.duration_s, rate_hz, label, table.path)
        placed = np.full(places[-1] + 1, np.nan)
        placed[places] = values
        recording.channels.append(Channel.from_values(label, role, rate_hz, placed))
        recording.listing.append(Listed(label, rate_hz, role))
