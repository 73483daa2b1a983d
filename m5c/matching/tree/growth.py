"""Grow a tree's nodes, one depth at a time. This replaces the recursion in `plain.grow`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from m5c._utils.threads import parallel_map, progress
from m5c.data.encoding import Feature
from m5c.data.patterns import CovariatePatterns
from m5c.matching.kernels import wait_for_search
from m5c.matching.tree import paper_rule, refined_rule
from m5c.matching.tree.linear import LinearModel
from m5c.matching.tree.search import SplitSearch
from m5c.matching.tree.shrinkage import shrink
from m5c.matching.tree.splits import Decision, LeftRight, Node, Split


class GrownLeaf(NamedTuple):
    """A leaf's position among the nodes, its control patterns, and the model that the method uses in it."""

    at: int
    patterns: np.ndarray
    model: LinearModel


@dataclass(frozen=True, eq=False)
class _PendingNode:
    """A node whose split has not been decided yet."""

    span: slice
    depth: int = 0
    parent: int | None = None
    parent_model: LinearModel | None = None
    known_fit: LinearModel | None = None  # the paper's rule fits a node when it judges the parent's split


def grow_nodes(
    features: Sequence[Feature],
    controls: CovariatePatterns,
    method: str,
    lambda_: float,
    theta: int,
    clusters: np.ndarray | None,
) -> tuple[list[Node], list[GrownLeaf]]:
    """Return a tree's nodes, depth by depth, and its leaves from left to right. The nodes have no `condition` yet.

    If `clusters` gives the cluster of each row of the table, the refined method counts clusters wherever it would
    count controls.
    """
    is_refined = method == "refined"
    search = SplitSearch(features, controls, lambda_, theta, clusters, sort_binary_features=not is_refined)
    cost_per_pattern = len(features) * (refined_rule.RELATIVE_COST if is_refined else 1)
    rows_per_cluster = 1.0
    if clusters is not None:
        rows_per_cluster = len(controls.rows) / len(np.unique(clusters[controls.rows]))

    def decide_and_divide(pending: _PendingNode) -> Decision:
        if is_refined:
            decision = refined_rule.decide(search, pending.span)
        else:
            decision = paper_rule.decide(search, pending.span, pending.known_fit)
        if decision.split and decision.split.accepted:
            search.divide(pending.span, decision.split)
        return decision

    nodes: list[Node] = []
    leaves_by_start: dict[int, GrownLeaf] = {}
    this_depth = [_PendingNode(slice(0, len(controls)))]
    with progress("Growing the tree", len(controls)) as bar:
        while this_depth:
            n_patterns = sum(pending.span.stop - pending.span.start for pending in this_depth)
            decisions = parallel_map(decide_and_divide, this_depth, n_patterns * cost_per_pattern)
            next_depth: list[_PendingNode] = []
            next_depth_start = len(nodes) + len(this_depth)
            for pending, (fit, split) in zip(this_depth, decisions, strict=True):
                position = len(nodes)
                node = Node(fit, pending.parent, pending.depth, condition="", split=split)
                nodes.append(node)
                model = fit
                if is_refined and pending.parent_model:
                    model = shrink(fit, pending.parent_model, rows_per_cluster)
                if split and split.accepted:
                    left_position = next_depth_start + len(next_depth)
                    node.children = LeftRight(left_position, left_position + 1)
                    next_depth += _children(pending, position, model, split)
                else:
                    patterns = search.patterns[pending.span].astype(np.int64)
                    leaves_by_start[pending.span.start] = GrownLeaf(position, patterns, model)
                    bar.update(len(patterns))
            this_depth = next_depth

    # The search for candidates comes next, and must not be compiled a second time here.
    wait_for_search()
    leaves = [leaves_by_start[start] for start in sorted(leaves_by_start)]
    for number, leaf in enumerate(leaves):
        nodes[leaf.at].leaf = number
    return nodes, leaves


def _children(parent: _PendingNode, position: int, model: LinearModel, split: Split) -> list[_PendingNode]:
    """Return the two children of a node that has been split. `position` and `model` are the parent's."""
    middle = parent.span.start + split.n_patterns_left
    left_fit, right_fit = split.child_fits or (None, None)
    return [
        _PendingNode(slice(parent.span.start, middle), parent.depth + 1, position, model, left_fit),
        _PendingNode(slice(middle, parent.span.stop), parent.depth + 1, position, model, right_fit),
    ]
