"""Lining up a scoring with the recording that it describes."""

from dataclasses import replace

from somnoflow.errors import RecordingError
from somnoflow.hypnogram import EPOCH_S, Stage, StageProbabilities, StageSpan, to_epochs
from somnoflow.io.clocks.zones import describe_offset, in_zone, transitions
from somnoflow.io.options import ReadOptions
from somnoflow.io.scorings.scoring import Scoring
from somnoflow.notes import Note, warning
from somnoflow.recording import DAY_S, Event, Recording, Start

_LARGE_MISMATCH_SHARE = 0.1
_SMALLEST_NOTED_MISMATCH_S = 2 * EPOCH_S
_LONGEST_LEAD_S = 3600.0
_USUAL_EPOCHS_S = (1, 2, 4, 5, 10, 15, 20, 60)
_EPOCH_TOLERANCE = 0.05
# Zones differ by a quarter of an hour or more, so clocks that agree this well are in the same one.
_SAME_CLOCK_S = 300.0


def attach(recording: Recording, scoring: Scoring, name: str, options: ReadOptions) -> None:
    """Give the recording the stages and the events that it does not have yet.

    Raises:
        RecordingError: If the scoring cannot be placed. The recording is then unchanged.
    """
    notes = list(scoring.notes)
    shift_s = _shift_s(scoring, recording, name, options, notes)
    is_by_model = options.model_labels or scoring.probabilities is not None
    earlier = recording.model_labels if is_by_model else recording.stages
    if scoring.has_stages and earlier:
        notes.append(Note(f"{name}: its stages were not used, as another file has some."))
    elif scoring.has_stages:
        if scoring.epoch_assumed:
            _check_epoch_length(len(scoring.stages), recording, name)
        stages = _shifted_stages(scoring, shift_s, recording)
        notes += _check_extent(stages, recording, name, may_end_early=is_by_model)
        if shift_s and not scoring.needs_clock:
            notes.append(Note(f"{name}: shifted by {shift_s:g} s to match the start times."))
        if is_by_model:
            recording.model_labels = _model_labels(scoring, stages, recording.n_epochs)
            notes.append(Note(f"{name}: its stages are a model's. They serve only for training."))
        else:
            recording.stages = stages
    events = recording.events + _new_events(scoring, shift_s, recording)
    recording.events = sorted(events, key=lambda event: event.onset_s)
    recording.notes += notes


def _model_labels(scoring: Scoring, spans: list[StageSpan], n_epochs: int) -> StageProbabilities:
    given = scoring.probabilities
    if given is None:
        return StageProbabilities.of_stages(to_epochs(spans, n_epochs))
    return StageProbabilities.of_spans(given.task, spans, given.values, n_epochs)


def _shifted_stages(scoring: Scoring, shift_s: float, recording: Recording) -> list[StageSpan]:
    stages = [replace(span, onset_s=span.onset_s + shift_s) for span in scoring.stages]
    if scoring.last_stage_runs_on:
        last = stages[-1]
        to_end_s = max(recording.duration_s - last.onset_s, last.duration_s)
        stages[-1] = replace(last, duration_s=to_end_s)
    return stages


def _new_events(scoring: Scoring, shift_s: float, recording: Recording) -> list[Event]:
    events = [replace(event, onset_s=event.onset_s + shift_s) for event in scoring.events]
    if scoring.is_partial:
        end_s = recording.duration_s
        return [event for event in events if -event.duration_s < event.onset_s < end_s]
    # Two files can list the same events, and a type that one of them has is complete there.
    known_types = {event.type for event in recording.events}
    return [event for event in events if event.type not in known_types]


def _shift_s(
    scoring: Scoring, recording: Recording, name: str, options: ReadOptions, notes: list[Note]
) -> float:
    """How long after the signals a scoring begins, by their clocks."""
    scoring_start = scoring.start
    # Two local clocks are compared as they stand, since either date may have been disguised.
    if scoring_start.utc_clock_s is not None:
        scoring_start = in_zone(scoring_start, options.timezone)
    recording_start = recording.start
    if scoring_start.clock_s is None and scoring_start.unix_s is None:
        return recording.scoring_zero_s
    if _is_placeholder(scoring_start):
        if scoring.needs_clock and recording_start.clock_s:
            notes.append(warning(f"{name}: begins at 00:00:00, so was read as elapsed time."))
        return recording.scoring_zero_s
    if recording_start.clock_s is None and recording_start.unix_s is None:
        if scoring.needs_clock:
            raise _start_unknown(name)
        return 0.0
    if _is_placeholder(recording_start) and not scoring.needs_clock:
        return 0.0
    if scoring_start.utc_clock_s is not None and recording_start.utc_clock_s is not None:
        return _difference_s(
            _as_utc(scoring_start), _as_utc(recording_start), scoring, recording, name, notes
        )
    _check_zones(scoring_start, recording_start, name, options, notes)
    scoring_start = scoring_start if scoring_start.clock_s is not None else _as_utc(scoring_start)
    recording_start = (
        recording_start if recording_start.clock_s is not None else _as_utc(recording_start)
    )
    shift_s = _difference_s(scoring_start, recording_start, scoring, recording, name, notes)
    for change in recording.clock_changes:
        if shift_s >= change.at_s + max(change.shift_s, 0):
            shift_s -= change.shift_s
    if (
        not recording.clock_changes
        and not options.timezone
        and _may_span_change(recording_start, shift_s)
    ):
        notes.append(
            warning(
                f"{name}: begins after a daylight-saving clock change in some countries, and may "
                "be an hour off. Settle it with --timezone."
            )
        )
    return shift_s


