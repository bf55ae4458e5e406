"""A heart rate that is read less often than every few seconds, which is staged less accurately."""

import numpy as np

from somnoflow.evaluation.summary_errors import SummaryErrors
from somnoflow.features.night import Need, Night
from somnoflow.models.files.model import ONE_READING_A_MINUTE, Card

# A heart rate model's usual errors were measured on readings that come at least this often.
_LONGEST_USUAL_STEP_S = 15.0


def sparse_step_s(night: Night) -> float | None:
    """The median time between readings, if that is long and the night has no beats."""
    readings = night.recording.heart_rate
    if night.has(Need.BEATS) or readings is None or len(readings.times_s) < 2:
        return None
    step_s = float(np.median(np.diff(readings.times_s)))
    return step_s if step_s > _LONGEST_USUAL_STEP_S else None


def has_sparse_errors(card: Card) -> bool:
    return any(task.endswith(ONE_READING_A_MINUTE) for task in card.errors)


def errors_for(night: Night, card: Card, task: str) -> SummaryErrors:
    """The held-out errors from which this night's intervals are made."""
    if sparse_step_s(night) and has_sparse_errors(card):
        task += ONE_READING_A_MINUTE
    return card.errors.get(task, {})
