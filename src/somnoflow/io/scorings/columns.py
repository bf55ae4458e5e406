"""Which columns of a text scoring hold the stages or events, and which say when they are."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from somnoflow.errors import RecordingError
from somnoflow.hypnogram import EPOCH_S, Stage
from somnoflow.io.clocks.time_text import (
    BIRTH,
    HALF_DAYS,
    may_be_dates,
    parse_clock,
    parse_stamp,
    unit_s,
)
from somnoflow.io.scorings.scoring import NotAScoringError
from somnoflow.io.scorings.stage_labels import parse_stage
from somnoflow.io.scorings.thousands import parse_onsets
from somnoflow.io.text import cells
from somnoflow.recording import Column
from somnoflow.support.wording import words_of

_STAGE = re.compile(
    r"^(sleep ?|schlaf)?(stages?|stadium|state)\b|^(hypnogram|score|scoring|stade|stadio|fase)$"
)
_MARK = re.compile(
    r"^(events?|annotations?|trial type|description|label|type|value|ereignis|evenement|evento)$"
)
_ONSET = re.compile(
    r"^((recording|epoch) ?)?(onset|start|begin|elapsed|relative) ?(time|sec)?\b|^sec(ond)?s?\b"
)
_TIME = re.compile(r"^(t|((date|clock|epoch|unix) ?)?time(stamp)?|clock|zeit)\b")
_DURATION = re.compile(r"^(duration|dur|length|dauer|duree|durata|duracion)\b")
_END = re.compile(r"^(epoch ?)?(end|stop) ?(time)?\b")
_EPOCH = re.compile(r"^((start|first) )?(epoche?|index|no|nr)\b")
_ELAPSED = re.compile(r"elapsed|relative")
_SAMPLE_ROWS = 50
_LARGEST_CODE = 99
_SHORTEST_EPOCH_S = 10
_FEWEST_RISING_ROWS = 4


@dataclass(frozen=True)
class Layout:
    """Which column of a scoring holds what, by index from 0."""

    label: int
    """The column of stages or events."""
    only_stages: bool
    """That column has no events, so even a bare number in it is a stage."""
    onset: int | None = None
    duration: int | None = None
    end: int | None = None
    epoch: int | None = None
    onset_unit_s: float = 1.0
    duration_unit_s: float = 1.0
    elapsed: bool = False
    """Onsets written as hh:mm:ss count from the recording's start, and are not times of day."""
    date: int | None = None
    """Beside onsets that are times of day."""
    half_day: int | None = None
    """AM or PM."""
    headings: tuple[str, ...] = ()

    def describe(self) -> list[Column]:
        """Each column that has a heading or a use."""
        used = {
            "stage" if self.only_stages else "stage or event": self.label,
            "onset": self.onset,
            "duration": self.duration,
            "end": self.end if self.duration is None else None,
            "epoch": self.epoch if self.onset is None else None,
            "date": self.date,
            "AM or PM": self.half_day,
        }
        uses = {index: use for use, index in used.items() if index is not None}
        names = dict(enumerate(self.headings))
        return [
            Column(names.get(index) or f"column {index + 1}", uses.get(index))
            for index in sorted(names | uses)
        ]


def find_layout(
    rows: list[cells.Row], chosen: str | None, path: Path
) -> tuple[Layout, list[cells.Row]]:
    """The layout, and the rows under any title and headings. `chosen` is the user's column."""
    n_columns = _filled_width(rows)
    position = _position_of_headings(rows, n_columns, chosen)
    if position is None:
        layout, body = _by_position(rows, n_columns, chosen, path)
    else:
        _, headings = rows[position]
        body = rows[position + 1 :]
        layout = _by_headings(_names_of(headings), body, chosen, path)
        layout = replace(layout, headings=tuple(headings))
    n_measurements = sum(map(_is_measurement, column(body, layout.label)))
    if n_measurements > len(body) / 2:
        raise _no_column(path, chosen)
    layout = _with_onset_column(layout, body)
    layout = _with_date_column(layout, body)
    return layout, body


