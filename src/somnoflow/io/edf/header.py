"""The header of an EDF or BDF file, checked and repaired field by field.

The general-purpose readers either refuse common faults or hide them: they join the gaps of EDF+D,
or return raw counts when a limit has a decimal comma. So the header is parsed here, and the tests
compare the result with both edfio and pyedflib. The patient field is never decoded.
"""

import datetime
import math
import re
from dataclasses import dataclass
from pathlib import Path

from somnoflow.errors import RecordingError
from somnoflow.io.limits import check_channel_count, check_duration
from somnoflow.io.text.decoding import decode_bytes
from somnoflow.notes import Note, warning
from somnoflow.recording import SIMULATOR_MARK, Start

# As the EDF specification lays it out: one block for the file, then one for each signal.
_BLOCK_BYTES = 256
_VERSION = slice(0, 8)
_BDF_MARK = slice(1, 8)
_RECORDING = slice(88, 168)
_START_DATE = slice(168, 176)
_START_TIME = slice(176, 184)
_HEADER_BYTES = slice(184, 192)
_VARIANT = slice(195, 197)
_N_RECORDS = slice(236, 244)
_RECORD_DURATION = slice(244, 252)
_N_SIGNALS = slice(252, 256)
# Each field, of this many bytes, is given for all the signals before the next field begins.
_SIGNAL_FIELDS = (
    ("label", 16),
    ("transducer", 80),
    ("unit", 8),
    ("physical minimum", 8),
    ("physical maximum", 8),
    ("digital minimum", 8),
    ("digital maximum", 8),
    ("prefiltering", 80),
    ("samples per record", 8),
    ("reserved", 32),
)
_ANNOTATION_LABELS = ("EDF Annotations", "BDF Annotations")
_PLACEHOLDER_DATE = datetime.date(1985, 1, 1)
_REMEDY = "Export or copy the file again."


@dataclass(frozen=True)
class Calibration:
    """Physical value = sample * scale + offset."""

    scale: float = 1.0
    offset: float = 0.0
    fault: str | None = None
    """What is wrong with the header's limits. The samples are then read as raw counts."""


@dataclass(frozen=True)
class EdfSignal:
    label: str
    unit: str
    samples_per_record: int
    first_byte: int
    """Where its samples begin within a data record."""
    calibration: Calibration

    @property
    def is_annotations(self) -> bool:
        return self.label in _ANNOTATION_LABELS


@dataclass(frozen=True)
class EdfHeader:
    path: Path
    signals: tuple[EdfSignal, ...]
    sample_bytes: int
    record_s: float
    n_records: int
    declared_records: float | None
    discontinuous: bool
    start: Start
    simulated: bool
    notes: tuple[Note, ...]

    @property
    def data_offset(self) -> int:
        return _BLOCK_BYTES * (len(self.signals) + 1)

    @property
    def record_bytes(self) -> int:
        return self.sample_bytes * sum(signal.samples_per_record for signal in self.signals)


def begins_as_edf(content: bytes) -> bool:
    if len(content) < _BLOCK_BYTES:
        return False
    return _is_bdf(content) or _text(content[_VERSION]) == "0"


def variant_name(content: bytes) -> str:
    """Such as EDF, EDF+D or BDF+C, from a file's first bytes."""
    name = "BDF" if _is_bdf(content) else "EDF"
    if content[_VARIANT] in (b"+C", b"+D"):
        name += content[_VARIANT].decode()
    return name


def _is_bdf(content: bytes) -> bool:
    return content[_BDF_MARK] == b"BIOSEMI"


def read_header(path: Path) -> EdfHeader:
    """Read and check the header. Each repair is listed in its `notes`."""
    fixed, signal_blocks = _read_blocks(path)
    sample_bytes = 3 if _is_bdf(fixed) else 2
    signals = _parse_signals(signal_blocks, sample_bytes, path)
    record_bytes = sample_bytes * sum(signal.samples_per_record for signal in signals)
    if record_bytes == 0:
        raise RecordingError(f"{path.name}: holds no signals and no annotations. {_REMEDY}")
    record_s = _number(_text(fixed[_RECORD_DURATION]))
    if record_s is None or record_s < 0:
        raise RecordingError(f"{path.name}: the record duration is not a duration. {_REMEDY}")

    notes: list[Note] = []
    data_bytes = path.stat().st_size - len(fixed) - len(signal_blocks)
    declared_records = _number(_text(fixed[_N_RECORDS]))
    if declared_records is not None and declared_records < 0:  # -1 stands for unknown.
        declared_records = None
    n_records = _settle_record_count(declared_records, data_bytes, record_bytes, notes)
    if n_records == 0:
        raise RecordingError(f"{path.name}: holds no whole data record. {_REMEDY}")
    check_duration(n_records * record_s, path)
    start = _parse_start(fixed, notes)
    return EdfHeader(
        path=path,
        signals=signals,
        sample_bytes=sample_bytes,
        record_s=record_s,
        n_records=n_records,
        declared_records=declared_records,
        discontinuous=fixed[_VARIANT] == b"+D",
        start=start,
        simulated=SIMULATOR_MARK in _text(fixed[_RECORDING]),
        notes=tuple(note.about(path.name) for note in notes),
    )


