"""The saved form of boosted trees: plain arrays, which are checked when they are read.

LightGBM's own loader ends the process on a damaged model, so it never sees a user's file.
"""

from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, FiniteFloat, StrictInt, model_validator

from sigtron_bench.formatting import format_count
from sigtron_bench.models.base import Matrix, SavedForm
from sigtron_bench.records import Record
lazy from sigtron_bench.models.tree_walk import add_leaves

# So that no sum of leaves overflows.
_LeafValue = Annotated[FiniteFloat, Field(gt=-1e100, lt=1e100)]


class Tree(Record):
    """A decision tree as arrays by split, with the root at 0.

    A row goes left if its feature is at most the threshold. A child is the index of a later split, or −1 − k
    for leaf k. A tree without a split has one leaf.
    """

    feature: tuple[Annotated[StrictInt, Field(ge=0)], ...]
    threshold: tuple[FiniteFloat, ...]
    left: tuple[StrictInt, ...]
    right: tuple[StrictInt, ...]
    value: tuple[_LeafValue, ...]  # by leaf

    @model_validator(mode="after")
    def _check_shape(self) -> Self:
        splits = len(self.feature)
        lengths = (len(self.threshold), len(self.left), len(self.right))
        if any(length != splits for length in lengths) or len(self.value) != splits + 1:
            raise ValueError("the lengths of a tree's lists don't match")
        if splits == 0:
            return self
        leaves = range(-splits - 1, 0)
        each_has_one_parent = sorted(self.left + self.right) == [*leaves, *range(1, splits)]
        points_backward = any(
            0 <= left <= split or 0 <= right <= split
            for split, (left, right) in enumerate(zip(self.left, self.right, strict=True))
        )
        if points_backward or not each_has_one_parent:
            raise ValueError("the splits don't form a tree")
        return self


_ScoreTrees = Annotated[tuple[Tree, ...], Field(min_length=1)]


class Trees(SavedForm):
    """The saved form of boosted trees. Each score is the sum of a row's leaves in that score's trees."""

    kind: Literal["trees"] = "trees"
    trees: Annotated[tuple[_ScoreTrees, ...], Field(min_length=1)]

    def compute_scores(self, x: Matrix) -> Matrix:
        """Return the sum of the leaves that each row of `x` reaches, for each score."""
        rows = np.require(x, np.float64, ["C", "W"])
        scores = np.zeros((len(self.trees), len(rows)))
        for nodes, sums in zip(self._nodes, scores, strict=True):
            add_leaves(rows, *nodes, sums)
        return scores.T

    def check_sizes(self, features: int, scores: int) -> None:
        """Raise a ValueError unless there are `scores` ensembles, whose splits stay within `features`."""
        used = (feature for trees in self.trees for tree in trees for feature in tree.feature)
        if len(self.trees) != scores or max(used, default=0) >= features:
            raise ValueError("the trees don't match the features and the classes")

    def describe(self) -> str:
        """Return a phrase with the number of trees and their largest number of leaves."""
        leaves = max(len(tree.value) for trees in self.trees for tree in trees)
        each = " for each class" if len(self.trees) > 1 else ""
        return f"{format_count(len(self.trees[0]), 'boosted tree')}{each}, with up to {leaves} leaves"

    @cached_property
    def _nodes(self) -> list[tuple[NDArray[Any], ...]]:
        return [_as_nodes(trees) for trees in self.trees]


def _as_nodes(trees: tuple[Tree, ...]) -> tuple[NDArray[Any], ...]:
    """Flatten `trees` into the arrays that `add_leaves` takes. A leaf's children are the leaf itself."""
    roots: list[int] = []
    features: list[int] = []
    children: list[int] = []  # two for each node
    thresholds: list[float] = []
    values: list[float] = []
    for tree in trees:
        root = len(features)
        roots.append(root)
        # The splits come first, and then the leaves.
        splits, leaves = len(tree.feature), len(tree.value)
        first_leaf = root + splits
        features += list(tree.feature) + [0] * leaves
        thresholds += list(tree.threshold) + [0.0] * leaves
        values += [0.0] * splits + list(tree.value)
        for pair in zip(tree.left, tree.right, strict=True):
            for child in pair:
                children.append(root + child if child >= 0 else first_leaf + (-1 - child))
        for leaf in range(first_leaf, first_leaf + leaves):
            children += [leaf, leaf]
    return (
        np.array(roots, np.uint32),
        np.array(features, np.uint32),
        np.array(children, np.uint32),
        np.array(thresholds, np.float64),
        np.array(values, np.float64),
    )
