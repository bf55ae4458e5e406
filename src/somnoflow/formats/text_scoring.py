"""Scorings in text: plain hypnograms, BIDS events, and the exports of RemLogic and the like."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from somnoflow.arrays import FloatArray
from somnoflow.errors import RecordingError
from somnoflow.formats import cells
from somnoflow.formats.event_labels import parse_event
from somnoflow.formats.limits import MAX_SMALL_FILE_BYTES, check_duration
from somnoflow.formats.options import ReadOptions
from somnoflow.formats.scoring import (
    Mark,
    NotAScoringError,
    Scoring,
    events_of,
    from_marks,
    spans_of,
)
from somnoflow.formats.stage_labels import SCHEMES, parse_stage
from somnoflow.formats.text import read_lines
from somnoflow.formats.times import DAY_S, parse_clock, parse_moments
from somnoflow.hypnogram import EPOCH_S, Stage
from somnoflow.recording import Start

_STAGE = re.compile(r"^(sleep ?)?(stages?|stadium|state)\b|^(hypnogram|score|scoring)$")
_MARK = re.compile(r"^(events?|annotations?|trial type|description|label|type|value)$")
_ONSET = re.compile(r"^(recording onset|onset|start|begin|elapsed|sec(ond)?s)\b")
_TIME = re.compile(r"^(t|(date ?|clock ?)?time(stamp)?|clock|zeit)\b")
_DURATION = re.compile(r"^(duration|dur|length)\b")
_END = re.compile(r"^(end|stop)\b")
_EPOCH = re.compile(r"^(epoch|index|no|nr)\b")
_RESPIRATORY_EVENT = re.compile(r"\s*(\d\d:\d\d:\d\d)\s+(PB EVENT|\S+)\s+(?:(?:PB|CS)\s+)?(\d+)\b")
_MOST_BAD_ROWS = 0.1


@dataclass(frozen=True)
class _Layout:
    label: int
    only_stages: bool
    onset: int | None = None
    duration: int | None = None
    end: int | None = None
    epoch: int | None = None
    onsets_per_second: float = 1.0


def read_text_scoring(path: Path, options: ReadOptions) -> Scoring:
    lines = read_lines(path, MAX_SMALL_FILE_BYTES)
    if any("respiratory event list" in line.casefold() for line in lines[:5]):
        found = ((number, _RESPIRATORY_EVENT.match(line)) for number, line in enumerate(lines, 1))
        rows = [(number, list(match.groups())) for number, match in found if match]
        layout = _Layout(1, only_stages=False, onset=0, duration=2)
    else:
        layout, rows = _find_layout(cells.to_rows(lines), path, options)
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
        scoring = replace(
            scoring, stages=mixed.stages, events=mixed.events, notes=scoring.notes + mixed.notes
        )
    return scoring


def _find_layout(
    rows: list[cells.Row], path: Path, options: ReadOptions
) -> tuple[_Layout, list[cells.Row]]:
    chosen = options.columns.get("stage")
    n_columns = cells.usual_width([row for _, row in rows]) if rows else 0
    for position, (_, row) in enumerate(rows[: cells.SAMPLE_LINES]):
        names = [cells.plain(cell) for cell in row]
        if cells.width(row) < n_columns or any(_is_data(cell) for cell in row):
            continue
        if (chosen and cells.plain(chosen) in names) or any(map(_is_label_heading, names)):
            body = rows[position + 1 :]
            return _headed(names, body, chosen, path), body
    # Without headings, the stage is the last column, after any onset and duration.
    label = cells.find_column([""] * n_columns, chosen, path) if chosen and rows else n_columns - 1
    starts = [
        i
        for i, (_, row) in enumerate(rows)
        if cells.width(row) >= n_columns and _is_data(row[label])
    ]
    if (not 1 <= n_columns <= 3 and not chosen) or len(starts) < max(len(rows) / 2 - 2, 1):
        raise NotAScoringError(
            f"{path.name}: found no column of stages or events. "
            "Name one with --column stage=HEADING."
        )
    # A title has words in it. Anything shorter above the first known stage is an unknown one.
    first = starts[0]
    while first and cells.width(row := rows[first - 1][1]) == n_columns and len(row[label]) <= 2:
        first -= 1
    body = rows[first:]
    if n_columns == 1 or label == 0:
        return _Layout(label, only_stages=True), body
    leading = [cells.parse_number(row[0]) for _, row in body[:50]]
    if None not in leading and (np.diff(np.array(leading, dtype=float)) == 1).all():
        return _Layout(label, only_stages=True, epoch=0), body
    return _Layout(label, True, onset=0, duration=1 if label == 2 else None), body


def _is_data(cell: str) -> bool:
    return cells.parse_number(cell) is not None or bool(parse_stage(cell, in_stage_column=True))


def _is_label_heading(name: str) -> bool:
    return bool(_STAGE.match(name) or _MARK.match(name))


def _headed(names: list[str], body: list[cells.Row], chosen: str | None, path: Path) -> _Layout:
    def where(pattern: re.Pattern[str]) -> list[int]:
        return [index for index, name in enumerate(names) if pattern.match(name)]

    def column(index: int) -> list[str]:
        return [row[index] for _, row in body if len(row) > index]

    stage_columns, mark_columns = where(_STAGE), where(_MARK)
    # RemLogic has both. Its stage column repeats on every event's row, so the events are the truth.
    staged = [index for index in mark_columns if any(map(parse_stage, column(index)))]
    if chosen:
        label, only_stages = cells.find_column(names, chosen, path), True
    elif len(stage_columns) > 1:
        raise RecordingError(
            f"{path.name}: {' and '.join(names[index] for index in stage_columns)} could each be "
            "the stages. Choose with --column stage=HEADING."
        )
    elif staged or not stage_columns:
        label = (staged or mark_columns)[0]
        texts = column(label)
        only_stages = sum(map(_is_data, texts)) > 0.8 * len(texts) and not stage_columns
    else:
        label, only_stages = stage_columns[0], True
    onset, duration, end, epoch = (
        next(iter(found), None)
        for found in (where(_ONSET) + where(_TIME), where(_DURATION), where(_END), where(_EPOCH))
    )
    unit = "" if onset is None else names[onset].rpartition(" ")[2]
    per_second = {"ms": 1000, "min": 1 / 60, "minutes": 1 / 60}.get(unit, 1)
    return _Layout(label, only_stages, onset, duration, end, epoch, per_second)


def _marks(
    rows: list[cells.Row], layout: _Layout, path: Path, options: ReadOptions, scoring: Scoring
) -> list[Mark]:
    def column(index: int) -> list[str]:
        return [row[index] if index < len(row) else "" for _, row in rows]

    def numbers(index: int) -> FloatArray:
        return np.array([cells.parse_number(cell) for cell in column(index)], dtype=float)

    epoch_s = options.scoring_epoch_s or EPOCH_S
    durations_s: FloatArray = np.zeros(len(rows))
    onsets_s: FloatArray
    if layout.onset is None:
        counted = (
            np.arange(len(rows), dtype=float) if layout.epoch is None else numbers(layout.epoch)
        )
        onsets_s = (counted - (np.nanmin(counted, initial=1) > 0)) * epoch_s
        durations_s[:] = epoch_s
        scoring.epoch_assumed = options.scoring_epoch_s is None
    else:
        onsets_s = numbers(layout.onset) / layout.onsets_per_second
        by_clock = np.isnan(onsets_s).mean() > 0.5 if rows else False
        if by_clock:
            onsets_s = parse_moments(column(layout.onset))
        if layout.duration is not None:
            clocks_s = np.array(
                [parse_clock(cell) for cell in column(layout.duration)], dtype=float
            )
            durations_s = np.fmax(numbers(layout.duration) / layout.onsets_per_second, clocks_s)
        elif layout.end is not None and by_clock:
            durations_s = (parse_moments(column(layout.end)) - onsets_s) % DAY_S
        elif layout.end is not None:
            durations_s = numbers(layout.end) / layout.onsets_per_second - onsets_s
        if by_clock and not np.isnan(onsets_s).all():
            first_s = float(np.nanmin(onsets_s))
            scoring.start, scoring.needs_clock = Start(clock_s=first_s % DAY_S), True
            onsets_s = onsets_s - first_s
    bad = np.isnan(onsets_s) | (durations_s < 0)
    _report(
        path,
        [number for (number, _), wrong in zip(rows, bad, strict=True) if wrong],
        len(rows),
        scoring,
    )
    check_duration(float(np.abs(onsets_s[~bad]).max(initial=0)), path)
    timed = zip(
        onsets_s.tolist(),
        np.nan_to_num(durations_s).tolist(),
        column(layout.label),
        bad,
        strict=True,
    )
    return [
        Mark(onset_s, duration_s, text) for onset_s, duration_s, text, wrong in timed if not wrong
    ]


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
