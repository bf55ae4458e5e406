"""The data records of an EDF or BDF file: samples, time stamps and EDF+ annotations."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from somnoflow.arrays import FloatArray, IntArray
from somnoflow.formats.edf_header import EdfHeader, EdfSignal
from somnoflow.formats.scoring import Mark
from somnoflow.formats.text import decode_bytes

_PIECE_BYTES = 16 * 1024**2
# A time-stamped annotation list: onset, optional duration, then texts that each end in 0x14.
_ANNOTATION_LIST = re.compile(
    rb"([+-]\d{1,12}(?:\.\d*)?)(?:\x15(\d{1,12}(?:\.\d*)?)?)?\x14([^\0]*)(?:\0|\Z)"
)


@dataclass
class Annotations:
    """Onsets count from the header's start time, which has whole seconds only."""

    record_onsets_s: FloatArray
    """NaN for a record without a time stamp."""
    entries: list[Mark] = field(default_factory=list)
    all_utf8: bool = True


def read_samples(header: EdfHeader, signals: Sequence[EdfSignal]) -> list[IntArray]:
    """Each signal's integer samples, with a row per data record."""
    dtype = np.int16 if header.sample_bytes == 2 else np.int32
    arrays: list[IntArray] = [
        np.empty((header.n_records, signal.samples_per_record), dtype) for signal in signals
    ]
    for first, piece in _pieces(header) if signals else ():
        for signal, array in zip(signals, arrays, strict=True):
            array[first : first + len(piece)] = _integers(_bytes_of(signal, piece, header), header)
    return arrays


def read_annotations(header: EdfHeader) -> Annotations:
    found = Annotations(np.full(header.n_records, np.nan))
    signals = [signal for signal in header.signals if signal.is_annotations]
    for first, piece in _pieces(header) if signals else ():
        for signal in signals:
            for record, row in enumerate(_bytes_of(signal, piece, header), start=first):
                lists = _ANNOTATION_LIST.findall(row.tobytes())
                if signal is signals[0] and lists and lists[0][2].startswith(b"\x14"):
                    found.record_onsets_s[record] = float(lists[0][0])
                for onset, duration, texts in lists:
                    for raw in filter(None, texts.split(b"\x14")):
                        text = decode_bytes(raw)
                        found.all_utf8 &= text.encode() == raw
                        found.entries.append(Mark(float(onset), float(duration or 0), text))
    return found


def _pieces(header: EdfHeader) -> Iterator[tuple[int, IntArray]]:
    """The records as rows of bytes, a few megabytes at a time, with each piece's first index."""
    record_bytes = header.record_bytes
    per_piece = max(_PIECE_BYTES // record_bytes, 1)
    with header.path.open("rb") as file:
        file.seek(header.data_offset)
        for first in range(0, header.n_records, per_piece):
            count = min(per_piece, header.n_records - first)
            content = file.read(count * record_bytes)
            yield first, np.frombuffer(content, np.uint8).reshape(count, record_bytes)


def _bytes_of(signal: EdfSignal, piece: IntArray, header: EdfHeader) -> IntArray:
    end = signal.first_byte + signal.samples_per_record * header.sample_bytes
    return piece[:, signal.first_byte : end]


def _integers(rows: IntArray, header: EdfHeader) -> IntArray:
    if header.sample_bytes == 2:
        return rows.view("<i2")
    high = rows[:, 2::3].view(np.int8).astype(np.int32)
    return (high << 16) | (rows[:, 1::3].astype(np.int32) << 8) | rows[:, 0::3]