def _position_of_headings(rows: list[cells.Row], n_columns: int, chosen: str | None) -> int | None:
    """Find the first full row without data that heads a column as stages or events."""
    for position, (_, row) in enumerate(rows[: cells.SAMPLE_LINES]):
        if cells.width(row) < n_columns or any(_is_data(cell) for cell in row):
            continue
        names = _names_of(row)
        if _has_label_heading(names) or (chosen and words_of(chosen) in names):
            return position
    return None


def _names_of(headings: list[str]) -> list[str]:
    names = [words_of(heading) for heading in headings]
    if "start" in names and not _has_label_heading(names):
        return ["label" if name == "class" else name for name in names]  # Luna's word.
    return names


def _has_label_heading(names: list[str]) -> bool:
    return any(_STAGE.match(name) or _MARK.match(name) for name in names)


def _is_measurement(cell: str) -> bool:
    """Whether a cell is a number that cannot be a stage's code: a fraction, or a large one."""
    number = cells.parse_number(cell)
    return number is not None and (number % 1 != 0 or abs(number) > _LARGEST_CODE)


def unused_clocks(layout: Layout, rows: list[cells.Row]) -> list[int]:
    """In a scoring without onsets, the unused columns that rise, and not merely by one."""
    if layout.onset is not None or layout.epoch is not None or len(rows) < _FEWEST_RISING_ROWS:
        return []
    found = []
    for index in range(len(rows[0][1])):
        if index not in (layout.label, layout.duration, layout.end):
            steps = np.diff(parse_onsets(column(rows, index)))
            if (steps > 0).all() and (steps != 1).any():
                found.append(index)
    return found


def _with_onset_column(layout: Layout, rows: list[cells.Row]) -> Layout:
    """Take a column with an unknown heading as the onsets, if it rises by epochs."""
    for index in unused_clocks(layout, rows):
        if np.median(np.diff(parse_onsets(column(rows, index)))) == EPOCH_S:
            return replace(layout, onset=index)
    return layout


def _with_date_column(layout: Layout, rows: list[cells.Row]) -> Layout:
    """Add the columns of dates and of AM or PM, where the onsets are times of day."""
    sample = rows[:_SAMPLE_ROWS]
    if layout.onset is None or layout.elapsed:
        return layout
    stamps = [stamp for stamp in map(parse_stamp, column(sample, layout.onset)) if stamp]
    if not stamps:
        return layout
    if {words_of(text) for text in column(sample, layout.onset + 1)} <= HALF_DAYS:
        layout = replace(layout, half_day=layout.onset + 1)
    if any(stamp.has_date for stamp in stamps):
        return layout
    for index in range(len(sample[0][1])):
        is_birth = index < len(layout.headings) and BIRTH.search(words_of(layout.headings[index]))
        is_free = index not in (layout.onset, layout.end) and not is_birth
        if is_free and may_be_dates(column(sample, index)):
            return replace(layout, date=index)
    return layout


def column(rows: list[cells.Row], index: int) -> list[str]:
    """The cells of one column, with an empty one for each row that is too short."""
    return [row[index] if index < len(row) else "" for _, row in rows]


