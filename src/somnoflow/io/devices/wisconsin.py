"""The scorings of the Wisconsin Sleep Cohort, which are the exports of two Grass programs.

Gamma wrote stages to `.stg.txt` and events to `.sco.txt`. Twin wrote both to `.allscore.txt`.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from somnoflow.errors import RecordingError
from somnoflow.hypnogram import EPOCH_S, Stage
from somnoflow.io.clocks.time_text import parse_clock
from somnoflow.io.devices.format import Format
from somnoflow.io.options import ReadOptions
from somnoflow.io.scorings.event_labels import parse_event
from somnoflow.io.scorings.scoring import Mark, Scoring, spans_of
from somnoflow.io.scorings.stage_labels import parse_stage
from somnoflow.io.text import cells
from somnoflow.io.text.decoding import read_lines
from somnoflow.io.text.head import Head
from somnoflow.notes import warning
from somnoflow.recording import DAY_S, Event, EventType, Start
from somnoflow.support.wording import counted, words_of

_STAGE_CODES: dict[float | None, Stage] = {
    0: Stage.WAKE,
    1: Stage.N1,
    2: Stage.N2,
    3: Stage.N3,
    4: Stage.S4,
    5: Stage.REM,
    6: Stage.MOVEMENT,
    7: Stage.UNSCORED,
}
# The cohort's names that `parse_event` does not know, as `words_of` gives them.
_OWN_EVENTS = {
    "obs apnea": EventType.OBSTRUCTIVE_APNEA,
    "sao2": EventType.DESATURATION,
    "lma": EventType.LIMB_MOVEMENT,
    "oa": EventType.OBSTRUCTIVE_APNEA,
    "ca": EventType.CENTRAL_APNEA,
    "ma": EventType.MIXED_APNEA,
}
# How the headings of Gamma's columns begin, as `cells.plain` gives them, in its own order.
_STAGE_HEADINGS = ("epoch", "user")
_EVENT_HEADINGS = ("epoch", "scan", "length", "marker code", "marker text")
# Gamma counts time in half samples, at one of these rates.
_SCANS_PER_S = (200, 256, 400, 512)
# Some rows have their scans, or only their length, written a hundred times too large.
_INFLATION = 100
_LONGEST_EVENT_S = 600.0
_MOST_BAD_ROWS = 0.1
_MOST_ROWS_ABOVE_HEADINGS = 20
_TWIN_ROW = re.compile(r"""\W*(\d{1,2}:\d\d:\d\d(?:[.,]\d+)?(?: ?[ap]m\b)?)[\s,;|"']+(.*)""")
_TWIN_DURATION = re.compile(r"dur: *(\d+(?:[.,]\d+)?)")
_DASH = re.compile("[\u2010-\u2015]")
_TWIN_STAGES = {"no stage": Stage.UNSCORED, "mvt": Stage.MOVEMENT}
# Rows that are a little out of order around the start are not a day later.
_LONGEST_LEAD_S = 3600.0


def _named(ending: str) -> Callable[[Head], bool]:
    pattern = re.compile(rf"wsc-visit\d+-\d+.*\.{ending}\.txt", re.IGNORECASE)
    return lambda head: bool(pattern.fullmatch(head.name))


def _read_stages(path: Path, options: ReadOptions, near: Start) -> Scoring:
    """A row has the epoch's number, the scorer's stage, and the program's, which is not used."""
    rows = _numbered_rows(path, _STAGE_HEADINGS)
    if len({epoch for epoch, _ in rows}) < len(rows):
        raise RecordingError(
            f"{path.name}: its first column repeats numbers, so it is not the epochs. "
            "Fetch it again."
        )
    first_epoch = 0 if any(epoch == 0 for epoch, _ in rows) else 1
    marks = [Mark((epoch - first_epoch) * EPOCH_S, EPOCH_S, "") for epoch, _ in rows]
    stages = [_STAGE_CODES.get(cells.parse_number(row[1])) for _, row in rows]
    scoring = Scoring()
    scoring.stages = spans_of(marks, stages, path.name, scoring.notes)
    return scoring


