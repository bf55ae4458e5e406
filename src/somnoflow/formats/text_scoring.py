"""Scorings in text: plain hypnograms, BIDS events, and the exports of RemLogic and the like."""

import re
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np

from somnoflow.arrays import FloatArray
from somnoflow.errors import RecordingError
from somnoflow.formats import cells
from somnoflow.formats.event_labels import parse_event
from somnoflow.formats.limits import MAX_SMALL_FILE_BYTES, check_duration
from somnoflow.formats.options import ReadOptions
from somnoflow.formats.scoring import Mark, Scoring, events_of, from_marks, spans_of
from somnoflow.formats.scoring_columns import Layout, column, find_layout
from somnoflow.formats.stage_labels import SCHEMES, parse_stage
from somnoflow.formats.text import read_lines
from somnoflow.formats.times import DAY_S, parse_clock, parse_moments, start_of
from somnoflow.hypnogram import EPOCH_S, Stage, StageSpan

_RESPIRATORY_EVENT = re.compile(r"\s*(\d\d:\d\d:\d\d)\s+(PB EVENT|\S+)\s+(?:(?:PB|CS)\s+)?(\d+)\b")
_MOST_BAD_ROWS = 0.1
_MOST_OVERLAPS = 0.25


def read_text_scoring(path: Path, options: ReadOptions) -> Scoring:
    lines = read_lines(path, MAX_SMALL_FILE_BYTES)
    if any("respiratory event list" in line.casefold() for line in lines[:5]):
        found = ((number, _RESPIRATORY_EVENT.match(line)) for number, line in enumerate(lines, 1))
        rows = [(number, list(match.groups())) for number, match in found if match]
        layout = Layout(1, only_stages=False, onset=0, duration=2)
    else:
        layout, rows = find_layout(cells.to_rows(lines), options.columns.get("stage"), path)
    scoring = Scoring()
    marks = _marks(rows, layout, path, options, scoring)
    if layout.only_stages:
        marks.sort(key=lambda mark: mark.onset_s)
        scoring.events = events_of(marks)
        marks = [mark for mark in marks if parse_stage(mark.text) or not parse_event(mark.text)]
        stages = _stages([mark.text for mark in marks], path, options)
        scoring.stages = spans_of(marks, stages, path.name, scoring.notes)
    else:
        mixed = from_marks(marks, path.name)
        scoring.stages, scoring.events = mixed.stages, mixed.events
        scoring.notes += mixed.notes
    _check_one_stage_at_a_time(scoring.stages, path)
    scoring.notes += [f"{path.name}: {doubt}" for doubt in _doubts(lines, rows, layout)]
    return scoring


def _marks(
    rows: list[cells.Row], layout: Layout, path: Path, options: ReadOptions, scoring: Scoring
) -> list[Mark]:
    if layout.onset is None:
        onsets_s, durations_s = _times_by_count(rows, layout, options, scoring)
    else:
        onsets_s, durations_s = _times_as_written(rows, layout, layout.onset, scoring)
    bad = np.isnan(onsets_s) | (durations_s < 0)
    _report(path, [rows[index][0] for index in np.flatnonzero(bad)], len(rows), scoring)
    check_duration(float(np.abs(onsets_s[~bad]).max(initial=0)), path)
    texts, durations_s = column(rows, layout.label), np.nan_to_num(durations_s)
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
    firsts: FloatArray = np.arange(len(rows), dtype=float)
    if layout.epoch is not None:
        firsts = _numbers(rows, layout.epoch)
    lasts = firsts if layout.epoch is None or layout.end is None else _numbers(rows, layout.end)
    scoring.epoch_assumed = options.scoring_epoch_s is None and lasts is firsts
    counts_from_one = np.nanmin(firsts, initial=1) > 0
    return (firsts - counts_from_one) * epoch_s, (lasts - firsts + 1) * epoch_s


