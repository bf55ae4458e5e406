"""Prediction intervals for a night's summary, from a model's errors on held-out people.

This is split conformal prediction: a new night's error lies between the 5th and 95th percentiles
of the held-out nights' errors nine times in ten, if it comes from a population like theirs.
`summary_agreement` describes the tables of pairs that are used here.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from pydantic import BaseModel, ConfigDict

from somnoflow.evaluation.summary_agreement import APNEA_INDEX, PROPORTIONAL_TO_TIME
from somnoflow.support.arrays import FloatArray
from somnoflow.support.deferred import pd

# With fewer nights, even the worst error of all would be exceeded more often than once in twenty.
FEWEST_NIGHTS = 19
FEWEST_PEOPLE = 10
_INTERVAL_QUANTILES = (0.05, 0.95)
# These figures' errors grow with the figure, so they are taken as ratios. The offset is added to
# both the estimate and the truth first, because either may be 0.
_RATIO_OFFSETS = {"onset_latency_min": 5.0, "rem_latency_min": 30.0, "awakenings": 5.0}
_EFFICIENCY = "efficiency_percent"
# A correction of the stages' shares is kept if it leaves at most this share of their error.
_WORTH_CORRECTING = 0.95
_SHORTEST_CORRECTED_MIN = 180


class FigureErrors(BaseModel):
    """One figure's errors on held-out nights."""

    model_config = ConfigDict(allow_inf_nan=False)

    nights: int
    low: float
    high: float
    """The 5th and 95th percentiles of the truth less the estimate, on the figure's error scale."""
    slope: float = 1.0
    offset: float = 0.0
    """The best estimate is slope * counted value + offset. Only a stage's share is corrected."""


SummaryErrors = dict[str, FigureErrors]
"""By figure."""


def fit_errors(pairs: pd.DataFrame) -> SummaryErrors:
    """Measure the errors of each figure that enough nights and people have."""
    by_figure = {
        figure: nights
        for figure, nights in pairs.groupby("figure")
        if len(nights) >= FEWEST_NIGHTS and nights["subject"].nunique() >= FEWEST_PEOPLE
    }
    shares = [nights for figure, nights in by_figure.items() if _is_stage_share(figure)]
    correct_shares = _correction_helps(shares)
    errors = {}
    for figure, nights in by_figure.items():
        estimates = nights["estimate"].to_numpy(float)
        slope = 1.0
        offset = 0.0
        if correct_shares and _is_stage_share(figure):
            slope, offset = _fit_correction(nights)
            estimates = _cross_validated_estimates(nights)
        scored_min = nights["scored_min"].to_numpy(float)
        truths = _on_error_scale(figure, nights["truth"].to_numpy(float), scored_min)
        residuals = truths - _on_error_scale(figure, estimates, scored_min)
        low, high = np.quantile(residuals, _INTERVAL_QUANTILES, method="weibull")
        # An interval always holds its own estimate.
        errors[figure] = FigureErrors(
            nights=len(nights), low=min(low, 0), high=max(high, 0), slope=slope, offset=offset
        )
    return errors


def best_estimates(
    summary: Mapping[str, float], scored_min: float, errors: SummaryErrors
) -> dict[str, float]:
    """The summary, with the stages' shares corrected. They still add up to 100.

    The correction was fitted on whole nights, so a short one is left as it is. So is a night that
    lacks a stage, since the correction must not add a stage of which no epoch was found.
    """
    found_all = all(value > 0 for figure, value in summary.items() if _is_stage_share(figure))
    if scored_min < _SHORTEST_CORRECTED_MIN or not found_all:
        return dict(summary)
    shares = {
        figure: max(errors[figure].slope * value + errors[figure].offset, 0)
        for figure, value in summary.items()
        if _is_stage_share(figure) and figure in errors
    }
    total = sum(shares.values())
    if not total > 0:
        return dict(summary)
    return dict(summary) | {figure: 100 * share / total for figure, share in shares.items()}


def interval_of(
    figure: str, estimate: float, scored_min: float, errors: SummaryErrors
) -> tuple[float, float]:
    """The 90 % interval, clipped to the figure's possible range. NaN without measured errors."""
    if figure not in errors or np.isnan(estimate) or not scored_min:
        return np.nan, np.nan
    centre = _on_error_scale(figure, np.array([estimate]), scored_min)
    ends = centre + np.array([errors[figure].low, errors[figure].high])
    # Undo the error scale.
    highest = scored_min
    if figure in PROPORTIONAL_TO_TIME:
        ends = ends * scored_min
    elif figure in _RATIO_OFFSETS:
        ends = np.exp(ends) - _RATIO_OFFSETS[figure]
    elif figure == APNEA_INDEX:
        ends = np.maximum(ends, 0) ** 2
        highest = 60.0
    else:
        highest = 100.0
    low, high = np.clip(ends, 0, highest)
    return min(float(low), estimate), max(float(high), estimate)


def with_intervals(pairs: pd.DataFrame, errors: SummaryErrors) -> pd.DataFrame:
    """The pairs as a summary would give them: with best estimates, and `low` and `high`."""
    nights = []
    for _, night in pairs.groupby(["cohort", "recording"]):
        counted = dict(zip(night["figure"], night["estimate"], strict=True))
        scored_min = night["scored_min"].iloc[0]
        estimates = best_estimates(counted, scored_min, errors)
        ends = [interval_of(name, value, scored_min, errors) for name, value in estimates.items()]
        low, high = np.transpose(ends)
        nights.append(night.assign(estimate=list(estimates.values()), low=low, high=high))
    return pd.concat(nights)


def _on_error_scale(figure: str, values: FloatArray, scored_min: FloatArray | float) -> FloatArray:
    """Transform the values so that the size of their errors depends little on the night."""
    if figure in PROPORTIONAL_TO_TIME:
        return values / scored_min
    if figure in _RATIO_OFFSETS:
        return np.log(values + _RATIO_OFFSETS[figure])
    if figure == APNEA_INDEX:
        return np.sqrt(values)
    return values


def _is_stage_share(figure: str) -> bool:
    return figure.endswith("_percent") and figure != _EFFICIENCY


def _fit_correction(nights: pd.DataFrame) -> tuple[float, float]:
    """The slope and offset of the least-squares line from estimate to truth.

    The slope is kept from 0 to 1, so the line can only draw estimates towards the mean.
    """
    variance = nights["estimate"].var()
    slope = nights["estimate"].cov(nights["truth"]) / variance if variance > 0 else 0.0
    slope = float(np.clip(slope, 0, 1))
    return slope, float(nights["truth"].mean() - slope * nights["estimate"].mean())


def _cross_validated_estimates(nights: pd.DataFrame) -> FloatArray:
    """Each night's corrected estimate, from a line that was fitted without its person."""
    estimates = nights["estimate"].to_numpy(float, copy=True)
    folds = pd.factorize(nights["subject"], sort=True)[0] % FEWEST_PEOPLE
    for fold in range(FEWEST_PEOPLE):
        slope, offset = _fit_correction(nights[folds != fold])
        estimates[folds == fold] = slope * estimates[folds == fold] + offset
    return estimates


def _correction_helps(shares: Sequence[pd.DataFrame]) -> bool:
    """Whether correcting the stages' shares lowers their total error under cross-validation."""
    error_as_counted = 0.0
    error_if_corrected = 0.0
    for nights in shares:
        error_as_counted += (nights["estimate"] - nights["truth"]).abs().sum()
        error_if_corrected += (_cross_validated_estimates(nights) - nights["truth"]).abs().sum()
    return bool(error_if_corrected < _WORTH_CORRECTING * error_as_counted)
