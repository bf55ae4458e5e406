"""What a user should know before trusting a recording's results.

A note made by `warning` marks the summary as doubtful. A plain `Note` only explains it.
"""

from collections import Counter

import numpy as np

from somnoflow.features import group_version
from somnoflow.features.groups.irregular_rhythm import Rhythm
from somnoflow.features.night import Need, Night
from somnoflow.features.usable import uneven_breathing
from somnoflow.hypnogram import EPOCH_MIN, EPOCHS_PER_HOUR, TASKS, finest_task, is_asleep
from somnoflow.models.files.model import Card, Model
from somnoflow.notes import Note, Severity, warning
from somnoflow.recording import Recording, Role
from somnoflow.staging.epoch_runs import length, runs_of
from somnoflow.staging.periods import Origin, Period, Periods
from somnoflow.staging.rests import FULL_NIGHT_EPOCHS, SHORTEST_NIGHT_EPOCHS
from somnoflow.staging.sparse_readings import has_sparse_errors, sparse_step_s
from somnoflow.staging.stages import Reason, Staging
from somnoflow.staging.time_text import spans_text
from somnoflow.support.arrays import BoolArray, TextArray

_MOST_UNSCORED_SHARE = 0.2
_MOST_IRREGULAR_SHARE = 0.05
_MOST_UP_IN_BED_SHARE = 0.2
_WORTH_NAMING_EPOCHS = EPOCHS_PER_HOUR // 4
_LONGEST_LIKELY_NIGHT_EPOCHS = 12 * EPOCHS_PER_HOUR
# Bouts of an irregular rhythm under five minutes apart are listed as one episode.
_LONGEST_GAP_IN_EPISODE_EPOCHS = 9
_IF_WRONG = "If that is wrong, as it can be for a child or a high resting rate, use --assume-rest."
_GIVE_LIGHTS = "Give --lights-off and --lights-on if you know them."


def about_periods(night: Night, periods: Periods) -> list[Note]:
    """How the nights and naps were found."""
    if not periods.nights:
        text = (
            "This does not look like a night: the heart is that of someone up and about, and no "
            f"rest was found to stage. {_IF_WRONG}"
        )
        return [warning(text)]
    return _about_nights(night, periods) + _about_naps(night, periods.naps)


def _about_nights(night: Night, periods: Periods) -> list[Note]:
    times = spans_text(night, [period.in_bed for period in periods.nights])
    if periods.day_is_like_night:
        text = (
            "The heart looks at rest by day as by night, so only its calmest time was staged: "
            f"{times}. Do not trust the sleep. {_GIVE_LIGHTS}"
        )
        return [warning(text)]
    if any(period.has_end(Origin.GUESSED) for period in periods.nights):
        text = f"The signal does not show the time in bed, so it is a guess: {times}."
        return [warning(f"{text} {_GIVE_LIGHTS}")]
    detected = [period for period in periods.nights if period.has_end(Origin.DETECTED)]
    if not detected:
        return []
    if all(period.is_short for period in detected):
        text = (
            f"This does not look like a night: its longest rest is from {times}. "
            f"Sitting still can pass for a nap. {_IF_WRONG}"
        )
        return [warning(text)]
    return [Note(f"The time in bed is the rest that the heart shows, from {times}. {_GIVE_LIGHTS}")]


def _about_naps(night: Night, naps: list[Period]) -> list[Note]:
    if not naps:
        return []
    times = spans_text(night, [nap.in_bed for nap in naps])
    text = f"There is more rest, from {times}. It is in the table of naps, not in the summary."
    # A long one may be the real night.
    severity = Severity.INFO if all(nap.is_short for nap in naps) else Severity.WARNING
    return [Note(text, severity)]


def about_time_in_bed(periods: Periods, stages: TextArray) -> list[Note]:
    """What is odd about each night's time in bed, and whether sleep lies outside it."""
    notes = []
    for period in periods.nights:
        notes += _about_one_time_in_bed(period, periods.up)
    asleep_outside = is_asleep(stages)
    for period in periods.nights + periods.naps:
        asleep_outside[period.in_bed] = False
    if asleep_outside.sum() > _WORTH_NAMING_EPOCHS:
        text = (
            f"{asleep_outside.sum() * EPOCH_MIN:g} min of sleep lie just outside the time in bed. "
            "They are in the stages, not in the summary."
        )
        notes.append(Note(text))
    return notes


def _about_one_time_in_bed(period: Period, up: BoolArray) -> list[Note]:
    texts = []
    if period.off.is_cut_off or period.on.is_cut_off:
        texts.append(
            "The rest borders on unscored or unrecorded time, so the night may be cut off."
        )
    n_unrecorded = period.off.n_unrecorded + period.on.n_unrecorded
    if n_unrecorded > _WORTH_NAMING_EPOCHS:
        texts.append(
            f"{n_unrecorded * EPOCH_MIN:g} min between the lights were not recorded, "
            "and are unscored."
        )
    if period.n_epochs > _LONGEST_LIKELY_NIGHT_EPOCHS:
        texts.append(
            f"The time in bed is {period.n_epochs / EPOCHS_PER_HOUR:.0f} h. "
            "If it holds part of a day, that part passes for sleep."
        )
    up_share = up[period.in_bed].mean()
    if up_share > _MOST_UP_IN_BED_SHARE:
        texts.append(
            f"{up_share:.0%} of the time in bed looks like being up and about, and is wake. "
            f"{_IF_WRONG}"
        )
    elif not period.is_clear and not period.is_short:
        texts.append(
            "The heart does not clearly show rest. "
            "If this was no night in bed, do not trust its sleep."
        )
    return [warning(text) for text in texts]


