"""One recording from its files, whatever mix of formats they are."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from somnoflow.errors import RecordingError, one_line
from somnoflow.io.building import joining
from somnoflow.io.building.sparseness import sparseness_note
from somnoflow.io.clocks.zones import place_in_zone
from somnoflow.io.limits import MAX_SMALL_FILE_BYTES, check_duration
from somnoflow.io.options import ReadOptions
from somnoflow.io.reading.beat_files import add_beats
from somnoflow.io.reading.readers import WrongKindError, read_scoring, read_signals
from somnoflow.io.scorings.alignment import attach
from somnoflow.io.scorings.scoring import NotAScoringError, Scoring
from somnoflow.io.tables.reader import only_person
from somnoflow.notes import Note, warning
from somnoflow.recording import Channel, Listed, Recording, Role, Start
from somnoflow.support.wording import counted

# The parts that a file can play. There may be several of all but the first, numbered after a space.
MAIN = "main"
SESSION = "session"
"""More signals of the same recording."""
SIDECAR = "sidecar"
"""A JSON file that describes a file of signals, as in BIDS."""
BEATS = "beats"
SCORING = "scoring"
PERHAPS_SCORING = "perhaps"
"""It only shares the recording's name. If it holds no scoring, that is no error."""
COMPANION = "companion"
"""A signal file or a segment that a WFDB header names."""

_MILLIVOLTS_PER_UNIT = {"v": 1e3, "uv": 1e-3, "µv": 1e-3, "μv": 1e-3, "nv": 1e-6}
_ELECTRODE = re.compile(r"e[ck]g[ _-]?([12lr])", re.IGNORECASE)


def assemble_recording(
    paths: Mapping[str, Path], options: ReadOptions, needs_scoring: bool = True
) -> Recording:
    """Read a recording's files, which `paths` gives by part.

    Of the scorings, the first that has stages gives them. Unless `needs_scoring`, one that cannot
    be read or placed is only noted.
    """
    if MAIN not in paths:
        raise RecordingError(
            f"{next(iter(paths.values())).name}: no recording has a matching name. Name the pair "
            "like night.edf and night-hypnogram.csv, or list it in a manifest."
        )
    recording = choose(read_people(paths, options), options, paths[MAIN])
    return complete(recording, paths, options, needs_scoring)


def read_people(paths: Mapping[str, Path], options: ReadOptions) -> list[Recording]:
    """Read the signals, of any duration, as a recording for each person."""
    if paths_of(paths, SESSION):
        parts, notes = read_session_files(paths, options)
        people = [joining.join(list(parts.values()), paths[MAIN])]
        people[0].notes += notes
    else:
        people = _read_file(MAIN, paths, options)
    # The zone comes after the joining, since a device's own clock may ignore daylight saving.
    for recording in people:
        place_in_zone(recording, options.timezone)
    return people


def read_session_files(
    paths: Mapping[str, Path], options: ReadOptions
) -> tuple[dict[str, Recording], list[Note]]:
    """Read each file of a session, by part, and note those that cannot be read.

    Devices often leave empty files, so this fails only if none can be read.
    """
    recordings = {}
    errors = []
    session_parts = [part for part in paths if part.startswith(SESSION)]
    for part in [MAIN, *session_parts]:
        try:
            recordings[part] = only_person(_read_file(part, paths, options), paths[part])
        except RecordingError as error:
            errors.append(error)
    if not recordings:
        raise errors[0]
    errors = [error for error in errors if not isinstance(error, WrongKindError)]
    if not errors:
        return recordings, []
    left_out = counted(
        len(errors), "of its files was left out:", "of its files were left out, such as"
    )
    return recordings, [warning(f"{left_out} {errors[0]}")]


def choose(people: list[Recording], options: ReadOptions, path: Path) -> Recording:
    """Take the person and the night that the options ask for, without changing `people`."""
    if options.person is not None and options.person >= len(people):
        raise RecordingError(
            f"{path.name}: has changed since it was listed. Run the command again."
        )
    recording = only_person(people, path) if options.person is None else people[options.person]
    if options.window_s is not None:
        return joining.cut(recording, options.window_s, path.name)
    return replace(recording, notes=list(recording.notes), listing=list(recording.listing))


