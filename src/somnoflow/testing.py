"""The contract suite: the rules that every stager and every feature set must keep.

Call a check from a test of your own. It raises `AssertionError` with the rule that was broken, and
needs no test framework and no data.
"""

import copy
import json
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields, is_dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from somnoflow.errors import CohortError, one_line
from somnoflow.features import feature_names, group_of
from somnoflow.features.catalogue import BUILT_IN_GROUPS, check_definition
from somnoflow.features.night import Columns, FeatureGroup, Need, Night
from somnoflow.features.transforms import parse_recipe
from somnoflow.hypnogram import EPOCH_S, TASKS, to_classes
from somnoflow.models.files.archive import check_can_be_saved
from somnoflow.models.stagers.stager import Stager
from somnoflow.models.stagers.toy_data import ToyCohort, toy_cohort
from somnoflow.recording import Recording
from somnoflow.signals.derive import derive_series
from somnoflow.simulation import simulate_night
from somnoflow.support.arrays import FloatArray

__all__ = ["check_feature_set", "check_stager"]

_USUAL_TASKS = ("stages3", "wake", "n3", "stages5")
# The fields of a night's series that hold each input.
_SERIES_FIELDS = {
    Need.BEATS: ("beats",),
    Need.RESPIRATION: ("breaths", "respiration"),
    Need.HEART_RATE: ("heart_rate_bpm",),
    Need.ECG: ("ecg_channel",),
    Need.BCG: ("bed",),
}


def check_stager(stager: Stager, *, min_accuracy: float = 0.85, saved: bool = True) -> None:
    """Check that a stager keeps the contract, on made-up nights in which features tell the stage.

    The rules are: it names features and transforms that exist; its parameters are plain JSON; it
    gives probabilities and classes for the tasks that it claims; it learns; it is repeatable; it
    changes neither its inputs nor its parameters; it stages a night of one epoch, or of nothing but
    NaN; it never predicts a class that it has not seen; it refuses to learn from a single class;
    and it can be saved in a model file.

    Args:
        stager: An unfitted stager, with parameters that make it quick to fit. It is not changed.
        min_accuracy: The share of epochs, from 0 to 1, that it must get right if it learns.
            A stager that reads only the features that it `needs` sees no signal, and takes 0.
        saved: Whether `train` must be able to save it. That needs its entry point to be installed.

    Raises:
        AssertionError: It breaks a rule, which the message names.

    Examples:
        >>> from somnoflow.settings import Candidate
        >>> check_stager(Candidate(model="lda").stager())
    """
    name = type(stager).__name__
    with _rule(name, "name features and transforms that exist"):
        _check_inputs_exist(stager)
    with _rule(name, "have parameters that are plain JSON"):
        json.dumps(stager.model_dump(), allow_nan=False)
    with _rule(name, "be able to do a task"):
        tasks = _tasks_to_try(stager)

    for task in tasks:
        cohort = toy_cohort(stager, task)
        with _rule(name, f"give probabilities and classes for {task}"):
            _check_answers(_fitted(stager, cohort), cohort.night, task)
        if stager.learns:
            with _rule(name, f"learn {task} from features that tell the stage"):
                _check_learns(stager, task, min_accuracy)

    task = tasks[0]
    rules: dict[str, Callable[[Stager, str], None]] = {
        "change neither its inputs nor its parameters": _check_changes_nothing,
        "give the same answers for the same training and seed": _check_repeatable,
        "stage a night of one epoch, or of nothing but NaN": _check_odd_nights,
    }
    if stager.learns:
        rules["never predict a class that it has not seen"] = _check_unseen_class
        rules["raise CohortError when there is only one class"] = _check_single_class
    for rule, check in rules.items():
        with _rule(name, rule):
            check(stager, task)
    if saved:
        with _rule(name, "be fit to save in a model file"):
            check_can_be_saved(name, stager, task)


