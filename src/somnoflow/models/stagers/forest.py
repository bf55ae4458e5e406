"""A random forest that is quick to fit, for searches that fit thousands of them.

It is here because scikit-learn's takes over ten times as long in those searches.

It is Breiman's: bootstrap samples, Gini splits, and the square root of the number of features tried
at each node. The one shortcut is that a feature is cut only at 63 quantiles of the training epochs,
so a node needs a histogram and no sort. A missing value counts as the lowest.
"""

from dataclasses import dataclass
from math import ceil, isqrt
from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import PositiveInt, PrivateAttr

from somnoflow.models.stagers.stager import Stager, Training
from somnoflow.support.arrays import FloatArray, IntArray
from somnoflow.support.compiled import compiled

# As many as an integer has bits, so that one bit mask tells which bins hold a node's epochs.
_N_BINS = 64
_MOST_EPOCHS_FOR_QUANTILES = 2048

# Numba checks a signed index for being negative at every use, so the hot loops index with unsigned
# integers. To a type checker, these casts would be NumPy scalars, which `range` does not take.
_unsigned: Any = np.uint64
_signed: Any = np.int64


class _Tree(NamedTuple):
    """One tree's nodes, before the bins are turned back into thresholds."""

    feature: IntArray
    cut: IntArray
    """The highest bin that goes to the left child."""
    left: IntArray
    shares: FloatArray


@dataclass(frozen=True)
class Forest:
    """The nodes of all the trees, laid end to end."""

    roots: IntArray
    """Each tree's first node."""
    feature: IntArray
    threshold: FloatArray
    """A value above it goes to the right child."""
    left: IntArray
    """Each node's left child, or 0 for a leaf. The right child is the node after the left."""
    shares: FloatArray
    """By node and class, the share of the node's training epochs."""

    @classmethod
    def fit(
        cls, values: FloatArray, classes: IntArray, n_classes: int, n_trees: int, seed: int
    ) -> "Forest":
        """Grow `n_trees` full trees on `values`, which are by epoch and feature."""
        values = np.ascontiguousarray(values, np.float32)
        classes = classes.astype(np.uint8)
        edges = _bin_edges(values)
        bins = _binned(values, edges)
        labels = tuple(range(n_classes))
        n_to_try = isqrt(values.shape[1])
        rng = np.random.default_rng(seed)
        trees = [_Tree(*_grow_tree(bins, classes, labels, n_to_try, rng)) for _ in range(n_trees)]

        sizes = [len(tree.feature) for tree in trees]
        roots = np.cumsum([0, *sizes[:-1]])
        feature = np.concatenate([tree.feature for tree in trees])
        cut = np.concatenate([tree.cut for tree in trees])
        left_in_tree = np.concatenate([tree.left for tree in trees])
        left = np.where(left_in_tree > 0, left_in_tree + np.repeat(roots, sizes), 0)
        return cls(
            roots=roots,
            feature=feature,
            threshold=edges[feature, cut],
            left=left.astype(np.uint32),
            shares=np.concatenate([tree.shares for tree in trees]),
        )

    def predict_proba(self, values: FloatArray) -> FloatArray:
        """By epoch and class, the mean over the trees of the shares in the epoch's leaf."""
        values = np.ascontiguousarray(values, np.float32)
        return _vote(values, self.roots, self.feature, self.threshold, self.left, self.shares)


class BinnedForest(Stager):
    """The random forest of Goldammer et al., section II.C: thirty fully grown trees."""

    features = ("goldammer",)
    transforms = ("raw",)

    trees: PositiveInt = 30
    max_epochs: PositiveInt = 500_000

    _forest: Forest = PrivateAttr()

    def fit(self, training: Training) -> Self:
        values, classes, _ = training.epochs(self.max_epochs)
        self._forest = Forest.fit(values, classes, training.n_classes, self.trees, training.seed)
        return self

    def predict_proba(self, night: FloatArray) -> FloatArray:
        return self._forest.predict_proba(night)


