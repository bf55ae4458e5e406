"""Which of the index person's labels each search may see, and which it is scored on."""

import numpy as np

from somnoflow.arrays import BoolArray, IntArray
from somnoflow.hypnogram import NO_CLASS

METHODS = ("oracle", "calibrated", "unsupervised", "control")
# Five minutes on each side. With less, kappa says nothing.
_FEWEST_EPOCHS = 10


def calibration_split(
    nights: list[IntArray], share: float, gap_epochs: int
) -> tuple[BoolArray, BoolArray] | None:
    """The epochs to choose on and those to score, with the nights end to end.

    Of several scored nights, the first is for choosing. Of one, the first `share` of its scored
    epochs is, and the next `gap_epochs` are for neither. None if either side is too short.
    """
    scored = np.concatenate(nights) != NO_CLASS
    ends = np.cumsum([len(night) for night in nights])
    scored_ends = [end for end, one in zip(ends, nights, strict=True) if (one != NO_CLASS).any()]
    if len(scored_ends) > 1:
        stop = resume = scored_ends[0]
    else:
        stop = np.searchsorted(np.cumsum(scored), round(share * scored.sum())) + 1
        resume = stop + gap_epochs
    at = np.arange(len(scored))
    choosing, scoring = scored & (at < stop), scored & (at >= resume)
    return (choosing, scoring) if min(choosing.sum(), scoring.sum()) >= _FEWEST_EPOCHS else None


def shifted_places(nights: list[IntArray], rng: np.random.Generator) -> IntArray:
    """For each epoch, the one whose label it takes when each night's are turned round in time.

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
