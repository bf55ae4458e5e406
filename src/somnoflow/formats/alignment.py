"""Joining a scoring to the recording that it describes."""

from dataclasses import replace

from somnoflow.errors import RecordingError
from somnoflow.hypnogram import EPOCH_S, Stage, StageSpan
from somnoflow.recording import Recording, Start

_DAY_S = 86400.0
_LARGE_MISMATCH = 0.1


def offset_s(scoring: Start, signals: Start) -> float:
    """How long after the signals a scoring file begins, by their headers' clocks.

    Writers that know no start time leave midnight with no date, which is taken as no clock.
    """
    if scoring.clock_s is None or signals.clock_s is None:
        return 0.0
    if scoring.date is None and scoring.clock_s == 0:
        return 0.0
    difference_s = scoring.clock_s - signals.clock_s
    if scoring.date and signals.date:
        return difference_s + (scoring.date - signals.date).days * _DAY_S
    return (difference_s + _DAY_S / 2) % _DAY_S - _DAY_S / 2


def attach_stages(
    recording: Recording, stages: list[StageSpan], file_name: str, shift_s: float = 0.0
) -> None:
    """Give the recording these stages, and note any that fall outside it or fall short of it."""
    stages = [replace(span, onset_s=span.onset_s + shift_s) for span in stages]
    scored = [span for span in stages if span.stage != Stage.UNSCORED]
    if not scored:
        raise RecordingError(
            f"{file_name}: holds no sleep stages that somnoflow knows. "
            "Export the hypnogram again, or remove the file to go on without stages."
        )
    first_s = min(span.onset_s for span in scored)
    last_s = max(span.onset_s + span.duration_s for span in scored)
    if first_s >= recording.duration_s or last_s <= 0:
        raise RecordingError(
            f"{file_name}: its stages begin {first_s / 3600:.1f} h from the start of a recording "
            f"of {recording.duration_s / 3600:.1f} h, so they do not overlap. "
            "Check that the files belong together, and the start date and time of both."
        )
    if shift_s:
        recording.notes.append(f"{file_name}: shifted by {shift_s:g} s to match the start times.")
    outside_s = max(-first_s, 0) + max(last_s - recording.duration_s, 0)
    short_s = recording.duration_s - max(span.onset_s + span.duration_s for span in stages)
    for mismatch_s, what in (
        (outside_s, "scored epochs lie outside the signals and were dropped"),
        (short_s, "epochs at the end have no stage and are unscored"),
    ):
        if mismatch_s >= 2 * EPOCH_S:
            large = mismatch_s > _LARGE_MISMATCH * recording.duration_s
            warning = " LARGE MISMATCH: check that the files belong together." if large else ""
            recording.notes.append(f"{file_name}: {mismatch_s // EPOCH_S:.0f} {what}.{warning}")
    recording.stages = stages
