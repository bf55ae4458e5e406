"""The Viterbi and forward-backward algorithms, for hidden Markov models and CRFs alike.

A path gives each epoch a class. Its score is the sum of its epochs' `scores` (by epoch and class)
and its `transitions` (by the class before and the class after). All scores are logarithms.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from somnoflow.hypnogram import NO_CLASS
from somnoflow.support.arrays import FloatArray, IntArray
from somnoflow.support.compiled import compiled

# No transition's probability may underflow to 0, or a night could have no possible path.
_LOWEST_LOG_TRANSITION = -300


class Posteriors(NamedTuple):
    log_total: float
    """The logarithm of the sum over all paths: an HMM's log likelihood, or a CRF's normaliser."""
    marginals: FloatArray
    """The probability of each class, by epoch and class."""
    transition_counts: FloatArray
    """How often each transition is expected to occur."""


def posteriors(
    scores: FloatArray, transitions: FloatArray, ends: IntArray | None = None
) -> Posteriors:
    """Run the forward-backward algorithm.

    Several nights may be laid end to end, with `ends` saying where each one stops.
    """
    check_shapes(scores, transitions)
    if ends is None:
        ends = np.array([len(scores)])
    # Working on scaled probabilities is many times faster than working on logarithms.
    highest_scores = scores.max(axis=1, keepdims=True)
    emission_odds = np.exp(scores - highest_scores)
    transition_odds = np.exp(np.maximum(transitions - transitions.max(), _LOWEST_LOG_TRANSITION))
    marginals = np.empty_like(emission_odds)
    counts = np.zeros_like(transition_odds)
    scales = np.empty(len(emission_odds))
    backward = np.empty(len(transition_odds))
    onward = np.empty(len(transition_odds))
    _fill_posteriors(
        emission_odds, transition_odds, ends, marginals, counts, scales, backward, onward
    )
    n_transitions = len(scores) - len(ends)
    log_total = np.log(scales).sum() + highest_scores.sum() + transitions.max() * n_transitions
    return Posteriors(float(log_total), marginals, counts)


def check_shapes(scores: FloatArray, transitions: FloatArray) -> None:
    """Raise `ValueError` unless the transitions have a row and a column for each class.

    The compiled loops do not check their indices, and the transitions may come from a file.
    """
    n_classes = scores.shape[1]
    if transitions.shape != (n_classes, n_classes):
        raise ValueError(f"transitions have shape {transitions.shape} for {n_classes} classes")


def best_so_far(scores: FloatArray, transitions: FloatArray) -> FloatArray:
    """By epoch and class, the score of the best path that ends there: Viterbi's forward pass."""
    best = np.empty(scores.shape)
    _fill_best_so_far(scores, transitions, best)
    return best


@compiled
def _fill_best_so_far(scores: FloatArray, transitions: FloatArray, best: FloatArray) -> None:
    n_classes = len(transitions)
    for epoch in range(len(scores)):
        for now in range(n_classes):
            way_in = 0.0
            if epoch > 0:
                way_in = -np.inf
                for before in range(n_classes):
                    way_in = max(way_in, best[epoch - 1, before] + transitions[before, now])
            best[epoch, now] = way_in + scores[epoch, now]


def best_path(scores: FloatArray, transitions: FloatArray) -> IntArray:
    """Each epoch's class on the path with the highest score (the Viterbi path)."""
    best = best_so_far(scores, transitions)
    # By epoch, and by the class of the epoch after it.
    best_before = (best[:-1, :, None] + transitions).argmax(axis=1).tolist()
    backwards = [int(best[-1].argmax())]
    for by_next_class in reversed(best_before):
        backwards.append(by_next_class[backwards[-1]])
    return np.array(backwards[::-1])


def count_transitions(
    labels: Sequence[IntArray], n_classes: int, weights: Sequence[float] | None = None
) -> FloatArray:
    """How often each class follows each other, counting scored neighbours within a night.

    `weights` says how much each night's transitions count. By default 1.
    """
    counts = np.zeros((n_classes, n_classes))
    for night, night_labels in enumerate(labels):
        weight = 1 if weights is None else weights[night]
        before = night_labels[:-1]
        after = night_labels[1:]
        both_scored = (before != NO_CLASS) & (after != NO_CLASS)
        np.add.at(counts, (before[both_scored], after[both_scored]), weight)
    return counts


def log_shares(counts: FloatArray, pseudocount: float = 1.0) -> FloatArray:
    """Log probabilities along the last axis. The pseudocount keeps every one above zero."""
    smoothed = counts + pseudocount
    return np.log(smoothed / np.sum(smoothed, axis=-1, keepdims=True))


@compiled
def _fill_posteriors(
    emission_odds: FloatArray,
    transition_odds: FloatArray,
    ends: IntArray,
    marginals: FloatArray,
    counts: FloatArray,
    scales: FloatArray,
    backward: FloatArray,
    onward: FloatArray,
) -> None:
    """`backward` and `onward` are room for a value for each class."""
    n_classes = emission_odds.shape[1]
    first = 0
    for stop in ends:
        # Forward: `marginals` holds each class's probability given the epochs so far.
        for epoch in range(first, stop):
            total = 0.0
            for now in range(n_classes):
                way_in = 1.0
                if epoch > first:
                    way_in = 0.0
                    for before in range(n_classes):
                        way_in += marginals[epoch - 1, before] * transition_odds[before, now]
                marginals[epoch, now] = way_in * emission_odds[epoch, now]
                total += marginals[epoch, now]
            scales[epoch] = total
            for now in range(n_classes):
                marginals[epoch, now] /= total
        # Backward: multiply in what the later epochs say.
        for now in range(n_classes):
            backward[now] = 1.0
        for epoch in range(stop - 2, first - 1, -1):
            for after in range(n_classes):
                onward[after] = (
                    emission_odds[epoch + 1, after] * backward[after] / scales[epoch + 1]
                )
            for now in range(n_classes):
                backward[now] = 0.0
                for after in range(n_classes):
                    way_out = transition_odds[now, after] * onward[after]
                    backward[now] += way_out
                    counts[now, after] += marginals[epoch, now] * way_out
                marginals[epoch, now] *= backward[now]
        first = stop
