"""WFDB headers and signal files, read through the wfdb package."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from somnoflow.errors import RecordingError, SomnoflowError
from somnoflow.io import limits
from somnoflow.io.building.joining import join_channel
from somnoflow.io.building.roles import assign_roles, listing
from somnoflow.io.clocks.time_text import parse_clock
from somnoflow.io.options import ReadOptions
from somnoflow.io.text.decoding import read_lines
from somnoflow.notes import warning
from somnoflow.recording import SIMULATOR_MARK, Channel, Recording, Role, Start
from somnoflow.support.arrays import IntArray
from somnoflow.support.deferred import wfdb


@dataclass(frozen=True)
class _StorageFormat:
    bits: int | None
    """The lowest value of this many bits marks a missing sample.

    None for format 8, which stores differences and has no such mark.
    """
    bytes_per_sample: float | None
    """None for the compressed formats, which have no fixed size."""


_STORAGE_FORMATS = {
    "8": _StorageFormat(bits=None, bytes_per_sample=1),
    "80": _StorageFormat(bits=8, bytes_per_sample=1),
    "310": _StorageFormat(bits=10, bytes_per_sample=4 / 3),
    "311": _StorageFormat(bits=10, bytes_per_sample=4 / 3),
    "212": _StorageFormat(bits=12, bytes_per_sample=1.5),
    "16": _StorageFormat(bits=16, bytes_per_sample=2),
    "61": _StorageFormat(bits=16, bytes_per_sample=2),
    "160": _StorageFormat(bits=16, bytes_per_sample=2),
    "24": _StorageFormat(bits=24, bytes_per_sample=3),
    "32": _StorageFormat(bits=32, bytes_per_sample=4),
    "508": _StorageFormat(bits=8, bytes_per_sample=None),
    "516": _StorageFormat(bits=16, bytes_per_sample=None),
    "524": _StorageFormat(bits=24, bytes_per_sample=None),
}
# The places of words in a header's lines. The first line is the record's, and the rest signals'.
_RECORD_N_SIGNALS = 1
_RECORD_START_TIME = 4
_SIGNAL_GAIN_AND_UNIT = 2
_SIGNAL_LABEL = 8
_SAMPLES_PER_READ = 2**23
_HEADER_BYTES = 1024**2
_NULL_SEGMENT = "~"


def read_wfdb(path: Path, options: ReadOptions) -> Recording:
    """Read a record as one recording, whether it has one segment or many."""
    header, rows = _read_header(path)
    if is_multi_segment(rows):
        recording = _read_segments(header, path, options)
    else:
        recording = _read_segment(path, options)
    recording.frame_rate_hz = float(header.fs)
    return recording


def header_rows(lines: list[str]) -> list[list[str]]:
    """The record's line, then one per signal or segment, as words."""
    return [line.split() for line in lines if re.match(r"\s*[^#\s]", line)]


def is_multi_segment(rows: list[list[str]]) -> bool:
    return bool(rows) and "/" in rows[0][0]


def _read_header(path: Path) -> tuple["wfdb.Record", list[list[str]]]:
    """The header as wfdb reads it, and its rows, which keep the characters that wfdb drops."""
    rows = header_rows(read_lines(path, _HEADER_BYTES))
    record_line = rows[0] if rows else []
    if len(record_line) <= _RECORD_N_SIGNALS or not record_line[_RECORD_N_SIGNALS].isdecimal():
        raise RecordingError(f"{path.name}: is not a WFDB header. Fetch or export it again.")
    limits.check_channel_count(int(record_line[_RECORD_N_SIGNALS]), path)
    _check_wfdb_can_read(path, rows)
    fault = "is not a WFDB header"
    if len(record_line) > _RECORD_START_TIME:
        fault = "its start time or date is not HH:MM:SS DD/MM/YYYY, or it " + fault
    with as_recording_error(path, fault):
        header = wfdb.rdheader(str(path.with_suffix("")))
    lists_every_signal = is_multi_segment(rows) or len(rows) - 1 == header.n_sig
    if not header.fs > 0 or not lists_every_signal:
        raise RecordingError(
            f"{path.name}: its first line's sampling rate or number of signals is wrong. "
            "Correct it."
        )
    limits.check_duration((header.sig_len or 0) / header.fs, path)
    return header, rows