def check_feature_set(group: FeatureGroup) -> None:
    """Check that a feature set keeps the contract, on a simulated hour with every sensor.

    The rules are: its names are well formed and not those of built-in features; each feature is
    described; it gives one number per epoch for each feature, and mostly not NaN; it leaves the
    night unchanged; it is repeatable; it reads only the inputs that it needs; it does not read the
    scoring; and it neither raises nor warns on a very short night or one with a long gap.

    Args:
        group: The feature set. It need not be installed.

    Raises:
        AssertionError: It breaks a rule, which the message names.

    Examples:
        >>> from somnoflow.features import GROUPS
        >>> check_feature_set(GROUPS["ours-time"])
    """
    with _rule(group.name, "have well-formed names of its own"):
        check_definition(group, [other for other in BUILT_IN_GROUPS.values() if other is not group])
        is_built_in = BUILT_IN_GROUPS.get(group.name) is group
        _require(is_built_in or group.name not in BUILT_IN_GROUPS, "a built-in set has its name")
    with _rule(group.name, "give each feature a unit, a description and a window of 30 s or more"):
        for feature in group.features:
            is_described = feature.unit and feature.description and feature.window_s >= EPOCH_S
            _require(is_described, f"{feature.name} lacks one")

    night = _ordinary_night()
    with _rule(group.name, "give one number per epoch for each feature"):
        columns = group.checked_columns(night)
    with _rule(group.name, "give values on an ordinary night"):
        for name, values in columns.items():
            _require(np.isfinite(values).mean() > 0.5, f"{name} is mostly NaN or infinite")
    with _rule(group.name, "leave the night unchanged"):
        _require(_same_inputs(night, _ordinary_night()), "it wrote to one of the night's arrays")
    with _rule(group.name, "give the same values every time"):
        _require_same(group.checked_columns(_ordinary_night()), columns)
    with _rule(group.name, "read only the inputs that it lists in needs"):
        group.checked_columns(_with_only(_ordinary_night(), group.needs))
    with _rule(group.name, "not read the scoring"):
        night = _ordinary_night()
        unscored = Night(replace(night.recording, stages=[], events=[]), night.series)
        _require_same(group.checked_columns(unscored), columns)
    with _rule(group.name, "neither raise nor warn on a short night, or one with a gap"):
        for night in copy.deepcopy(_awkward_nights()):
            if all(night.has(need) for need in group.needs):
                with warnings.catch_warnings(action="error", category=RuntimeWarning):
                    group.checked_columns(night)


@contextmanager
def _rule(name: str, rule: str) -> Iterator[None]:
    """Report whatever goes wrong inside as a breach of this rule."""
    try:
        yield
    except Exception as error:
        problem = str(error) if isinstance(error, AssertionError) else one_line(error)
        raise AssertionError(f"{name} must {rule}: {problem}") from error


def _require(condition: object, problem: str) -> None:
    """Like `assert`, but `python -O` does not remove it."""
    if not condition:
        raise AssertionError(problem)


def _fitted(stager: Stager, cohort: ToyCohort) -> Stager:
    unfitted = stager.model_copy(deep=True)
    fitted = unfitted.fit(cohort.training)
    _require(fitted is unfitted, "fit did not return self")
    return fitted


def _check_inputs_exist(stager: Stager) -> None:
    for selector in stager.features:
        feature_names(selector)
    for feature in (*stager.needs(), *stager.uses()):
        group_of(feature)
    for recipe in stager.transforms:
        parse_recipe(recipe)


def _tasks_to_try(stager: Stager) -> list[str]:
    usual = [task for task in _USUAL_TASKS if stager.can_do(task)]
    possible = [task for task in TASKS if stager.can_do(task)]
    _require(possible, "can_do is false for all of them")
    return usual or possible[:1]


def _check_answers(fitted: Stager, night: FloatArray, task: str) -> None:
    n_classes = len(TASKS[task])
    probabilities = fitted.predict_proba(night)
    expected_shape = (len(night), n_classes)
    _require(
        probabilities.shape == expected_shape,
        f"the probabilities have the shape {probabilities.shape}, and not {expected_shape}",
    )
    _require((probabilities >= 0).all(), "a probability is negative or NaN")
    sums = probabilities.sum(axis=1)
    _require(np.allclose(sums, 1, rtol=0, atol=1e-6), "an epoch's probabilities do not sum to 1")
    classes = fitted.predict(night)
    are_positions = classes.dtype.kind in "iu" and set(classes) <= set(range(n_classes))
    _require(
        classes.shape == (len(night),) and are_positions,
        f"the classes are not one integer per epoch, from 0 to {n_classes - 1}",
    )


def _check_learns(stager: Stager, task: str, min_accuracy: float) -> None:
    # With one stage for each class, the classes are equally common and a linear model can do it.
    stages = [merged[0].value for merged in TASKS[task].values()]
    cohort = toy_cohort(stager, task, stages)
    predicted = _fitted(stager, cohort).predict(cohort.night)
    accuracy = np.mean(predicted == to_classes(cohort.stages, task))
    _require(accuracy >= min_accuracy, f"its accuracy was {accuracy:.2f}")


