"""Transforms of one night's features along time. They use no labels and no other night.

A recipe chains steps with `+`, and a step may take a length in epochs: `rank+smooth:4`.
"""

import re
from collections.abc import Callable, Sequence

import numpy as np
from scipy import ndimage, stats

from somnoflow.arrays import FloatArray
from somnoflow.errors import SettingsError, unknown_name
from somnoflow.features import windows
from somnoflow.features.rlowess import rlowess

DETREND_SPAN = 30  # Yang 2015, 3.3.4.2
_MAX_LENGTH = 2000

Step = Callable[[FloatArray, int], FloatArray]


def _zscore(rows: FloatArray, _: int) -> FloatArray:
    constant = windows.maximum(rows) == windows.minimum(rows)
    deviation = np.where(constant, np.inf, windows.std(rows))
    return (rows - windows.mean(rows)[:, None]) / deviation[:, None]


def _minmax(rows: FloatArray, _: int) -> FloatArray:
    low = windows.minimum(rows)[:, None]
    spread = windows.maximum(rows)[:, None] - low
    return (rows - low) / np.where(spread > 0, spread, 1)


def _rank(rows: FloatArray, _: int) -> FloatArray:
    """The share of the night that lies below each value, counting half of its equals."""
    ranks = stats.rankdata(rows, axis=1, nan_policy="omit")
    return windows.ratio(ranks - 0.5, windows.count(rows)[:, None])


def _smooth(rows: FloatArray, sigma: int) -> FloatArray:
    """A Gaussian average of the known values, which also fills short holes."""
    sums = ndimage.gaussian_filter1d(np.nan_to_num(rows), sigma, mode="constant")
    weights = ndimage.gaussian_filter1d(1.0 * ~np.isnan(rows), sigma, mode="constant")
    return windows.ratio(sums, weights)


def _rlowess(rows: FloatArray, span: int) -> FloatArray:
    return np.reshape([rlowess(row, span) for row in rows], rows.shape)


# Each step, and the length that it uses when none is given. None means that it takes no length.
STEPS: dict[str, tuple[Step, int | None]] = {
    "raw": (lambda rows, _: rows, None),
    "zscore": (_zscore, None),
    "minmax": (_minmax, None),
    "rank": (_rank, None),
    "smooth": (_smooth, 2),
    "rlowess": (_rlowess, DETREND_SPAN),
    "detrend": (lambda rows, span: rows - _rlowess(rows, span), DETREND_SPAN),
}


def parse_recipe(recipe: str) -> list[tuple[str, int]]:
    steps = []
    for text in recipe.split("+"):
        name, colon, length = (part.strip() for part in text.partition(":"))
        if name not in STEPS:
            raise SettingsError(unknown_name("transform", name, STEPS))
        default = STEPS[name][1]
        if colon and default is None:
            raise SettingsError(f"the transform {name!r} takes no length.")
        if colon and not (re.fullmatch(r"\d{1,4}", length) and 1 <= int(length) <= _MAX_LENGTH):
            raise SettingsError(f"{text!r}: the length must be 1 to {_MAX_LENGTH} epochs.")
        steps.append((name, int(length) if colon else default or 0))
    return steps


def transform(values: FloatArray, recipes: Sequence[str]) -> FloatArray:
    """One night's values (by epoch and feature) under each recipe, side by side."""
    done: dict[tuple[tuple[str, int], ...], FloatArray] = {(): values.T.astype(np.float64, "C")}
    results = []
    for recipe in recipes:
        steps = tuple(parse_recipe(recipe))
        for count, (name, length) in enumerate(steps, start=1):
            if steps[:count] not in done:
                done[steps[:count]] = STEPS[name][0](done[steps[: count - 1]], length)
        results.append(done[steps])
    return np.concatenate(results).T.astype(np.float32, "C")


def transformed_names(features: Sequence[str], recipes: Sequence[str]) -> list[str]:
    """The names of the columns that `transform` gives."""
    return [name if one == "raw" else f"{name}:{one}" for one in recipes for name in features]


def reach_epochs(recipe: str) -> int:
    """How far to either side of an epoch the recipe's smoothing looks."""
    return sum(4 * length if name == "smooth" else length for name, length in parse_recipe(recipe))
