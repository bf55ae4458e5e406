"""Noxturnal's table of events, as CSV or as a workbook. Its stages are events like any other."""

import re
from pathlib import Path

from somnoflow.errors import RecordingError
from somnoflow.io.clocks.time_text import parse_stamp
from somnoflow.io.devices.format import Format
from somnoflow.io.options import ReadOptions
from somnoflow.io.scorings.columns import Layout
from somnoflow.io.scorings.scoring import Scoring
from somnoflow.io.scorings.text_scoring import read_text_scoring, scoring_of_rows
from somnoflow.io.text import cells
from somnoflow.io.text.decoding import read_lines
from somnoflow.io.text.head import Head
from somnoflow.recording import Start
from somnoflow.support.wording import words_of

# The headings are in the program's language.
_START = "start time|heure de debut|startzeit|anfangszeit|ora (di )?inizio|hora de inicio"
_END = "end time|heure de fin|endzeit|ora (di )?fine|hora de fin\\w*"
_EVENT = "event|evenement|ereignis|evento"
_DURATION = "duration|duree|dauer|durata|duracion"


def _layout(headings: list[str]) -> Layout | None:
    names = [words_of(heading) for heading in headings]

    def find(pattern: str) -> int | None:
        return next(
            (index for index, name in enumerate(names) if re.fullmatch(pattern, name)), None
        )

    start = find(_START)
    end = find(_END)
    event = find(_EVENT)
    if start is None or end is None or event is None:
        return None
    return Layout(
        label=event,
        only_stages=False,
        onset=start,
        duration=find(_DURATION),
        end=end,
        headings=tuple(headings),
    )


def _table(lines: list[str]) -> tuple[Layout, list[cells.Row]] | None:
    rows = cells.to_rows(lines)
    for position, (_, headings) in enumerate(rows[:10]):
        if layout := _layout(headings):
            # A row of units, such as [] and [s], follows the headings.
            below = rows[position + 1 :]
            body = [(number, row) for number, row in below if not "".join(row).startswith("[")]
            return layout, body
    return None


def _recognises(head: Head) -> bool:
    if not head.has_headings(f"{_START}|heure de d.but"):
        return False
    table = _table(head.lines[:30])
    if table is None:
        return False
    _, rows = table
    return all(any(map(parse_stamp, row)) for _, row in rows[:3])


def _read(path: Path, options: ReadOptions, near: Start) -> Scoring:
    if "stage" in options.columns:
        return read_text_scoring(path, options, near)
    table = _table(read_lines(path))
    if table is None:
        raise RecordingError(f"{path.name}: its rows do not fit its headings. Export it again.")
    layout, rows = table
    return scoring_of_rows(rows, layout, path, options, near)


FORMATS = (Format("Noxturnal events", _recognises, read_scoring=_read, named_by_program=True),)
