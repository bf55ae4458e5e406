"""Staging one new recording: its rest, stages, apnea, events, summary and warnings."""

from collections import Counter

from somnoflow.errors import RecordingError
from somnoflow.events.inputs import gather_inputs
from somnoflow.events.kinds import EVENT_KINDS, MINUTES
from somnoflow.features.excerpts import without_irregular_rhythm
from somnoflow.features.night import Need, Night
from somnoflow.features.usable import usable_epochs
from somnoflow.hypnogram import class_names, finest_task, is_asleep, merging, unscored
from somnoflow.models.files import shipped
from somnoflow.models.files.model import Model
from somnoflow.notes import texts
from somnoflow.recording import Recording
from somnoflow.staging import notes
from somnoflow.staging.apnea import apnea_minutes
from somnoflow.staging.calm_breathing import periods_by_breathing
from somnoflow.staging.lights import find_lights
from somnoflow.staging.model_choice import choose_model, source_task
from somnoflow.staging.nights_and_naps import periods_of_rests
from somnoflow.staging.periods import Periods, between_lights, narrowed_to_sleep
from somnoflow.staging.request import StagingRequest
from somnoflow.staging.rests import log_odds_of_being_up
from somnoflow.staging.result import StagedNight
from somnoflow.staging.stages import Reason, stage_epochs, unusable_reasons
from somnoflow.staging.tables import Findings, event_table, period_tables, signal_table
from somnoflow.support.arrays import BoolArray, TextArray

__all__ = ["StagedNight", "find_periods", "reference_hypnogram", "stage_night"]

_EVENT_SIGNALS = {kind.signal for name, kind in EVENT_KINDS.items() if name != MINUTES}


def stage_night(
    night: Night, name: str, subject: str, request: StagingRequest, sleep_wake_only: bool = False
) -> tuple[StagedNight, Model]:
    """Find the rest in a recording, stage it, and summarise it.

    Args:
        night: The recording, with its beats and breaths. It is not changed.
        name: The recording's name, for the tables and for messages.
        subject: Whose it is. Results are marked optimistic if the model was trained on them.
        request: The classes, models and lights to use.
        sleep_wake_only: The recording's scorer wrote all sleep as one stage.

    Returns:
        The results, and the model that staged the recording.

    Raises:
        RecordingError: If its signals do not suit the request, or the lights leave no time in bed.
    """
    model, signal = choose_model(night, name, request.stages)
    if not source_task(model, request.task):
        raise RecordingError(
            f"{name}: has only breathing, which cannot tell light sleep from deep. Use --classes 3."
        )
    reasons = unusable_reasons(night, signal)
    regular = without_irregular_rhythm(night)
    periods = find_periods(regular, name, reasons == Reason.NONE.value, request)
    staging = stage_epochs(regular, model, request.task, reasons, periods)
    stages = staging.table["stage"].to_numpy("U8")
    periods = narrowed_to_sleep(periods, is_asleep(stages))

    apnea = apnea_minutes(night, request.apnea_model, periods) if night.has(Need.BEATS) else None
    reference = reference_hypnogram(night.recording, request.task, sleep_wake_only)
    findings = Findings(
        night=regular,
        task=request.task,
        periods=periods,
        stages=stages,
        reference=reference,
        model=model,
        apnea=apnea,
        apnea_model=request.apnea_model,
        event_inputs=gather_inputs(night, _EVENT_SIGNALS, envelope=None),
    )
    tables = period_tables(findings, name, subject)

    all_notes = [
        *notes.about_periods(night, periods),
        *notes.about_time_in_bed(periods, stages),
        *notes.about_rhythm(night, periods),
        *notes.about_signal(night, signal, reasons, model.card),
        *notes.about_lost_signal(night, periods, reasons),
        *notes.about_withheld(tables.withheld),
        *notes.about_staging(staging),
        *notes.about_model(model, request.task),
    ]
    if not sleep_wake_only:
        all_notes += notes.about_scoring(night.recording.hypnogram(), reference)
    if apnea is not None:
        all_notes += notes.about_model(request.apnea_model, MINUTES)
    all_notes += notes.about_simulation(night.recording)
    # These are shown too, but they never mark the summary as doubtful.
    from_reading = [str(note) for note in (*night.recording.notes, *night.series.notes)]

    staged = StagedNight(
        name=name,
        model=model.card.name,
        stages=staging.table,
        apnea=apnea,
        events=event_table(findings.event_inputs),
        summary=tables.summary.assign(doubtful=any(note.is_warning for note in all_notes)),
        warnings=list(dict.fromkeys(texts(all_notes))) + from_reading,
        naps=tables.naps,
        physiology=tables.physiology,
        reference=class_names(reference, request.task),
        signals=signal_table(night),
        start_clock_s=night.recording.steady_clock_s,
    )
    return staged, model


def find_periods(night: Night, name: str, usable: BoolArray, request: StagingRequest) -> Periods:
    """Find the nights and naps of a recording that has no irregular rhythm left in it.

    They are found from the heart, unless that is usable for under half as long as the signal that
    is staged. `usable` marks the usable epochs of that signal.
    """
    lights = find_lights(night.recording, name, request.lights_off, request.lights_on)
    if request.assume_rest:
        return between_lights(night.n_epochs, lights)
    has_beats = night.has(Need.BEATS)
    heart_usable = usable_epochs(night, Need.BEATS if has_beats else Need.HEART_RATE)
    if night.has(Need.HEART_RATE) and heart_usable.sum() >= usable.sum() / 2:
        default = shipped.REST_FROM_BEATS if has_beats else shipped.REST_FROM_HEART_RATE
        detector = request.rest or shipped.shipped(default)
        log_odds = log_odds_of_being_up(night, heart_usable, detector)
        return periods_of_rests(log_odds, lights)
    if night.has(Need.RESPIRATION):
        return periods_by_breathing(night, usable, lights)
    return between_lights(night.n_epochs, lights)


def reference_hypnogram(recording: Recording, task: str, sleep_wake_only: bool) -> TextArray:
    """Each epoch's stage as it was scored, to judge the classes of `task` against.

    A scoring of only sleep and wake is no reference for more than two classes, so every epoch is
    then unscored. `sleep_wake_only` says that a dataset lists the scoring as such. It is also
    recognised from the stages themselves, as is a scoring that does not divide NREM.
    """
    hypnogram = recording.hypnogram()
    scored_task = "stages2" if sleep_wake_only else finest_task(Counter(hypnogram.tolist()))
    if merging(scored_task, task) is None:
        return unscored(len(hypnogram))
    return hypnogram
