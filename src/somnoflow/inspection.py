"""What a file holds, as somnoflow would read it."""

from collections import Counter
from dataclasses import asdict, replace
from typing import Any

from somnoflow.datasets.catalogue import Found
from somnoflow.datasets.folder import find_in_folder
from somnoflow.datasets.pairing import is_named_as_scoring
from somnoflow.datasets.source import Source
from somnoflow.errors import LocationError, RecordingError
from somnoflow.formats.assembly import (
    EDF_SUFFIXES,
    MAIN,
    TEXT_SUFFIXES,
    read_recording,
    read_scoring,
    suffix_of,
)
from somnoflow.formats.options import ReadOptions
from somnoflow.formats.scoring import NotAScoringError
from somnoflow.recording import BREATHING_ROLES, Recording
from somnoflow.signals.respiration import holds_rate


def inspect_file(url: str, options: ReadOptions) -> dict[str, Any]:
    """A recording is shown with the scorings beside it, and a scoring on its own."""
    source = Source.scan(url)
    if source.only is None:
        raise LocationError(f"{source.url}: is a folder. Give one of its files.")
    files, recording = _read(source, source.only, options)
    rates = {
        channel.label
        for channel in recording.with_role(*BREATHING_ROLES)
        if holds_rate(channel.physical(), channel.rate_hz, channel.unit)
    }
    warnings = recording.notes + [
        f"{label!r} holds a breathing rate, not a waveform." for label in rates
    ]
    listing = [replace(one, role=None) if one.label in rates else one for one in recording.listing]
    if listing and recording.beat_times_s is None and not any(one.role for one in listing):
        warnings.append("No channel has a role. Name one with --channel ecg=LABEL.")
    return {
        "files": files,
        "duration_s": recording.duration_s,
        "channels": [asdict(one) for one in listing],
        "annotated_beats": 0 if recording.beat_times_s is None else len(recording.beat_times_s),
        "stages": dict(Counter(recording.hypnogram().tolist())) if recording.stages else {},
        "events": dict(Counter(event.type.value for event in recording.events)),
        "simulated": recording.simulated,
        "warnings": warnings,
    }


def _read(source: Source, name: str, options: ReadOptions) -> tuple[list[str], Recording]:
    suffix = suffix_of(name)
    if suffix == ".xml" or (is_named_as_scoring(name) and suffix not in EDF_SUFFIXES):
        return [name], _scoring_alone(source, name, options)
    entries = [one for one in find_in_folder(source, options) if name in one.files.values()]
    own = [one for one in entries if one.files.get(MAIN) == name]
    if suffix in (*EDF_SUFFIXES, ".hea", *TEXT_SUFFIXES) and not own:
        if suffix in EDF_SUFFIXES:
            with source.local(name) as path:
                recording = read_recording({MAIN: path}, options)
            return [name], _as_long_as_its_scoring(recording)
        if suffix in TEXT_SUFFIXES:
            return [name], _text_alone(source, name, options)
    if not entries:
        raise RecordingError(
            f"{name}: is not EDF, BDF, WFDB, XML, CSV or text, nor part of a record."
        )
    entry = (own or entries)[0]
    if suffix in TEXT_SUFFIXES and len(entry.files) == 1:
        return [name], _text_alone(source, name, options)
    recording = Found(source, "folder", [entry]).read(entry, options)
    return list(entry.files.values()), _as_long_as_its_scoring(recording)


def _text_alone(source: Source, name: str, options: ReadOptions) -> Recording:
    """A text file with a plain name may be signals or a scoring."""
    try:
        with source.local(name) as path:
            return read_recording({MAIN: path}, options)
    except RecordingError as as_signals:
        if options.kind:
            raise
        try:
            return _scoring_alone(source, name, options)
        except NotAScoringError:
            raise as_signals from None
        except RecordingError as as_scoring:
            raise RecordingError(f"{as_signals} Or, as a scoring: {as_scoring}") from None


def _scoring_alone(source: Source, name: str, options: ReadOptions) -> Recording:
    with source.local(name) as path:
        scoring = read_scoring(path, options)
    return _as_long_as_its_scoring(
        Recording(0.0, stages=scoring.stages, events=scoring.events, notes=scoring.notes)
    )


def _as_long_as_its_scoring(recording: Recording) -> Recording:
    if not recording.listing:
        ends_s = [one.onset_s + one.duration_s for one in recording.stages]
        ends_s += [one.onset_s + one.duration_s for one in recording.events]
        recording.duration_s = max([recording.duration_s, *ends_s])
    return recording