def _check_wfdb_can_read(path: Path, rows: list[list[str]]) -> None:
    """Refuse a header that the wfdb package would misread.

    It drops accents from file names, and whatever follows a decimal comma.
    """
    if not path.with_suffix(".hea").exists():
        raise RecordingError(f"{path.name}: its suffix must be .hea, in lower case. Rename it.")
    # The third word is the sampling rate in the record's line, and the gain in a signal's.
    if any("," in row[2] for row in rows if len(row) > 2):
        raise RecordingError(f"{path.name}: has a decimal comma. Write a point instead.")
    if not all(row[0].isascii() for row in rows[1:]):
        raise RecordingError(
            f"{path.name}: names a signal file with an accent, which WFDB does not allow. "
            "Rename that file, in the header too."
        )


def _empty_recording(header: "wfdb.Record") -> Recording:
    """A recording with the header's duration and start, and no channels yet."""
    clock_s = parse_clock(str(header.base_time)) if header.base_time else None
    return Recording(
        (header.sig_len or 0) / header.fs,
        Start(header.base_date, clock_s),
        simulated=any(SIMULATOR_MARK in line for line in header.comments or ()),
    )


def _read_segments(header: "wfdb.MultiRecord", path: Path, options: ReadOptions) -> Recording:
    """Join the segments' channels by label. A channel has a gap where a segment lacks it."""
    recording = _empty_recording(header)
    recording.duration_s = sum(header.seg_len) / header.fs
    limits.check_duration(recording.duration_s, path)
    # A named channel need not be in every segment, so here the names only add to the guesses.
    aliases = {label.casefold(): role for role, label in options.channels.items()}
    lenient = replace(options, channels={}, aliases=options.aliases | aliases)
    pieces_by_label: dict[str, list[tuple[float, Channel]]] = {}
    starts_s = np.cumsum([0, *header.seg_len]) / header.fs
    for name, length, start_s in zip(header.seg_name, header.seg_len, starts_s, strict=False):
        if name == _NULL_SEGMENT or not length:
            continue
        segment_path = path.with_name(f"{name}.hea")
        if not segment_path.is_file():
            raise RecordingError(
                f"{segment_path.name}: a segment of {path.name} is missing. Fetch it."
            )
        segment = _read_segment(segment_path, lenient)
        recording.notes += segment.notes
        recording.missing_files += segment.missing_files
        known_labels = {listed.label for listed in recording.listing}
        recording.listing += [
            listed for listed in segment.listing if listed.label not in known_labels
        ]
        for channel in segment.channels:
            if channel.role not in options.channels or channel.label.casefold() in aliases:
                pieces_by_label.setdefault(channel.label, []).append((start_s, channel))
    recording.channels = [
        join_channel(pieces, recording.duration_s, path) for pieces in pieces_by_label.values()
    ]
    return recording


def _read_segment(path: Path, options: ReadOptions) -> Recording:
    """Read the channels that have a role and whose signal file is present."""
    header, rows = _read_header(path)
    signal_lines = rows[1:]
    recording = _empty_recording(header)
    labels = [_label(line, index) for index, line in enumerate(signal_lines)]
    file_names = header.file_name or []
    present = {name for name in file_names if (path.parent / Path(name).name).is_file()}
    # Without any signal file only the annotations are used, so a named channel is not looked for.
    roles = assign_roles(labels, options if present else ReadOptions(), path)
    rates_hz = [float(header.fs * count) for count in header.samps_per_frame or ()]
    recording.listing = listing(labels, rates_hz, roles)
    recording.missing_files = sorted(set(file_names) - present)
    if present:
        needed = {file_names[index] for index in roles}
        for name in sorted(needed - present):
            recording.notes.append(warning(f"{name}: is missing, and its channels with it."))
    roles = {index: role for index, role in roles.items() if file_names[index] in present}
    if not roles:
        return recording

    n_frames = _settle_length(path, header, list(roles), recording)
    recording.duration_s = n_frames / header.fs
    limits.check_duration(recording.duration_s, path)
    for index in roles:
        limits.check_signal(recording.duration_s, rates_hz[index], labels[index], path)
    all_samples = _read_samples(path, header, list(roles), n_frames)
    for (index, role), samples in zip(roles.items(), all_samples, strict=True):
        unit = _unit(signal_lines[index])
        recording.channels.append(_channel(header, index, labels[index], role, samples, unit))
    return recording


def _label(signal_line: list[str], index: int) -> str:
    return " ".join(signal_line[_SIGNAL_LABEL:]) or f"signal {index}"


