"""Fitted trees as plain arrays, which a model file can hold without a pickle.

Using them needs none of the libraries that grew them, so no upgrade of one can alter a saved model.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypedDict

import numpy as np
import scipy

from somnoflow.support.arrays import BoolArray, FloatArray, IntArray

# A path is one epoch's way down one tree. This many fit in the processor's cache.
_PATHS_AT_ONCE = 32_768


class _LightGbmNode(TypedDict, total=False):
    """A node as LightGBM's `dump_model` gives it. A leaf has only `leaf_value`."""

    leaf_value: float
    split_feature: int
    threshold: float
    missing_type: str
    default_left: bool
    left_child: "_LightGbmNode"
    right_child: "_LightGbmNode"


@dataclass(frozen=True)
class Trees:
    """A set of decision trees. All arrays but `roots` have a row for each node of each tree."""

    roots: IntArray
    feature: IntArray
    threshold: FloatArray
    missing_right: BoolArray
    """Whether a missing value goes to the second child."""
    children: IntArray
    """The second is for values above the threshold. Both come after the node; a leaf's are 0."""
    values: FloatArray
    """By node and class."""
    boosted: bool
    """If so, the leaves hold log odds that add up. If not, class shares that are averaged."""

    def __post_init__(self) -> None:
        nodes = np.arange(len(self.children))[:, None]
        points_back = (self.children != 0) & (self.children <= nodes)
        if points_back.any():
            raise ValueError("a tree loops")

    @classmethod
    def joined(cls, trees: Sequence["Trees"]) -> "Trees":
        """Put single trees together into one set."""
        sizes = [len(tree.feature) for tree in trees]
        roots = np.cumsum([0, *sizes[:-1]])
        children = np.concatenate([tree.children for tree in trees])
        shifted_children = children + np.repeat(roots, sizes)[:, None]
        return cls(
            roots=roots,
            feature=np.concatenate([tree.feature for tree in trees]),
            threshold=np.concatenate([tree.threshold for tree in trees]),
            missing_right=np.concatenate([tree.missing_right for tree in trees]),
            children=np.where(children > 0, shifted_children, 0),
            values=np.concatenate([tree.values for tree in trees]),
            boosted=trees[0].boosted,
        )

    @classmethod
    def of_lightgbm(cls, booster: Any) -> "Trees":
        """Convert a fitted `lightgbm.Booster`."""
        dump = booster.dump_model()
        trees_per_round = dump["num_tree_per_iteration"]
        targets = boosting_targets(trees_per_round)
        trees = [
            _lightgbm_tree(tree["tree_structure"], targets[index % trees_per_round])
            for index, tree in enumerate(dump["tree_info"])
        ]
        return cls.joined(trees)

    @classmethod
    def of_scikit_learn(cls, tree: Any, values: FloatArray, boosted: bool) -> "Trees":
        """Convert one estimator's `tree_`, with these values by node and class."""
        # scikit-learn marks a leaf with a negative feature and negative children.
        children = np.column_stack([tree.children_left, tree.children_right])
        return cls(
            roots=np.zeros(1, dtype=np.int64),
            feature=np.maximum(tree.feature, 0),
            threshold=tree.threshold,
            missing_right=np.zeros(tree.node_count, dtype=bool),
            children=np.maximum(children, 0),
            values=values,
            boosted=boosted,
        )

    def predict_proba(self, values: FloatArray) -> FloatArray:
        """The probabilities by epoch and class, from values by epoch and feature."""
        splits = self.children[:, 0] > 0
        if splits.any() and self.feature[splits].max() >= values.shape[1]:
            raise IndexError(f"the trees need more than {values.shape[1]} features")
        batches = np.array_split(values, len(values) * len(self.roots) // _PATHS_AT_ONCE + 1)
        totals = np.concatenate(
            [self.values.take(self._leaves(batch), axis=0).sum(axis=1) for batch in batches]
        )
        if self.boosted:
            return scipy.special.softmax(totals, axis=1)
        return totals / len(self.roots)

    def _leaves(self, values: FloatArray) -> IntArray:
        """The leaf that each epoch reaches in each tree. All of them go down a level at a time.

        Indexing flat arrays is several times as fast as indexing by row and column.
        """
        n_epochs, n_features = values.shape
        flat_values = values.ravel()
        flat_children = self.children.ravel()
        leaves = np.tile(self.roots, n_epochs)
        row_starts = np.repeat(np.arange(n_epochs) * n_features, len(self.roots))
        descending = np.flatnonzero(flat_children.take(2 * leaves))
        nodes = leaves.take(descending)
        while len(descending):
            value = flat_values.take(row_starts.take(descending) + self.feature.take(nodes))
            goes_right = value > self.threshold.take(nodes)
            missing = np.flatnonzero(np.isnan(value))
            goes_right[missing] = self.missing_right.take(nodes.take(missing))
            nodes = flat_children.take(2 * nodes + goes_right)
            leaves[descending] = nodes
            going_on = np.flatnonzero(flat_children.take(2 * nodes) > 0)
            descending = descending.take(going_on)
            nodes = nodes.take(going_on)
        return leaves.reshape(n_epochs, len(self.roots))


def boosting_targets(trees_per_round: int) -> FloatArray:
    """For each tree of a boosting round, a row with a 1 for the class that it scores."""
    if trees_per_round == 1:  # With two classes, the one tree gives the log odds of the second.
        return np.array([[0.0, 1.0]])
    return np.eye(trees_per_round)


def _lightgbm_tree(root: _LightGbmNode, target: FloatArray) -> Trees:
    nodes: list[_LightGbmNode] = []
    children: list[list[int]] = []

    def add_with_descendants(node: _LightGbmNode) -> int:
        position = len(nodes)
        nodes.append(node)
        children.append([0, 0])
        if "left_child" in node:
            left = add_with_descendants(node["left_child"])
            right = add_with_descendants(node["right_child"])
            children[position] = [left, right]
        return position

    add_with_descendants(root)
    leaf_values = np.array([node.get("leaf_value", 0.0) for node in nodes])
    return Trees(
        roots=np.zeros(1, dtype=np.int64),
        feature=np.array([node.get("split_feature", 0) for node in nodes]),
        threshold=np.array([node.get("threshold", 0.0) for node in nodes]),
        missing_right=np.array([_missing_goes_right(node) for node in nodes]),
        children=np.array(children),
        values=np.outer(leaf_values, target),
        boosted=True,
    )


def _missing_goes_right(node: _LightGbmNode) -> bool:
    if "left_child" not in node:
        return False
    if node["missing_type"] == "NaN":
        return not node["default_left"]
    # LightGBM takes a missing value for 0 if the feature was never missing in training.
    return node["threshold"] < 0
