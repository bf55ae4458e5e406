"""A WFDB record as one recording, whether it has one segment or many."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from somnoflow.errors import RecordingError
from somnoflow.io.building.joining import join_channel
from somnoflow.io.limits import check_duration
from somnoflow.io.options import ReadOptions
from somnoflow.io.wfdb.record import empty_recording, is_multi_segment, read_header, read_segment
from somnoflow.recording import Channel, Recording
from somnoflow.support.deferred import wfdb

_NULL_SEGMENT = "~"


def read_wfdb(path: Path, options: ReadOptions | None = None) -> tuple[Recording, float]:
    """The recording, and the record's frame rate."""
    header, rows = read_header(path)
    options = options or ReadOptions()
    if is_multi_segment(rows):
        return _read_segments(header, path, options), float(header.fs)
    return read_segment(path, options), float(header.fs)


def _read_segments(header: "wfdb.MultiRecord", path: Path, options: ReadOptions) -> Recording:
    """Join the segments' channels by label. A channel has a gap where a segment lacks it."""
    recording = empty_recording(header)
    recording.duration_s = sum(header.seg_len) / header.fs
    check_duration(recording.duration_s, path)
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
        segment = read_segment(segment_path, lenient)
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
