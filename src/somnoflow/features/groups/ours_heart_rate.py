"""Our features from a heart rate read about every five seconds, as a watch gives it.

They follow its level, its slow swings, and the surges that come with waking and turning over.
"""

import numpy as np

from somnoflow.features import spectra, windows
from somnoflow.features.night import (
    Columns,
    FeatureGroup,
    Need,
    Night,
    listed,
    per_window,
)
from somnoflow.hypnogram import EPOCH_S
from somnoflow.signals.heart_rate import STEP_S
from somnoflow.support.arrays import FloatArray

_PREFIX = "rate_"
_SWINGS_S = (30, 120, 300, 900)
_BASELINES_S = (300, 1800)
_RESTING_S = 3630
_RESTING_PERCENT = 20
_LAG_EPOCHS = (1, 3)
_SURGE_PERCENTS = (85, 96)
_WHOLE_NIGHT_S = float("inf")

_FEATURES = listed(
    _PREFIX,
    [
        ("level", "ln 1/min", EPOCH_S, "Mean log heart rate"),
        *per_window(
            _SWINGS_S,
            ("sd", "1", "Log standard deviation of the log rate"),
            ("step", "1", "Log mean absolute change between readings"),
            ("skew", "1", "Mean less median"),
        ),
        *per_window(
            _BASELINES_S,
            ("high", "1", "The epoch's highest log rate less the window's median"),
            ("excess", "1", "Its mean less that median"),
            ("low", "1", "Its lowest less that median"),
        ),
        ("above_rest", "1", _RESTING_S, "The epoch's lowest rate less the low end of the hour's"),
        *(
            (
                f"{side}_{lag}",
                "1",
                (2 * lag + 1) * EPOCH_S,
                f"The level less that {lag * 30} s {side}",
            )
            for lag in _LAG_EPOCHS
            for side in ("before", "after")
        ),
        *(
            (
                f"{side}_surge_{percent}",
                "ln epochs",
                _WHOLE_NIGHT_S,
                f"Time {side} a surge in the night's top {100 - percent} %",
            )
            for percent in _SURGE_PERCENTS
            for side in ("since", "until")
        ),
    ],
)
# A watch gives whole beats per minute, so a swing below this is rounding.
_LEAST_SWING = 0.002


def _compute(night: Night) -> Columns:
    logs = np.log(night.heart_rate_bpm)

    def around(length_s: float) -> FloatArray:
        return spectra.segments(logs, 1 / STEP_S, night.n_epochs, length_s)

    epochs = around(EPOCH_S)
    level = windows.mean(epochs)
    highest = windows.maximum(epochs)
    lowest = windows.minimum(epochs)
    columns = {"level": level}
    for length_s in _SWINGS_S:
        rows = around(length_s)
        columns[f"sd_{length_s}"] = np.log(windows.std(rows) + _LEAST_SWING)
        columns[f"step_{length_s}"] = np.log(windows.mean(np.abs(np.diff(rows))) + _LEAST_SWING)
        columns[f"skew_{length_s}"] = windows.mean(rows) - windows.median(rows)
    for length_s in _BASELINES_S:
        baseline = windows.median(around(length_s))
        for name, values in (("high", highest), ("excess", level), ("low", lowest)):
            columns[f"{name}_{length_s}"] = values - baseline
    resting = windows.percentiles(spectra.around_epochs(lowest, _RESTING_S), [_RESTING_PERCENT])[0]
    columns["above_rest"] = lowest - resting
    for lag in _LAG_EPOCHS:
        neighbours = spectra.around_epochs(level, (2 * lag + 1) * EPOCH_S)
        columns[f"before_{lag}"] = level - neighbours[:, 0]
        columns[f"after_{lag}"] = level - neighbours[:, -1]
    columns |= _surges(columns[f"high_{_BASELINES_S[0]}"])
    # An epoch without a reading of its own has no features.
    return {_PREFIX + name: windows.missing_like(values, level) for name, values in columns.items()}


def _surges(heights: FloatArray) -> Columns:
    """The log time since the last surge of the heart rate, and until the next.

    The ends of the recording count as surges, since people are awake there.
    """
    epochs = np.arange(len(heights))
    columns = {}
    for percent in _SURGE_PERCENTS:
        limit = windows.percentiles(heights[None], [percent])[0]
        surges = np.r_[-1, np.flatnonzero(heights >= limit), len(heights)]
        last = surges[np.searchsorted(surges, epochs, side="right") - 1]
        following = surges[np.searchsorted(surges, epochs)]
        columns[f"since_surge_{percent}"] = np.log1p(epochs - last)
        columns[f"until_surge_{percent}"] = np.log1p(following - epochs)
    return columns


OURS_HEART_RATE = FeatureGroup(
    "ours-heart-rate", "somnoflow", (Need.HEART_RATE,), _FEATURES, _compute
)