def _numbered_rows(path: Path, headings: Sequence[str]) -> list[tuple[float, Sequence[str]]]:
    """These columns of the rows that have an epoch's number, in its order."""
    table = [row for _, row in cells.read_rows(path)]
    columns = []
    for position in _positions(table, headings):
        column = [cells.padded(row, position + 1)[position] for row in table]
        columns.append(cells.without_grouping(column))
    rows: list[tuple[float, Sequence[str]]] = []
    for row in zip(*columns, strict=True):
        epoch = cells.parse_number(row[0])
        if epoch is not None:
            rows.append((epoch, row))
    return sorted(rows, key=lambda numbered: numbered[0])


def _positions(table: list[list[str]], headings: Sequence[str]) -> Sequence[int]:
    """Where the columns are. Many files have no headings, and then Gamma's order is assumed."""
    for row in table[:_MOST_ROWS_ABOVE_HEADINGS]:
        names = [cells.plain(cell) for cell in row]
        matches = [
            [position for position, name in enumerate(names) if name.startswith(heading)]
            for heading in headings
        ]
        if all(matches):
            return [positions[0] for positions in matches]
    return range(len(headings))


@dataclass(frozen=True)
class _GammaEvent:
    epoch: float
    """Counted from 1."""
    scan: float | None
    n_scans: float | None
    """0 if it has no length, and None if that is unreadable."""
    type: EventType

    @property
    def middle_s(self) -> float:
        """The middle of its epoch."""
        return (self.epoch - 0.5) * EPOCH_S


def _read_events(path: Path, options: ReadOptions, near: Start) -> Scoring:
    """The times of day in these files may lack AM and PM, so the scans are used."""
    listed = []
    for epoch, (_, scan, length, _, text) in _numbered_rows(path, _EVENT_HEADINGS):
        event_type = _event_type(text)
        if event_type:
            n_scans = cells.parse_number(length) if length else 0.0
            listed.append(_GammaEvent(epoch, cells.parse_number(scan), n_scans, event_type))
    scans_per_s = _best_rate(listed)
    placed = [_placed(event, scans_per_s) for event in listed]
    scoring = Scoring(events=[event for event in placed if event])
    n_bad = len(listed) - len(scoring.events)
    if n_bad > max(_MOST_BAD_ROWS * len(listed), 1):
        raise RecordingError(
            f"{path.name}: the scans of {n_bad} events do not fit their epochs. Fetch it again, "
            "or remove it to go on without events."
        )
    if n_bad:
        events = counted(n_bad, "event has", "events have")
        scoring.notes.append(warning(f"{path.name}: {events} an impossible time, and went unused."))
    return scoring


def _event_type(text: str) -> EventType | None:
    """The names were typed in, so an apnea of a kind that is misspelt is still an apnea."""
    words = words_of(text)
    known = _OWN_EVENTS.get(words) or parse_event(text)
    if known is None and words.endswith(" apnea"):
        return EventType.APNEA
    return known


def _best_rate(listed: list[_GammaEvent]) -> int:
    """The rate that puts the events nearest to the middles of the epochs that their rows name."""

    def misfit_s(scans_per_s: int) -> float:
        total_s = 0.0
        for event in listed:
            placed = _placed(event, scans_per_s)
            total_s += abs(placed.onset_s - event.middle_s) if placed else EPOCH_S
        return total_s

    return min(_SCANS_PER_S, key=misfit_s)


def _placed(event: _GammaEvent, scans_per_s: int) -> Event | None:
    if event.scan is None or event.n_scans is None:
        return None
    for inflation in (1, _INFLATION):
        onset_s = event.scan / inflation / scans_per_s
        if abs(onset_s - event.middle_s) <= EPOCH_S:
            length_inflation = _INFLATION if event.n_scans < 0 else inflation
            duration_s = abs(event.n_scans) / length_inflation / scans_per_s
            is_possible = duration_s <= _LONGEST_EVENT_S
            return Event(onset_s, duration_s, event.type) if is_possible else None
    return None


def _read_twin(path: Path, options: ReadOptions, near: Start) -> Scoring:
    """A row has a time of day and a text. A stage lasts until the next, or until the last row."""
    scoring = Scoring()
    marks = _twin_marks(path, near, scoring)
    changes = [mark for mark in marks if re.match(r"stage *-", mark.text)]
    end_s = max((mark.onset_s for mark in marks), default=0.0)
    stage_marks = []
    stages = []
    for index, change in enumerate(changes):
        is_last = index == len(changes) - 1
        stop_s = max(end_s, change.onset_s + EPOCH_S) if is_last else changes[index + 1].onset_s
        if stop_s > change.onset_s:
            name = change.text.partition("-")[2].strip()
            stage_marks.append(Mark(change.onset_s, stop_s - change.onset_s, name))
            stages.append(_TWIN_STAGES.get(name) or parse_stage(f"stage {name}"))
    scoring.stages = spans_of(stage_marks, stages, path.name, scoring.notes)
    scoring.events = list(filter(None, map(_twin_event, marks)))
    return scoring