def complete(
    recording: Recording, paths: Mapping[str, Path], options: ReadOptions, needs_scoring: bool
) -> Recording:
    """Add the beats and the scorings to the signals. The main file itself is not opened."""
    main = paths[MAIN]
    check_duration(recording.duration_s, main)
    if options.start_clock_s is not None:
        recording.start = Start(clock_s=options.start_clock_s)
    if beat_files := paths_of(paths, BEATS):
        add_beats(recording, beat_files)
    elif recording.frame_rate_hz and not paths_of(paths, COMPANION):
        raise RecordingError(
            f"{main.name}: has neither its signal file nor beat annotations beside it. "
            "Fetch them into the same folder."
        )
    elif not recording.listing:  # An EDF+ file of annotations alone.
        return recording
    _add_scorings(recording, paths, options, needs_scoring)
    if text := sparseness_note(recording):
        recording.notes.append(warning(text).about(main.name))
    if recording.start.utc_offset_s == 0 and not options.timezone:
        recording.notes.append(
            warning(
                f"{main.name}: its times of day are UTC. If it was recorded in another time zone, "
                "give that with --timezone."
            )
        )
    recording.channels = [_in_millivolts(channel) for channel in recording.channels]
    if Role.ECG not in options.channels:
        _add_lead_between_electrodes(recording)
    return recording


def paths_of(paths: Mapping[str, Path], part: str) -> list[Path]:
    """The files that play a part, whatever their numbers."""
    return [path for numbered_part, path in paths.items() if numbered_part.startswith(part)]


def sidecar_part(part: str) -> str:
    """The part that the sidecars of a file play, given that file's own part."""
    return f"{SIDECAR} of {part},"


def _read_file(part: str, paths: Mapping[str, Path], options: ReadOptions) -> list[Recording]:
    sidecars = tuple(paths_of(paths, sidecar_part(part)))
    return read_signals(paths[part], replace(options, sidecars=sidecars))


def _add_scorings(
    recording: Recording, paths: Mapping[str, Path], options: ReadOptions, needs_scoring: bool
) -> None:
    # A scoring in a file of its own is usually the later, corrected one, so it goes first.
    embedded = Scoring(recording.stages, recording.events)
    recording.stages = []
    recording.events = []
    for part, path in paths.items():
        if part.startswith((SCORING, PERHAPS_SCORING)):
            with _noting_failure(recording, path, needs_scoring):
                _add_scoring(recording, path, options, is_certain=part.startswith(SCORING))
    with _noting_failure(recording, paths[MAIN], needs_scoring):
        attach(recording, embedded, paths[MAIN].name, options)


def _add_scoring(recording: Recording, path: Path, options: ReadOptions, is_certain: bool) -> None:
    if not is_certain and path.stat().st_size > MAX_SMALL_FILE_BYTES:
        recording.notes.append(Note(f"{path.name}: passed over, as it is too large for a scoring."))
        return
    try:
        scoring = read_scoring(path, options, recording.start, recording.frame_rate_hz)
    except NotAScoringError:
        if is_certain:
            raise
        recording.notes.append(Note(f"{path.name}: passed over, as it holds no scoring."))
        return
    if options.ends_with_scoring and scoring.stages:
        recording.duration_s = scoring.stages[-1].onset_s + scoring.stages[-1].duration_s
    attach(recording, scoring, path.name, options)


@contextmanager
def _noting_failure(recording: Recording, path: Path, needs_scoring: bool) -> Iterator[None]:
    """Unless a scoring is needed, turn a failure to use this one into a warning."""
    try:
        yield
    except (RecordingError, OSError) as error:
        if needs_scoring:
            raise
        cause = one_line(error).removeprefix(f"{path.name}: ")
        recording.notes.append(warning(f"{path.name}: was not used as a scoring. Cause: {cause}"))


def _in_millivolts(channel: Channel) -> Channel:
    factor = _MILLIVOLTS_PER_UNIT.get(channel.unit.lower()) if channel.role == Role.ECG else None
    if factor is None:
        return channel
    scaled = replace(channel, scale=channel.scale * factor, offset=channel.offset * factor)
    return replace(scaled, unit="mV", file_unit=channel.unit)


def _add_lead_between_electrodes(recording: Recording) -> None:
    """Add the difference of ECG1 and ECG2, if those are the only ECG channels.

    They are often electrodes against a distant reference, and not leads.
    """
    pair = recording.with_role(Role.ECG)
    if len(pair) != 2 or not all(_ELECTRODE.fullmatch(channel.label) for channel in pair):
        return
    first, second = pair
    if first.rate_hz == second.rate_hz and first.unit == second.unit:
        label = f"{first.label}-{second.label}"
        difference = first.physical().astype(np.float64) - second.physical()
        lead = Channel.from_values(label, Role.ECG, first.rate_hz, difference, first.unit)
        recording.channels.insert(0, lead)
        recording.listing.append(Listed(label, first.rate_hz, Role.ECG))
