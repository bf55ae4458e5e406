"""WFDB records: a header, and whichever of its signal and annotation files are there."""

import posixpath

from somnoflow.datasets.layout import Paths
from somnoflow.datasets.source import Source, stem_of
from somnoflow.errors import RecordingError
from somnoflow.formats.alignment import attach_stages
from somnoflow.formats.roles import ChannelNames
from somnoflow.formats.text import decode
from somnoflow.formats.wfdb_annotations import read_beats, read_stages
from somnoflow.formats.wfdb_record import files_named_in, read_wfdb
from somnoflow.hypnogram import EPOCH_S
from somnoflow.recording import Recording

# Reference annotations first, then those of PhysioNet's detectors.
_BEAT_SUFFIXES = (".atr", ".ecg", ".qrsc", ".qrs", ".gqrs", ".wqrs", ".sqrs")


def find_records(source: Source) -> dict[str, dict[str, str]]:
    """Each record's files, by the record's name."""
    records = {}
    for header, content in source.heads(source.with_suffix(".hea")).items():
        stem, folder = stem_of(header), posixpath.dirname(header)
        named = [posixpath.join(folder, name) for name in files_named_in(decode(content))]
        beats = [stem + suffix for suffix in _BEAT_SUFFIXES if stem + suffix not in named]
        wanted = {
            "header": header,
            "beats": next((path for path in beats if path in source.fingerprints), ""),
            "stages": f"{stem}.st",
            **{f"signals {index}": path for index, path in enumerate(named)},
        }
        records[stem] = {part: path for part, path in wanted.items() if path in source.fingerprints}
    return records


def read_record(paths: Paths, named: ChannelNames) -> Recording:
    header = paths["header"]
    recording, frame_rate_hz = read_wfdb(header, named)
    if "beats" in paths:
        recording.beat_times_s = read_beats(paths["beats"], frame_rate_hz)
        last_s = float(recording.beat_times_s.max(initial=0))
        recording.duration_s = recording.duration_s or last_s
        if last_s > recording.duration_s + EPOCH_S:
            recording.notes.append(
                f"{paths['beats'].name}: beats go on for {last_s - recording.duration_s:.0f} s "
                "after the record's end."
            )
    elif not recording.channels and not recording.other_labels:
        raise RecordingError(
            f"{header.name}: has neither its signal file nor beat annotations "
            f"({', '.join(_BEAT_SUFFIXES)}) beside it. Fetch them into the same folder."
        )
    if "stages" in paths:
        stages = read_stages(paths["stages"], frame_rate_hz, recording.notes)
        attach_stages(recording, stages, paths["stages"].name)
    return recording
