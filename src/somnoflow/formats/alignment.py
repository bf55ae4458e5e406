"""Joining a scoring to the recording that it describes."""

from dataclasses import replace

from somnoflow.errors import RecordingError
from somnoflow.formats.scoring import Scoring
from somnoflow.formats.times import DAY_S
from somnoflow.hypnogram import EPOCH_S, Stage, StageSpan
from somnoflow.recording import Recording, Start

_LARGE_MISMATCH = 0.1
_LONGEST_LEAD_S = 3600.0
_USUAL_EPOCHS_S = (1, 2, 4, 5, 10, 15, 20, 60)
_EPOCH_TOLERANCE = 0.05


def attach(recording: Recording, scoring: Scoring, name: str) -> None:
    """Give the recording the stages and the events that it does not have yet."""
    recording.notes += scoring.notes
    shift_s = _shift_s(scoring, recording, name)
    if any(span.stage != Stage.UNSCORED for span in scoring.stages):
        if recording.stages:
            recording.notes.append(f"{name}: its stages were not used, as another file has some.")
        else:
            if scoring.epoch_assumed:
                _check_epoch_length(len(scoring.stages), recording, name)
            recording.stages = [
                replace(one, onset_s=one.onset_s + shift_s) for one in scoring.stages
            ]
            _check_extent(recording.stages, recording, name)
            if shift_s and not scoring.needs_clock:
                recording.notes.append(
                    f"{name}: shifted by {shift_s:g} s to match the start times."
                )
    # Two files can list the same events, and a type that one of them has is complete there.
    known = {event.type for event in recording.events}
    events = [replace(one, onset_s=one.onset_s + shift_s) for one in scoring.events]
    recording.events += [event for event in events if event.type not in known]
    recording.events.sort(key=lambda event: event.onset_s)


def _shift_s(scoring: Scoring, recording: Recording, name: str) -> float:
    """How long after the signals a scoring begins, by their clocks."""
    ours, theirs = scoring.start, recording.start
    if ours.clock_s is None:
        return 0.0
    if _is_placeholder(ours):
        if scoring.needs_clock and theirs.clock_s:
            recording.notes.append(f"{name}: begins at 00:00:00, so was read as elapsed time.")
        return 0.0
    if theirs.clock_s is None:
        if scoring.needs_clock:
            raise _start_unknown(name)
        return 0.0
    difference_s = ours.clock_s - theirs.clock_s
    if ours.date and theirs.date:
        dated_s = difference_s + (ours.date - theirs.date).days * DAY_S
        if not scoring.needs_clock or -DAY_S / 2 < dated_s < recording.duration_s:
            return dated_s
        # De-identified recordings often have another date than the scorer's export.
        recording.notes.append(
            f"{name}: is of another date than the recording, and was placed by time of day. "
            "MISMATCH: check that the files belong together."
        )
    later_s = difference_s % DAY_S
    if later_s <= min(recording.duration_s, DAY_S - _LONGEST_LEAD_S):
        return later_s
    if scoring.needs_clock and _is_placeholder(theirs):
        raise _start_unknown(name)
    return later_s - DAY_S


def _is_placeholder(start: Start) -> bool:
    """Writers that know no start time leave midnight with no date."""
    return start.date is None and start.clock_s == 0


def _start_unknown(name: str) -> RecordingError:
    return RecordingError(
        f"{name}: gives times of day, and the recording's start time is unknown. "
        "Correct its header, or give a `start` column in a manifest."
    )


def _check_epoch_length(n_rows: int, recording: Recording, name: str) -> None:
    for epoch_s in _USUAL_EPOCHS_S:
        if abs(n_rows * epoch_s - recording.duration_s) < _EPOCH_TOLERANCE * recording.duration_s:
            raise RecordingError(
                f"{name}: its {n_rows} rows fit the recording as epochs of {epoch_s} s, not 30 s. "
                f"Say which with --scoring-epoch {epoch_s} or --scoring-epoch 30."
            )


def _check_extent(stages: list[StageSpan], recording: Recording, name: str) -> None:
    scored = [span for span in stages if span.stage != Stage.UNSCORED]
    first_s = min(span.onset_s for span in scored)
    last_s = max(span.onset_s + span.duration_s for span in scored)
    if first_s >= recording.duration_s or last_s <= 0:
        raise RecordingError(
            f"{name}: its stages begin {first_s / 3600:.1f} h from the start of a recording "
            f"of {recording.duration_s / 3600:.1f} h, so they do not overlap. "
            "Check that the files belong together, and the start date and time of both."
        )
    outside_s = max(-first_s, 0) + max(last_s - recording.duration_s, 0)
    short_s = recording.duration_s - max(span.onset_s + span.duration_s for span in stages)
    for mismatch_s, what in (
        (outside_s, "scored epochs lie outside the signals and were dropped"),
        (short_s, "epochs at the end have no stage and are unscored"),
    ):
        if mismatch_s >= 2 * EPOCH_S:
            large = mismatch_s > _LARGE_MISMATCH * recording.duration_s
            warning = " LARGE MISMATCH: check that the files belong together." if large else ""
            recording.notes.append(f"{name}: {mismatch_s // EPOCH_S:.0f} {what}.{warning}")
