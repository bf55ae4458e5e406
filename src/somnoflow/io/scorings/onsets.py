"""The onset and duration of each row of a scoring in text."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import compress
from pathlib import Path

import numpy as np

from somnoflow.errors import RecordingError
from somnoflow.hypnogram import EPOCH_S
from somnoflow.io.clocks import stopwatch
from somnoflow.io.clocks.time_text import parse_clock
from somnoflow.io.clocks.timeline import (
    EARLIEST_UNIX_S,
    SPREADSHEET_DAYS,
    Stamps,
    Timeline,
    from_numbers,
    from_stamps,
    units_per_second,
)
from somnoflow.io.limits import check_duration
from somnoflow.io.options import ReadOptions
from somnoflow.io.scorings.columns import Layout, column, unused_clocks
from somnoflow.io.scorings.scoring import Mark, Scoring
from somnoflow.io.scorings.thousands import parse_durations, parse_onsets
from somnoflow.io.text import cells
from somnoflow.notes import warning
from somnoflow.recording import DAY_S, Start
from somnoflow.support.arrays import FloatArray
from somnoflow.support.wording import counted

MOST_BAD_ROWS = 0.1
_MOST_LINES_NAMED = 10
_LONGEST_STEP_IN_DAYS = 0.05
_FEWEST_EPOCHS = 3


def timed_marks(
    rows: list[cells.Row],
    layout: Layout,
    path: Path,
    options: ReadOptions,
    near: Start,
    scoring: Scoring,
) -> list[Mark]:
    """Give a mark for each row that has a readable time, and set the scoring's clock."""
    if layout.onset is None:
        onsets_s, durations_s = _times_by_count(rows, layout, options, scoring)
    else:
        timeline = _onsets(rows, layout, layout.onset, path, options, near)
        scoring.start = timeline.start
        scoring.needs_clock = timeline.start != Start()
        scoring.notes += timeline.notes
        onsets_s = timeline.times_s
        durations_s = _durations_as_written(rows, layout, layout.onset, timeline)
    bad = np.isnan(onsets_s) | (durations_s < 0)
    bad_lines = [line_number for line_number, _ in compress(rows, bad)]
    _report_unreadable_times(path, bad_lines, len(rows), scoring)
    durations_s = np.nan_to_num(durations_s)
    check_duration(float((np.abs(onsets_s) + durations_s)[~bad].max(initial=0)), path)
    texts = column(rows, layout.label)
    return [
        Mark(float(onsets_s[index]), float(durations_s[index]), texts[index])
        for index in np.flatnonzero(~bad)
    ]


def _times_by_count(
    rows: list[cells.Row], layout: Layout, options: ReadOptions, scoring: Scoring
) -> tuple[FloatArray, FloatArray]:
    """Onsets and durations of rows that follow one another, or give their epochs' numbers."""
    if layout.epoch is None and layout.duration is not None:
        durations_s = _durations_s(rows, layout.duration, layout.duration_unit_s)
        return np.cumsum(durations_s) - durations_s, durations_s
    epoch_s = options.scoring_epoch_s or EPOCH_S
    first_epochs: FloatArray = np.arange(len(rows), dtype=float)
    if layout.epoch is not None:
        first_epochs = _numbers(rows, layout.epoch)
    if layout.epoch is not None and layout.end is not None:
        last_epochs = _numbers(rows, layout.end)
    else:
        last_epochs = first_epochs
        scoring.epoch_assumed = options.scoring_epoch_s is None
    counted_from = 1 if np.nanmin(first_epochs, initial=1) > 0 else 0
    onsets_s = (first_epochs - counted_from) * epoch_s
    durations_s = (last_epochs - first_epochs + 1) * epoch_s
    return onsets_s, durations_s


def _onsets(
    rows: list[cells.Row], layout: Layout, onset: int, path: Path, options: ReadOptions, near: Start
) -> Timeline:
    """Read the onsets. Times on a clock count from the earliest, which is then the start."""
    texts = column(rows, onset)
    if _holds_numbers(rows, onset):
        numbers = _numbers(rows, onset, layout.onset_unit_s)
        if _are_elapsed(numbers, layout):
            return Timeline(numbers * layout.onset_unit_s)
        return from_numbers(numbers, "", options, path.name)
    if layout.half_day is not None:
        halves = column(rows, layout.half_day)
        texts = [f"{text} {half}" for text, half in zip(texts, halves, strict=True)]
    if layout.date is not None:
        dates = column(rows, layout.date)
        texts = [f"{date} {text}" for date, text in zip(dates, texts, strict=True)]
    timeline = from_stamps(
        Stamps.parse(texts), options, path.name, None if layout.elapsed else near
    )
    if layout.elapsed:
        return Timeline(timeline.times_s + (timeline.start.clock_s or 0.0))
    return timeline