def _check_changes_nothing(stager: Stager, task: str) -> None:
    cohort = toy_cohort(stager, task)
    fitted = _fitted(stager, cohort)
    fitted.predict(cohort.night)
    _require(fitted.model_dump() == stager.model_dump(), "a parameter changed")
    _require(_same_inputs(cohort, toy_cohort(stager, task)), "it wrote to one of its inputs")


def _check_repeatable(stager: Stager, task: str) -> None:
    cohort = toy_cohort(stager, task)
    fitted = _fitted(stager, cohort)
    first = fitted.predict_proba(cohort.night).copy()
    fitted.predict_proba(cohort.training.nights[0])
    after_another_night = fitted.predict_proba(cohort.night)
    _require(np.array_equal(after_another_night, first), "staging another night changed them")
    after_refitting = fitted.fit(cohort.training).predict_proba(cohort.night)
    _require(np.array_equal(after_refitting, first), "fitting again changed them")


def _check_odd_nights(stager: Stager, task: str) -> None:
    cohort = toy_cohort(stager, task)
    fitted = _fitted(stager, cohort)
    _check_answers(fitted, cohort.night[:1], task)
    _check_answers(fitted, np.full_like(cohort.night, np.nan), task)


def _check_unseen_class(stager: Stager, task: str) -> None:
    if len(TASKS[task]) == 2:  # With one of two classes unseen, there is nothing to learn.
        return
    for stages in (("wake", "n2"), ("n2", "rem")):
        cohort = toy_cohort(stager, task, stages)
        seen = set(to_classes(np.array(stages), task).tolist())
        predicted = set(_fitted(stager, cohort).predict(cohort.night).tolist())
        _require(predicted <= seen, f"it saw the classes {seen}, and predicted {predicted}")


def _check_single_class(stager: Stager, task: str) -> None:
    try:
        _fitted(stager, toy_cohort(stager, task, stages=("n2",)))
    except CohortError:
        return
    raise AssertionError("it did not; training.epochs() and training.labels() do that for you")


def _same_inputs(first: Any, second: Any) -> bool:
    """Compare dataclasses, lists and arrays by their contents, with NaN equal to NaN."""
    if is_dataclass(first):
        names = [field.name for field in fields(first) if field.compare]
        return all(_same_inputs(getattr(first, name), getattr(second, name)) for name in names)
    if isinstance(first, list | tuple):
        return len(first) == len(second) and all(map(_same_inputs, first, second))
    if isinstance(first, np.ndarray | float):
        return np.array_equal(first, second, equal_nan=np.asarray(first).dtype.kind == "f")
    return first == second


def _require_same(columns: Columns, expected: Columns) -> None:
    for name, values in columns.items():
        _require(np.array_equal(values, expected[name], equal_nan=True), f"{name} differs")


def _night_of(recording: Recording) -> Night:
    return Night(recording, derive_series(recording, "a simulated night"))


@cache
def _simulated_hour() -> Night:
    return _night_of(simulate_night(1.0, seed=3, sensors="all").recording)


def _ordinary_night() -> Night:
    """A new copy each time, because a faulty feature set may write to it."""
    return copy.deepcopy(_simulated_hour())


@cache
def _awkward_nights() -> tuple[Night, ...]:
    """A night of one epoch, and one of 20 minutes in which all sensors are off for 10."""
    recording = _simulated_hour().recording
    short = []
    with_gap = []
    for channel in recording.channels:
        per_minute = round(60 * channel.rate_hz)
        short.append(replace(channel, samples=channel.samples[: per_minute // 2].copy()))
        samples = channel.samples[: 20 * per_minute].copy()
        samples[5 * per_minute : 15 * per_minute] = 0
        with_gap.append(replace(channel, samples=samples))
    return (
        _night_of(Recording(duration_s=EPOCH_S, channels=short)),
        _night_of(Recording(duration_s=20 * 60, channels=with_gap)),
    )


def _with_only(night: Night, needs: Sequence[Need]) -> Night:
    """The night without any input that these needs do not guarantee."""
    guaranteed = set(needs)
    if Need.BEATS in needs:  # The heart rate is made from them.
        guaranteed.add(Need.HEART_RATE)
    series = copy.copy(night.series)
    for need in set(Need) - guaranteed:
        for name in _SERIES_FIELDS[need]:
            setattr(series, name, None)
    return Night(night.recording, series)