def _bin_edges(values: FloatArray) -> FloatArray:
    """By feature, the quantiles that are the upper edges of all bins but the last."""
    step = ceil(len(values) / _MOST_EPOCHS_FOR_QUANTILES)
    ordered = np.sort(values[::step].T.copy(), axis=1)
    n_known = np.count_nonzero(~np.isnan(ordered), axis=1)
    ranks = np.outer(n_known, np.arange(1, _N_BINS)) // _N_BINS
    return np.take_along_axis(ordered, ranks, axis=1)


@compiled
def _binned(values: FloatArray, edges: FloatArray) -> IntArray:
    """By feature and epoch, how many of the edges lie below the value."""
    bins = np.zeros((values.shape[1], len(values)), np.uint8)
    for feature in range(len(bins)):
        column = values[:, feature].copy()
        column_bins = bins[feature]
        # Counting is more work than bisecting, but the processor does many epochs at once.
        for edge in edges[feature]:
            for epoch in range(len(column)):
                column_bins[epoch] += column[epoch] > edge
    return bins


@compiled
def _lowest_set_bit(mask: int) -> int:
    """The position, from 0 to 63, of the lowest 1 in a mask that is not 0."""
    # Shifting left empties a 64-bit mask when its lowest 1 falls off the top. The compiler knows
    # this loop and makes it one instruction. A lookup table made fitting a fifth slower.
    position = _N_BINS
    while mask:
        mask <<= 1
        position -= 1
    return position


@compiled
def _bootstrap_counts(n_epochs: int, rng: np.random.Generator) -> IntArray:
    """How often each epoch comes up in `n_epochs` draws with replacement."""
    counts = np.zeros(n_epochs, np.int32)
    for _ in range(n_epochs):
        counts[int(rng.random() * n_epochs)] += 1
    return counts


