"""An export of several people, or of weeks or years, as a recording for each person and night.

Nights are numbered by the days since the first, since a date would identify a patient.
"""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from somnoflow.errors import OutageError, RecordingError
from somnoflow.io.building import joining, sparseness
from somnoflow.io.clocks.zones import place_in_zone
from somnoflow.io.discovery.layout import Entry, numbered
from somnoflow.io.limits import MAX_DURATION_S
from somnoflow.io.options import ReadOptions
from somnoflow.io.reading import assembly
from somnoflow.io.reading.assembly import MAIN, PERHAPS_SCORING, SCORING, SESSION
from somnoflow.io.reading.readers import read_scoring
from somnoflow.io.scorings.alignment import attach
from somnoflow.io.sources.source import Source, on_disk
from somnoflow.notes import texts
from somnoflow.recording import DAY_S, HeartRate, Recording
from somnoflow.support.wording import counted

Window = tuple[float, float]
"""A start and a stop, in seconds."""

_HOUR_S = 3600.0
_HOURS_FROM_LOWEST_RATE_TO_NOON = 8
_last_read: dict[str, list[Recording]] = {}
"""The one file that was read last. Each of its nights would otherwise read gigabytes again."""


@dataclass(frozen=True)
class _File:
    """One file of an export, and when it lies within the whole."""

    path: str
    start_s: float
    stop_s: float


@dataclass(frozen=True)
class _Export:
    people: list[Recording]
    files: list[_File] = field(default_factory=list)
    """Empty if the export is a single file."""
    notes: list[str] = field(default_factory=list)
    """On the files that could not be read."""


def read_people_once(
    url: str, path: str, fingerprint: str, options: ReadOptions
) -> list[Recording]:
    """Read every person of a file, or take them from the cache if it was read last.

    The recordings are shared between calls, and must not be changed.
    """
    key = repr((url, path, fingerprint, replace(options, person=None, window_s=None)))
    people = _last_read.get(key)
    if people is None:
        _last_read.clear()
        with on_disk(url, {MAIN: path}, {MAIN: fingerprint}) as paths:
            people = assembly.read_people(paths, options)
        _last_read[key] = people
    return people


def split(source: Source, entry: Entry, options: ReadOptions, notes: list[str]) -> list[Entry]:
    """Give an entry for each person and night of an export, and say so in `notes`.

    An entry of one person, within the limit on duration, comes back as it is.
    """
    try:
        export = _read(source, entry, options)
    except OutageError:
        raise
    except Exception:  # One bad file never stops a cohort. Reading it will say what is wrong.
        return [entry]
    people = export.people
    if len(people) == 1 and not _is_too_long(people[0]):
        return [entry]
    main = entry.files[MAIN]
    scorings = list(entry.files_of(SCORING, PERHAPS_SCORING).values())
    signals_entry = replace(entry, files={MAIN: main})
    notes += export.notes
    if len(people) == 1:
        return _nights(source, signals_entry, people[0], export.files, scorings, options, notes)
    column = next(column.name for column in people[0].columns if column.use == "person")
    notes.append(
        f"{main}: its column {column!r} tells {len(people)} people apart. They are numbered in "
        "the order of their first rows."
    )
    notes += [f"{path}: was not used, as {main} holds several people." for path in scorings]
    entries = []
    for index, recording in enumerate(people):
        person_entry = _entry_of_person(signals_entry, index, len(people))
        if _is_too_long(recording):
            entries += _nights(
                source, person_entry, recording, files=[], scorings=[], options=options, notes=notes
            )
        else:
            entries.append(person_entry)
    return entries


def _entry_of_person(entry: Entry, index: int, n_people: int) -> Entry:
    n_digits = len(str(n_people))
    person = f"person{index + 1:0{n_digits}}"
    return replace(
        entry,
        name=f"{entry.name}_{person}",
        subject=f"{entry.subject}_{person}",
        options=entry.options | {"person": index},
        covariates={},
    )


def _read(source: Source, entry: Entry, options: ReadOptions) -> _Export:
    main = entry.files[MAIN]
    signal_files = entry.files_of(MAIN, SESSION)
    if len(signal_files) == 1:
        return _Export(read_people_once(source.url, main, source.fingerprints[main], options))
    fingerprints = {part: source.fingerprints[path] for part, path in signal_files.items()}
    with on_disk(source.url, signal_files, fingerprints) as paths:
        parts, notes = assembly.read_session_files(paths, options)
    offsets_s = joining.offsets_of(list(parts.values()), Path(main))
    files = [
        _File(signal_files[part], offset_s, offset_s + recording.duration_s)
        for (part, recording), offset_s in zip(parts.items(), offsets_s, strict=True)
    ]
    joined = joining.join(list(parts.values()), Path(main))
    place_in_zone(joined, options.timezone)
    return _Export([joined], files, [f"{entry.name}: {note}" for note in notes])


def _is_too_long(recording: Recording) -> bool:
    has_only_heart_rate = recording.beat_times_s is None and not recording.channels
    return has_only_heart_rate and recording.duration_s > MAX_DURATION_S


