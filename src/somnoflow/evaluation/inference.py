"""Confidence intervals and significance tests.

The unit is the person and not the night, because one person's nights are alike.
"""

from __future__ import annotations

from itertools import combinations

import numpy as np
import scipy

from somnoflow.support.arrays import FloatArray
from somnoflow.support.deferred import pd

_N_RESAMPLES = 2000
_MOST_PEOPLE_FOR_EXACT_TEST = 50


def bootstrap_interval(
    values: pd.Series, subjects: pd.Series, seed: int, weights: pd.Series | float = 1.0
) -> tuple[float, float]:
    """The 95 % bootstrap percentile interval of the mean over nights, resampling whole people.

    Nights whose value is NaN are left out. With fewer than two people, both ends are NaN.
    """
    nights = pd.DataFrame({"sum": values * weights, "count": values.notna() * weights})
    by_person = nights.groupby(subjects).sum().query("count > 0").to_numpy(float)
    n_people = len(by_person)
    if n_people < 2:
        return np.nan, np.nan
    rng = np.random.default_rng(seed)
    times_drawn = rng.multinomial(n_people, np.full(n_people, 1 / n_people), _N_RESAMPLES)
    sums, counts = (times_drawn @ by_person).T
    low, high = np.percentile(sums / counts, [2.5, 97.5])
    return float(low), float(high)


def holm(p_values: FloatArray) -> FloatArray:
    """The p-values after Holm's correction for multiple comparisons."""
    order = np.argsort(p_values)
    n_remaining = np.arange(len(p_values), 0, -1)
    adjusted = np.empty(len(p_values))
    adjusted[order] = np.maximum.accumulate(p_values[order] * n_remaining)
    return np.minimum(adjusted, 1)


def signed_rank_p(differences: FloatArray) -> float:
    """The two-sided p-value of Wilcoxon's signed-rank test. Differences of 0 are dropped.

    Up to 50 people, the exact distribution is worked out here, because SciPy takes seconds for a
    few people with a tie among them.
    """
    differences = differences[differences != 0]
    if len(differences) > _MOST_PEOPLE_FOR_EXACT_TEST:
        return float(scipy.stats.wilcoxon(differences).pvalue)
    # Tied ranks may end in a half, so the ranks are doubled to make them whole.
    ranks = (2 * scipy.stats.rankdata(np.abs(differences))).astype(int)
    # The distribution of the sum, if each rank is counted or not with equal probability.
    distribution = np.zeros(ranks.sum() + 1)
    distribution[0] = 1
    for rank in ranks:
        distribution = (distribution + np.roll(distribution, rank)) / 2
    smaller_sum = min(ranks[differences > 0].sum(), ranks[differences < 0].sum())
    return min(2 * float(distribution[: smaller_sum + 1].sum()), 1.0)


def compare_models(metrics: pd.DataFrame) -> pd.DataFrame:
    """Compare each pair of models by Wilcoxon's signed-rank test on each person's mean kappa.

    `metrics` has a row per model and night, with `model`, `subject` and `kappa`.
    """
    kappas = metrics.pivot_table(values="kappa", index="subject", columns="model")
    rows = []
    for model, other in combinations(kappas.columns, 2):
        differences = (kappas[model] - kappas[other]).dropna().to_numpy()
        if len(differences):
            p_value = signed_rank_p(differences)
            rows.append((model, other, len(differences), differences.mean(), p_value))
    table = pd.DataFrame(rows, columns=["model", "other", "people", "kappa_difference", "p"])
    return table.assign(p_holm=holm(table["p"].to_numpy(float)))
