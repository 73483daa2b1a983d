"""One line on what a move of the explorer changed, and why."""

from m5c._utils.words import counted, effect_format
from m5c.estimation.fit import Fit
from m5c.matching.tree import wording

_SYMBOLS = {"lambda_": "λ", "theta": "θ", "psi": "ψ", "method": "Method"}


def changed_nodes(before: Fit, after: Fit) -> dict[int, int]:
    """The highest nodes that are split differently, each with its place in the earlier tree."""
    found, pending = {}, [(0, 0)]
    while pending:
        old, new = (pair := pending.pop(0))
        was, now = before.tree.nodes_[old], after.tree.nodes_[new]
        cuts = [node.children and node.split and (node.split.feature, node.split.rank) for node in (was, now)]
        if cuts[0] != cuts[1]:
            found[new] = pair[0]
        elif was.children and now.children:
            pending += zip(was.children, now.children, strict=True)
    return found


def explain(before: Fit, after: Fit, blind: bool) -> str:
    values = [
        {name: getattr(fit.settings, name) for name in _SYMBOLS} | {"theta": fit.tree.theta_} for fit in (before, after)
    ]
    moves = [
        f"{symbol} {values[0][name]} → {values[1][name]}"
        for name, symbol in _SYMBOLS.items()
        if values[0][name] != values[1][name]
    ]
    if not moves:
        return ""
    if before.settings.method != after.settings.method:
        why = "It splits for linear fit, and shifts the shares until the groups balance"
        why = (
            why
            if after.method.balances
            else "It splits where the outcome's spread falls most, and shares each set equally"
        )
        why += f": largest |SMD| {before.worst_smd:.3f} → {after.worst_smd:.3f}."
    elif changed := changed_nodes(before, after):
        why = _why_other_tree(before, after, *next(iter(changed.items())))
    elif values[0]["psi"] == values[1]["psi"]:
        why = f"The tree did not change. {_why_same_tree(after)}"
    else:
        why = _why_other_matches(before, after)
    show = effect_format(after.effect, after.se)
    moved = not blind and show(before.effect) != show(after.effect)
    return f"{', '.join(moves)}. {why}" + (f" Effect {show(before.effect)} → {show(after.effect)}." if moved else "")


def _why_other_tree(before: Fit, after: Fit, new: int, old: int) -> str:
    grew = after.tree.nodes_[new].children is not None
    tree, split = (after.tree, after.tree.nodes_[new].split) if grew else (before.tree, before.tree.nodes_[old].split)
    assert split
    cut, size = wording.conditions(tree, split)[0], min(split.clusters or split.sizes)
    if grew and before.tree.nodes_[old].children:
        why = f"The penalty on small children has changed which cut is best; it is now {cut}"
    elif not grew:
        why = f"The split at {cut} is gone: its child of {size:,} is under θ, and it no longer gains enough to pay λ"
    elif size < tree.theta_:
        why = f"The split at {cut} is new: its child of {size:,} is under θ, but it now gains enough to pay λ"
    else:
        why = f"The split at {cut} is new: its child of {size:,} is no longer under θ, so it pays no λ"
    return f"{why}. Leaves {before.tree.n_leaves} → {after.tree.n_leaves}."


def _why_other_matches(before: Fit, after: Fit) -> str:
    least = min(before.settings.psi, after.settings.psi)
    if after.settings.ratio:
        return "The matches did not change: a cohort looks as far as it must, whatever ψ is."
    if not (before.matches.weight_matrix != after.matches.weight_matrix).nnz:
        largest = after.leaf_table.query("n > 0")["n_pool"].max()
        if largest <= least:
            return f"The matches did not change: no leaf has more than {largest} rows, so all were candidates already."
        return f"The matches did not change: no best set needs a candidate past the nearest {least}."
    why = "More candidates let deviations cancel better, from farther away"
    why = why if after.settings.psi > least else "Fewer candidates keep the matches close, with less room to cancel"
    return f"{why}: effective controls {before.effective_controls:,.0f} → {after.effective_controls:,.0f}."


def _why_same_tree(result: Fit) -> str:
    splits, theta = [node.split for node in result.tree.nodes_ if node.split], result.tree.theta_
    if not splits:
        return "There are too few controls for any split, whatever λ and θ are."
    if not (penalized := sum(split.penalized for split in splits)):
        smallest = min(min(split.sizes) for split in splits)
        return f"λ matters only where a child is smaller than θ = {theta}, and the smallest has {smallest:,} controls."
    if result.settings.lambda_ == 0:
        return "θ only says which children pay λ, and λ is 0."
    return (
        f"λ matters only where a child is smaller than θ = {theta}. That is so for {counted(penalized, 'split')}, "
        "and this move tipped none of them."
    )
