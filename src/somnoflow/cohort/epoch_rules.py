"""The papers' rules for which epochs of a night are used, and with which stage."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field

import numpy as np

from somnoflow.arrays import TextArray
from somnoflow.hypnogram import EPOCH_S, NO_CLASS, Stage, to_classes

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
    night.first, night.stop = night.first + _TRIM_EPOCHS, night.stop - _TRIM_EPOCHS


def _sleep_window(night: Selection) -> None:
    """From 20 minutes before the first sleep to the last sleep."""
    asleep = np.flatnonzero(to_classes(night.stages, "stages2") > _WAKE)
    if len(asleep):
        night.first = max(night.first, int(asleep[0]) - _LEAD_EPOCHS)
        night.stop = min(night.stop, int(asleep[-1]) + 1)


def _lone_epochs(night: Selection) -> None:
    """A sleep epoch between two of one other class takes their stage. Changes carry forward."""
    classes = to_classes(night.stages, "stages4")
    for at in range(1, len(classes) - 1):
        if classes[at] > _WAKE and NO_CLASS != classes[at - 1] == classes[at + 1] != classes[at]:
            classes[at], night.stages[at] = classes[at - 1], night.stages[at - 1]


def _unsettled_epochs(night: Selection) -> None:
    """A sleep epoch between two that differ from it and from each other is dropped."""
    classes = to_classes(night.stages, "stages4")
    before, middle, after = classes[:-2], classes[1:-1], classes[2:]
    differ = (before != middle) & (middle != after) & (before != after)
    scored = (before != NO_CLASS) & (after != NO_CLASS)
    night.stages[1:-1][differ & scored & (middle > _WAKE)] = Stage.UNSCORED.value


def _early_rem(night: Selection) -> None:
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
    night = Selection(np.array(hypnogram.tolist(), dtype="<U8"), 0, len(hypnogram))
    for name in (name for name in EPOCH_RULES if name in rules):
        before = night.stages.copy()
        EPOCH_RULES[name](night)
        night.first = min(night.first, len(before))
        night.stop = max(night.stop, night.first)
        night.stages[: night.first] = night.stages[night.stop :] = Stage.UNSCORED.value
        if count := int(np.sum(before != night.stages)):
            night.changed[name] = count
    return night