def _unit(signal_line: list[str]) -> str:
    """The unit as written, as in 200/µV. The wfdb package would drop the µ."""
    if len(signal_line) <= _SIGNAL_GAIN_AND_UNIT:
        return ""
    return signal_line[_SIGNAL_GAIN_AND_UNIT].partition("/")[2]


def _settle_length(
    path: Path, header: "wfdb.Record", wanted: list[int], recording: Recording
) -> int:
    """The header's count of frames, or as many as the signal files hold if that is fewer."""
    n_frames = header.sig_len
    one_signal_per_file = {header.file_name[index]: index for index in wanted}
    for name, index in one_signal_per_file.items():
        n_held = _frames_in_file(path, header, index)
        if n_held is None:
            continue
        if n_frames and n_held < n_frames:
            recording.declared_duration_s = header.sig_len / header.fs
            text = (
                f"the header declares {n_frames} frames and the file holds {n_held}; "
                f"{n_held} were read."
            )
            recording.notes.append(warning(text).about(name))
        n_frames = min(n_frames, n_held) if n_frames else n_held
    if not n_frames:
        raise RecordingError(f"{path.name}: its signal file holds no samples. Fetch it again.")
    return int(n_frames)


def _frames_in_file(path: Path, header: "wfdb.Record", index: int) -> int | None:
    """How many frames a signal's file holds, by its size; None if it is compressed."""
    storage = _STORAGE_FORMATS.get(header.fmt[index])
    if storage is None:
        raise RecordingError(
            f"{path.name}: storage format {header.fmt[index]} is unknown. Convert it."
        )
    if storage.bytes_per_sample is None:
        return None
    name = header.file_name[index]
    counts = zip(header.file_name, header.samps_per_frame, strict=True)
    samples_per_frame = sum(count for file_name, count in counts if file_name == name)
    data_bytes = (path.parent / name).stat().st_size - (header.byte_offset[index] or 0)
    n_frames = data_bytes / (storage.bytes_per_sample * samples_per_frame)
    return max(int(n_frames + 1e-9), 0)  # 4 / 3 of a byte leaves a rounding error.


def _read_samples(
    path: Path, header: "wfdb.Record", wanted: list[int], n_frames: int
) -> list[IntArray]:
    # wfdb can start part of the way in only with a declared length, and not in format 8.
    in_pieces = header.sig_len and "8" not in header.fmt
    per_read = max(_SAMPLES_PER_READ // sum(header.samps_per_frame), 1) if in_pieces else n_frames
    pieces: list[list[IntArray]] = [[] for _ in wanted]
    for first in range(0, n_frames, per_read):
        with as_recording_error(
            path.parent / header.file_name[wanted[0]], f"does not match {path.name}"
        ):
            record = wfdb.rdrecord(
                str(path.with_suffix("")),
                sampfrom=first,
                sampto=min(first + per_read, n_frames) if header.sig_len else None,
                channels=wanted,
                physical=False,
                smooth_frames=False,  # Otherwise fast channels are averaged down to the frame rate.
                return_res=32,
            )
        for piece, index, samples in zip(pieces, wanted, record.e_d_signal, strict=True):
            bits = _STORAGE_FORMATS[header.fmt[index]].bits
            piece.append(samples.astype(np.int16 if bits and bits <= 16 else np.int32))
    return [np.concatenate(piece) for piece in pieces]


def _channel(
    header: "wfdb.Record", index: int, label: str, role: Role, samples: IntArray, unit: str
) -> Channel:
    bits = _STORAGE_FORMATS[header.fmt[index]].bits
    gain = float(header.adc_gain[index])
    return Channel(
        label=label,
        role=role,
        rate_hz=float(header.fs * header.samps_per_frame[index]),
        samples=samples,
        scale=1 / gain,
        offset=-header.baseline[index] / gain,
        unit=unit or header.units[index],
        missing=-(2 ** (bits - 1)) if bits else None,
    )


@contextmanager
def as_recording_error(path: Path, fault: str) -> Iterator[None]:
    """Name the file when wfdb fails on its content, which it does with errors of many types.

    Its own message is left out, since it can quote the header's comments about the patient.
    """
    try:
        yield
    except (SomnoflowError, OSError, MemoryError):
        raise
    except Exception as error:
        raise RecordingError(f"{path.name}: {fault}. Correct it, or fetch it again.") from error
