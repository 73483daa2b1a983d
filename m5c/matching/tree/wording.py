"""A tree's rules and decisions, in words."""

from typing import Protocol

from m5c.data.encoding import Feature
from m5c.matching.tree.splits import Node, Split


class Tree(Protocol):
    nodes_: list[Node]
    features_: list[Feature]
    method: str
    grown_on_: str
    outcome_name_: str
    lambda_: float
    theta_: int
    counts_clusters_: bool


def conditions(tree: Tree, split: Split) -> tuple[str, str]:
    feature = tree.features_[split.feature]
    return feature.condition(None, split.rank), feature.condition(split.rank, None)


def rule(tree: Tree, at: int) -> str:
    """The path to a node, with each feature named once."""
    bounds: dict[int, list[int | None]] = {}
    while (above := tree.nodes_[at].parent) is not None:
        parent = tree.nodes_[above]
        assert parent.split and parent.children
        # Reinserting orders the features by their first use. The cut nearest the node is the tightest.
        pair = bounds[parent.split.feature] = bounds.pop(parent.split.feature, [None, None])
        side = int(at == parent.children[0])
        if pair[side] is None:
            pair[side] = parent.split.rank
        at = above
    steps = [(tree.features_[j], low, high) for j, (low, high) in reversed(bounds.items())]
    # "region = north" makes "region ≠ south" needless.
    settled = {feature.column for feature, low, _ in steps if feature.level is not None and low is not None}
    words = [f.condition(low, high) for f, low, high in steps if low is not None or f.column not in settled]
    return " and ".join(words) or "all units"


def verdict(tree: Tree, node: Node) -> str:
    """Why a node was split or left as a leaf."""
    split, n = node.split, node.fit.n
    if node.fit.sst == 0:
        return (
            f"The outcome is the same for all its {tree.grown_on_}."
            if tree.outcome_name_
            else "There is no outcome to split on."
        )
    if split is None:
        least = len(tree.features_) + 2
        if tree.counts_clusters_:
            return (
                f"Its {n:,} {tree.grown_on_} come from too few clusters to fit p + 2 = {least} on each side of a split."
            )
        return f"No split of its {n:,} {tree.grown_on_} leaves p + 2 = {least} on each side."
    left, right = split.sizes
    start = f"The best split, {conditions(tree, split)[0]}, makes children of {left:,} and {right:,} {tree.grown_on_}"
    if split.clusters:
        start += f" ({split.clusters[0]:,} and {split.clusters[1]:,} clusters)"
    small = min(split.clusters or split.sizes) < tree.theta_
    if tree.method == "paper":
        penalty = f" (a child under θ = {tree.theta_} loses λ = {tree.lambda_:g})" if small else ""
        winner = "One" if split.accepted else "Neither"
        return (
            f"{start} with R²adj {split.sides[0].r2_adj:.3f} and {split.sides[1].r2_adj:.3f}{penalty}. "
            f"{winner} beats the undivided {split.threshold:.3f}."
        )
    penalty = f", or {split.score:.1%} after the penalty λ = {tree.lambda_:g} for a child under θ = {tree.theta_}"
    return (
        f"{start} and removes {split.strength:.2%} of the squared error{penalty if small else ''}. "
        f"It {'beats' if split.accepted else 'would have to beat'} {split.threshold:.2%}."
    )
