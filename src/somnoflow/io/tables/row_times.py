"""When each row of a table of signals was recorded, by a column of times or a sampling rate."""

import re
from dataclasses import replace

import numpy as np

from somnoflow.errors import RecordingError
from somnoflow.io.building.series import interval_lengths_s
from somnoflow.io.clocks import stopwatch
from somnoflow.io.clocks.time_text import unit_s
from somnoflow.io.clocks.timeline import (
    EARLIEST_UNIX_S,
    Stamps,
    Timeline,
    from_numbers,
    from_stamps,
)
from somnoflow.io.limits import check_duration, check_signal
from somnoflow.io.options import ReadOptions
from somnoflow.io.tables.columns import ColumnMap, is_counter, unread_date_column
from somnoflow.io.tables.number_table import NUMBER, NumberTable
from somnoflow.io.tables.rows import TableRows
from somnoflow.notes import Note, warning
from somnoflow.recording import DAY_S
from somnoflow.support.arrays import FloatArray, IntArray

_LONGEST_STEP_BACK_S = 1800.0
_UNITS_PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9, "min": 1 / 60}
_MOST_DAYS = 1000
_MOST_BEATS_IN_A_SECOND = 4
_RATE_IN_PREAMBLE = re.compile(
    r"(?:sampl\w*[ _]?(?:rate|freq\w*)|\bfs\b)[^\d\n]{0,12}(\d+(?:[.,]\d+)?)\s*(k?)", re.IGNORECASE
)
_RATE_IN_NAME = re.compile(r"(?:^|[-_ .])(\d+(?:\.\d+)?) ?(k?)hz\b", re.IGNORECASE)
# Among even time stamps, a step this many times the usual is lost data. Some loggers stamp their
# rows late and in bursts, which shows as short steps too, and there only a long wait is.
_GAP_STEPS = 1.5
_JITTERY_GAP_S = 1.5
# A logger that stamps each packet anew may begin one just before the last has ended.
_MOST_STEPS_BACK = 0.05
_LONGEST_PACKET_OVERLAP_S = 0.5
_LONGEST_LEAD_S = 3600.0
_RATE_TOLERANCE = 0.02


def timeline_of(
    table: NumberTable,
    mapping: ColumnMap,
    rows: TableRows,
    clocks: list[int],
    options: ReadOptions,
    notes: list[Note],
) -> tuple[ColumnMap, Timeline | None]:
    """The rows' times, and the map with any time column that was found by its values.

    `clocks` are the unused columns that rise like a clock. None of them is dropped in silence.
    """
    name = table.path.name
    if rows.stamps is not None and rows.stamps.two_fields:
        if _are_minutes(table, mapping, rows.stamps.clocks_s):
            return mapping, _from_minutes(rows.stamps.clocks_s, name)
        notes += _notes_on_hours(table, mapping, rows.stamps.clocks_s)
        rows = replace(rows, stamps=replace(rows.stamps, clocks_s=60 * rows.stamps.clocks_s))
    if rows.stamps is not None:
        days = None if mapping.day is None else rows.numbers[mapping.day]
        unread = unread_date_column(table, mapping)
        if unread is not None and days is None and np.isnan(rows.stamps.days).all():
            notes.append(
                warning(
                    f"{name}: column {unread + 1} could not be read as dates, so the times were "
                    "taken to follow one another with no day left out. Write them like 2024-03-01."
                )
            )
        return mapping, _from_stamps(rows.stamps, days, options, name)
    if mapping.time is not None:
        values = rows.numbers[mapping.time]
        if not np.isfinite(values).any():
            raise RecordingError(f"{name}: column {mapping.time + 1} is empty. Export it again.")
        heading = table.names[mapping.time]
        if unit_s(heading) is None and "rr-intervals" in mapping.kinds.values():
            heading = _proven_unit(table, mapping, rows, mapping.time, options) or heading
        return mapping, from_numbers(values, heading, options, name)
    if "beat-times" in mapping.kinds.values():
        return mapping, None
    for column in clocks:
        unit = _proven_unit(table, mapping, rows, column, options)
        if unit is not None:
            notes.append(
                Note(f"{name}: column {column + 1} rises like a clock, and was read as time.")
            )
            timeline = from_numbers(rows.numbers[column], unit, options, name)
            return replace(mapping, time=column), timeline
    _name_unused_clocks(table, mapping, rows, clocks, options, notes)
    return mapping, None


