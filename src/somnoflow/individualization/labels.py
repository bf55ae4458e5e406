"""Which of the index person's labels each search may see, and which it is scored on."""

import math
from collections.abc import Sequence

import numpy as np

from somnoflow.features import FEATURES
from somnoflow.features.transforms import GAUSSIAN_RADIUS, reach_epochs
from somnoflow.hypnogram import EPOCH_S, NO_CLASS
from somnoflow.support.arrays import BoolArray, IntArray

METHODS = ("oracle", "calibrated", "unsupervised", "control")
# Five minutes on each side. With less, kappa says nothing.
_FEWEST_EPOCHS = 10


def leakage_gap_epochs(features: Sequence[str], transforms: Sequence[str], smoothing: float) -> int:
    """A gap so wide that no epoch before it shares any signal with one after it.

    `smoothing` is the stager's, in epochs. See also `spans_the_night`.
    """
    windows_s = [FEATURES[name].window_s for name in features]
    longest_window_s = max(filter(math.isfinite, windows_s), default=0)
    reach = max(map(reach_epochs, transforms)) + math.ceil(GAUSSIAN_RADIUS * smoothing)
    return math.ceil(longest_window_s / EPOCH_S) + 2 * reach


def spans_the_night(features: Sequence[str], transforms: Sequence[str]) -> bool:
    """Whether anything is measured or scaled over a whole night, and so crosses any gap."""
    return list(transforms) != ["raw"] or any(
        math.isinf(FEATURES[name].window_s) for name in features
    )


def calibration_split(
    nights: list[IntArray], share: float, gap_epochs: int
) -> tuple[BoolArray, BoolArray] | None:
    """The epochs to choose on and those to score, with the nights end to end.

    Of several scored nights, the first is for choosing. Of one, the first `share` of its scored
    epochs is, and the next `gap_epochs` are for neither. None if either side is too short.
    """
    scored = np.concatenate(nights) != NO_CLASS
    ends = np.cumsum([len(night) for night in nights])
    scored_ends = [
        end for end, night in zip(ends, nights, strict=True) if (night != NO_CLASS).any()
    ]
    if len(scored_ends) > 1:
        stop = resume = scored_ends[0]
    else:
        stop = np.searchsorted(np.cumsum(scored), round(share * scored.sum())) + 1
        resume = stop + gap_epochs
    epochs = np.arange(len(scored))
    choosing = scored & (epochs < stop)
    scoring = scored & (epochs >= resume)
    if min(choosing.sum(), scoring.sum()) < _FEWEST_EPOCHS:
        return None
    return choosing, scoring


def shifted_places(nights: list[IntArray], rng: np.random.Generator) -> IntArray:
    """For each epoch, the one whose label it takes after a circular shift of each night's labels.

    The shift is a quarter to three quarters of the night. The stages keep their shares and their
    runs, and lose their tie to the signals.
    """
    places = np.arange(sum(map(len, nights)))
    first = 0
    for night in nights:
        scored = first + np.flatnonzero(night != NO_CLASS)
        places[scored] = np.roll(scored, round(rng.uniform(0.25, 0.75) * len(scored)))
        first += len(night)
    return places
