"""Transforms of one night's features along time. They use no labels and no other night.

A recipe chains steps with `+`, and a step may take a length in epochs: `rank+smooth:4`.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from somnoflow.errors import SettingsError, unknown_name
from somnoflow.features import windows
from somnoflow.features.rlowess import rlowess
from somnoflow.support.arrays import FloatArray

DETREND_SPAN = 30  # Yang 2015, 3.3.4.2
_MAX_LENGTH = 2000
# SciPy cuts a Gaussian off at this many standard deviations.
GAUSSIAN_RADIUS = 4


@dataclass(frozen=True)
class Step:
    """A kind of transform."""

    apply: Callable[[FloatArray, int], FloatArray]
    """It takes a row of values for each feature, and a length in epochs."""
    default_length: int | None = None
    """None for a step that takes no length."""


def _raw(rows: FloatArray, _: int) -> FloatArray:
    return rows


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
    ranks = scipy.stats.rankdata(rows, axis=1, nan_policy="omit")
    return windows.ratio(ranks - 0.5, windows.count(rows)[:, None])


def _smooth(rows: FloatArray, sigma: int) -> FloatArray:
    """A Gaussian average of the known values, which also fills short holes."""

    def weighted_sums(values: FloatArray) -> FloatArray:
        return scipy.ndimage.gaussian_filter1d(values, sigma, mode="constant")

    sums = weighted_sums(rows if np.isfinite(rows).all() else np.nan_to_num(rows))
    # Most features have no hole, and those all have the same weights.
    is_known = ~np.isnan(rows)
    has_holes = ~is_known.all(axis=1)
    averages = sums / weighted_sums(np.ones(rows.shape[1]))
    weights = weighted_sums(is_known[has_holes].astype(np.float64))
    averages[has_holes] = windows.ratio(sums[has_holes], weights)
    return averages


def _rlowess(rows: FloatArray, span: int) -> FloatArray:
    return np.reshape([rlowess(row, span) for row in rows], rows.shape)


def _detrend(rows: FloatArray, span: int) -> FloatArray:
    return rows - _rlowess(rows, span)


STEPS = {
    "raw": Step(_raw),
    "zscore": Step(_zscore),
    "minmax": Step(_minmax),
    "rank": Step(_rank),
    "smooth": Step(_smooth, default_length=2),
    "rlowess": Step(_rlowess, default_length=DETREND_SPAN),
    "detrend": Step(_detrend, default_length=DETREND_SPAN),
}


def parse_recipe(recipe: str) -> list[tuple[str, int]]:
    """Each step's name and its length in epochs, which is 0 for a step that takes none."""
    return [_parse_step(text) for text in recipe.split("+")]


def _parse_step(text: str) -> tuple[str, int]:
    name, colon, length = (part.strip() for part in text.partition(":"))
    if name not in STEPS:
        raise SettingsError(unknown_name("transform", name, STEPS))
    default_length = STEPS[name].default_length
    if not colon:
        return name, default_length or 0
    if default_length is None:
        raise SettingsError(f"the transform {name!r} takes no length.")
    if not (re.fullmatch(r"\d{1,4}", length) and 1 <= int(length) <= _MAX_LENGTH):
        raise SettingsError(f"{text!r}: the length must be 1 to {_MAX_LENGTH} epochs.")
    return name, int(length)


def transform(values: FloatArray, recipes: Sequence[str]) -> FloatArray:
    """One night's values (by epoch and feature) under each recipe, side by side."""
    if list(recipes) == ["raw"]:
        return values.astype(np.float32, "C")
    raw_rows = values.T.astype(np.float64, "C")
    # Recipes often begin with the same steps, so each result is cached under the steps so far.
    cache: dict[tuple[tuple[str, int], ...], FloatArray] = {}
    results = []
    for recipe in recipes:
        rows: FloatArray = raw_rows
        steps = tuple(parse_recipe(recipe))
        for count, (name, length) in enumerate(steps, start=1):
            steps_so_far = steps[:count]
            if steps_so_far not in cache:
                cache[steps_so_far] = STEPS[name].apply(rows, length)
            rows = cache[steps_so_far]
        results.append(rows)
    return np.ascontiguousarray(np.concatenate(results, dtype=np.float32).T)


def transformed_names(features: Sequence[str], recipes: Sequence[str]) -> list[str]:
    """The names of the columns that `transform` gives."""
    names = []
    for recipe in recipes:
        suffix = "" if recipe == "raw" else f":{recipe}"
        names += [feature + suffix for feature in features]
    return names


def reach_epochs(recipe: str) -> int:
    """How far to either side of an epoch the recipe's smoothing looks."""
    reach = 0
    for name, length in parse_recipe(recipe):
        reach += GAUSSIAN_RADIUS * length if name == "smooth" else length
    return reach
