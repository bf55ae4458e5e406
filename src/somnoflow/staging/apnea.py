"""Apnea from the heartbeat, minute by minute, in a recording's periods of rest."""

import math

import numpy as np
import pandas as pd

from somnoflow.events.ahi_tracking import AHI_CORRELATION, correlation_interval, tracking_text
from somnoflow.events.cycles import minute_features
from somnoflow.events.detectors import apnea_probabilities
from somnoflow.events.kinds import MINUTE_S
from somnoflow.features.excerpts import excerpt
from somnoflow.features.night import Night
from somnoflow.hypnogram import EPOCH_S
from somnoflow.models.files.model import Card, Check, Model
from somnoflow.staging.periods import Periods

_EPOCHS_PER_MINUTE = round(MINUTE_S / EPOCH_S)


def apnea_minutes(night: Night, model: Model, periods: Periods) -> pd.DataFrame:
    """A row per minute: `onset_s`, `apnea` and `p_apnea`.

    A minute that cannot be judged, or is not at rest, has no probability.
    """
    up = periods.up[::_EPOCHS_PER_MINUTE]
    probabilities = np.full(len(up), np.nan)
    for period in [*periods.naps, *periods.nights]:
        first_minute = period.staged.start // _EPOCHS_PER_MINUTE
        epochs = slice(first_minute * _EPOCHS_PER_MINUTE, period.staged.stop)
        part = excerpt(night, epochs)
        if not part.normal_beats.valid.any():
            continue
        features, usable = minute_features(part)
        usable &= ~up[first_minute : first_minute + len(usable)]
        if usable.any():
            minutes = first_minute + np.flatnonzero(usable)
            probabilities[minutes] = apnea_probabilities(model.apnea, features[usable])
    return pd.DataFrame(
        {
            "onset_s": np.arange(len(up)) * round(MINUTE_S),
            "apnea": (probabilities > 0.5).astype(int),
            "p_apnea": probabilities,
        }
    )


def weakest_ahi_check(card: Card) -> Check | None:
    """The card's lowest correlation with the AHI, since a new night may be like that cohort's."""
    checks = [check for check in card.checks if check.measure == AHI_CORRELATION]
    return min(checks, key=lambda check: check.value, default=None)


def ahi_correlation(card: Card) -> float:
    """The value of `weakest_ahi_check`, or NaN if the card has none."""
    check = weakest_ahi_check(card)
    return check.value if check else math.nan


def apnea_index_note(card: Card) -> str:
    """How far the index follows the AHI. It is true of every night, so it is not a warning."""
    check = weakest_ahi_check(card)
    if check is None:
        return tracking_text(math.nan)
    low, high = correlation_interval(check.value, check.people)
    return (
        f"{tracking_text(check.value)} The correlation is from {check.people} people of "
        f"{check.cohort}, and its 95 % confidence interval is {low:.2f} to {high:.2f}."
    )