def _are_elapsed(onsets: FloatArray, layout: Layout) -> bool:
    """Whether onsets count from the recording's start.

    The alternatives are Unix time, and a spreadsheet's days, of which an epoch is a tiny fraction.
    """
    if np.nanmax(onsets) * layout.onset_unit_s > EARLIEST_UNIX_S:
        return False
    steps = np.diff(np.unique(onsets[np.isfinite(onsets)]))
    may_be_days = np.nanmin(onsets) > SPREADSHEET_DAYS[0] and len(steps) > 1
    return not (may_be_days and np.median(steps) < _LONGEST_STEP_IN_DAYS)


def _holds_numbers(rows: list[cells.Row], index: int) -> bool:
    n_clocks = sum(parse_clock(text) is not None for text in column(rows, index))
    return int(np.isfinite(_numbers(rows, index)).sum()) > n_clocks


def _durations_as_written(
    rows: list[cells.Row], layout: Layout, onset: int, timeline: Timeline
) -> FloatArray:
    """Each row's duration in seconds, from its duration or its end; else 0."""
    if layout.duration is not None:
        until_next = np.diff(timeline.times_s, append=np.nan) / layout.duration_unit_s
        return _durations_s(rows, layout.duration, layout.duration_unit_s, until_next)
    if layout.end is None:
        return np.zeros(len(rows))
    if _holds_numbers(rows, onset):
        onsets = _numbers(rows, onset, layout.onset_unit_s)
        lengths = _numbers(rows, layout.end, layout.onset_unit_s) - onsets
        if timeline.start.unix_s is not None:
            return lengths / units_per_second(float(np.nanmin(onsets)), "")
        if timeline.start == Start():
            return lengths * layout.onset_unit_s
        return lengths * DAY_S  # They are a spreadsheet's days.
    begins = Stamps.parse(column(rows, onset))
    ends = Stamps.parse(column(rows, layout.end))
    zone_shifts_s = np.nan_to_num(ends.utc_offsets_s - begins.utc_offsets_s)
    durations_s = np.round(ends.clocks_s - begins.clocks_s - zone_shifts_s, 6) % DAY_S
    if np.isnan(begins.utc_offsets_s).all():
        for change in timeline.clock_changes:
            until_change_s = change.at_s - timeline.times_s
            spans_change = (until_change_s > 0) & (until_change_s <= durations_s)
            durations_s[spans_change] = (durations_s[spans_change] - change.shift_s) % DAY_S
    return durations_s


def _numbers(rows: list[cells.Row], index: int, unit_s: float = 1.0) -> FloatArray:
    return parse_onsets(column(rows, index), unit_s)


def _durations_s(
    rows: list[cells.Row], index: int, unit_s: float, until_next: FloatArray | None = None
) -> FloatArray:
    clocks_s = np.array([parse_clock(cell) for cell in column(rows, index)], dtype=float)
    return np.fmax(parse_durations(column(rows, index), until_next) * unit_s, clocks_s)


def timing_warnings(lines: list[str], rows: list[cells.Row], layout: Layout) -> Iterator[str]:
    """What may have put the stages in the wrong place, although the file could be read."""
    if not rows or layout.onset is not None:
        return
    for index in unused_clocks(layout, rows):
        yield (
            f"column {index + 1} rises like a clock and was not used, so the stages follow one "
            "another from the start. If it holds their onsets in seconds, head it 'onset'."
        )
    first_line, _ = rows[0]
    last_line, _ = rows[-1]
    if any(re.search(r"\d:\d\d:\d\d", line) for line in lines[: first_line - 1]):
        yield "the time above its stages was not used; they begin with the recording."
    n_blanks = last_line - first_line + 1 - len(rows)
    # A blank after every row is only a habit of line ends.
    if layout.epoch is None and 0 < n_blanks < len(rows) - 1:
        blanks_are = counted(
            n_blanks,
            "blank line among its stages is not an epoch",
            "blank lines among its stages are not epochs",
        )
        yield f"{blanks_are}. Write ? for an unscored one."


