"""The data records of an EDF or BDF file: samples, time stamps and EDF+ annotations."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from somnoflow.io.edf.header import EdfHeader, EdfSignal
from somnoflow.io.scorings.scoring import Mark
from somnoflow.io.text.decoding import decode_bytes
from somnoflow.support.arrays import FloatArray, IntArray

_PIECE_BYTES = 16 * 1024**2
_END_OF_TEXT = b"\x14"
# A time-stamped annotation list: onset, optional duration, then texts that each end in 0x14.
_ANNOTATION_LIST = re.compile(
    rb"([+-]\d{1,12}(?:\.\d*)?)(?:\x15(\d{1,12}(?:\.\d*)?)?)?\x14([^\0]*)(?:\0|\Z)"
)
_ONLY_TIME_STAMP = re.compile(rb"([+-]\d{1,12}(?:\.\d*)?)\x14\x14")


@dataclass
class Annotations:
    """A file's EDF+ annotations, with onsets from the start time in its header."""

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
    if not signals:
        return arrays
    for first_record, piece in _pieces(header):
        records = slice(first_record, first_record + len(piece))
        for signal, array in zip(signals, arrays, strict=True):
            array[records] = _integers(_bytes_of(signal, piece, header), header)
    return arrays


def read_annotations(header: EdfHeader) -> Annotations:
    annotations = Annotations(np.full(header.n_records, np.nan))
    signals = [signal for signal in header.signals if signal.is_annotations]
    if not signals:
        return annotations
    for first_record, piece in _pieces(header):
        for signal in signals:
            rows = _without_padding(_bytes_of(signal, piece, header))
            # Nearly every record has only its time stamp, which is quicker to read.
            only_stamps = map(_ONLY_TIME_STAMP.fullmatch, rows)
            onsets_s = [
                float(stamp[1]) if stamp else _add_lists(annotations, row)
                for row, stamp in zip(rows, only_stamps, strict=True)
            ]
            if signal is signals[0]:
                annotations.record_onsets_s[first_record : first_record + len(rows)] = onsets_s
    return annotations


def _without_padding(rows: IntArray) -> list[bytes]:
    """NumPy's byte strings drop the zeros at their ends."""
    if rows.shape[1] == 0:
        return []
    return np.ascontiguousarray(rows).view(f"S{rows.shape[1]}").ravel().tolist()


def _add_lists(annotations: Annotations, row: bytes) -> float:
    """Add a record's annotations, and give its time stamp or NaN."""
    annotation_lists = _ANNOTATION_LIST.findall(row)
    for onset, duration, texts in annotation_lists:
        _add_entries(annotations, float(onset), float(duration or 0), texts)
    if not annotation_lists:
        return np.nan
    # A record's time stamp is its first list, if that begins with an empty text.
    onset, _, texts = annotation_lists[0]
    return float(onset) if texts.startswith(_END_OF_TEXT) else np.nan


def _add_entries(annotations: Annotations, onset_s: float, duration_s: float, texts: bytes) -> None:
    for encoded in texts.split(_END_OF_TEXT):
        if not encoded:
            continue
        text = decode_bytes(encoded)
        if text.encode() != encoded:
            annotations.all_utf8 = False
        annotations.entries.append(Mark(onset_s, duration_s, text))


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
    # BDF has three bytes to a sample, the lowest first. Only the highest has the sign.
    low = rows[:, 0::3]
    middle = rows[:, 1::3].astype(np.int32)
    high = rows[:, 2::3].view(np.int8).astype(np.int32)
    return (high << 16) | (middle << 8) | low
