"""How far to trust a difference. The unit is the person, since one person's nights are alike."""

from itertools import combinations

import numpy as np
import pandas as pd
from scipy import stats

from somnoflow.arrays import FloatArray

_RESAMPLES = 2000
_MOST_FOR_EXACT = 50
_COMPARISON_COLUMNS = ["model", "other", "people", "kappa_difference", "p", "p_holm"]


def bootstrap_interval(
    values: pd.Series, subjects: pd.Series, seed: int, weights: pd.Series | float = 1.0
) -> tuple[float, float]:
    """The 95 % percentile interval of the mean over nights, drawing whole people."""
    nights = pd.DataFrame({"sum": values * weights, "count": values.notna() * weights})
    by_person = nights.groupby(subjects).sum().query("count > 0").to_numpy(float)
    if len(by_person) < 2:
        return np.nan, np.nan
    evenly = np.full(len(by_person), 1 / len(by_person))
    sums, counts = (
        np.random.default_rng(seed).multinomial(len(by_person), evenly, _RESAMPLES) @ by_person
    ).T
    low, high = np.percentile(sums / counts, [2.5, 97.5])
    return float(low), float(high)


def holm(p_values: FloatArray) -> FloatArray:
    order = np.argsort(p_values)
    adjusted = np.empty(len(p_values))
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(p_values), 0, -1))
    return np.minimum(adjusted, 1)


def signed_rank_p(differences: FloatArray) -> float:
    """Wilcoxon's two-sided p. SciPy's takes seconds for a few people with a tie among them."""
    differences = differences[differences != 0]
    if len(differences) > _MOST_FOR_EXACT:
        return float(stats.wilcoxon(differences).pvalue)
    doubled = (2 * stats.rankdata(np.abs(differences))).astype(int)
    odds = np.eye(1, doubled.sum() + 1)[0]
    for rank in doubled:
        odds = (odds + np.roll(odds, rank)) / 2
    lesser = min(doubled[differences > 0].sum(), doubled[differences < 0].sum())
    return min(2 * float(odds[: lesser + 1].sum()), 1.0)


def compare_models(metrics: pd.DataFrame) -> pd.DataFrame:
    """Two-sided Wilcoxon signed-rank tests on each person's mean kappa, for all pairs."""
    kappas = metrics.pivot_table("kappa", "subject", "model")
    rows = []
    for model, other in combinations(kappas.columns, 2):
        differences = (kappas[model] - kappas[other]).dropna().to_numpy()
        if len(differences):
            p_value = signed_rank_p(differences)
            rows.append((model, other, len(differences), differences.mean(), p_value, np.nan))
    table = pd.DataFrame(rows, columns=_COMPARISON_COLUMNS)
    return table.assign(p_holm=holm(table["p"].to_numpy(float)))