def _read_blocks(path: Path) -> tuple[bytes, bytes]:
    """The header's fixed first block, and the blocks of all its signals."""
    with path.open("rb") as file:
        fixed = file.read(_BLOCK_BYTES)
        if not begins_as_edf(fixed):
            raise RecordingError(f"{path.name}: does not begin with an EDF header. {_REMEDY}")
        n_signals = _count(_text(fixed[_N_SIGNALS]), "number of signals", path)
        check_channel_count(n_signals, path)
        signal_blocks = file.read(_BLOCK_BYTES * n_signals)
    if len(signal_blocks) < _BLOCK_BYTES * n_signals:
        raise RecordingError(f"{path.name}: ends inside its header. {_REMEDY}")
    declared_bytes = _number(_text(fixed[_HEADER_BYTES]))
    # A size that no header could have is a writer's slip, and says nothing about the signals.
    is_possible_size = declared_bytes and declared_bytes % _BLOCK_BYTES == 0
    if is_possible_size and declared_bytes != len(fixed) + len(signal_blocks):
        raise RecordingError(
            f"{path.name}: its header size and its number of signals disagree. {_REMEDY}"
        )
    return fixed, signal_blocks


def _text(field: bytes) -> str:
    return decode_bytes(field.replace(b"\0", b" ")).strip()


def _number(text: str) -> float | None:
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def _count(text: str, name: str, path: Path) -> int:
    value = _number(text)
    if value is None or value < 0 or not value.is_integer():
        raise RecordingError(f"{path.name}: the {name} is not a whole number. {_REMEDY}")
    return int(value)


def _parse_signals(blocks: bytes, sample_bytes: int, path: Path) -> tuple[EdfSignal, ...]:
    n_signals = len(blocks) // _BLOCK_BYTES
    fields_by_signal: list[dict[str, str]] = [{} for _ in range(n_signals)]
    position = 0
    for name, width in _SIGNAL_FIELDS:
        for fields in fields_by_signal:
            fields[name] = _text(blocks[position : position + width])
            position += width
    signals = []
    first_byte = 0
    for number, fields in enumerate(fields_by_signal, start=1):
        n_samples = _count(fields["samples per record"], f"sample count of signal {number}", path)
        calibration = _calibration(fields)
        signals.append(
            EdfSignal(fields["label"], fields["unit"], n_samples, first_byte, calibration)
        )
        first_byte += n_samples * sample_bytes
    return tuple(signals)


def _calibration(fields: dict[str, str]) -> Calibration:
    """Work out the scale and the offset. A minimum above the maximum is a legal negative gain."""
    limits = {}
    for kind in ("physical", "digital"):
        for name in (f"{kind} minimum", f"{kind} maximum"):
            limit = _number(fields[name])
            if limit is None:
                return Calibration(fault=f"its {name} is {fields[name]!r}")
            limits[name] = limit
        if limits[f"{kind} minimum"] == limits[f"{kind} maximum"]:
            return Calibration(fault=f"its {kind} minimum equals its maximum")
    physical_range = limits["physical maximum"] - limits["physical minimum"]
    digital_range = limits["digital maximum"] - limits["digital minimum"]
    scale = physical_range / digital_range
    offset = limits["physical minimum"] - limits["digital minimum"] * scale
    return Calibration(scale, offset)


def _settle_record_count(
    declared: float | None, data_bytes: int, record_bytes: int, notes: list[Note]
) -> int:
    """Count the whole records in the file. Recorders often fail to update the header."""
    present, leftover_bytes = divmod(data_bytes, record_bytes)
    if declared is None:
        notes.append(
            Note(f"the header has no record count; the {present} records present were read.")
        )
    elif declared != present:
        notes.append(
            warning(
                f"the header declares {declared:.0f} records and the file holds {present}; "
                f"{present} were read."
            )
        )
    if leftover_bytes:
        notes.append(Note(f"a partial record of {leftover_bytes} bytes at the end was ignored."))
    return present


def _parse_start(fixed: bytes, notes: list[Note]) -> Start:
    date = _parse_date(_text(fixed[_START_DATE]))
    if date is None:
        notes.append(warning("the start date is not a date, and is taken as unknown."))
    clock_s = _parse_clock_s(_text(fixed[_START_TIME]))
    if clock_s is None:
        notes.append(warning("the start time is not a time, and is taken as unknown."))
    is_anonymised = date == _PLACEHOLDER_DATE or _text(fixed[_RECORDING]).startswith("Startdate X")
    return Start(None if is_anonymised else date, clock_s)


def _parse_date(text: str) -> datetime.date | None:
    """Read dd.mm.yy, in which the two digits of the year stand for 1985 to 2084."""
    try:
        day, month, year = (int(part) for part in re.split(r"[.:/-]", text))
        century = 1900 if year >= 85 else 2000
        return datetime.date(century + year, month, day)
    except ValueError:
        return None


def _parse_clock_s(text: str) -> float | None:
    try:
        hour, minute, second = (int(part) for part in re.split(r"[.:/-]", text))
        time = datetime.time(hour, minute, second)
    except ValueError:
        return None
    return 3600.0 * time.hour + 60 * time.minute + time.second