def _twin_marks(path: Path, near: Start, scoring: Scoring) -> list[Mark]:
    """The rows in lower case, in seconds of signal. Sets the scoring's clock if it needs one."""
    rows = []
    for line in read_lines(path):
        match = _TWIN_ROW.match(line[:500].lower())
        clock_s = parse_clock(match[1]) if match else None
        if match and clock_s is not None:
            rows.append((clock_s, _twin_text(match[2])))
    if not rows:
        return []
    starts = [index for index, (_, text) in enumerate(rows) if text.startswith("start recording")]
    first = starts[0] if starts else 0
    start_s = rows[first][0]
    if not starts:
        scoring.start = Start(clock_s=start_s)
        scoring.needs_clock = True
    elif near.clock_s and abs(_after_s(near.clock_s, start_s)) >= EPOCH_S / 2:
        text = (
            "START RECORDING is not at the recording's start time, and was taken as its start. "
            "Check that the files belong together."
        )
        scoring.notes.append(warning(text).about(path.name))
    # The program was often opened hours before, and has rows from then.
    kept = [row for index, row in enumerate(rows) if index >= first or row[0] == start_s]
    marks = [Mark(_after_s(clock_s, start_s), 0.0, text) for clock_s, text in kept]
    marks.sort(key=lambda mark: mark.onset_s)
    return _without_pauses(marks, path, scoring)


def _twin_text(rest_of_row: str) -> str:
    """Its first cell, with plain hyphens and single spaces."""
    cell = rest_of_row.split("\t")[0].strip(" ,;|\"'*")
    return " ".join(_DASH.sub("-", cell).split())


def _after_s(clock_s: float, start_s: float) -> float:
    return round((clock_s - start_s + _LONGEST_LEAD_S) % DAY_S - _LONGEST_LEAD_S, 6)


def _without_pauses(marks: list[Mark], path: Path, scoring: Scoring) -> list[Mark]:
    """While Twin is paused the clock runs on, and the signals do not."""
    paused_at_s = None
    paused_s = 0.0
    moved = []
    for mark in marks:
        if mark.text == "paused" and paused_at_s is None:
            paused_at_s = mark.onset_s
        elif paused_at_s is not None and re.match("recording resumed|start recording", mark.text):
            paused_s += mark.onset_s - paused_at_s
            paused_at_s = None
        onset_s = mark.onset_s if paused_at_s is None else paused_at_s
        moved.append(Mark(onset_s - paused_s, 0.0, mark.text))
    if paused_s:
        text = (
            f"the recording was paused for {paused_s:.0f} s, which its signals were taken to skip. "
            "Check that the stages after the pause fit them."
        )
        scoring.notes.append(warning(text).about(path.name))
    return moved


def _twin_event(mark: Mark) -> Event | None:
    """A row is like 'respiratory event - dur: 44.9 sec. - hypopnea - desat 91.6 %'."""
    fields = mark.text.split(" - ")
    duration = _TWIN_DURATION.search(mark.text)
    if duration is None:  # Such rows are the technician's remarks, or the lights.
        event_type = parse_event(mark.text)
        is_lights = event_type in (EventType.LIGHTS_OFF, EventType.LIGHTS_ON)
        return Event(mark.onset_s, 0.0, event_type) if event_type and is_lights else None
    is_breathing = fields[0] == "respiratory event" and len(fields) > 2
    event_type = _event_type(fields[2] if is_breathing else fields[0])
    if event_type is None:
        return None
    return Event(mark.onset_s, cells.parse_number(duration[1]) or 0.0, event_type)


FORMATS = (
    Format("Wisconsin stages", _named("stg"), read_scoring=_read_stages),
    Format("Wisconsin events", _named("sco"), read_scoring=_read_events),
    Format("Wisconsin scoring", _named("allscore"), read_scoring=_read_twin),
)
