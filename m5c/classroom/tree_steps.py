"""Show the tree's decisions one at a time: the score of each cut, and the reason for each split and each leaf."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib import pyplot
from matplotlib.axes import Axes

from m5c.matching.tree import wording
from m5c.matching.tree.model_tree import CausalM5Tree
from m5c.output.plots import style

# The sizes of `plot_curves`, in inches.
PANEL_WIDTH = 2.6
SMALLEST_WIDTH = 5
HEIGHT = 2.9


def sdr_curve(x: pd.Series, y: pd.Series, least: int) -> pd.Series:
    """Return the standard deviation reduction (SDR) of each cut `x <= cut` that leaves `least` rows on both sides."""
    reductions = {}
    for cut in np.unique(x):
        left = y[x <= cut]
        right = y[x > cut]
        if min(len(left), len(right)) < least:
            continue
        mean_sd_of_children = (len(left) * left.std(ddof=0) + len(right) * right.std(ddof=0)) / len(y)
        reductions[cut] = y.std(ddof=0) - mean_sd_of_children
    return pd.Series(reductions, dtype=float, name="SDR").rename_axis(x.name)


def plot_curves(curves: Sequence[pd.Series]) -> Sequence[Axes]:
    """Draw each series in a panel of its own, with a dot at its highest point."""
    width = max(SMALLEST_WIDTH, PANEL_WIDTH * len(curves))
    _, grid = pyplot.subplots(1, len(curves), figsize=(width, HEIGHT), sharey=True, squeeze=False, layout="constrained")
    panels = list(grid.flat)
    for ax, curve in zip(panels, curves, strict=True):
        style.axes(ax).plot(curve, color=style.CONTROL)
        ax.plot(curve.idxmax(), curve.max(), "o", color=style.INK)
        ax.locator_params(axis="x", integer=True)
        style.name_axes(ax, str(curve.index.name), str(curve.name))
        ax.label_outer()
    return panels


def decisions(tree: CausalM5Tree) -> pd.DataFrame:
    """Return one row for each node of the tree, with what was decided there and why."""
    rows = []
    for position, node in enumerate(tree.nodes_):
        row = {
            "node": wording.rule(tree, position),
            "controls": node.fit.n,
            "decision": "split" if node.children else f"leaf {node.leaf}",
            "why": wording.verdict(tree, node),
        }
        rows.append(row)
    return pd.DataFrame(rows).set_index("node")


def best_first_split(tree: CausalM5Tree) -> str:
    """Return the best split of the whole table, such as "age ≤ 55", whether or not the tree went on to make it."""
    split = tree.nodes_[0].split
    if split is None:
        return "none"
    return wording.conditions(tree, split).left


def theorem_1(tree: CausalM5Tree) -> pd.DataFrame:
    """Return each leaf's mean squared residual, beside the bound on it in the paper's Theorem 1.

    The bound is (1 − R²adj)·Var(y)·(n − 1)/(n − p − 1). With that fraction inverted, it is an equality.
    """
    n_columns = len(tree.features_)
    rows = []
    for leaf in tree.leaves_:
        regression = leaf.ols
        n_controls = leaf.node.fit.n
        unexplained_variance = (1 - leaf.node.fit.r2_adj) * regression.model.endog.var()
        fraction = (n_controls - 1) / (n_controls - n_columns - 1)
        row = {
            "controls": n_controls,
            "mean squared residual": (regression.resid**2).mean(),
            "paper's bound": unexplained_variance * fraction,
            "fraction inverted": unexplained_variance / fraction,
        }
        rows.append(row)
    return pd.DataFrame(rows).rename_axis("leaf")
