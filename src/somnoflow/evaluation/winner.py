"""Choosing the best of a sweep's candidates, and an unbiased estimate of what that choice gives."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from somnoflow.evaluation.agreement import kappa
from somnoflow.evaluation.tables import Coded
from somnoflow.hypnogram import TASKS
from somnoflow.support.deferred import pd

NESTED = "nested-winner"
SELECTION_BIAS = (
    "The top score is biased upward, because it was picked as the best. "
    f"{NESTED} is the unbiased estimate."
)
_WORST_KAPPA = -1.0


@dataclass(frozen=True)
class Winner:
    name: str
    n_candidates: int
    n_nights: int
    """Those on which every candidate has a kappa."""
    n_nights_left_out: int
    """Those on which only some have."""


def nested_winners(inner_kappas: Mapping[str, pd.DataFrame]) -> dict[int, str]:
    """For each outer fold, the candidate that did best without that fold's test nights.

    Candidates are compared on the nights that all of them can stage. Of equals, the first wins.

    Args:
        inner_kappas: By candidate, a table of `fold`, `night` and `kappa`: how each of an outer
            fold's training nights scored in the inner folds.
    """
    by_fold = {}
    folds = set.intersection(*(set(table["fold"].tolist()) for table in inner_kappas.values()))
    for fold in sorted(folds):
        columns = {
            name: table[table["fold"] == fold].set_index("night")["kappa"]
            for name, table in inner_kappas.items()
        }
        kappas = pd.concat(columns, axis=1, join="inner")
        by_fold[fold] = kappas.mean().fillna(_WORST_KAPPA).idxmax()
    return by_fold


def kappa_by_night(predictions: pd.DataFrame, task: str) -> pd.DataFrame:
    """`night` and `kappa`, from predictions with a `night`. It is NaN for a night that has none."""
    coded = Coded.of(predictions, task)
    rows, nights = pd.factorize(predictions["night"])
    shape = (len(nights), len(TASKS[task]), len(TASKS[task]))
    cells = np.ravel_multi_index((rows, coded.truth, coded.predicted), shape)
    confusions = np.bincount(cells, minlength=np.prod(shape)).reshape(shape)
    return pd.DataFrame({"night": nights, "kappa": np.array(list(map(kappa, confusions)), float)})


def best_on_shared_nights(
    metrics: pd.DataFrame, task: str, candidates: Iterable[str]
) -> Winner | None:
    """The honest candidate with the best mean kappa on the nights that all were scored on.

    A candidate that could stage only the easy nights would otherwise win. None if there is no
    honest candidate, or no such night.
    """
    honest = metrics[
        (metrics["task"] == task) & ~metrics["optimistic"] & metrics["model"].isin(list(candidates))
    ]
    kappas = honest.pivot(index=["cohort", "recording"], columns="model", values="kappa")
    kappas = kappas.dropna(how="all")
    shared = kappas.dropna()
    if shared.empty:
        return None
    return Winner(
        name=shared.mean().idxmax(),
        n_candidates=len(shared.columns),
        n_nights=len(shared),
        n_nights_left_out=len(kappas) - len(shared),
    )
