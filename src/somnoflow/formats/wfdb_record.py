"""WFDB headers and signal files, read through the wfdb package."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import wfdb

from somnoflow.errors import RecordingError, SomnoflowError
from somnoflow.formats.limits import check_channel_count, check_duration, check_sample_count
from somnoflow.formats.roles import ChannelNames, assign_roles
from somnoflow.recording import SIMULATOR_MARK, Channel, Recording, Role

# The lowest value of a storage format marks a missing sample. Format 8 has no such mark.
_BITS_BY_FORMAT = {
    **dict.fromkeys(("80", "508"), 8),
    **dict.fromkeys(("310", "311"), 10),
    "212": 12,
    **dict.fromkeys(("16", "61", "160", "516"), 16),
    **dict.fromkeys(("24", "524"), 24),
    "32": 32,
}


def files_named_in(header_text: str) -> list[str]:
    """The signal files that a header refers to."""
    rows = [line.split() for line in header_text.splitlines() if re.match(r"\s*[^#\s]", line)]
    return list(dict.fromkeys(row[0] for row in rows[1:] if row[0] != "~"))


def read_wfdb(header_path: Path, named: ChannelNames | None = None) -> tuple[Recording, float]:
    """The channels that have a role and whose file is present, and the record's frame rate."""
    record_name = str(header_path.with_suffix(""))
    with blaming(header_path, "is not a WFDB header"):
        header = wfdb.rdheader(record_name)
    if isinstance(header, wfdb.MultiRecord):
        raise RecordingError(
            f"{header_path.name}: is a multi-segment record. Convert it to a single segment."
        )
    if not header.fs > 0:
        raise RecordingError(f"{header_path.name}: the sampling rate is {header.fs}. Correct it.")
    check_channel_count(header.n_sig, header_path)
    duration_s = (header.sig_len or 0) / header.fs
    check_duration(duration_s, header_path)
    labels = [label or f"signal {index}" for index, label in enumerate(header.sig_name or ())]
    recording = Recording(
        duration_s, simulated=any(SIMULATOR_MARK in line for line in header.comments or ())
    )
    present = [(header_path.parent / name).is_file() for name in header.file_name or ()]
    if any(present):
        roles = assign_roles(labels, named or {}, header_path)
        recording.other_labels = [label for i, label in enumerate(labels) if i not in roles]
        for index in (index for index in roles if not present[index]):
            recording.notes.append(f"{header.file_name[index]}: missing, with {labels[index]!r}.")
        roles = {index: role for index, role in roles.items() if present[index]}
        if roles:
            recording.channels = _read_channels(header_path, header, roles, labels)
            first = recording.channels[0]
            recording.duration_s = len(first.samples) / first.rate_hz
    return recording, float(header.fs)


def _read_channels(
    header_path: Path, header: Any, roles: dict[int, Role], labels: list[str]
) -> list[Channel]:
    for index in roles:
        count = (header.sig_len or 0) * header.samps_per_frame[index]
        check_sample_count(count, labels[index], header_path)
    signal_path = header_path.parent / header.file_name[next(iter(roles))]
    with blaming(signal_path, f"is shorter than {header_path.name} says, or damaged"):
        record = wfdb.rdrecord(
            str(header_path.with_suffix("")),
            channels=list(roles),
            physical=False,
            smooth_frames=False,  # Otherwise fast channels are averaged down to the frame rate.
            return_res=32,
        )
    channels = []
    for position, (index, role) in enumerate(roles.items()):
        bits = _BITS_BY_FORMAT.get(record.fmt[position])
        samples = record.e_d_signal[position].astype(np.int16 if bits and bits <= 16 else np.int32)
        gain = float(record.adc_gain[position])
        channels.append(
            Channel(
                label=labels[index],
                role=role,
                rate_hz=float(record.fs * record.samps_per_frame[position]),
                samples=samples,
                scale=1 / gain,
                offset=-record.baseline[position] / gain,
                unit=record.units[position],
                missing=-(2 ** (bits - 1)) if bits else None,
            )
        )
    return channels


@contextmanager
def blaming(path: Path, fault: str) -> Iterator[None]:
    """Name the file when wfdb fails on its content, which it does with errors of many types.

    Its own message is left out, since it can quote the header's comments about the patient.
    """
    try:
        yield
    except (SomnoflowError, OSError, MemoryError):
        raise
    except Exception as error:
        raise RecordingError(f"{path.name}: {fault}. Fetch or export the file again.") from error
