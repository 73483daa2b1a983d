"""The records that make up a tree: its nodes, and the best split of each."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from m5c.matching.tree.linear import LinearModel

# Scores closer than this are tied, so that rounding never chooses a split.
TIE = 1e-10


class LeftRight(NamedTuple):
    """One whole number for the left child, and one for the right child."""

    left: int
    right: int


class ChildFits(NamedTuple):
    """The least-squares fits of both children."""

    left: LinearModel
    right: LinearModel


@dataclass(frozen=True, eq=False)
class Split:
    """A node's best split, with the numbers that accepted or refused it.

    Attributes
    ----------
    feature, rank : int
        A row goes left if its value of this feature is `features[feature].values[rank]` or less.
    n_patterns_left : int
        The number of covariate patterns that go left.
    sizes : LeftRight
        The number of controls in each child.
    strength : float
        Under the paper's rule, the standard deviation reduction. Under the refined rule, the fraction of the node's
        squared error that the split removes.
    score, threshold : float
        The score, which includes the penalty λ, must exceed the threshold. Under the paper's rule they are the adjusted
        R² of the better child and of the node. Under the refined rule they are fractions of the squared error.
    penalized : bool
        Whether any cut that the rule judged has a child smaller than θ, so that λ could matter.
    accepted : bool
        Whether the node was split.
    child_fits : ChildFits or None
        The children's fits, which only the paper's rule needs.
    clusters : LeftRight or None
        The number of clusters in each child, if the rule counted clusters instead of controls.
    """

    feature: int
    rank: int
    n_patterns_left: int
    sizes: LeftRight
    strength: float
    score: float
    threshold: float
    penalized: bool
    accepted: bool
    child_fits: ChildFits | None = None
    clusters: LeftRight | None = None


class Decision(NamedTuple):
    """What a split rule finds for a node: its least-squares fit, and its best split if any is allowed."""

    fit: LinearModel
    split: Split | None


@dataclass(eq=False)
class Node:
    """A node of the tree.

    Attributes
    ----------
    fit : LinearModel
        The least-squares fit to the node's controls.
    parent : int or None
        The parent's position in `CausalM5Tree.nodes_`. With positions in place of links, no depth needs recursion.
    depth : int
        The root's depth is 0.
    condition : str
        What leads here from the parent, in words.
    split : Split or None
        The best split, whether it was accepted or refused.
    children : LeftRight or None
        The children's positions in `nodes_`, unless this is a leaf.
    leaf : int or None
        If this is a leaf, its position in `CausalM5Tree.leaves_`.
    """

    fit: LinearModel
    parent: int | None
    depth: int
    condition: str
    split: Split | None = None
    children: LeftRight | None = None
    leaf: int | None = None


def first_best(scores: np.ndarray, tolerance: float) -> int:
    """Return the position of the first score that is within `tolerance` of the largest."""
    return int(np.argmax(scores >= scores.max() - tolerance))