def _by_headings(names: list[str], body: list[cells.Row], chosen: str | None, path: Path) -> Layout:
    label, only_stages = _label_column(names, body, chosen, path)
    sample = body[:_SAMPLE_ROWS]
    taken = {label}

    def take(candidates: list[int]) -> int | None:
        """Claim the first free candidate. One that holds only dates comes last."""
        free = [index for index in candidates if index not in taken]
        if not free:
            return None
        best = min(free, key=lambda index: may_be_dates(column(sample, index)))
        taken.add(best)
        return best

    duration = take(_where(names, _DURATION))
    end = take(_where(names, _END))
    headed = _where(names, _ONSET) + _where(names, _TIME)
    headed = [index for index in headed if not names[index].endswith("epoch")]
    # Times of day are known by their form, under a heading in any language.
    clocks = [index for index in range(len(names)) if _holds_clocks(column(sample, index))]
    onset = take(headed + clocks)
    epoch = take(_where(names, _EPOCH))
    if duration is not None and epoch is not None and _counts(column(sample, epoch), most_first=1):
        epoch = None  # It only numbers the rows, which may be of any length.

    onset_name = "" if onset is None else names[onset]
    duration_name = "" if duration is None else names[duration]
    onset_unit_s = 1.0
    if onset not in clocks:
        onset_unit_s = unit_s(onset_name) or 1.0
    return Layout(
        label=label,
        only_stages=only_stages,
        onset=onset,
        duration=duration,
        end=end,
        epoch=epoch,
        onset_unit_s=onset_unit_s,
        duration_unit_s=unit_s(duration_name) or onset_unit_s,
        elapsed=bool(_ELAPSED.search(onset_name)),
    )


def _label_column(
    names: list[str], body: list[cells.Row], chosen: str | None, path: Path
) -> tuple[int, bool]:
    """The column of stages or events, and whether it holds only stages."""
    if chosen:
        return cells.find_column(names, words_of(chosen) or chosen, path), True
    stage_columns = _where(names, _STAGE)
    mark_columns = _where(names, _MARK)
    if len(stage_columns) > 1:
        raise RecordingError(
            f"{path.name}: {' and '.join(names[index] for index in stage_columns)} could each be "
            "the stages. Choose with --column stage=HEADING."
        )
    # RemLogic has both. Its stage column repeats on every event's row, so the events are the truth.
    staged = [index for index in mark_columns if any(map(parse_stage, column(body, index)))]
    if stage_columns and not staged:
        return stage_columns[0], True
    label = (staged or mark_columns)[0]
    is_mostly_stages = sum(map(_is_data, column(body, label))) > 0.8 * len(body)
    return label, is_mostly_stages and not stage_columns


def _by_position(
    rows: list[cells.Row], n_columns: int, chosen: str | None, path: Path
) -> tuple[Layout, list[cells.Row]]:
    """Find the layout of a scoring without headings, and the rows under any title.

    Beside the stage it may have: an epoch number or a date; an onset; a duration or an end.
    """
    if chosen and rows:
        label = cells.find_column([""] * n_columns, chosen, path)
    else:
        label = _stage_position(rows, n_columns)
    if not chosen and not 1 <= n_columns <= 3:
        raise _no_column(path, chosen)
    is_whole = [cells.width(row) >= n_columns for _, row in rows]
    labels = column(rows, label)
    data_rows = [index for index, text in enumerate(labels) if is_whole[index] and _is_data(text)]
    if len(data_rows) < max(len(rows) / 2 - 2, 1):
        raise _no_column(path, chosen)
    first = data_rows[0]
    while first and is_whole[first - 1] and _is_unknown_stage(labels[first - 1]):
        first -= 1
    body = rows[first:]
    if label == 0 and (chosen or n_columns == 1):
        return Layout(label, only_stages=True), body
    if chosen or label == n_columns - 1:
        return _times_by_position(body, label, leading=0, second=1, has_length=label == 2), body
    leading, second = (index for index in range(3) if index != label)
    has_length = _may_be_lengths(column(body, second))
    layout = _times_by_position(body, label, leading, second, has_length)
    if layout.onset is not None and not _may_be_onsets(column(body, layout.onset)):
        raise _no_column(path, chosen)
    return layout, body


def _stage_position(rows: list[cells.Row], n_columns: int) -> int:
    """The last column, unless there are three and only another names stages, as in Luna."""
    if n_columns != 3:
        return n_columns - 1
    worded = [index for index in range(n_columns) if _names_stages(column(rows, index))]
    return worded[-1] if worded else n_columns - 1


