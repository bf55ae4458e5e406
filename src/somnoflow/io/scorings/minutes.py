"""A scoring's onsets, ends and durations that are written as mm:ss."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from somnoflow.errors import RecordingError
from somnoflow.hypnogram import EPOCH_S
from somnoflow.io.clocks import stopwatch
from somnoflow.io.scorings.columns import Layout, column
from somnoflow.io.tables import cells
from somnoflow.support.arrays import FloatArray

_FEWEST_EPOCHS = 3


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
