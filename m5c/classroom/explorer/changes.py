"""Say what a move of the explorer changed, and why."""

from collections import deque
from typing import NamedTuple

from m5c._utils.words import counted
from m5c.estimation.fit import Fit
from m5c.matching.tree import wording
from m5c.matching.tree.model_tree import CausalM5Tree
from m5c.output.scales import primary_scale

BEFORE_ANY_MOVE = "Move a slider. This line will say what changed, and why."


class Cut(NamedTuple):
    """Where a node is split: the position of the encoded column, and the rank of the last value that goes left."""

    feature: int
    rank: int


class ChangedNode(NamedTuple):
    """The positions of the same group of rows in two trees that split it differently."""

    before: int
    after: int


def cuts(tree: CausalM5Tree) -> tuple[Cut | None, ...]:
    """Return each node's cut, or None for a leaf. Two trees on one table are the same if their cuts are."""
    found: list[Cut | None] = []
    for node in tree.nodes_:
        if node.children and node.split:
            found.append(Cut(node.split.feature, node.split.rank))
        else:
            found.append(None)
    return tuple(found)


def changed_nodes(before: CausalM5Tree, after: CausalM5Tree) -> list[ChangedNode]:
    """Return the highest nodes at which two trees differ, from the root downwards."""
    cuts_before = cuts(before)
    cuts_after = cuts(after)
    changed = []
    pending = deque([(0, 0)])
    while pending:
        old, new = pending.popleft()
        old_children = before.nodes_[old].children
        new_children = after.nodes_[new].children
        if cuts_before[old] != cuts_after[new]:
            changed.append(ChangedNode(old, new))
        elif old_children and new_children:
            pending.extend(zip(old_children, new_children, strict=True))
    return changed


def count_leaves(fit: Fit) -> int:
    """Return the number of leaves in all the trees of a fit."""
    return sum(part.tree.n_leaves for part in fit.parts)


def part_name(part: Fit) -> str:
    """Return what the explorer calls one part of a fit: the rows on which its tree was grown."""
    name = part.sample.nouns.comparison_units
    if part.sample.subgroup is None:
        return name
    return f"{name} in {part.sample.subgroup}"


def explain(before: Fit, after: Fit, blind: bool) -> str:
    """Return which settings moved between two fits, what that did, and unless `blind`, how the estimate moved."""
    old = _slider_values(before)
    new = _slider_values(after)
    moves = [f"{name} {old[name]} → {new[name]}" for name in old if old[name] != new[name]]
    if not moves:
        return ""
    sentences = [", ".join(moves) + ".", _reason(before, after)]
    if after.design.has_outcome and not blind:
        show = primary_scale(after).show
        if show(before.effect) != show(after.effect):
            sentences.append(f"Effect {show(before.effect)} → {show(after.effect)}.")
    return " ".join(sentences)


def _slider_values(fit: Fit) -> dict[str, object]:
    settings = fit.settings
    return {"λ": settings.lambda_, "θ": fit.tree.theta_, "ψ": settings.psi, "Method": settings.method}


def _reason(before: Fit, after: Fit) -> str:
    if before.settings.method != after.settings.method:
        return _why_other_method(before, after)
    for old_part, new_part in zip(before.parts, after.parts, strict=True):
        changed = changed_nodes(old_part.tree, new_part.tree)
        if changed:
            reason = _why_other_tree(old_part.tree, new_part.tree, changed[0])
            where = f"Among the {part_name(new_part)}: " if len(after.parts) > 1 else ""
            return f"{where}{reason} Leaves {count_leaves(before)} → {count_leaves(after)}."
    if before.settings.psi == after.settings.psi:
        return why_same_tree(after)
    return _why_other_matches(before, after)


def _why_other_method(before: Fit, after: Fit) -> str:
    if after.method.balances:
        rule = "It splits where a linear model fits poorly"
        weighting = "adjusts the matching weights to balance the groups"
    else:
        rule = "It splits where the outcome's spread falls most"
        weighting = "weights a unit's matches equally"
    if after.settings.ratio is None:
        rule = f"{rule}, and {weighting}"
    return f"{rule}. Largest |SMD| {before.worst_smd:.3f} → {after.worst_smd:.3f}."


def _why_other_tree(before: CausalM5Tree, after: CausalM5Tree, changed: ChangedNode) -> str:
    old = before.nodes_[changed.before]
    new = after.nodes_[changed.after]
    split = new.split if new.children else old.split
    assert split is not None
    condition = wording.conditions(after, split)[0]
    smaller = min(split.clusters or split.sizes)
    small_group = f"its group of {smaller:,} is under θ"
    if old.children and new.children:
        return f"The penalty on small groups has changed which split is best. It is now {condition}."
    if old.children:
        return f"The split at {condition} is gone: {small_group}, and the penalty λ outweighs its gain."
    if smaller < after.theta_:
        return f"The split at {condition} is new: {small_group}, but its gain outweighs the penalty λ."
    return f"The split at {condition} is new: its group of {smaller:,} is not under θ, so it has no penalty."


def _why_other_matches(before: Fit, after: Fit) -> str:
    if after.settings.ratio:
        return "1:k matching without replacement searches as far as it must, whatever ψ is."
    smaller_psi = min(before.settings.psi, after.settings.psi)
    if _has_same_matches(before, after):
        return f"The matches did not change: no best set needs a candidate beyond the nearest {smaller_psi}."
    if after.settings.psi > before.settings.psi:
        reason = "More candidates let differences cancel, but they lie farther away."
    else:
        reason = "Fewer candidates keep the matches close, but differences cancel less."
    return f"{reason} Effective sample size {before.effective_controls:,.0f} → {after.effective_controls:,.0f}."


def _has_same_matches(before: Fit, after: Fit) -> bool:
    for old_part, new_part in zip(before.parts, after.parts, strict=True):
        old = old_part.matches.weight_matrix
        new = new_part.matches.weight_matrix
        if old.shape != new.shape or (old != new).nnz:
            return False
    return True


def why_same_tree(fit: Fit) -> str:
    """Return why a move of λ or θ to this fit's values left its trees as they were."""
    theta = fit.tree.theta_
    splits = [node.split for part in fit.parts for node in part.tree.nodes_ if node.split]
    n_penalized = sum(split.penalized for split in splits)
    if not fit.design.has_outcome:
        reason = "Without an outcome there is nothing to split on."
    elif not splits:
        reason = "No split is possible here, whatever λ and θ are."
    elif n_penalized == 0:
        smallest = min(min(split.clusters or split.sizes) for split in splits)
        reason = f"λ applies only to a group smaller than θ = {theta}, and no best split makes one under {smallest:,}."
    elif fit.settings.lambda_ == 0:
        reason = "θ only says which splits are penalized, and the penalty λ is 0."
    else:
        reason = f"λ applies to {counted(n_penalized, 'possible split')}, and this move changed no decision."
    return f"The tree did not change. {reason}"
