"""A ResMed CPAP card: a set of EDF files for each time that the mask was put on."""

import datetime
import re
from dataclasses import replace
from pathlib import Path

from somnoflow.io.devices.format import Format
from somnoflow.io.edf.reader import read_edf
from somnoflow.io.options import ReadOptions
from somnoflow.io.scorings.scoring import Scoring
from somnoflow.io.text.head import Head
from somnoflow.recording import Recording, Role, Start

_NAME = re.compile(r"(\d{8}_\d{6})_(BRP|SAD|SA2|EVE|PLD|CSL|AEV|TCV)\.edf(\.gz)?", re.IGNORECASE)
_DAY_FOLDER = re.compile(r"(^|/)(\d{4}|\d{8})$")
_SUMMARY = re.compile(r"STR(-\d{8})?\.edf(\.gz)?")


def _file_type(head: Head) -> str | None:
    match = _NAME.fullmatch(head.name)
    return match[2].upper() if match else None


def _night(head: Head) -> str | None:
    """The session of a file, by the night that it is in. The machine's day begins at noon."""
    try:
        began = datetime.datetime.strptime(head.name[:15], "%Y%m%d_%H%M%S")
        evening = (began - datetime.timedelta(hours=12)).date()
    except (ValueError, OverflowError):
        return None
    return f"resmed:{_DAY_FOLDER.sub('', head.folder)}:{evening}"


def _read_session(path: Path, options: ReadOptions) -> list[Recording]:
    """Read one EDF file, without any oximeter channels that are empty.

    With no oximeter plugged in, the machine still writes its channels, full of -1.
    """
    recording = read_edf(path, options)
    empty = [
        channel.label
        for channel in recording.with_role(Role.HEART_RATE, Role.SPO2)
        if not (channel.physical() > 0).any()
    ]
    recording.channels = [channel for channel in recording.channels if channel.label not in empty]
    recording.listing = [
        replace(listed, role=None) if listed.label in empty else listed
        for listed in recording.listing
    ]
    return [recording]


def _read_oximetry(path: Path, options: ReadOptions) -> list[Recording]:
    """A breathing channel that the user has named is in the session's other file."""
    named = {role: label for role, label in options.channels.items() if role in _OXIMETRY}
    return _read_session(path, replace(options, channels=named))


def _read_events(path: Path, options: ReadOptions, near: Start) -> Scoring:
    """Read the events, and move each to its start. The machine stamps them at their end."""
    file = read_edf(path)
    events = [replace(event, onset_s=event.onset_s - event.duration_s) for event in file.events]
    return Scoring(events=events, start=file.start, notes=file.notes, is_partial=True)


def _is_other_file(head: Head) -> bool:
    return _file_type(head) is not None or bool(_SUMMARY.fullmatch(head.name))


_OXIMETRY = (Role.HEART_RATE, Role.SPO2)
_FLOW = Format(
    "ResMed flow",
    lambda head: _file_type(head) == "BRP",
    _read_session,
    holds=("respiration",),
    session=_night,
    one_person_per_folder=True,
)
FORMATS = (
    _FLOW,
    replace(
        _FLOW,
        name="ResMed oximetry",
        recognises=lambda head: _file_type(head) in ("SAD", "SA2"),
        read_signals=_read_oximetry,
        holds=("heart-rate",),
    ),
    Format(
        "ResMed events",
        lambda head: _file_type(head) == "EVE",
        read_scoring=_read_events,
        session=_night,
    ),
    Format("ResMed", _is_other_file, _read_session),
)