@compiled
def _grow_tree(
    bins: IntArray,
    classes: IntArray,
    labels: tuple[int, ...],
    n_to_try: int,
    rng: np.random.Generator,
) -> tuple[IntArray, IntArray, IntArray, FloatArray]:
    """Grow one tree on a bootstrap sample, breadth first, and give the fields of a `_Tree`.

    A split's purity is the node's size less the weighted Gini impurity of its two sides. The steps
    are in one function because a call for each feature tried makes fitting slower.

    `labels` stands in for the number of classes: a tuple's length is known when compiling, so the
    loops over the classes are unrolled.
    """
    n_features, n_epochs = bins.shape
    n_classes = len(labels)
    weights = _bootstrap_counts(n_epochs, rng)
    # It is kept in such an order that each node's epochs are epochs[firsts[node] : stops[node]].
    epochs = np.flatnonzero(weights).astype(np.uint32)
    most_nodes = 2 * len(epochs)
    firsts = np.zeros(most_nodes, np.int64)
    stops = np.full(most_nodes, len(epochs))

    feature = np.zeros(most_nodes, np.uint32)
    cut = np.zeros(most_nodes, np.uint8)
    left = np.zeros(most_nodes, np.int64)
    shares = np.empty((most_nodes, n_classes), np.float32)

    # Working space, which is allocated once because most nodes are tiny.
    spare = np.empty_like(epochs)
    histogram = np.zeros((_N_BINS, n_classes), np.int32)
    class_sizes = np.zeros(n_classes, np.int64)
    sizes_below = np.zeros(n_classes, np.int64)
    shuffled = np.arange(n_features).astype(np.uint32)

    node = 0
    n_nodes = 1
    while node < n_nodes:
        first = _unsigned(firsts[node])
        stop = _unsigned(stops[node])

        # Count the node's epochs by class.
        for label in range(n_classes):
            class_sizes[label] = 0
        for position in range(first, stop):
            class_sizes[classes[epochs[position]]] += weights[epochs[position]]
        size = 0
        for label in range(n_classes):
            size += class_sizes[label]
        mixed = True
        for label in range(n_classes):
            shares[node, label] = class_sizes[label] / size
            mixed &= class_sizes[label] < size

        # Try features in a random order. A purity that equals the size is a perfect split.
        best_purity = 0.0
        n_drawn = 0
        n_tried = 0
        while mixed and best_purity < size and n_tried < n_to_try and n_drawn < n_features:
            pick = n_drawn + int(rng.random() * (n_features - n_drawn))
            shuffled[n_drawn], shuffled[pick] = shuffled[pick], shuffled[n_drawn]
            candidate = shuffled[n_drawn]
            n_drawn += 1

            # Count the epochs by bin and class. `occupied` gets a bit for each bin that has any.
            occupied = 0
            for position in range(first, stop):
                epoch = epochs[position]
                epoch_bin = bins[candidate, epoch]
                histogram[epoch_bin, classes[epoch]] += weights[epoch]
                occupied |= 1 << _signed(epoch_bin)
            # A feature that is constant within the node does not count as tried.
            has_several_bins = occupied & (occupied - 1) != 0
            n_tried += has_several_bins

            # Try a cut after each occupied bin, and clear the histogram on the way.
            for label in range(n_classes):
                sizes_below[label] = 0
            size_below = 0
            while occupied:
                this_bin = np.uint8(_lowest_set_bit(occupied))
                occupied &= occupied - 1  # Clears that bit.
                squares_below = 0
                squares_above = 0
                for label in range(n_classes):
                    sizes_below[label] += histogram[this_bin, label]
                    size_below += histogram[this_bin, label]
                    histogram[this_bin, label] = 0
                    above = class_sizes[label] - sizes_below[label]
                    squares_below += sizes_below[label] * sizes_below[label]
                    squares_above += above * above
                purity = squares_below / size_below + squares_above / (size - size_below)
                if occupied and purity > best_purity:
                    best_purity = purity
                    feature[node] = candidate
                    # Halfway to the next occupied bin.
                    cut[node] = (this_bin + _lowest_set_bit(occupied) - 1) // 2

        if best_purity > 0:
            middle = _partition(epochs, spare, first, stop, bins[feature[node]], cut[node])
            left[node] = n_nodes
            firsts[n_nodes] = first
            stops[n_nodes] = middle
            firsts[n_nodes + 1] = middle
            stops[n_nodes + 1] = stop
            n_nodes += 2
        node += 1
    return feature[:node].copy(), cut[:node].copy(), left[:node].copy(), shares[:node].copy()


@compiled
def _partition(
    epochs: IntArray, spare: IntArray, first: int, stop: int, bins: IntArray, cut: int
) -> int:
    """Move the epochs that go left to the front, in order, and give where the others begin."""
    middle = _signed(first)
    n_right = 0
    for position in range(first, stop):
        epoch = epochs[position]
        goes_right = _signed(bins[epoch] > cut)
        # Writing to both sides and advancing one is faster than a branch that is hard to predict.
        epochs[middle] = epoch
        spare[n_right] = epoch
        middle += 1 - goes_right
        n_right += goes_right
    for position in range(n_right):
        epochs[middle + position] = spare[position]
    return int(middle)


@compiled
def _vote(
    values: FloatArray,
    roots: IntArray,
    feature: IntArray,
    threshold: FloatArray,
    left: IntArray,
    shares: FloatArray,
) -> FloatArray:
    votes = np.zeros((len(values), shares.shape[1]))
    for root in roots:
        for epoch in range(len(values)):
            node = np.uint32(root)
            while left[node]:
                goes_right = values[epoch, feature[node]] > threshold[node]
                node = np.uint32(left[node] + goes_right)
            for label in range(shares.shape[1]):
                votes[epoch, label] += shares[node, label]
    return votes / len(roots)