def _are_minutes(table: NumberTable, mapping: ColumnMap, times_s: FloatArray) -> bool:
    """Whether times like 12:30 are minutes and seconds. `times_s` has them read that way."""
    if stopwatch.must_be_minutes(times_s, table.names[mapping.time or 0]):
        return True
    has_row_per_beat = bool({"rr-intervals", "beat-times"} & set(mapping.kinds.values()))
    rows_per_stamp = len(times_s) / (1 + np.count_nonzero(np.diff(times_s)))
    return has_row_per_beat and bool(rows_per_stamp < _MOST_BEATS_IN_A_SECOND)


def _from_minutes(times_s: FloatArray, name: str) -> Timeline:
    whole_s = stopwatch.with_lost_hours(times_s)
    if whole_s[-1] == times_s[-1]:
        return Timeline(times_s)
    note = (
        f"{name}: its times are minutes and seconds that go round every hour. They were counted "
        "from the first row, with no hour left out. Write them as hh:mm:ss to keep long gaps."
    )
    return Timeline(whole_s - whole_s[0], notes=[warning(note)])


def _notes_on_hours(table: NumberTable, mapping: ColumnMap, times_s: FloatArray) -> list[Note]:
    """Warn if times read as hours and minutes begin at 00:00, as a stopwatch's would."""
    is_told = stopwatch.names_hours(table.names[mapping.time or 0]) or mapping.day is not None
    if is_told or times_s[0] >= 60:
        return []
    text = (
        f"{table.path.name}: its times were read as hours and minutes. If they are minutes and "
        "seconds, head the column 'time (mm:ss)'."
    )
    return [warning(text)]


def _from_stamps(
    stamps: Stamps, days: FloatArray | None, options: ReadOptions, name: str
) -> Timeline:
    timeline = from_stamps(stamps, options, name)
    dated = bool(np.isfinite(stamps.days).any())
    if days is not None and _are_day_numbers(days):
        timeline = _with_skipped_days(timeline, stamps, days)
    steps_s = np.diff(timeline.times_s)
    direction = 1 if np.sum(steps_s > 0) >= np.sum(steps_s < 0) else -1
    steps_back = np.flatnonzero(direction * steps_s < -_LONGEST_STEP_BACK_S)
    if len(steps_back) and not dated:
        # By times of day alone, a pause of over 12 h is a step back, and would overlay two nights.
        raise RecordingError(
            f"{name}: its time of day goes back at data row {steps_back[0] + 2}. "
            "Split it into nights, or write its times like 2024-03-01 23:05:00."
        )
    if 0 < len(steps_back) < len(steps_s) / 10 and _overlaps_itself(timeline.times_s, steps_back):
        note = (
            f"{name}: its time goes back at data row {steps_back[0] + 2}, over rows that it "
            "already has. If those are another person's, head the column that says whose "
            "'subject'."
        )
        timeline = replace(timeline, notes=[*timeline.notes, warning(note)])
    return timeline


def _with_skipped_days(timeline: Timeline, stamps: Stamps, days: FloatArray) -> Timeline:
    """Add the whole days that a column of day numbers shows, and the times of day cannot."""
    counted_s = (days - days[0]) * DAY_S + stamps.clocks_s - stamps.clocks_s[0]
    missed_s = np.round((counted_s - timeline.times_s + timeline.times_s[0]) / DAY_S) * DAY_S
    if not (np.diff(missed_s) >= 0).all():
        return timeline
    times_s = timeline.times_s + missed_s - timeline.times_s[0]
    start = replace(timeline.start, clock_s=float(stamps.clocks_s[0]) % DAY_S)
    return replace(timeline, times_s=times_s, start=start)