def _names_stages(texts: list[str]) -> bool:
    """Whether most cells are stages, some of them wake or REM. S1 and S2 may be subjects."""
    stages = [stage for stage in map(parse_stage, texts) if stage]
    return len(stages) > len(texts) / 2 and not {Stage.WAKE, Stage.REM}.isdisjoint(stages)


def _times_by_position(
    body: list[cells.Row], label: int, leading: int, second: int, has_length: bool
) -> Layout:
    leading_texts = column(body[:_SAMPLE_ROWS], leading)
    second_texts = column(body[:_SAMPLE_ROWS], second)
    if (_counts(leading_texts) or may_be_dates(leading_texts)) and _holds_clocks(second_texts):
        return Layout(label, only_stages=True, onset=second)
    if _counts(leading_texts):
        return Layout(label, only_stages=True, epoch=leading)
    if not has_length:
        return Layout(label, only_stages=True, onset=leading)
    if _are_ends(leading_texts, second_texts):
        return Layout(label, only_stages=True, onset=leading, end=second)
    return Layout(label, only_stages=True, onset=leading, duration=second)


def _may_be_lengths(texts: list[str]) -> bool:
    """Whether a column may be durations or ends, and not a stage's code or probability."""
    are_long = parse_onsets(texts) >= _SHORTEST_EPOCH_S
    return _holds_clocks(texts) or bool(are_long.mean() > 0.9)


def _may_be_onsets(texts: list[str]) -> bool:
    return _holds_clocks(texts) or bool((np.diff(parse_onsets(texts)) > 0).all())


def _filled_width(rows: list[cells.Row]) -> int:
    """The usual number of cells, less any columns that are empty in all the later rows."""
    if not rows:
        return 0
    later = [row for _, row in rows[len(rows) // 2 :]]
    return min(cells.usual_width([row for _, row in rows]), max(map(cells.width, later)))


def _where(names: list[str], pattern: re.Pattern[str]) -> list[int]:
    return [index for index, name in enumerate(names) if pattern.match(name)]


def _is_data(cell: str) -> bool:
    return cells.parse_number(cell) is not None or bool(parse_stage(cell, in_stage_column=True))


def _is_unknown_stage(cell: str) -> bool:
    """Whether a cell may be a stage that is not known, and not the words of a title."""
    return len(cell) <= 2 or cell.lower() in cells.MISSING


def _holds_clocks(texts: list[str]) -> bool:
    return sum(parse_clock(text) is not None for text in texts) > len(texts) / 2


def _counts(texts: list[str], most_first: float = np.inf) -> bool:
    """Whether a column goes up by one, from a first value of at most `most_first`."""
    numbers = np.array([cells.parse_number(text) for text in texts], dtype=float)
    return bool((numbers[:1] <= most_first).all() and (np.diff(numbers) == 1).all())


def _are_ends(onsets: list[str], seconds: list[str]) -> bool:
    """Whether the next row more often begins at a row's second number than that long after it."""
    if _holds_clocks(onsets):
        onsets_s = np.array([parse_clock(text) for text in onsets], dtype=float)
        values = np.array([parse_clock(text) for text in seconds], dtype=float)
    else:
        onsets_s = parse_onsets(onsets)
        values = parse_onsets(seconds)
    as_ends = np.abs(values[:-1] - onsets_s[1:]) <= 1
    as_durations = np.abs(values[:-1] - np.diff(onsets_s)) <= 1
    return bool(as_ends.sum() > as_durations.sum())


def _no_column(path: Path, chosen: str | None) -> NotAScoringError:
    if chosen:
        return NotAScoringError(f"{path.name}: column {chosen!r} holds no stages. Name another.")
    return NotAScoringError(
        f"{path.name}: found no column of stages or events. Name one with --column stage=HEADING."
    )
