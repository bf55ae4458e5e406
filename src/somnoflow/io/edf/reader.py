"""EDF, EDF+ and BDF files as recordings.

The libraries cannot do this job on the files that laboratories have. pyedflib refuses every EDF+D
file, a file that was cut short, a record count of -1 and a header that is not ASCII. edfio closes
up the gaps of EDF+D in silence, and gives raw counts where a limit has a decimal comma. This reader
keeps gaps, repairs what it safely can and says so. The tests compare it with both libraries.
"""

import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from somnoflow.errors import RecordingError
from somnoflow.io.building.roles import assign_roles, listing
from somnoflow.io.edf.header import EdfHeader, EdfSignal, begins_as_edf, read_header
from somnoflow.io.edf.records import read_annotations, read_samples
from somnoflow.io.limits import MAX_TEXT_BYTES, check_duration, check_signal, check_size
from somnoflow.io.options import ReadOptions
from somnoflow.io.scorings.scoring import from_marks
from somnoflow.io.text.decoding import GZIP_MARK, unpacked
from somnoflow.notes import Note, warning
from somnoflow.recording import GAP, Channel, Recording, Role
from somnoflow.support.arrays import FloatArray, IntArray

# Writers round their time stamps, so records this close to contiguous are contiguous.
_STAMP_TOLERANCE_S = 0.002
_CHECKSUM = re.compile(r"crc ?\d*|checksum", re.IGNORECASE)
_PIECE_BYTES = 1024**2


def read_edf(path: Path, options: ReadOptions | None = None) -> Recording:
    """Read the channels that have a role, and the stages and events of any annotations."""
    with _unpacked_copy(path) as plain:
        return _read_plain(plain, options)


@contextmanager
def _unpacked_copy(path: Path) -> Iterator[Path]:
    """Give the file's path, or that of a temporary unpacked copy if it is gzipped.

    The number of records is told by the file's size, which only unpacking gives.
    """
    with path.open("rb") as file:
        is_compressed = file.read(len(GZIP_MARK)) == GZIP_MARK
    if not is_compressed:
        yield path
        return
    with tempfile.TemporaryDirectory(prefix="somnoflow-") as folder:
        copy = Path(folder, path.name)
        with unpacked(path, MAX_TEXT_BYTES) as packed, copy.open("wb") as plain:
            while piece := packed.read(_PIECE_BYTES):
                is_first = plain.tell() == 0
                plain.write(piece)
                check_size(plain.tell(), MAX_TEXT_BYTES, path)
                if is_first and not begins_as_edf(piece):
                    break
        yield copy


def _read_plain(path: Path, options: ReadOptions | None) -> Recording:
    header = read_header(path)
    annotations = read_annotations(header)
    notes = list(header.notes)
    if not annotations.all_utf8:
        text = "some annotations are not UTF-8, and were read as Latin-1."
        notes.append(Note(text).about(path.name))
    # The header's start has whole seconds. The first record's time stamp adds the fraction.
    first_stamp_s = float(np.nan_to_num(annotations.record_onsets_s[0]))
    check_duration(abs(first_stamp_s), path)
    start = header.start.later(first_stamp_s)

    signals = _sampled_signals(header)
    onsets_s = _onsets_if_gapped(header, annotations.record_onsets_s) if signals else None
    duration_s = header.n_records * header.record_s
    if onsets_s is not None:
        gaps_s = onsets_s[-1] + header.record_s - duration_s
        text = f"{gaps_s:.6g} s of gaps between its records were kept as gaps."
        notes.append(Note(text).about(path.name))
        duration_s += float(gaps_s)
        check_duration(duration_s, path)
    notes += _calibration_warnings(signals, path)

    labels = [signal.label for signal in signals]
    rates_hz = [signal.samples_per_record / header.record_s for signal in signals]
    roles = assign_roles(labels, options or ReadOptions(), path) if signals else {}
    for index in roles:
        check_signal(duration_s, rates_hz[index], labels[index], path)
    wanted = [signals[index] for index in roles]
    all_rows = read_samples(header, wanted)
    channels = [
        _channel(signal, role, rows, header.record_s, onsets_s)
        for signal, role, rows in zip(wanted, roles.values(), all_rows, strict=True)
    ]

    marks = [replace(mark, onset_s=mark.onset_s - first_stamp_s) for mark in annotations.entries]
    scoring = from_marks(marks, path.name)
    return Recording(
        duration_s=duration_s,
        start=start,
        channels=channels,
        stages=scoring.stages,
        events=scoring.events,
        listing=listing(labels, rates_hz, roles),
        declared_duration_s=_wrongly_declared_duration_s(header),
        simulated=header.simulated,
        notes=notes + scoring.notes,
    )


def _sampled_signals(header: EdfHeader) -> list[EdfSignal]:
    """The signals that have samples, as against annotations."""
    signals = [signal for signal in header.signals if not signal.is_annotations]
    signals = [signal for signal in signals if signal.samples_per_record]
    if header.record_s > 0:
        return signals
    # Records without a duration hold only annotations. But CPAP machines add a checksum.
    if not all(_CHECKSUM.fullmatch(signal.label) for signal in signals):
        raise RecordingError(
            f"{header.path.name}: has signals but a record duration of 0 s. Export the file again."
        )
    return []


def _calibration_warnings(signals: list[EdfSignal], path: Path) -> list[Note]:
    warnings = []
    for signal in signals:
        if signal.calibration.fault:
            text = f"channel {signal.label!r} is uncalibrated, as {signal.calibration.fault}."
            warnings.append(warning(text).about(path.name))
    return warnings


def _wrongly_declared_duration_s(header: EdfHeader) -> float | None:
    """The duration that the header claims, if that is not what the file holds."""
    if not header.declared_records or header.declared_records == header.n_records:
        return None
    return header.declared_records * header.record_s


def _onsets_if_gapped(header: EdfHeader, stamps_s: FloatArray) -> FloatArray | None:
    """When each record begins, or None if they follow one another without a gap."""
    if not header.discontinuous or np.isnan(stamps_s).all():
        return None
    gaps_s = np.diff(stamps_s) - header.record_s
    if not (gaps_s > -_STAMP_TOLERANCE_S).all():
        raise RecordingError(
            f"{header.path.name}: its records' time stamps overlap or are missing, so they "
            "cannot be placed. Export the file again as continuous EDF+."
        )
    gaps_s[gaps_s < _STAMP_TOLERANCE_S] = 0
    if not gaps_s.any():
        return None
    return np.arange(header.n_records) * header.record_s + np.cumsum(np.r_[0, gaps_s])


def _channel(
    signal: EdfSignal, role: Role, rows: IntArray, record_s: float, onsets_s: FloatArray | None
) -> Channel:
    """Join a signal's rows, one per data record, with any gaps between them."""
    calibration = signal.calibration
    channel = Channel(
        label=signal.label,
        role=role,
        rate_hz=signal.samples_per_record / record_s,
        samples=rows.ravel(),
        scale=calibration.scale,
        offset=calibration.offset,
        unit="" if calibration.fault else signal.unit,
    )
    if onsets_s is None:
        return channel
    first_samples = np.rint(onsets_s * channel.rate_hz).astype(np.int64)
    samples = np.full(first_samples[-1] + rows.shape[1], GAP, np.int32)
    for first, row in zip(first_samples, rows, strict=True):
        samples[first : first + len(row)] = row
    return replace(channel, samples=samples, missing=GAP)
