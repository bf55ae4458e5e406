"""A WFDB record as one recording, whether it has one segment or many."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from somnoflow.errors import RecordingError
from somnoflow.formats.joining import join_channel
from somnoflow.formats.limits import check_duration
from somnoflow.formats.options import ReadOptions
from somnoflow.formats.wfdb_record import (
    empty_recording,
    is_multi_segment,
    read_header,
    read_segment,
)
from somnoflow.recording import Channel, Recording

_NULL_SEGMENT = "~"


def read_wfdb(path: Path, options: ReadOptions | None = None) -> tuple[Recording, float]:
    """The recording, and the record's frame rate."""
    header, rows = read_header(path)
    options = options or ReadOptions()
    if is_multi_segment(rows):
        return _read_segments(header, path, options), float(header.fs)
    return read_segment(path, options), float(header.fs)


def _read_segments(header: Any, path: Path, options: ReadOptions) -> Recording:
    """A channel is the same in every segment that has its label, and a gap in the others."""
    recording = empty_recording(header)
    recording.duration_s = sum(header.seg_len) / header.fs
    check_duration(recording.duration_s, path)
    # A named channel need not be in every segment, so here the names only add to the guesses.
    aliases = {label.casefold(): role for role, label in options.channels.items()}
    lenient = replace(options, channels={}, aliases=options.aliases | aliases)
    parts: dict[str, list[tuple[float, Channel]]] = {}
    starts_s = np.cumsum([0, *header.seg_len]) / header.fs
    for name, length, start_s in zip(header.seg_name, header.seg_len, starts_s, strict=False):
        if name == _NULL_SEGMENT or not length:
            continue
        segment_path = path.with_name(f"{name}.hea")
        if not segment_path.is_file():
            raise RecordingError(
                f"{segment_path.name}: a segment of {path.name} is missing. Fetch it."
            )
        segment = read_segment(segment_path, lenient)
        recording.notes += segment.notes
        recording.missing_files += segment.missing_files
        known = {one.label for one in recording.listing}
        recording.listing += [one for one in segment.listing if one.label not in known]
        for channel in segment.channels:
            if channel.role not in options.channels or channel.label.casefold() in aliases:
                parts.setdefault(channel.label, []).append((start_s, channel))
    recording.channels = [
        join_channel(pieces, recording.duration_s, path) for pieces in parts.values()
    ]
    return recording
