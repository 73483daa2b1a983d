"""Put a tree's rules and decisions into words."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

from m5c.data.encoding import Feature
from m5c.matching.tree.splits import Node, Split


class Tree(Protocol):
    """The attributes of a grown `CausalM5Tree` that this module reads."""

    nodes_: list[Node]
    features_: list[Feature]
    method: str
    grown_on_: str
    outcome_name_: str
    lambda_: float
    theta_: int
    counts_clusters_: bool


class Conditions(NamedTuple):
    """What sends a row to each child of a split, such as "age ≤ 40" and "age > 40"."""

    left: str
    right: str


@dataclass
class _Bounds:
    """The ranks of one feature that lead to a node: greater than `above`, and at most `up_to`. None is no bound."""

    above: int | None = None
    up_to: int | None = None


def conditions(tree: Tree, split: Split) -> Conditions:
    """Return the condition for each child of a split, in the data's own units."""
    feature = tree.features_[split.feature]
    return Conditions(feature.condition(None, split.rank), feature.condition(split.rank, None))


def rule(tree: Tree, at: int) -> str:
    """Return the conditions that lead to `tree.nodes_[at]`, with each feature named once, in order of first use."""
    path = [at]
    parent = tree.nodes_[at].parent
    while parent is not None:
        path.append(parent)
        parent = tree.nodes_[parent].parent
    path.reverse()

    # A later cut on the same feature is always the tighter one, so it replaces the earlier bound.
    bounds_by_feature: dict[Feature, _Bounds] = {}
    for position, child in zip(path[:-1], path[1:], strict=True):
        node = tree.nodes_[position]
        assert node.split and node.children
        bounds = bounds_by_feature.setdefault(tree.features_[node.split.feature], _Bounds())
        if child == node.children.left:
            bounds.up_to = node.split.rank
        else:
            bounds.above = node.split.rank

    # Once a category's level is known, as in "region = north", a condition such as "region ≠ south" adds nothing.
    known_categories = set()
    for feature, bounds in bounds_by_feature.items():
        if feature.level is not None and bounds.above is not None:
            known_categories.add(feature.column)
    phrases = []
    for feature, bounds in bounds_by_feature.items():
        if bounds.above is not None or feature.column not in known_categories:
            phrases.append(feature.condition(bounds.above, bounds.up_to))
    return " and ".join(phrases) or "all units"


def verdict(tree: Tree, node: Node) -> str:
    """Return the reason why a node was split, or was left as a leaf."""
    split = node.split
    if split is None:
        return _why_no_split(tree, node)

    opening = (
        f"The best split, {conditions(tree, split).left}, makes children of {split.sizes.left:,} and "
        f"{split.sizes.right:,} {tree.grown_on_}"
    )
    if split.clusters:
        opening += f" ({split.clusters.left:,} and {split.clusters.right:,} clusters)"
    has_small_child = min(split.clusters or split.sizes) < tree.theta_

    penalty = ""
    if split.child_fits:
        if has_small_child:
            penalty = f" (a child under θ = {tree.theta_} loses λ = {tree.lambda_:g})"
        winner = "One" if split.accepted else "Neither"
        return (
            f"{opening} with R²adj {split.child_fits.left.r2_adj:.3f} and {split.child_fits.right.r2_adj:.3f}"
            f"{penalty}. {winner} beats the undivided {split.threshold:.3f}."
        )
    if has_small_child:
        penalty = f", or {split.score:.1%} after the penalty λ = {tree.lambda_:g} for a child under θ = {tree.theta_}"
    comparison = "beats" if split.accepted else "would have to beat"
    return (
        f"{opening} and removes {split.strength:.2%} of the squared error{penalty}. "
        f"It {comparison} {split.threshold:.2%}."
    )


def _why_no_split(tree: Tree, node: Node) -> str:
    """Return the reason why a node had no split to judge."""
    if not tree.outcome_name_:
        return "There is no outcome to split on."
    if node.fit.sst == 0:
        return f"The outcome is the same for all its {tree.grown_on_}."
    rows = f"{node.fit.n:,} {tree.grown_on_}"
    min_child_size = len(tree.features_) + 2
    if tree.counts_clusters_:
        return f"Its {rows} come from too few clusters to fit p + 2 = {min_child_size} on each side of a split."
    return f"No split of its {rows} leaves p + 2 = {min_child_size} on each side."
