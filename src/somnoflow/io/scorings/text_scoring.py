"""Scorings in text: plain hypnograms, BIDS events, and the exports of RemLogic and the like."""

import re
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from somnoflow.errors import RecordingError
from somnoflow.hypnogram import EPOCH_S, TASKS, Stage, StageProbabilities, StageSpan, class_names
from somnoflow.io.options import ReadOptions
from somnoflow.io.scorings.columns import Layout, column, find_layout
from somnoflow.io.scorings.event_labels import parse_event
from somnoflow.io.scorings.onsets import (
    MOST_BAD_ROWS,
    minutes_as_seconds,
    timed_marks,
    timing_warnings,
)
from somnoflow.io.scorings.probability_table import (
    ProbabilityTable,
    find_probability_table,
    read_probabilities,
)
from somnoflow.io.scorings.scoring import (
    NotAScoringError,
    Scoring,
    SpanProbabilities,
    events_of,
    from_marks,
    spans_of,
)
from somnoflow.io.scorings.stage_labels import SCHEMES, parse_stage
from somnoflow.io.text import cells
from somnoflow.io.text.decoding import read_lines
from somnoflow.io.text.workbook import is_workbook, sheets_as_text
from somnoflow.notes import warning
from somnoflow.recording import Start

_RESPIRATORY_EVENT = re.compile(r"\s*(\d\d:\d\d:\d\d)\s+(PB EVENT|\S+)\s+(?:(?:PB|CS)\s+)?(\d+)\b")
_CORRECTED = (
    "its stages differ from the probabilities beside them, and were taken as a scorer's. "
    "If a model made them, say so with --labelled-by."
)
_UNDIVIDED_SLEEP = ("nrem", "non rem", "nonrem", "nr", "sleep", "asleep", "s")
_MOST_OVERLAPS = 0.25
_FEWEST_STAGE_LINES = 4
_MOST_NUMBERS_IN_A_ROW = 3


def read_text_scoring(path: Path, options: ReadOptions, near: Start) -> Scoring:
    """Read a scoring from text or from a workbook. `near` is the start of its recording."""
    if is_workbook(path):
        return _read_workbook(path, options, near)
    return _read_lines(read_lines(path), path, options, near)


def _read_workbook(path: Path, options: ReadOptions, near: Start) -> Scoring:
    """Take the first sheet that has stages; failing that, the first that has events."""
    scorings = []
    errors = []
    for sheet in sheets_as_text(path) or [""]:
        try:
            scorings.append(_read_lines(sheet.split("\n"), path, options, near))
        except RecordingError as error:
            errors.append(error)
    # A sheet with both stages and events goes before one with stages alone.
    scorings.sort(key=lambda scoring: (not scoring.has_stages, not scoring.events))
    is_any_scored = any(scoring.has_stages or scoring.events for scoring in scorings)
    if errors and not is_any_scored:
        # The error of a faulty scoring says more than that of a sheet which is no scoring.
        errors.sort(key=lambda error: isinstance(error, NotAScoringError))
        raise errors[0]
    best = scorings[0]
    if sum(scoring.has_stages for scoring in scorings) > 1:
        best.notes.append(warning(f"{path.name}: several sheets have stages. The first was used."))
    return best


def looks_like_hypnogram(lines: list[str]) -> bool:
    """Whether most lines name a stage in words, or give a stager's probabilities.

    One label throughout, such as S1, is a name.
    """
    # The last line of a file's head may be cut short.
    if find_probability_table(cells.to_rows([line[:500] for line in lines[:200][:-1]])):
        return True
    stages = [_stage_in(line[:500]) for line in lines[:200] if cells.is_content(line)]
    named = [stage for stage in stages if stage]
    is_varied = len(set(named)) > 1 or Stage.WAKE in named
    return is_varied and len(named) >= max(len(stages) / 2, _FEWEST_STAGE_LINES)


def _stage_in(line: str) -> Stage | None:
    row = [cell.strip('" ') for cell in re.split(r"[,;\t|]", line)]
    if len(row) == 1:
        row += line.split()
    if sum(cells.parse_number(cell) is not None for cell in row) > _MOST_NUMBERS_IN_A_ROW:
        return None  # It is a table of signals or features that has the stages beside them.
    return next(filter(None, map(parse_stage, row)), None)


def _read_lines(lines: list[str], path: Path, options: ReadOptions, near: Start) -> Scoring:
    if any("respiratory event list" in line.casefold() for line in lines[:5]):
        # UCDDB's list of events has columns of fixed width, some of them empty.
        rows = []
        for line_number, line in enumerate(lines, start=1):
            if match := _RESPIRATORY_EVENT.match(line):
                rows.append((line_number, list(match.groups())))
        layout = Layout(label=1, only_stages=False, onset=0, duration=2)
        scoring = scoring_of_rows(rows, layout, path, options, near)
    else:
        rows = cells.to_rows(lines)
        table = find_probability_table(rows)
        if table and _is_a_models_output(rows, table, path, options):
            return _read_probabilities(rows, table, path, options, near)
        layout, rows = find_layout(rows, options.columns.get("stage"), path)
        scoring = scoring_of_rows(rows, layout, path, options, near)
        if table:
            scoring.notes.append(warning(_CORRECTED).about(path.name))
    scoring.notes += [
        warning(text).about(path.name) for text in timing_warnings(lines, rows, layout)
    ]
    return scoring


