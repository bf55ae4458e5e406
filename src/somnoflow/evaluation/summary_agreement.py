"""How well the figures of a night's summary agree with the scorer's, over many nights.

The functions here share one kind of table, of *pairs*: a row for each night and figure, with
`cohort`, `subject`, `recording`, `figure`, `estimate`, `truth` and `scored_min`.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from pydantic import BaseModel

from somnoflow.arrays import FloatArray
from somnoflow.evaluation.sleep_summary import sleep_summary
from somnoflow.hypnogram import Stage

APNEA_INDEX = "apnea_minutes_per_hour"
HEADLINE_FIGURES = ("total_sleep_min", "efficiency_percent", "rem_percent", APNEA_INDEX)
PROPORTIONAL_TO_TIME = ("total_sleep_min", "wake_after_onset_min")
_WHO = ["cohort", "subject", "recording"]
_PAIR_COLUMNS = [*_WHO, "figure", "estimate", "truth", "scored_min"]
_NOT_ESTIMATED = ("time_in_bed_min", "scored_min", "unscored_min")


class Agreement(BaseModel):
    """Of one figure on one cohort. An error is the estimate less the scorer's value."""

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
    """From a table of epochs, over those that have both a `truth` and a `predicted` class."""
    known = (predictions[["truth", "predicted"]] != Stage.UNSCORED).all(axis=1)
    scored = predictions[known]
    epochs = scored["epoch"].to_numpy()
    truth = scored["truth"].to_numpy("U8")
    predicted = scored["predicted"].to_numpy("U8")
    rows = []
    for who, positions in scored.groupby(_WHO).indices.items():
        in_order = positions[np.argsort(epochs[positions])]
        true = sleep_summary(truth[in_order], classes)
        for figure, estimate in sleep_summary(predicted[in_order], classes).items():
            if figure not in _NOT_ESTIMATED:
                rows.append((*who, figure, estimate, true[figure], true["scored_min"]))
    return pd.DataFrame(rows, columns=_PAIR_COLUMNS).dropna()


def apnea_pairs(minutes: pd.DataFrame) -> pd.DataFrame:
    """From a table of minutes, over those that have both a `truth` and a `p_apnea`."""
    scored = minutes[(minutes["truth"] != Stage.UNSCORED) & minutes["p_apnea"].notna()]
    rows = []
    for who, night in scored.groupby(_WHO):
        estimate = 60 * np.mean(night["p_apnea"] > 0.5)
        truth = 60 * np.mean(night["truth"] == "apnea")
        rows.append((*who, APNEA_INDEX, estimate, truth, len(night)))
    return pd.DataFrame(rows, columns=_PAIR_COLUMNS)


def judge(pairs: pd.DataFrame) -> list[Agreement]:
    """For each cohort, and each figure."""
    agreements = []
    for figure in pairs["figure"].unique():
        for cohort, nights in pairs[pairs["figure"] == figure].groupby("cohort"):
            estimates = nights["estimate"].to_numpy(float)
            truths = nights["truth"].to_numpy(float)
            errors = estimates - truths
            lower_limit, upper_limit = limits_of_agreement(errors)
            scale = nights["scored_min"] if figure in PROPORTIONAL_TO_TIME else 1.0
            guesses = constant_guesses(nights["truth"] / scale, nights["subject"]) * scale
            agreements.append(
                Agreement(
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
            )
    return agreements


def constant_guesses(truths: pd.Series, subjects: pd.Series) -> pd.Series:
    """For each night, the mean over the other people's nights. NaN if there are none."""
    own = truths.groupby(subjects)
    n_others = truths.count() - own.transform("count")
    return (truths.sum() - own.transform("sum")) / n_others.where(n_others > 0)


def limits_of_agreement(errors: FloatArray) -> tuple[float, float]:
    """The bias less and plus 1.96 standard deviations."""
    if len(errors) < 2:
        return np.nan, np.nan
    reach = 1.96 * errors.std(ddof=1)
    return float(errors.mean() - reach), float(errors.mean() + reach)


def correlation(one: FloatArray, other: FloatArray) -> float:
    """Pearson's, where both are known. NaN for under three nights, or if either is constant."""
    known = ~np.isnan(one + other)
    if known.sum() < 3 or not np.ptp(one[known]) or not np.ptp(other[known]):
        return np.nan
    return float(np.corrcoef(one[known], other[known])[0, 1])


def or_none(value: float) -> float | None:
    """A model's card is JSON, which has no NaN."""
    return None if np.isnan(value) else float(value)
