"""Goldammer et al.'s Algorithm 1 written out plainly, with its outer loop: no sharing, no memory.

The tests hold the real search to it, and the benchmark times it.
"""

from collections.abc import Callable, Iterable

import numpy as np


def plain_search(
    others: Iterable[int], kappa_of: Callable[[list[int]], float], most: int = 10
) -> tuple[list[int], float, int]:
    """The subset, its kappa, and how many removals there were."""
    training, remaining, kappa_max, removals = [], sorted(others), 0.0, 0
    while remaining and len(training) < most:
        results = [kappa_of(sorted([*training, one])) for one in remaining]
        if not max(results) > kappa_max:
            break
        kappa_max = max(results)
        training = sorted([*training, remaining.pop(int(np.argmax(results)))])
        while len(training) > 1:
            results = [kappa_of([one for one in training if one != out]) for out in training]
            if not max(results) > kappa_max:
                break
            kappa_max = max(results)
            remaining = sorted([*remaining, training.pop(int(np.argmax(results)))])
            removals += 1
    return training, kappa_max, removals
