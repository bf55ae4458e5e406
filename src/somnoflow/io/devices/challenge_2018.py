"""The `.arousal` files of the 2018 PhysioNet/CinC Challenge: WFDB annotations with text.

A stage, such as `N2`, lasts until the next. An event opens with `(resp_hypopnea` and closes with
`resp_hypopnea)`.
"""

from pathlib import Path

from somnoflow.hypnogram import EPOCH_S, Stage, StageSpan
from somnoflow.io.devices.format import Format
from somnoflow.io.options import ReadOptions
from somnoflow.io.scorings.scoring import Scoring
from somnoflow.io.scorings.stage_labels import parse_stage
from somnoflow.io.text.head import Head
from somnoflow.io.wfdb.annotations import read_texts
from somnoflow.notes import Note, warning
from somnoflow.recording import Event, EventType, Start
from somnoflow.support.wording import counted

# Hypoventilation and partial obstruction have no type here. Any other `arousal_` is an arousal.
_EVENT_TYPES = {
    "resp_obstructiveapnea": EventType.OBSTRUCTIVE_APNEA,
    "resp_centralapnea": EventType.CENTRAL_APNEA,
    "resp_mixedapnea": EventType.MIXED_APNEA,
    "resp_hypopnea": EventType.HYPOPNEA,
    "resp_cheynestokesbreath": EventType.PERIODIC_BREATHING,
    "arousal_rera": EventType.RERA,
}


def _recognises(head: Head) -> bool:
    return head.suffix == ".arousal"


def _read(path: Path, options: ReadOptions, near: Start) -> Scoring:
    scoring = Scoring(last_stage_runs_on=True)
    changes = []
    brackets = []
    for time_s, text in read_texts(path):
        if text.startswith("(") or text.endswith(")"):
            brackets.append((time_s, text))
        elif text:
            changes.append((time_s, parse_stage(text, in_stage_column=True)))
    for index, (onset_s, stage) in enumerate(changes):
        is_last = index == len(changes) - 1
        duration_s = EPOCH_S if is_last else changes[index + 1][0] - onset_s
        scoring.stages.append(StageSpan(onset_s, duration_s, stage or Stage.UNSCORED))
    if n_unknown := sum(stage is None for _, stage in changes):
        entries = counted(n_unknown, "annotation names", "annotations name")
        scoring.notes.append(Note(f"{path.name}: {entries} no stage, and that time is unscored."))
    scoring.events, n_unpaired = _events(brackets)
    if n_unpaired:
        events = counted(n_unpaired, "event lacks", "events lack")
        scoring.notes.append(warning(f"{path.name}: {events} a start or an end, and went unused."))
    return scoring


def _events(brackets: list[tuple[float, str]]) -> tuple[list[Event], int]:
    """The events, and how many brackets have no partner."""
    open_onsets_s: dict[str, list[float]] = {}
    events = []
    n_unpaired = 0
    for time_s, text in brackets:
        name = text.strip("()")
        onsets_s = open_onsets_s.setdefault(name, [])
        if text.startswith("("):
            # Events of one type may touch, but one that is still open from before was never closed.
            onsets_s.append(time_s)
            continue
        earlier_s = [onset_s for onset_s in onsets_s if onset_s < time_s]
        if not earlier_s:
            n_unpaired += 1
            continue
        n_unpaired += len(earlier_s) - 1
        open_onsets_s[name] = onsets_s[len(earlier_s) :]
        general_type = EventType.AROUSAL if name.startswith("arousal_") else None
        if event_type := _EVENT_TYPES.get(name, general_type):
            events.append(Event(earlier_s[-1], time_s - earlier_s[-1], event_type))
    n_unpaired += sum(map(len, open_onsets_s.values()))
    return sorted(events, key=lambda event: event.onset_s), n_unpaired


FORMATS = (
    Format("Challenge 2018 annotations", _recognises, read_scoring=_read, suffixes=(".arousal",)),
)
