"""Stages and events as a scoring file has them, before they are aligned with a recording."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from somnoflow.errors import RecordingError
from somnoflow.hypnogram import EPOCH_S, Stage, StageSpan
from somnoflow.io.scorings.event_labels import parse_event
from somnoflow.io.scorings.stage_labels import (
    claims_to_be_stage,
    is_unknown_stage,
    parse_depth,
    parse_stage,
)
from somnoflow.notes import Note
from somnoflow.recording import Column, Event, Start
from somnoflow.support.arrays import FloatArray
from somnoflow.support.wording import counted

_FEWEST_BARE_STAGES = 3
_MARKER_S = 1.0
_SHORTEST_EPOCH_S = 10.0


class NotAScoringError(RecordingError):
    """A file holds no stages or events at all, as against holding them unreadably."""


@dataclass(frozen=True)
class Mark:
    """An annotation as the file words it. A duration of 0 means that it has none."""

    onset_s: float
    duration_s: float
    text: str


@dataclass
class Scoring:
    """The stages and events of one file, before they are lined up with a recording.

    Onsets are in seconds from `start`. A reader that leaves `start` out gives them from the start
    of the recording.
    """

    stages: list[StageSpan] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    start: Start = field(default_factory=Start)
    """The moment that the onsets count from. With no clock, that is the recording's start."""
    needs_clock: bool = False
    """The file gives times on a clock, and not seconds from the recording's start."""
    epoch_assumed: bool = False
    """The file gives neither times nor an epoch length."""
    notes: list[Note] = field(default_factory=list)
    is_partial: bool = False
    """It covers one session of a night, so other files may add events of the same types."""
    last_stage_runs_on: bool = False
    """The last stage lasts until the recording ends."""
    format: str = ""
    columns: list[Column] = field(default_factory=list)
    probabilities: "SpanProbabilities | None" = None
    """With these, the stages are a stager's likeliest classes, and no reference."""

    @property
    def has_stages(self) -> bool:
        return any(span.stage != Stage.UNSCORED for span in self.stages)


@dataclass(frozen=True)
class SpanProbabilities:
    task: str
    values: FloatArray
    """By span of the scoring's stages, and by class."""


def from_marks(marks: Iterable[Mark], name: str) -> Scoring:
    """Make a scoring from annotations that mix stages with events and free text."""
    marks = sorted(marks, key=lambda mark: mark.onset_s)
    stage_marks = _stage_marks(marks)
    stages = [parse_stage(mark.text) or parse_depth(mark.text) for mark in stage_marks]
    scoring = Scoring(events=events_of(marks))
    scoring.stages = spans_of(stage_marks, stages, name, scoring.notes)
    return scoring


def _stage_marks(marks: list[Mark]) -> list[Mark]:
    """Pick out the marks that make up the hypnogram."""
    if any(claims_to_be_stage(mark.text) for mark in marks):
        # Beside a proper hypnogram, a bare "REM" or "Awake" is an event or a technician's remark.
        return [
            mark
            for mark in marks
            if claims_to_be_stage(mark.text) or parse_stage(mark.text) == Stage.MOVEMENT
        ]
    bare_stages = [mark for mark in marks if parse_stage(mark.text)]
    has_durations = any(mark.duration_s for mark in bare_stages)
    if len(bare_stages) < _FEWEST_BARE_STAGES and not has_durations:
        return []
    return [mark for mark in marks if _is_stage_among_bare_stages(mark)]


def _is_stage_among_bare_stages(mark: Mark) -> bool:
    if parse_stage(mark.text) or is_unknown_stage(mark.text):
        return True
    # A bare number without a duration is a trigger.
    return mark.duration_s >= _SHORTEST_EPOCH_S and parse_depth(mark.text) is not None


def events_of(marks: Iterable[Mark]) -> list[Event]:
    """The marks that name a known type of event."""
    events = []
    for mark in marks:
        event_type = None if parse_stage(mark.text) else parse_event(mark.text)
        if event_type:
            events.append(Event(mark.onset_s, mark.duration_s, event_type))
    return events


def spans_of(
    marks: Sequence[Mark], stages: Sequence[Stage | None], name: str, notes: list[Note]
) -> list[StageSpan]:
    """Spans from sorted marks and their stages, with None for a stage that is not known.

    Without durations, a list that repeats stages has a row per epoch, so a missing row is a hole.
    A list that never does has a row per change, and a stage lasts until the next.
    """
    if n_unknown := stages.count(None):
        entries = counted(
            n_unknown,
            "entry has an unknown stage code, and is",
            "entries have an unknown stage code, and are",
        )
        notes.append(Note(f"{name}: {entries} unscored."))
    steps_s = np.diff([mark.onset_s for mark in marks])
    longest_s = max((mark.duration_s for mark in marks), default=0)
    if longest_s <= _MARKER_S and len(steps_s) and np.median(steps_s) >= _SHORTEST_EPOCH_S:
        # Some writers give every annotation a token length.
        marks = [replace(mark, duration_s=0.0) for mark in marks]
    n_repeats = sum(first == second for first, second in pairwise(stages))
    has_row_per_epoch = n_repeats > len(steps_s) / 4 and (steps_s > 0).any()
    if has_row_per_epoch:
        epoch_s = float(np.median(steps_s[steps_s > 0]))
        implied_s = [epoch_s] * len(marks)
    else:
        implied_s = [*steps_s.tolist(), EPOCH_S]
    return [
        StageSpan(mark.onset_s, mark.duration_s or length_s, stage or Stage.UNSCORED)
        for mark, stage, length_s in zip(marks, stages, implied_s, strict=False)
    ]
