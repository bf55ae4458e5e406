"""How well the figures of a night's summary agree with the scorer's, over many nights.

The functions here share one kind of table, called *pairs*. It has a row for each night and figure,
with `cohort`, `subject`, `recording`, `figure`, `estimate`, `truth` and `scored_min`.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from pydantic import BaseModel

from somnoflow.evaluation.sleep_summary import sleep_summary
from somnoflow.hypnogram import Stage
from somnoflow.support.arrays import FloatArray
from somnoflow.support.deferred import pd

APNEA_INDEX = "apnea_minutes_per_hour"
HEADLINE_FIGURES = ("total_sleep_min", "efficiency_percent", "rem_percent", APNEA_INDEX)
# These grow with the night, so they are compared as shares of the scored time.
PROPORTIONAL_TO_TIME = ("total_sleep_min", "wake_after_onset_min")
_NIGHT_COLUMNS = ["cohort", "subject", "recording"]
_PAIR_COLUMNS = [*_NIGHT_COLUMNS, "figure", "estimate", "truth", "scored_min"]
_NOT_ESTIMATED = ("time_in_bed_min", "scored_min", "unscored_min")


class Agreement(BaseModel):
    """One figure's agreement on one cohort. An error is the estimate less the scorer's value."""

    cohort: str
    figure: str
    nights: int
    bias: float
    lower_limit: float | None
    upper_limit: float | None
    """Bland and Altman's 95 % limits of agreement."""
    correlation: float | None
    absolute_error: float
    constant_error: float | None
    """The mean absolute error of guessing the mean of the cohort's other people."""


def sleep_pairs(predictions: pd.DataFrame, classes: Sequence[str]) -> pd.DataFrame:
    """The pairs of the sleep figures, from the epochs that have both `truth` and `predicted`."""
    known = (predictions[["truth", "predicted"]] != Stage.UNSCORED).all(axis=1)
    scored = predictions if known.all() else predictions[known]
    epochs = scored["epoch"].to_numpy()
    truth = scored["truth"].to_numpy("U8")
    predicted = scored["predicted"].to_numpy("U8")
    rows = []
    for night_id, positions in scored.groupby(_NIGHT_COLUMNS, observed=True).indices.items():
        in_order = positions[np.argsort(epochs[positions])]
        true = sleep_summary(truth[in_order], classes)
        estimated = sleep_summary(predicted[in_order], classes)
        for figure, estimate in estimated.items():
            if figure not in _NOT_ESTIMATED:
                rows.append((*night_id, figure, estimate, true[figure], true["scored_min"]))
    return pd.DataFrame(rows, columns=_PAIR_COLUMNS).dropna()


def apnea_pairs(minutes: pd.DataFrame) -> pd.DataFrame:
    """The pairs of apnea minutes per hour, from the minutes that have `truth` and `p_apnea`."""
    scored = minutes[(minutes["truth"] != Stage.UNSCORED) & minutes["p_apnea"].notna()]
    rows = []
    for night_id, night in scored.groupby(_NIGHT_COLUMNS):
        estimate = 60 * np.mean(night["p_apnea"] > 0.5)
        truth = 60 * np.mean(night["truth"] == "apnea")
        rows.append((*night_id, APNEA_INDEX, estimate, truth, len(night)))
    return pd.DataFrame(rows, columns=_PAIR_COLUMNS)


def agreement_by_figure(pairs: pd.DataFrame) -> list[Agreement]:
    """The agreement of each figure on each cohort."""
    agreements = []
    for figure in pairs["figure"].unique():
        for cohort, nights in pairs[pairs["figure"] == figure].groupby("cohort"):
            agreements.append(_agreement(cohort, figure, nights))
    return agreements


def _agreement(cohort: str, figure: str, nights: pd.DataFrame) -> Agreement:
    estimates = nights["estimate"].to_numpy(float)
    truths = nights["truth"].to_numpy(float)
    errors = estimates - truths
    lower_limit, upper_limit = limits_of_agreement(errors)
    scale = nights["scored_min"] if figure in PROPORTIONAL_TO_TIME else 1.0
    guesses = constant_guesses(nights["truth"] / scale, nights["subject"]) * scale
    return Agreement(
        cohort=cohort,
        figure=figure,
        nights=len(nights),
        bias=errors.mean(),
        lower_limit=or_none(lower_limit),
        upper_limit=or_none(upper_limit),
        correlation=or_none(correlation(estimates, truths)),
        absolute_error=np.abs(errors).mean(),
        constant_error=or_none((guesses - nights["truth"]).abs().mean()),
    )


def constant_guesses(truths: pd.Series, subjects: pd.Series) -> pd.Series:
    """A baseline: for each night, the mean of the other people's nights. NaN without any."""
    by_person = truths.groupby(subjects)
    n_others = truths.count() - by_person.transform("count")
    return (truths.sum() - by_person.transform("sum")) / n_others.where(n_others > 0)


def limits_of_agreement(errors: FloatArray) -> tuple[float, float]:
    """Bland and Altman's 95 % limits: the mean error less and plus 1.96 standard deviations."""
    if len(errors) < 2:
        return np.nan, np.nan
    half_width = 1.96 * errors.std(ddof=1)
    return float(errors.mean() - half_width), float(errors.mean() + half_width)


def correlation(first: FloatArray, second: FloatArray) -> float:
    """Pearson's r, where both are known. NaN for under three nights, or if either is constant."""
    known = ~np.isnan(first) & ~np.isnan(second)
    if known.sum() < 3 or np.ptp(first[known]) == 0 or np.ptp(second[known]) == 0:
        return np.nan
    return float(np.corrcoef(first[known], second[known])[0, 1])


def or_none(value: float) -> float | None:
    """The value, or None for NaN, because a model's card is JSON, which has no NaN."""
    return None if np.isnan(value) else float(value)
