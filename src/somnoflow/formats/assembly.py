"""One recording from its files, whatever mix of formats they are."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from somnoflow.arrays import FloatArray
from somnoflow.errors import RecordingError
from somnoflow.formats import wfdb_annotations
from somnoflow.formats.alignment import attach
from somnoflow.formats.edf import read_edf
from somnoflow.formats.limits import MAX_SMALL_FILE_BYTES
from somnoflow.formats.options import ReadOptions
from somnoflow.formats.scoring import NotAScoringError, Scoring
from somnoflow.formats.text_recording import read_text_recording
from somnoflow.formats.text_scoring import read_text_scoring
from somnoflow.formats.wfdb_segments import read_wfdb
from somnoflow.formats.xml_scoring import read_xml_scoring
from somnoflow.hypnogram import EPOCH_S, Stage
from somnoflow.recording import Channel, Listed, Recording, Role, Start

EDF_SUFFIXES = (".edf", ".bdf", ".rec")
TEXT_SUFFIXES = (".csv", ".tsv", ".txt")

# The parts that a file can play. There may be several of all but the first, numbered after a space.
MAIN = "main"
BEATS = "beats"
SCORING = "scoring"
PERHAPS_SCORING = "perhaps"
COMPANION = "companion"

_MILLIVOLTS = {"v": 1e3, "uv": 1e-3, "µv": 1e-3, "μv": 1e-3, "nv": 1e-6}
_ELECTRODE = re.compile(r"e[ck]g[ _-]?([12lr])", re.IGNORECASE)


def suffix_of(name: str) -> str:
    """In lower case, and under any .gz."""
    return Path(name.lower().removesuffix(".gz")).suffix


def read_recording(paths: Mapping[str, Path], options: ReadOptions) -> Recording:
    """`paths` are by part. Of the scorings, the first that has stages gives them."""
    if MAIN not in paths:
        raise RecordingError(
            f"{next(iter(paths.values())).name}: no recording has a matching name. Name the pair "
            "like night.edf and night-hypnogram.csv, or list it in a manifest."
        )
    main = paths[MAIN]
    recording, frame_rate_hz = _read_main(main, options)
    if options.start_clock_s is not None:
        recording.start = Start(clock_s=options.start_clock_s)
    beat_files = [path for part, path in paths.items() if part.startswith(BEATS)]
    if beat_files:
        _add_beats(recording, beat_files, frame_rate_hz)
    elif frame_rate_hz and not any(part.startswith(COMPANION) for part in paths):
        raise RecordingError(
            f"{main.name}: has neither its signal file nor beat annotations beside it. "
            "Fetch them into the same folder."
        )
    elif not recording.listing:  # An EDF+ file of annotations alone.
        return recording
    # A scoring in a file of its own is usually the later, corrected one.
    inside = Scoring(recording.stages, recording.events)
    recording.stages, recording.events = [], []
    for part, path in paths.items():
        if part.startswith(PERHAPS_SCORING) and path.stat().st_size > MAX_SMALL_FILE_BYTES:
            recording.notes.append(f"{path.name}: passed over, as it is too large for a scoring.")
        elif part.startswith((SCORING, PERHAPS_SCORING)):
            try:
                scoring = read_scoring(path, options, frame_rate_hz)
                if options.ends_with_scoring and scoring.stages:
                    recording.duration_s = (
                        scoring.stages[-1].onset_s + scoring.stages[-1].duration_s
                    )
                attach(recording, scoring, path.name)
            except NotAScoringError:
                if part.startswith(SCORING):
                    raise
                recording.notes.append(f"{path.name}: passed over, as it holds no scoring.")
    attach(recording, inside, main.name)
    recording.channels = [_in_millivolts(channel) for channel in recording.channels]
    if Role.ECG not in options.channels:
        _add_lead_between_electrodes(recording)
    return recording


def read_scoring(path: Path, options: ReadOptions, frame_rate_hz: float | None = None) -> Scoring:
    suffix = suffix_of(path.name)
    if suffix in EDF_SUFFIXES:
        file = read_edf(path)
        scoring = Scoring(file.stages, file.events, file.start, notes=file.notes)
    elif suffix == ".xml":
        scoring = read_xml_scoring(path)
    elif suffix == ".st":
        scoring = wfdb_annotations.read_stages(path, frame_rate_hz)
    elif suffix == ".apn":
        scoring = wfdb_annotations.read_apnea_minutes(path, frame_rate_hz)
    else:
        scoring = read_text_scoring(path, options)
    has_stages = any(span.stage != Stage.UNSCORED for span in scoring.stages)
    # A list of events may rightly be empty. A hypnogram may not.
    if not (has_stages or scoring.events or re.search(r"(?i)events?|evt|eve\.", path.name)):
        raise NotAScoringError(
            f"{path.name}: holds no stages or events that somnoflow knows. "
            "Export it again, or remove the file to go on without it."
        )
    return scoring


def _read_main(path: Path, options: ReadOptions) -> tuple[Recording, float | None]:
    suffix = suffix_of(path.name)
    if suffix == ".hea":
        return read_wfdb(path, options)
    if suffix in EDF_SUFFIXES:
        return read_edf(path, options), None
    return read_text_recording(path, options), None


def _read_beats(path: Path, frame_rate_hz: float | None) -> FloatArray:
    if suffix_of(path.name) not in TEXT_SUFFIXES:
        return wfdb_annotations.read_beats(path, frame_rate_hz)
    # NSRR's R-point files count samples at 256 Hz whatever the ECG's rate, so seconds are used.
    columns = {"beat-times": "seconds"} if "rpoint" in path.name else {}
    listed = read_text_recording(path, ReadOptions(kind="beat-times", columns=columns))
    assert listed.beat_times_s is not None
    return listed.beat_times_s


def _add_beats(recording: Recording, paths: list[Path], frame_rate_hz: float | None) -> None:
    """From the first file that holds beats. Some `.atr` files hold only changes of rhythm."""
    for path in paths:
        beats_s = _read_beats(path, frame_rate_hz)
        if len(beats_s):
            break
    else:
        recording.notes += [f"{path.name}: holds no beats." for path in paths]
        return
    recording.beat_times_s = beats_s
    last_s = float(beats_s.max(initial=0))
    recording.duration_s = recording.duration_s or last_s
    if last_s > recording.duration_s + EPOCH_S:
        beyond_s = last_s - recording.duration_s
        recording.notes.append(f"{path.name}: beats go on for {beyond_s:.0f} s after the signals.")


def _in_millivolts(channel: Channel) -> Channel:
    factor = _MILLIVOLTS.get(channel.unit.lower()) if channel.role == Role.ECG else None
    if factor is None:
        return channel
    scaled = replace(channel, scale=channel.scale * factor, offset=channel.offset * factor)
    return replace(scaled, unit="mV", file_unit=channel.unit)


def _add_lead_between_electrodes(recording: Recording) -> None:
    """ECG1 and ECG2 alone are often electrodes against a distant reference, and not leads."""
    pair = recording.with_role(Role.ECG)
    if len(pair) != 2 or not all(_ELECTRODE.fullmatch(one.label) for one in pair):
        return
    first, second = pair
    if (first.rate_hz, first.unit) == (second.rate_hz, second.unit):
        label = f"{first.label}-{second.label}"
        difference = first.physical().astype(np.float64) - second.physical()
        lead = Channel.from_values(label, Role.ECG, first.rate_hz, difference, first.unit)
        recording.channels.insert(0, lead)
        recording.listing.append(Listed(label, first.rate_hz, Role.ECG))