def _are_day_numbers(days: FloatArray) -> bool:
    """Whether day numbers rise in whole steps. One of MMASH's files goes from day 1 to day -29."""
    steps = np.diff(days)
    return bool(((steps >= 0) & (steps < _MOST_DAYS) & (steps % 1 == 0)).all())


def _overlaps_itself(times_s: FloatArray, steps_back: IntArray) -> bool:
    """Whether the runs between steps back share time, as against only being out of order."""
    runs = np.split(times_s, steps_back + 1)
    covered_s = sum(np.nanmax(run) - np.nanmin(run) for run in runs if np.isfinite(run).any())
    return bool(covered_s > np.nanmax(times_s) - np.nanmin(times_s) + _LONGEST_STEP_BACK_S)


def _proven_unit(
    table: NumberTable, mapping: ColumnMap, rows: TableRows, column: int, options: ReadOptions
) -> str | None:
    """The unit in which a column is surely time, or None if its values do not prove that.

    They prove it by being Unix time, or by stepping as the RR intervals do. The unit of Unix time
    is given as empty, since its size tells it.
    """
    if table.types[column] != NUMBER:
        return None
    values = rows.numbers[column]
    values = values[np.isfinite(values)]
    if len(values) < 2 or (is_counter(table, column) and np.median(np.diff(values)) == 1):
        return None
    intervals = [index for index, kind in mapping.kinds.items() if kind == "rr-intervals"]
    if not intervals:
        is_unix = values.min() > EARLIEST_UNIX_S and np.ptp(values) < values.min() / 100
        return "" if is_unix and not options.rate_hz else None
    if (np.diff(values) == 1).mean() > 0.99:
        return None  # It may count the beats, however near to 60 a minute they are.
    name = table.path.name
    lengths_s = interval_lengths_s(rows.numbers[intervals[0]], options.interval_unit, name)
    steps = np.diff(rows.numbers[column])
    for unit, per_second in _UNITS_PER_SECOND.items():
        unbroken = np.abs(steps / per_second - lengths_s[1:]) < 1.5
        if unbroken.mean() > 0.5:
            ratio = steps[unbroken].sum() / per_second / lengths_s[1:][unbroken].sum()
            if 0.9 < ratio < 1.1:
                return unit
    return None


def _name_unused_clocks(
    table: NumberTable,
    mapping: ColumnMap,
    rows: TableRows,
    clocks: list[int],
    options: ReadOptions,
    notes: list[Note],
) -> None:
    """Warn of each unused column that rises like a clock, or refuse if there is no rate."""
    has_intervals = "rr-intervals" in mapping.kinds.values()
    for column in clocks:
        if table.types[column] == NUMBER:
            steps = np.diff(rows.numbers[column])
            remedy = f"If it is the time, say so with --column time={column + 1}."
            if np.mean(steps < 0) > 0.05:
                continue  # Only its first rows rise.
            hides_no_gap = bool(np.isclose(steps, steps[:1]).all())
        else:
            remedy = "If it is the time, write it like 2024-03-01 23:05:00."
            hides_no_gap = False
        problem = f"{table.path.name}: column {column + 1} rises like a clock"
        if not has_intervals and find_rate_hz(table, options) is None:
            raise RecordingError(
                f"{problem}, but could not be read as one. {remedy} Or give --rate HZ."
            )
        if not hides_no_gap:
            notes.append(
                warning(f"{problem} and was not used, so any gaps are closed up. {remedy}")
            )


def find_rate_hz(table: NumberTable, options: ReadOptions) -> float | None:
    """Find the sampling rate in the options, a line above the data, or a name like a_100Hz.csv."""
    if options.rate_hz:
        return options.rate_hz
    match = _RATE_IN_PREAMBLE.search("\n".join(table.preamble))
    match = match or _RATE_IN_NAME.search(table.path.name.replace("_", " "))
    if match is None:
        return None
    number, kilo = match.groups()
    rate_hz = float(number.replace(",", "."))
    if kilo:
        rate_hz *= 1000
    return rate_hz or None


