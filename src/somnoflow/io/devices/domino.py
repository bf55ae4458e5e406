"""SOMNOmedics DOMINO's text export: a file for each signal and analysis, under a few fields."""

import re
from dataclasses import replace
from pathlib import Path

from somnoflow.errors import RecordingError
from somnoflow.io.building.roles import event_role_of, role_of
from somnoflow.io.clocks.time_text import parse_stamp
from somnoflow.io.clocks.timeline import Stamps, from_stamps
from somnoflow.io.devices.format import Format
from somnoflow.io.options import KINDS, ReadOptions
from somnoflow.io.scorings.columns import Layout
from somnoflow.io.scorings.scoring import Scoring
from somnoflow.io.scorings.stage_labels import parse_stage
from somnoflow.io.scorings.text_scoring import scoring_of_rows
from somnoflow.io.tables.columns import ColumnMap
from somnoflow.io.tables.number_table import MOMENT, NumberTable
from somnoflow.io.tables.reader import read_signals, to_recording
from somnoflow.io.text import cells
from somnoflow.io.text.decoding import read_lines
from somnoflow.io.text.head import Head
from somnoflow.recording import BREATHING_ROLES, Recording, Role, Start

_FIELD = re.compile(r"([A-Za-z ]{1,30}):(.*)")
_SPAN = re.compile(r"(.*\d:\d\d:\d\d[,.]?\d*)\s*-\s*(.*\d:\d\d:\d\d.*)")
_FIELD_LINES = 12


def _fields(lines: list[str]) -> dict[str, str]:
    """The 'Name: value' lines at the top of a file, by name in lower case."""
    matches = (_FIELD.fullmatch(line.strip()[:300]) for line in lines[:_FIELD_LINES])
    return {match[1].casefold(): match[2].strip(" ;") for match in matches if match}


def _is_domino(head: Head) -> bool:
    fields = _fields(head.lines)
    has_type_and_start = "signal type" in fields and "start time" in fields
    return "signal id" in fields or has_type_and_start or _is_markers(head)


def _is_markers(head: Head) -> bool:
    return _fields(head.lines).keys() == {"start time", "version"}


def _rows(lines: list[str]) -> list[cells.Row]:
    rows = [(number, cells.split(line, ";")) for number, line in enumerate(lines, start=1)]
    return [(number, row) for number, row in rows if len(row) > 1 and row[0][:1].isdecimal()]


def _is_profile(head: Head) -> bool:
    """Whether a file is the hypnogram. Body position and reliability have the same layout."""
    fields = _fields(head.lines)
    if not _is_domino(head) or fields.get("signal type", "discret").casefold() != "discret":
        return False
    labels = [row[1] for _, row in _rows(head.lines)] + fields.get("events list", "").split(",")
    is_named = fields.get("signal id", "").casefold().endswith("profil")
    return not _is_markers(head) and (is_named or any(map(parse_stage, labels)))


def _is_events(head: Head) -> bool:
    return _is_markers(head) or _fields(head.lines).get("signal type", "").casefold() == "impuls"


def _without_date_order(options: ReadOptions) -> ReadOptions:
    """The rows have the day first in every country, so `--date-order` is meant for another file."""
    return replace(options, date_order=None)


def _read_profile(path: Path, options: ReadOptions, near: Start) -> Scoring:
    lines = read_lines(path)
    rate = re.fullmatch(r"(\d{1,4}) ?s", _fields(lines).get("rate", ""))
    epoch = rate[1] if rate else ""
    rows = []
    for number, row in _rows(lines):
        onset = row[0]
        label = "artefact" if row[1] == "A" else row[1]
        rows.append((number, [onset, epoch, label]))
    layout = Layout(label=2, only_stages=True, onset=0, duration=1)
    return replace(
        scoring_of_rows(rows, layout, path, _without_date_order(options), near), columns=[]
    )


def _read_events(path: Path, options: ReadOptions, near: Start) -> Scoring:
    """A row has the start and the end, a number that need not be a duration, and the label."""
    rows = []
    for number, row in _rows(read_lines(path)):
        span = _SPAN.fullmatch(row[0][:100])
        label = row[2] if span and len(row) > 2 else row[1]
        if parse_stage(label):  # A "REM" here is one eye movement.
            continue
        start = span[1] if span else row[0]
        end = span[2] if span else start  # A marker has only one time.
        rows.append((number, [start, end, label]))
    layout = Layout(label=2, only_stages=False, onset=0, end=1)
    scoring = scoring_of_rows(rows, layout, path, _without_date_order(options), near)
    return replace(scoring, stages=[], columns=[])


def _role(head: Head) -> Role | None:
    """A signal's role, by its type, such as 'Thorac_Type'; else by its file's name.

    The name's part after ' - ' is the patient's, and is left out.
    """
    labels = (_signal_type(head), head.name.rpartition(".")[0].split(" - ")[0])
    roles = (event_role_of(label) or role_of(label) for label in labels)
    return next(filter(None, roles), None)


def _signal_type(head: Head) -> str:
    return _fields(head.lines).get("signal type", "").removesuffix("_Type")


def _is_signal(head: Head) -> bool:
    if not _is_domino(head) or "sample rate" not in _fields(head.lines):
        return False
    return _role(head) in (Role.ECG, Role.HEART_RATE, Role.SPO2, *BREATHING_ROLES)


def _session(head: Head) -> str:
    return f"domino:{head.folder}:{_fields(head.lines).get('start time')}"


def _kind(role: Role | None, options: ReadOptions) -> str | None:
    """What to read a signal as. The user's word overrides its role, except for SpO2."""
    named = [key for key in options.columns if key not in ("time", "stage")]
    if named:
        return named[0]
    if role is None:
        return options.kind
    agrees = options.kind == "respiration" and role in BREATHING_ROLES
    if not options.kind or agrees or role == Role.SPO2:
        return role.value
    return options.kind


def _read_signal(path: Path, options: ReadOptions) -> list[Recording]:
    head = Head.of_file(path)
    role = _role(head)
    kind = _kind(role, options)
    if kind is None:
        raise RecordingError(
            f"{path.name}: is a DOMINO export of no signal that somnoflow knows. If it is one, "
            f"say which with --kind ({', '.join(KINDS)})."
        )
    table = NumberTable.open(path, one_column=True)
    has_times = len(table.types) > 1 and table.types[0] == MOMENT
    label = _signal_type(head) if role and _signal_type(head) != "Analog" else kind
    headings = ["time", label] if has_times else [label]
    table = replace(table, headings=cells.padded(headings, len(table.types)))
    mapping = ColumnMap(0, {1: kind}) if has_times else ColumnMap(None, {0: kind})
    recording = to_recording(read_signals(table, mapping, _without_date_order(options))[0], options)
    start = _fields(head.lines).get("start time", "")
    if not has_times and parse_stamp(start):
        recording.start = from_stamps(Stamps.parse([start]), options, path.name).start
    return [recording]


FORMATS = (
    Format("DOMINO sleep profile", _is_profile, read_scoring=_read_profile, named_by_program=True),
    Format("DOMINO events", _is_events, read_scoring=_read_events, named_by_program=True),
    Format(
        "DOMINO signal", _is_signal, _read_signal, holds=KINDS, session=_session, repeats_edf=True
    ),
    Format("DOMINO", _is_domino, _read_signal),
)