def _is_a_models_output(
    rows: list[cells.Row], table: ProbabilityTable, path: Path, options: ReadOptions
) -> bool:
    """Stages that differ from the likeliest classes beside them were corrected by a person."""
    if options.model_labels:
        return True
    try:
        layout, body = find_layout(rows, options.columns.get("stage"), path)
    except RecordingError:
        return True
    if not layout.headings or layout.label in table.columns:
        return True
    probabilities = read_probabilities(rows, table, path)
    written = column(body, layout.label)
    classes = list(TASKS[table.task])
    for text, row in zip(written, probabilities, strict=True):
        stage = parse_stage(text, in_stage_column=True)
        name = class_names(np.array([stage]), table.task)[0] if stage else text.casefold()
        if name in classes and row[classes.index(name)] < row.max():
            return False
    return True


def _read_probabilities(
    rows: list[cells.Row], table: ProbabilityTable, path: Path, options: ReadOptions, near: Start
) -> Scoring:
    """The times are read as a hypnogram's, so a column of stages is put in front of the others."""
    values = read_probabilities(rows, table, path)
    stages = StageProbabilities(table.task, values).stages(table.task)
    as_hypnogram = []
    for (line_number, row), stage in zip(
        rows[table.heading_row :], ["stage", *stages], strict=True
    ):
        others = [cell for index, cell in enumerate(row) if index not in table.columns]
        as_hypnogram.append((line_number, [stage, *others]))
    layout, body = find_layout(as_hypnogram, "stage", path)
    scoring = Scoring(columns=layout.describe())
    body, layout = minutes_as_seconds(body, layout, path)
    # Each mark's text is its row's position, by which its probabilities are found again.
    numbered = [
        (line_number, [str(position), *row[1:]]) for position, (line_number, row) in enumerate(body)
    ]
    marks = timed_marks(numbered, layout, path, options, near, scoring)
    marks.sort(key=lambda mark: mark.onset_s)
    positions = [int(mark.text) for mark in marks]
    # A stager writes a row for every epoch, even where the likeliest class keeps changing.
    spans = spans_of(marks, [Stage.WAKE] * len(marks), path.name, scoring.notes)
    scoring.stages = [
        replace(span, stage=Stage(stages[position]))
        for span, position in zip(spans, positions, strict=True)
    ]
    _check_one_stage_at_a_time(scoring.stages, path)
    scoring.probabilities = SpanProbabilities(table.task, values[positions])
    return scoring


def scoring_of_rows(
    rows: list[cells.Row], layout: Layout, path: Path, options: ReadOptions, near: Start
) -> Scoring:
    """Make a scoring from the rows of a table and its layout.

    `near` is the start of the recording, which settles dates that are unclear.
    """
    scoring = Scoring(columns=layout.describe())
    rows, layout = minutes_as_seconds(rows, layout, path)
    marks = timed_marks(rows, layout, path, options, near, scoring)
    if layout.only_stages:
        marks.sort(key=lambda mark: mark.onset_s)
        scoring.events = events_of(marks)
        marks = [mark for mark in marks if parse_stage(mark.text) or not parse_event(mark.text)]
        stages = _stages([mark.text for mark in marks], path, options)
        scoring.stages = spans_of(marks, stages, path.name, scoring.notes)
    else:
        mixed = from_marks(marks, path.name)
        scoring.stages = mixed.stages
        scoring.events = mixed.events
        scoring.notes += mixed.notes
    _check_one_stage_at_a_time(scoring.stages, path)
    return scoring


def _check_one_stage_at_a_time(spans: list[StageSpan], path: Path) -> None:
    """Refuse stages that often overlap.

    That happens when a spreadsheet drops the seconds, or a file has several scorers' stages.
    """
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


def _stages(texts: list[str], path: Path, options: ReadOptions) -> list[Stage | None]:
    """Read each label as a stage, in words or as a code. An unknown one gives None."""
    undivided = [text for text in texts if cells.plain(text) in _UNDIVIDED_SLEEP]
    if len(undivided) > MOST_BAD_ROWS * len(texts):
        # Left unscored, they would give a kappa on wake and REM alone.
        raise RecordingError(
            f"{path.name}: its stage {cells.plain(undivided[0]).upper()} does not say which stage "
            "of sleep is meant. Write N2 for it, and ask for no more classes than were scored."
        )
    codes = [cells.parse_number(text) for text in texts]
    worded = [parse_stage(text, in_stage_column=True) for text in texts]
    scheme = SCHEMES.get(options.stage_scheme or "")
    if scheme is None and any(code is not None for code in codes):
        # Beside W or R in words, 1 to 4 can only be depths.
        has_wake_or_rem = Stage.WAKE in worded or Stage.REM in worded
        are_depths = has_wake_or_rem and set(codes) <= {None, 1, 2, 3, 4}
        if not are_depths:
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