def stated_rate_hz(table: NumberTable, options: ReadOptions) -> float:
    """As `find_rate_hz`, but raises `RecordingError` if the rate is not stated."""
    rate_hz = find_rate_hz(table, options)
    if rate_hz is None and "time" in options.columns:
        raise RecordingError(
            f"{table.path.name}: its time column does not show a sampling rate, and may only "
            "count the rows. Give --rate HZ, or head that column 'time (s)'."
        )
    if rate_hz is None:
        raise RecordingError(
            f"{table.path.name}: does not state its sampling rate, and no column was found to "
            "hold the time. Give --rate HZ, or name the column with --column time=NUMBER."
        )
    return rate_hz


def rate_and_sample_numbers(
    table: NumberTable,
    times_s: FloatArray | None,
    n_rows: int,
    options: ReadOptions,
    notes: list[Note],
) -> tuple[float, IntArray]:
    """The sampling rate, and each row's sample number. Rows between two gaps are evenly spaced."""
    name = table.path.name
    if times_s is None or n_rows < 2 or _counts_rows(times_s, table, options):
        return stated_rate_hz(table, options), np.arange(n_rows)
    times_s = _running_forwards(times_s, name)
    span_s = times_s[-1] - times_s[0]
    check_duration(span_s, table.path)
    steps_s = np.diff(times_s)
    usual_step_s = float(np.median(steps_s[steps_s > 0]))
    is_gap = steps_s > _longest_step_s(steps_s, usual_step_s)
    measured_hz = float(np.sum(~is_gap) / steps_s[~is_gap].sum())
    # Rounded time stamps leave the measured rate a little off a round one.
    round_hz = float(f"{measured_hz:.4g}")
    drift_s = abs(measured_hz / round_hz - 1) * span_s
    rate_hz = round_hz if drift_s <= usual_step_s else measured_hz
    if options.rate_hz and abs(options.rate_hz / rate_hz - 1) > _RATE_TOLERANCE:
        raise RecordingError(
            f"{name}: its times give {rate_hz:.4g} Hz, not the {options.rate_hz:g} Hz of --rate. "
            "Leave --rate out, or head the time column with its unit, as in 'time (ms)'."
        )
    check_signal(span_s, rate_hz, "time", table.path)

    n_skipped = np.where(is_gap, np.rint(steps_s * rate_hz) - 1, 0).astype(np.int64)
    if is_gap.any():
        missing_s = n_skipped.sum() / rate_hz
        notes.append(Note(f"{name}: {missing_s:.6g} s of missing rows were kept as gaps."))
    if 0 <= times_s[0] <= _LONGEST_LEAD_S:
        first_sample = round(times_s[0] * rate_hz)
    else:
        first_sample = 0
        notes.append(Note(f"{name}: time is counted from its first row, at {times_s[0]:g} s."))
    return rate_hz, first_sample + np.arange(n_rows) + np.r_[0, np.cumsum(n_skipped)]


def _running_forwards(times_s: FloatArray, name: str) -> FloatArray:
    """Level out a few small steps back in time, and refuse any others."""
    steps_s = np.diff(times_s)
    if np.mean(steps_s < 0) < _MOST_STEPS_BACK and steps_s.min() > -_LONGEST_PACKET_OVERLAP_S:
        times_s = np.maximum.accumulate(times_s)
        steps_s = np.diff(times_s)
    if not (steps_s >= 0).all() or not steps_s.any():
        row = int(np.argmin(steps_s >= 0)) + 2  # The later row of that step, counted from 1.
        raise RecordingError(
            f"{name}: its time is missing or does not run forwards at data row {row}. "
            "Sort or split the file."
        )
    return times_s


def _longest_step_s(steps_s: FloatArray, usual_step_s: float) -> float:
    """The longest step between rows that is not a gap."""
    are_even = np.mean(steps_s < 0.6 * usual_step_s) < 0.001
    if are_even:
        return _GAP_STEPS * usual_step_s
    return max(_JITTERY_GAP_S, 3 * usual_step_s)


def _counts_rows(times_s: FloatArray, table: NumberTable, options: ReadOptions) -> bool:
    """Whether times that go up by one may only count the rows, and not be seconds."""
    goes_up_by_one = bool((np.diff(times_s) == 1).all())
    return goes_up_by_one and (options.rate_hz is not None or not any(table.headings))
