"""The papers' rules for which epochs of a night are used, and with which stage."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field

import numpy as np

from somnoflow.hypnogram import EPOCH_S, NO_CLASS, Stage, to_classes
from somnoflow.support.arrays import TextArray

_LEAD_EPOCHS = round(20 * 60 / EPOCH_S)  # Yang et al. 2016, II.A
_TRIM_EPOCHS = round(5 * 60 / EPOCH_S)  # Goldammer et al., II.A
_NO_REM_EPOCHS = round(60 * 60 / EPOCH_S)  # Yang 2015, 3.2.1.1
_WAKE = 0


@dataclass
class Selection:
    """The window of a night that is used, and its stages after the rules."""

    stages: TextArray
    first: int
    stop: int
    changed: dict[str, int] = field(default_factory=dict)
    """How many epochs each rule dropped or gave another stage."""


def _movement_as_wake(night: Selection) -> None:
    night.stages[night.stages == Stage.MOVEMENT] = Stage.WAKE.value


def _trim(night: Selection) -> None:
    """Drop five minutes at each end."""
    night.first += _TRIM_EPOCHS
    night.stop -= _TRIM_EPOCHS


def _sleep_window(night: Selection) -> None:
    """From 20 minutes before the first sleep to the last sleep."""
    asleep = np.flatnonzero(to_classes(night.stages, "stages2") > _WAKE)
    if len(asleep):
        night.first = max(night.first, int(asleep[0]) - _LEAD_EPOCHS)
        night.stop = min(night.stop, int(asleep[-1]) + 1)


def _lone_epochs(night: Selection) -> None:
    """A sleep epoch between two of one other class takes their stage. Changes carry forward."""
    classes = to_classes(night.stages, "stages4")
    for epoch in range(1, len(classes) - 1):
        before, current, after = classes[epoch - 1 : epoch + 2]
        neighbours_agree = before == after and before != NO_CLASS
        if current > _WAKE and neighbours_agree and current != before:
            classes[epoch] = before
            night.stages[epoch] = night.stages[epoch - 1]


def _unsettled_epochs(night: Selection) -> None:
    """A sleep epoch between two that differ from it and from each other is dropped."""
    classes = to_classes(night.stages, "stages4")
    before = classes[:-2]
    middle = classes[1:-1]
    after = classes[2:]
    differ = (before != middle) & (middle != after) & (before != after)
    scored = (before != NO_CLASS) & (after != NO_CLASS)
    night.stages[1:-1][differ & scored & (middle > _WAKE)] = Stage.UNSCORED.value


def _early_rem(night: Selection) -> None:
    """REM sleep in the window's first hour is dropped."""
    early = night.stages[night.first : night.first + _NO_REM_EPOCHS]
    early[early == Stage.REM] = Stage.UNSCORED.value


# Applied in this order, however they are listed.
EPOCH_RULES: dict[str, Callable[[Selection], None]] = {
    "movement-as-wake": _movement_as_wake,
    "trim": _trim,
    "sleep-window": _sleep_window,
    "lone-epochs": _lone_epochs,
    "unsettled-epochs": _unsettled_epochs,
    "early-rem": _early_rem,
}


def select_epochs(hypnogram: TextArray, rules: Collection[str]) -> Selection:
    """Apply the named rules to a copy of the hypnogram. Dropped epochs become unscored."""
    night = Selection(np.array(hypnogram.tolist(), dtype="<U8"), first=0, stop=len(hypnogram))
    for name, apply_rule in EPOCH_RULES.items():
        if name not in rules:
            continue
        before = night.stages.copy()
        apply_rule(night)
        night.first = min(night.first, len(before))
        night.stop = max(night.stop, night.first)
        night.stages[: night.first] = Stage.UNSCORED.value
        night.stages[night.stop :] = Stage.UNSCORED.value
        n_changed = int(np.sum(before != night.stages))
        if n_changed:
            night.changed[name] = n_changed
    return night