def about_rhythm(night: Night, periods: Periods) -> list[Note]:
    """When the heart's rhythm is too irregular to stage."""
    notes = []
    for rhythm in (Rhythm.FIBRILLATION, Rhythm.BIGEMINY, Rhythm.FIXED_RATE):
        marked = night.rhythm == rhythm.value
        if not marked.any():
            continue
        episodes = runs_of(marked, _LONGEST_GAP_IN_EPISODE_EPOCHS)
        text = (
            f"An irregular rhythm like {rhythm} makes the heartbeat unusable for "
            f"{marked.sum() * EPOCH_MIN:g} min: {spans_text(night, episodes)}. "
            "This is no diagnosis."
        )
        shares_in_bed = [marked[period.in_bed].mean() for period in periods.nights]
        is_much = max([marked.mean(), *shares_in_bed]) > _MOST_IRREGULAR_SHARE
        notes.append(Note(text, Severity.WARNING if is_much else Severity.INFO))
    return notes


def about_signal(night: Night, signal: Need, reasons: TextArray, card: Card) -> list[Note]:
    """Where the signal that was staged is unlike those that the model was measured on."""
    if signal == Need.BEATS and night.series.bed and not night.recording.with_role(Role.ECG):
        return [warning("The beats are from a bed sensor, on which accuracy is unmeasured.")]
    step_s = sparse_step_s(night)
    if signal == Need.HEART_RATE and step_s:
        measured_at = "once a minute" if has_sparse_errors(card) else "every few seconds"
        text = (
            f"With a reading every {step_s:.0f} s, brief waking is missed, so there may be less "
            f"sleep. The intervals are for a reading {measured_at}."
        )
        return [warning(text)]
    usable = reasons == Reason.NONE.value
    if signal == Need.RESPIRATION and np.sum(uneven_breathing(night) & usable) > usable.sum() / 2:
        return [warning("The breathing is as uneven as noise or apnea. Do not trust the stages.")]
    return []


def about_lost_signal(night: Night, periods: Periods, reasons: TextArray) -> list[Note]:
    """Whether the night may lie in a gap, and whether too little of each night can be staged."""
    texts = []
    usable = reasons == Reason.NONE.value
    long_gaps = [
        gap
        for gap in runs_of(~usable)
        if length(gap) >= SHORTEST_NIGHT_EPOCHS and not _is_in_bed(gap.start, periods.nights)
    ]
    if long_gaps and all(period.n_epochs < FULL_NIGHT_EPOCHS for period in periods.nights):
        texts.append(
            f"There is no usable signal from {spans_text(night, long_gaps)}. "
            "The night may have been then."
        )
    lost = np.isin(reasons, [Reason.NO_SIGNAL.value, Reason.NOISE.value])
    for period in periods.nights:
        lost_share = lost[period.in_bed].mean()
        if lost_share > _MOST_UNSCORED_SHARE:
            texts.append(f"{lost_share:.0%} of the night has no usable signal, and is unscored.")
        n_usable = usable[period.staged].sum()
        if 0 < n_usable < SHORTEST_NIGHT_EPOCHS:
            texts.append(
                f"Only {n_usable * EPOCH_MIN:g} min can be staged. Each epoch is judged against "
                "the rest of its night, so a short recording is staged less well."
            )
    return [warning(text) for text in texts]


def _is_in_bed(epoch: int, nights: list[Period]) -> bool:
    return any(night.off.epoch <= epoch < night.on.epoch for night in nights)


def about_scoring(scored: TextArray, reference: TextArray) -> list[Note]:
    """Why the recording's own scoring was set aside, if it was."""
    if np.array_equal(scored, reference):
        return []
    classes = list(TASKS[finest_task(Counter(scored.tolist()))])
    text = (
        f"The scoring tells apart only {', '.join(classes[:-1])} and {classes[-1]}, so it was not "
        f"used. Use --classes {len(classes)} to compare with it."
    )
    return [Note(text)]


def about_withheld(figures: list[str]) -> list[Note]:
    if not figures:
        return []
    return [warning(f"Withheld, as too little of the night supports them: {', '.join(figures)}.")]


def about_staging(staging: Staging) -> list[Note]:
    """Signs that the model does not suit this recording."""
    texts = []
    if staging.is_far_from_training:
        texts.append(
            "This night lies far from the model's training data, as with an irregular rhythm, "
            "a pacemaker, a child or a wrong channel. Do not trust its stages."
        )
    if staging.collapsed_to:
        texts.append(f"The night collapsed to one stage, {staging.collapsed_to}. Check the signal.")
    return [warning(text) for text in texts]


def about_model(model: Model, task: str) -> list[Note]:
    notes = [
        warning(f"The features {group} were corrected after this model was trained.")
        for group, version in model.features.versions.items()
        if group_version(group) != version
    ]
    if not model.card.errors.get(task):
        text = (
            f"The model {model.card.name} carries no errors on held-out people, so its figures "
            "have no intervals."
        )
        notes.append(Note(text))
    if model.card.simulated:
        notes.append(warning(f"The model {model.card.name} was trained on SIMULATED data."))
    return notes


def about_simulation(recording: Recording) -> list[Note]:
    return [Note("The recording is SIMULATED.")] if recording.simulated else []