def _nights(
    source: Source,
    entry: Entry,
    recording: Recording,
    files: list[_File],
    scorings: list[str],
    options: ReadOptions,
    notes: list[str],
) -> list[Entry]:
    """Give an entry for each day, from noon to noon, that has enough heart rate to stage."""
    readings = recording.heart_rate
    assert readings is not None
    windows_s = _days(recording, readings)
    kept = {}
    for day, window_s in windows_s.items():
        first, stop = np.searchsorted(readings.times_s, window_s)
        if sparseness.covered_s(readings.times_s[first:stop]) >= sparseness.SHORTEST_NIGHT_S:
            kept[day] = window_s
    if not kept:
        reason = sparseness.describe_too_sparse(readings.times_s)
        return [replace(entry, problem=f"{entry.name}: in its {len(windows_s)} days, {reason}")]
    notes += texts(recording.notes)
    n_days = max(windows_s) + 1
    notes.append(_split_note(entry.name, n_days, n_left_out=len(windows_s) - len(kept)))
    scorings_by_day = _scorings_by_day(source, scorings, recording, kept, options, notes)
    return [
        _entry_of_night(entry, day, window_s, files, scorings_by_day.get(day, []))
        for day, window_s in kept.items()
    ]


def _split_note(name: str, n_days: int, n_left_out: int) -> str:
    note = f"{name}: spans {n_days} days, and was split into a recording a night."
    if n_left_out:
        left_out = counted(n_left_out, "day was left out, as its", "days were left out, as their")
        note += (
            f" {left_out} heart rate is too sparse "
            f"to stage or lasts under {sparseness.SHORTEST_NIGHT_S / _HOUR_S:g} h."
        )
    return note


def _entry_of_night(
    entry: Entry, day: int, window_s: Window, files: list[_File], scorings: list[str]
) -> Entry:
    """It lists only the files that overlap the night, and its window counts from their start."""
    start_s, stop_s = window_s
    overlapping = [file for file in files if file.start_s < stop_s and file.stop_s > start_s]
    zero_s = min((file.start_s for file in overlapping), default=0.0)
    paths = [file.path for file in overlapping] or [entry.files[MAIN]]
    return replace(
        entry,
        name=f"{entry.name}_night{day + 1:04}",
        files={MAIN: paths[0]} | numbered(SESSION, paths[1:]) | numbered(SCORING, scorings),
        options=entry.options | {"window_s": (start_s - zero_s, stop_s - zero_s)},
    )


def _days(recording: Recording, readings: HeartRate) -> dict[int, Window]:
    """The window from noon to noon of each day that has readings, by its number from 0."""
    since_last_noon_s = -_seconds_to_noon(recording, readings) % DAY_S
    first_s = -since_last_noon_s
    days = np.unique((readings.times_s - first_s) // DAY_S).astype(int).tolist()
    return {day: (first_s + day * DAY_S, first_s + (day + 1) * DAY_S) for day in days}


def _seconds_to_noon(recording: Recording, readings: HeartRate) -> float:
    """Seconds from the recording's start to a local noon.

    Where only UTC is known, noon is taken to be 8 h after the hours of the lowest heart rate.
    """
    start = recording.start
    if start.clock_s is not None and start.utc_offset_s != 0:
        return DAY_S / 2 - start.clock_s
    hours = (readings.times_s % DAY_S // _HOUR_S).astype(int)
    counts = np.bincount(hours, minlength=24)
    mean_bpm = np.bincount(hours, readings.bpm, minlength=24) / np.maximum(counts, 1)
    mean_bpm[counts == 0] = mean_bpm.max() + 1  # An hour without readings is not the lowest.
    five_hour_sums = sum(np.roll(mean_bpm, shift) for shift in range(-2, 3))
    middle_of_lowest_h = float(np.argmin(five_hour_sums)) + 0.5
    return (middle_of_lowest_h + _HOURS_FROM_LOWEST_RATE_TO_NOON) * _HOUR_S


def _scorings_by_day(
    source: Source,
    paths: list[str],
    recording: Recording,
    windows_s: dict[int, Window],
    options: ReadOptions,
    notes: list[str],
) -> dict[int, list[str]]:
    """Give each dated scoring to the day in which its median onset falls."""
    found: dict[int, list[str]] = {}
    for path in paths:
        scored = replace(recording, notes=[], stages=[], events=[])
        try:
            with source.local(path) as copy:
                scoring = read_scoring(copy, options)
            attach(scored, scoring, path, options)
        except RecordingError as error:
            notes.append(f"{path}: was not used as a scoring. Cause: {error}")
            continue
        onsets_s = [span.onset_s for span in scored.stages]
        onsets_s += [event.onset_s for event in scored.events]
        middle_s = float(np.median(onsets_s)) if onsets_s else -np.inf
        days = [day for day, window_s in windows_s.items() if window_s[0] <= middle_s < window_s[1]]
        is_dated = scoring.start.date is not None or scoring.start.unix_s is not None
        if days and is_dated:
            found.setdefault(days[0], []).append(path)
        else:
            notes.append(f"{path}: was not used, as it has no date that picks one of the nights.")
    return found