def _times_as_written(
    rows: list[cells.Row], layout: Layout, onset: int, scoring: Scoring
) -> tuple[FloatArray, FloatArray]:
    """Onsets and durations. Times of day count from the earliest, which is the scoring's start."""
    onsets_s = _numbers(rows, onset) * layout.onset_unit_s
    by_clock = np.isnan(onsets_s).sum() > len(rows) / 2
    if by_clock:
        onsets_s = parse_moments(column(rows, onset))
    durations_s: FloatArray = np.zeros(len(rows))
    if layout.duration is not None:
        durations_s = _durations_s(rows, layout.duration, layout.duration_unit_s)
    elif layout.end is not None and by_clock:
        durations_s = (parse_moments(column(rows, layout.end)) - onsets_s) % DAY_S
    elif layout.end is not None:
        durations_s = _numbers(rows, layout.end) * layout.onset_unit_s - onsets_s
    if by_clock and not layout.elapsed and not np.isnan(onsets_s).all():
        earliest_s = float(np.nanmin(onsets_s))
        scoring.start, scoring.needs_clock = start_of(column(rows, onset), earliest_s), True
        onsets_s = onsets_s - earliest_s
    return onsets_s, durations_s


def _numbers(rows: list[cells.Row], index: int) -> FloatArray:
    return np.array([cells.parse_number(cell) for cell in column(rows, index)], dtype=float)


def _durations_s(rows: list[cells.Row], index: int, unit_s: float) -> FloatArray:
    clocks_s = np.array([parse_clock(cell) for cell in column(rows, index)], dtype=float)
    return np.fmax(_numbers(rows, index) * unit_s, clocks_s)


def _doubts(lines: list[str], rows: list[cells.Row], layout: Layout) -> Iterator[str]:
    """What may have put the stages in the wrong place, although the file could be read."""
    if not rows:
        return
    if layout.onset is not None:
        if column(rows, layout.onset)[0].endswith("Z"):
            yield "its times are UTC, and the recording's clock was taken to be UTC too."
        return
    if any(re.search(r"\d:\d\d:\d\d", line) for line in lines[: rows[0][0] - 1]):
        yield "the time above its stages was not used; they begin with the recording."
    blanks = rows[-1][0] - rows[0][0] + 1 - len(rows)
    # A blank after every row is only a habit of line ends.
    if layout.epoch is None and 0 < blanks < len(rows) - 1:
        yield f"{blanks} blank lines among its stages are not epochs. Write ? for an unscored one."


def _check_one_stage_at_a_time(spans: list[StageSpan], path: Path) -> None:
    """Spreadsheets drop the seconds of times, and a duration of 00:30 reads as half an hour."""
    overlaps_s = np.array(
        [
            first.onset_s + first.duration_s - second.onset_s
            for first, second in pairwise(spans)
            if first.stage != second.stage
        ]
    )
    if np.sum(overlaps_s >= EPOCH_S) > max(_MOST_OVERLAPS * len(overlaps_s), 1):
        raise RecordingError(
            f"{path.name}: its stages overlap one another. Write times and durations as seconds "
            "or as hh:mm:ss in full, and keep one scorer's stages to a file."
        )


def _report(path: Path, bad_lines: list[int], n_rows: int, scoring: Scoring) -> None:
    listed = ", ".join(map(str, bad_lines[:10])) + (", ..." if len(bad_lines) > 10 else "")
    if len(bad_lines) > max(_MOST_BAD_ROWS * n_rows, 1):
        raise RecordingError(
            f"{path.name}: lines {listed} have no readable time. "
            "Write times as seconds or hh:mm:ss."
        )
    if bad_lines:
        scoring.notes.append(f"{path.name}: skipped for lack of a readable time: line {listed}.")


def _stages(texts: list[str], path: Path, options: ReadOptions) -> list[Stage | None]:
    codes = [cells.parse_number(text) for text in texts]
    worded = [parse_stage(text, in_stage_column=True) for text in texts]
    scheme = SCHEMES.get(options.stage_scheme or "")
    if scheme is None and any(code is not None for code in codes):
        # Beside W or R in words, 1 to 4 can only be depths.
        if not {Stage.WAKE, Stage.REM} & set(worded) or not set(codes) <= {None, 1, 2, 3, 4}:
            raise RecordingError(
                f"{path.name}: its stages are numbers, and REM is 5, 4 or 1 depending on who wrote "
                f"them. Name the scheme with --stage-scheme: {', '.join(SCHEMES)}."
            )
        scheme = SCHEMES["rk"]
    by_code: dict[float, Stage] = dict((scheme or {}).items())
    return [
        stage if code is None else by_code.get(code)
        for code, stage in zip(codes, worded, strict=True)
    ]
