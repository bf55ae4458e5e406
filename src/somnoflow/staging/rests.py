"""The stretches of rest in a recording, and the epochs in which its person is up and about."""

from dataclasses import dataclass

import numpy as np

from somnoflow.features import feature_columns
from somnoflow.features.night import Night
from somnoflow.hypnogram import EPOCHS_PER_HOUR
from somnoflow.models.files.model import Model
from somnoflow.models.stagers import chains
from somnoflow.staging.epoch_runs import length, runs_of
from somnoflow.support.arrays import BoolArray, FloatArray

# A shorter rest is a nap.
SHORTEST_NIGHT_EPOCHS = 3 * EPOCHS_PER_HOUR
# A rest this long is taken for the night, whatever else the recording holds.
FULL_NIGHT_EPOCHS = 6 * EPOCHS_PER_HOUR
USUAL_NIGHT_EPOCHS = 7 * EPOCHS_PER_HOUR

# Neighbouring epochs share their windows, so each is much less than one piece of evidence.
_WEIGHT_OF_AN_EPOCH = 0.15
_STRONGEST_LOG_ODDS = 4.0
_COST_OF_A_CHANGE = 4.0

# An interruption belongs to the rest if it is this short, and short beside the rest on each side.
_LONGEST_INTERRUPTION_EPOCHS = 2 * EPOCHS_PER_HOUR
# A longer time without usable signal parts two rests: it may be the day between two nights.
_LONGEST_LOST_EPOCHS = 6 * EPOCHS_PER_HOUR
# Nor may a few stray epochs lengthen a rest by hours.
_MOST_LOST_PER_RESTING_EPOCH = 20
# Sitting still is rest too. A nap needs a quarter of an hour that is clearly more than that.
_LEAST_CLEAR_REST_EPOCHS = EPOCHS_PER_HOUR // 4
CLEAR_LOG_ODDS = 2.0

# No adult sleeps at this rate, and the detectors have seen too little of it to be relied on.
_EXERCISE_BPM = 140.0
_SHORTEST_WORKOUT_EPOCHS = EPOCHS_PER_HOUR // 4
_NEXT_TO_WORKOUT_EPOCHS = EPOCHS_PER_HOUR


@dataclass(frozen=True)
class Rests:
    spans: list[slice]
    """Runs of epochs, in order. Each begins and ends at rest, and may hold interruptions."""
    up: BoolArray
    """The epochs that have signal, and are outside the spans or interrupt one."""


def log_odds_of_being_up(night: Night, usable: BoolArray, model: Model) -> FloatArray:
    """Each epoch's log odds of being up and about, by a model that holds a rest detector.

    They are NaN where the signal is not usable, and infinite during exercise.
    """
    assert model.rest is not None
    features = np.where(usable[:, None], feature_columns(night, model.features.names), np.nan)
    log_heart_rate = features[:, 0]
    log_odds = model.rest.log_odds_of_being_up(features)
    return np.where(log_heart_rate > np.log(_EXERCISE_BPM), np.inf, log_odds)


def find_rests(log_odds: FloatArray, threshold: float = 0.0) -> Rests:
    """Find the rests from `log_odds_of_being_up`. A higher threshold finds more rest."""
    has_signal = ~np.isnan(log_odds)
    exercise = np.isposinf(log_odds)
    up = has_signal & (_likeliest_up(log_odds - threshold) | exercise)
    workouts = [run for run in runs_of(exercise) if length(run) >= _SHORTEST_WORKOUT_EPOCHS]
    candidates = _join_bouts(runs_of(has_signal & ~up), up, exercise)
    resting = np.zeros(len(log_odds), dtype=bool)
    spans = []
    for span in _without_sitting(candidates, workouts):
        n_resting = np.sum(has_signal[span] & ~up[span])
        n_clear = np.sum(log_odds[span] < threshold - CLEAR_LOG_ODDS)
        is_most_of_recording = n_resting > has_signal.sum() / 2
        if (
            is_most_of_recording
            or n_resting >= SHORTEST_NIGHT_EPOCHS
            or n_clear >= _LEAST_CLEAR_REST_EPOCHS
        ):
            spans.append(span)
            resting[span] = ~up[span]
    return Rests(spans, up=has_signal & ~resting)


def _likeliest_up(log_odds: FloatArray) -> BoolArray:
    """Being up on the Viterbi path through the two states, which ignores a few minutes' change."""
    bounded = np.clip(np.nan_to_num(log_odds), -_STRONGEST_LOG_ODDS, _STRONGEST_LOG_ODDS)
    scores = np.column_stack([np.zeros(len(bounded)), _WEIGHT_OF_AN_EPOCH * bounded])
    transitions = -_COST_OF_A_CHANGE * (1 - np.eye(2))
    return chains.best_path(scores, transitions) == 1


def _without_sitting(rests: list[slice], workouts: list[slice]) -> list[slice]:
    """Leave out short rests on both sides of a workout.

    Nobody sleeps up to a workout and on again after it, so that is a calm waking heart.
    """
    sitting = []
    for workout in workouts:
        before = [rest for rest in rests if _is_just_before(rest, workout)]
        after = [rest for rest in rests if _is_just_before(workout, rest)]
        if before and after:
            sitting += [rest for rest in before + after if length(rest) < FULL_NIGHT_EPOCHS]
    return [rest for rest in rests if rest not in sitting]


def _is_just_before(earlier: slice, later: slice) -> bool:
    return 0 <= later.start - earlier.stop <= _NEXT_TO_WORKOUT_EPOCHS


def _join_bouts(bouts: list[slice], up: BoolArray, exercise: BoolArray) -> list[slice]:
    """Join neighbouring bouts of rest until no more belong together."""
    spans: list[slice] = []
    for bout in bouts:
        span = bout
        while spans and _belong_together(spans[-1], span, up, exercise):
            span = slice(spans.pop().start, span.stop)
        spans.append(span)
    return spans


def _belong_together(earlier: slice, later: slice, up: BoolArray, exercise: BoolArray) -> bool:
    between = slice(earlier.stop, later.start)
    if exercise[between].sum() >= _SHORTEST_WORKOUT_EPOCHS:
        return False
    n_up = up[between].sum()
    n_lost = length(between) - n_up
    n_shorter_rest = min(np.sum(~up[earlier]), np.sum(~up[later]))
    most_up = min(_LONGEST_INTERRUPTION_EPOCHS, n_shorter_rest)
    most_lost = min(_LONGEST_LOST_EPOCHS, _MOST_LOST_PER_RESTING_EPOCH * n_shorter_rest)
    return bool(n_up <= most_up and n_lost <= most_lost)