def _as_utc(start: Start) -> Start:
    if start.unix_s is None:
        return Start(clock_s=start.utc_clock_s)
    return Start.from_unix(start.unix_s, 0.0)


def _check_zones(
    scoring_start: Start, recording_start: Start, name: str, options: ReadOptions, notes: list[Note]
) -> None:
    """If only one of the two starts has a time zone, warn of what is assumed, or refuse."""
    if scoring_start.utc_clock_s is not None:
        zoned = scoring_start
        local = recording_start
        zoned_file = "the scoring"
        local_file = "the recording"
    elif recording_start.utc_clock_s is not None:
        zoned = recording_start
        local = scoring_start
        zoned_file = "the recording"
        local_file = "the scoring"
    else:
        return
    if options.timezone and zoned.unix_s is not None:
        return
    if zoned.utc_offset_s:
        notes.append(
            warning(
                f"{name}: {zoned_file} is in the time zone {describe_offset(zoned.utc_offset_s)}, "
                f"and {local_file} names none. Both were taken to be in that one."
            )
        )
        return
    kind = "Unix time, which is UTC" if zoned.clock_s is None else "UTC"
    problem = f"{name}: {zoned_file} is in {kind}, and {local_file} names no time zone"
    difference_s = (zoned.utc_clock_s or 0.0) - (local.clock_s or 0.0)
    # The shorter way round the clock, so that 23:59 and 00:01 are two minutes apart.
    apart_s = (difference_s + DAY_S / 2) % DAY_S - DAY_S / 2
    if abs(apart_s) <= _SAME_CLOCK_S:
        notes.append(warning(f"{problem}. The two begin together, so both were taken as UTC."))
        return
    if options.timezone:
        raise RecordingError(f"{problem}. Write the dates too, so that the two can be compared.")
    raise RecordingError(
        f"{problem}, so the two cannot be lined up. Say where the recording was made with "
        "--timezone, as in --timezone Europe/Berlin."
    )


def _difference_s(
    scoring_start: Start,
    recording_start: Start,
    scoring: Scoring,
    recording: Recording,
    name: str,
    notes: list[Note],
) -> float:
    """Seconds from the recording's start to the scoring's, when both are on one clock."""
    if scoring_start.local_s is not None and recording_start.local_s is not None:
        dated_s = round(scoring_start.local_s - recording_start.local_s, 6)
        if not scoring.needs_clock or -DAY_S / 2 < dated_s < recording.duration_s:
            return dated_s
        # De-identified recordings often have another date than the scorer's export.
        notes.append(
            warning(
                f"{name}: is of another date than the recording, and was placed by time of day. "
                "MISMATCH: check that the files belong together."
            )
        )
    later_s = round((scoring_start.clock_s or 0.0) - (recording_start.clock_s or 0.0), 6) % DAY_S
    if later_s <= min(recording.duration_s + _LONGEST_LEAD_S, DAY_S - _LONGEST_LEAD_S):
        return later_s
    if scoring.needs_clock and _is_placeholder(recording.start):
        raise _start_unknown(name)
    return later_s - DAY_S  # The scoring began before the recording, and not a day later.


def _may_span_change(recording_start: Start, shift_s: float) -> bool:
    """Whether some country changes its clocks between the two starts."""
    if recording_start.local_s is None or not 0 < shift_s < DAY_S:
        return False
    scoring_start_s = recording_start.local_s + shift_s
    changes = transitions(None, recording_start.local_s, scoring_start_s)
    return any(recording_start.local_s < change.local_s <= scoring_start_s for change in changes)


def _is_placeholder(start: Start) -> bool:
    """Whether it is midnight with no date, as writers that know no start time leave it."""
    return start == Start(clock_s=0.0)


def _start_unknown(name: str) -> RecordingError:
    return RecordingError(
        f"{name}: gives times of day, and the recording's start time is unknown. "
        "Correct its header, or give a `start` column in a manifest."
    )


def _check_epoch_length(n_rows: int, recording: Recording, name: str) -> None:
    """Refuse a hypnogram without times whose rows fit epochs of another length."""
    for epoch_s in _USUAL_EPOCHS_S:
        if abs(n_rows * epoch_s - recording.duration_s) < _EPOCH_TOLERANCE * recording.duration_s:
            raise RecordingError(
                f"{name}: its {n_rows} rows fit the recording as epochs of {epoch_s} s, not 30 s. "
                f"Say which with --scoring-epoch {epoch_s} or --scoring-epoch 30."
            )


def _check_extent(
    stages: list[StageSpan], recording: Recording, name: str, may_end_early: bool
) -> list[Note]:
    """Give a note for each end at which the stages and the signals differ."""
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
    notes = []
    if outside_s >= _SMALLEST_NOTED_MISMATCH_S:
        outcome = "scored epochs lie outside the signals and were dropped"
        notes.append(_mismatch_note(outside_s, outcome, recording).about(name))
    if short_s >= _SMALLEST_NOTED_MISMATCH_S and not may_end_early:
        outcome = "epochs at the end have no stage and are unscored"
        notes.append(_mismatch_note(short_s, outcome, recording).about(name))
    return notes


def _mismatch_note(mismatch_s: float, outcome: str, recording: Recording) -> Note:
    text = f"{mismatch_s // EPOCH_S:.0f} {outcome}."
    if mismatch_s > _LARGE_MISMATCH_SHARE * recording.duration_s:
        return warning(f"{text} LARGE MISMATCH: check that the files belong together.")
    return Note(text)
