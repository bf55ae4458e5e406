"""BIDS physiological recordings: a table without headings, described by a JSON file."""

import math
import posixpath
import re
from dataclasses import dataclass, replace
from pathlib import Path

from somnoflow.errors import RecordingError
from somnoflow.io.building.roles import event_role_of
from somnoflow.io.devices.format import Format
from somnoflow.io.options import KINDS, ReadOptions
from somnoflow.io.tables.columns import ColumnMap, kind_of, map_columns
from somnoflow.io.tables.number_table import NumberTable
from somnoflow.io.tables.reader import TableSignals, read_table, to_recording
from somnoflow.io.tables.rows import read_rows
from somnoflow.io.text.head import Head
from somnoflow.io.text.json_file import as_list, as_number, read_json
from somnoflow.notes import Note, warning
from somnoflow.recording import Column, Recording

_PHYSIO = re.compile(r"physio\.tsv(\.gz)?$")
_OPTICAL = re.compile(r"ppg|pleth|oxim|pulse ?ox|optical", re.IGNORECASE)


@dataclass(frozen=True)
class _Description:
    """What a recording's JSON files say of it. A number that they lack is NaN."""

    column_names: list[str]
    rate_hz: float
    start_s: float
    """From the start of the main recording, which the events count from, to this one's."""
    about_columns: dict[str, str]
    """All that they say of each column, as text."""


def _session(head: Head) -> str:
    """Signals at different rates are in files that differ by their `recording` label."""
    return "bids:" + re.sub(r"_recording-[^_/]*", "", head.path)


def _sidecars(path: str, json_paths: list[str]) -> list[str]:
    """The JSON files that a recording inherits from, the most general first.

    By BIDS's rule, they are those in its folder or above whose labels it all has.
    """
    folder, name = posixpath.split(path)
    labels = set(_PHYSIO.sub("physio", name).split("_"))
    found = []
    for json_path in json_paths:
        if not json_path.endswith("physio.json"):
            continue
        json_name = posixpath.basename(json_path)
        is_here_or_above = f"{folder}/".startswith(json_path.removesuffix(json_name))
        json_labels = set(json_name.removesuffix(".json").split("_"))
        if is_here_or_above and json_labels <= labels:
            found.append(json_path)
    return sorted(found, key=lambda json_path: (json_path.count("/"), len(json_path)))


def _read(path: Path, options: ReadOptions) -> list[Recording]:
    if not options.sidecars and (options.kind or options.names_signal_columns):
        return read_table(path, options)
    description = _description(path, options)
    names = description.column_names
    rate_hz = options.rate_hz or description.rate_hz
    table = NumberTable.open(path)
    if not rate_hz > 0 or len(names) < len(table.types):
        raise RecordingError(
            f"{path.name}: its JSON file lacks the SamplingFrequency, or names fewer Columns than "
            f"the table's {len(table.types)}. Correct it."
        )
    names = names[: len(table.types)]
    table = replace(table, headings=names)
    notes: list[Note] = []
    if options.names_signal_columns or options.channels:
        kinds = map_columns(table, options).kinds
    else:
        kinds = _kinds(names, description, options, notes)
    if not kinds:
        raise RecordingError(
            f"{path.name}: none of its Columns is an ECG, a heart rate or breathing. "
            "Name one with --column KIND=NAME."
        )
    rows = read_rows(table, list(kinds))
    signals = TableSignals(table, ColumnMap(None, kinds), rows.numbers, timeline=None, notes=[])
    # A heading becomes a channel's label if the options name it. These cannot be a title.
    labelled = replace(options, rate_hz=rate_hz, columns={"ecg": ",".join(names)})
    recording = to_recording(signals, labelled)
    recording.notes += [note.about(path.name) for note in notes]
    recording.columns = [Column(name, kinds.get(column)) for column, name in enumerate(names)]
    if not math.isnan(description.start_s):
        recording.scoring_zero_s -= description.start_s
    return [recording]


def _description(path: Path, options: ReadOptions) -> _Description:
    if not options.sidecars:
        raise RecordingError(
            f"{path.name}: is a BIDS recording without its _physio.json. Put that beside it, or "
            "give the dataset's top folder if the file is there."
        )
    fields = {}
    for sidecar in options.sidecars:
        content = read_json(sidecar)
        if isinstance(content, dict):
            fields.update(content)
    names = [str(name) for name in as_list(fields.get("Columns"))]
    return _Description(
        column_names=names,
        rate_hz=as_number(fields.get("SamplingFrequency")),
        start_s=as_number(fields.get("StartTime")),
        about_columns={name: str(fields.get(name, "")) for name in names},
    )


def _kinds(
    names: list[str], description: _Description, options: ReadOptions, notes: list[Note]
) -> dict[int, str]:
    kinds = {}
    for column, name in enumerate(names):
        event_role = event_role_of(name) if options.event_channels else None
        if name.casefold() == "cardiac":
            kind = _cardiac_kind(description.about_columns[name], notes)
        elif event_role:
            kind = event_role.value
        else:
            kind = kind_of(name)
        if kind:
            kinds[column] = kind
    return kinds


def _cardiac_kind(described_as: str, notes: list[Note]) -> str | None:
    """BIDS calls both an ECG and a pulse wave "cardiac"."""
    if _OPTICAL.search(described_as):
        notes.append(Note("its cardiac column is a pulse wave, in which somnoflow finds no beats."))
        return None
    if not re.search(r"(?i)e[ck]g|electrocardio", described_as):
        notes.append(warning("its cardiac column was taken to be an ECG, and not a pulse wave."))
    return "ecg"


FORMATS = (
    Format(
        "BIDS physio",
        lambda head: bool(_PHYSIO.search(head.name)),
        _read,
        holds=KINDS,
        session=_session,
        sidecars=_sidecars,
    ),
)