def _report_unreadable_times(
    path: Path, bad_lines: list[int], n_rows: int, scoring: Scoring
) -> None:
    listed = ", ".join(map(str, bad_lines[:_MOST_LINES_NAMED]))
    if len(bad_lines) > _MOST_LINES_NAMED:
        listed += ", ..."
    if len(bad_lines) > max(MOST_BAD_ROWS * n_rows, 1):
        raise RecordingError(
            f"{path.name}: lines {listed} have no readable time. "
            "Write times as seconds or hh:mm:ss."
        )
    if bad_lines:
        scoring.notes.append(
            warning(f"{path.name}: skipped for lack of a readable time: line {listed}.")
        )


def minutes_as_seconds(
    rows: list[cells.Row], layout: Layout, path: Path
) -> tuple[list[cells.Row], Layout]:
    """The rows with plain seconds in place of mm:ss, and the layout that then fits them.

    Raises:
        RecordingError: If the onsets are times of day that have lost their hours.
    """
    has_hours_and_minutes = False
    if layout.onset is not None and stopwatch.is_stopwatch_column(column(rows, layout.onset)):
        onsets_s = stopwatch.as_seconds(column(rows, layout.onset))
        if _are_minutes(onsets_s, layout, layout.onset):
            rows = _with_seconds(rows, layout.onset, _with_hours(onsets_s, path))
            if layout.end is not None:
                ends_s = stopwatch.as_seconds(column(rows, layout.end))
                rows = _with_seconds(rows, layout.end, stopwatch.with_lost_hours(ends_s))
            layout = replace(layout, onset_unit_s=1.0)
        else:
            has_hours_and_minutes = True
    duration = layout.duration
    if duration is None or has_hours_and_minutes:
        return rows, layout
    texts = column(rows, duration)
    is_headed_hours = stopwatch.names_hours(_heading(layout, duration))
    if is_headed_hours or not any(map(stopwatch.has_two_fields, texts)):
        return rows, layout
    rows = _with_seconds(rows, duration, stopwatch.as_seconds(texts))
    return rows, replace(layout, duration_unit_s=1.0)


def _are_minutes(onsets_s: FloatArray, layout: Layout, onset: int) -> bool:
    """Whether onsets like 12:30 are minutes and seconds, and not hours and minutes.

    Nobody scores by the half hour, so 00:00, 00:30, 01:00 are the starts of epochs.
    """
    heading = _heading(layout, onset)
    if layout.date is not None or layout.half_day is not None or stopwatch.names_hours(heading):
        return False
    known_s = np.unique(onsets_s[np.isfinite(onsets_s)])
    are_epochs = len(known_s) >= _FEWEST_EPOCHS and not (known_s % EPOCH_S).any()
    begins_at_zero = onsets_s[0] <= EPOCH_S
    return stopwatch.must_be_minutes(onsets_s, heading) or bool(are_epochs and begins_at_zero)


def _with_hours(onsets_s: FloatArray, path: Path) -> FloatArray:
    whole_s = stopwatch.with_lost_hours(onsets_s)
    if (whole_s > onsets_s).any() and onsets_s[0] > 0:
        raise RecordingError(
            f"{path.name}: its times are minutes and seconds that have lost their hours, as when a "
            "spreadsheet saves them. Use the file as it was exported, or write them as hh:mm:ss."
        )
    return whole_s


def _heading(layout: Layout, index: int) -> str:
    return cells.plain(layout.headings[index]) if index < len(layout.headings) else ""


def _with_seconds(rows: list[cells.Row], index: int, values_s: FloatArray) -> list[cells.Row]:
    """The rows with these values in one column. A cell whose value is NaN stays as it is."""
    rewritten = []
    for (line_number, row), value_s in zip(rows, values_s, strict=True):
        if not np.isnan(value_s):
            # Six decimals cannot be taken for a group of thousands.
            row = [*row[:index], f"{value_s:.6f}", *row[index + 1 :]]
        rewritten.append((line_number, row))
    return rewritten
