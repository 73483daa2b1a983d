"""For lessons 2 and 3: ways to cut a table into strata, and the tree's decisions one at a time."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import seaborn
from matplotlib import pyplot
from matplotlib.axes import Axes
from sklearn.cluster import KMeans
from sklearn.linear_model import LinearRegression
from sklearn.preprocessing import minmax_scale
from sklearn.tree import DecisionTreeClassifier

from m5c.data.examples import Dataset
from m5c.matching.tree import wording
from m5c.matching.tree.model_tree import CausalM5Tree
from m5c.output.plots import style


def grid_cells(x: pd.DataFrame, bins: int) -> np.ndarray:
    """Each row's cell, when every column is cut into equal widths."""
    return x.apply(pd.cut, bins=bins, labels=False).groupby(list(x.columns)).ngroup().to_numpy()


def strata(data: Dataset, columns: Sequence[str], bins: int) -> dict[str, np.ndarray]:
    """Each row's stratum under six rules. The first two cut the first column only."""
    x, y, controls = data.frame[list(columns)], data.frame[data.outcome], data.frame[data.treatment] == 0
    entropy = DecisionTreeClassifier(criterion="entropy", max_leaf_nodes=bins * bins, random_state=0)
    return {
        "equal width": grid_cells(x.iloc[:, :1], bins),
        "quantile": pd.qcut(x.iloc[:, 0], bins, labels=False, duplicates="drop").to_numpy(),
        "k-means": KMeans(bins * bins, random_state=0).fit_predict(minmax_scale(x)),
        "grid": grid_cells(x, bins),
        "entropy": entropy.fit(x[controls], y[controls] > y[controls].median()).apply(x),
        "causal M5 tree": CausalM5Tree().fit(x[controls], y[controls]).apply(x),
    }


def judge_strata(data: Dataset, columns: Sequence[str], stratum: np.ndarray) -> dict[str, float]:
    """The ATT from each stratum's control mean, and from a line fitted to its controls."""
    by_mean, by_line, x = [], [], list(columns)
    for _, rows in data.frame.groupby(stratum):
        controls, treated = (rows[rows[data.treatment] == arm] for arm in (0, 1))
        if len(controls) and len(treated):
            by_mean += list(treated[data.outcome] - controls[data.outcome].mean())
            by_line += list(
                treated[data.outcome] - LinearRegression().fit(controls[x], controls[data.outcome]).predict(treated[x])
            )
    return {
        "strata": len(set(stratum)),
        "treated kept": len(by_mean),
        "ATT by means": float(np.mean(by_mean)),
        "ATT by lines": float(np.mean(by_line)),
    }


def plot_strata(data: Dataset, columns: Sequence[str], cuts: dict[str, np.ndarray]) -> None:
    _, grid = pyplot.subplots(2, 3, figsize=(9, 5.4), sharex=True, sharey=True, layout="constrained")
    for ax, (name, stratum) in zip(grid.flat, cuts.items(), strict=True):
        palette = np.array(seaborn.color_palette("colorblind"))
        style.axes(ax).scatter(
            data.frame[columns[0]], data.frame[columns[1]], c=palette[pd.factorize(stratum)[0] % len(palette)], s=9
        )
        style.name_axes(ax, columns[0], columns[1], name)
        ax.label_outer()


def grid_survival(data: Dataset, bins: int) -> pd.Series:
    """The share of the treated with a control in their cell, as the grid takes in more columns."""
    treated, shares = data.frame[data.treatment].to_numpy() == 1, {}
    for count in range(1, len(data.covariates) + 1):
        cells = grid_cells(data.frame[data.covariates[:count]], bins)
        shares[count] = np.isin(cells[treated], cells[~treated]).mean()
    return pd.Series(shares, name="share of treated with a control").rename_axis("columns in the grid")


def sdr_curve(x: pd.Series, y: pd.Series, least: int) -> pd.Series:
    """The standard deviation reduction of each cut `x <= s` that leaves `least` rows on both sides."""
    curve = {}
    for cut in np.unique(x):
        left, right = y[x <= cut], y[x > cut]
        if min(len(left), len(right)) >= least:
            curve[cut] = y.std(ddof=0) - (len(left) * left.std(ddof=0) + len(right) * right.std(ddof=0)) / len(y)
    return pd.Series(curve, dtype=float, name="SDR").rename_axis(x.name)


def plot_curves(curves: Sequence[pd.Series]) -> Sequence[Axes]:
    """A panel for each series, with its highest point marked."""
    size = (max(5, 2.6 * len(curves)), 2.7)
    panels = pyplot.subplots(1, len(curves), figsize=size, sharey=True, squeeze=False, layout="constrained")[1][0]
    for ax, curve in zip(panels, curves, strict=True):
        style.axes(ax).plot(curve, color=style.CONTROL)
        ax.plot(curve.idxmax(), curve.max(), "o", color=style.INK)
        ax.locator_params(axis="x", integer=True)
        style.name_axes(ax, str(curve.index.name), str(curve.name))
        ax.label_outer()
    return list(panels)


def decisions(tree: CausalM5Tree) -> pd.DataFrame:
    """What the tree decided at each node, and why."""
    rows = [
        (
            wording.rule(tree, at),
            node.fit.n,
            "split" if node.children else f"leaf {node.leaf}",
            wording.verdict(tree, node),
        )
        for at, node in enumerate(tree.nodes_)
    ]
    return pd.DataFrame(rows, columns=["node", "controls", "decision", "why"]).set_index("node")


def theorem_1(tree: CausalM5Tree) -> pd.DataFrame:
    """Each leaf's mean squared residual, the paper's bound on it, and the bound with its fraction inverted."""
    rows, p = [], len(tree.features_)
    for leaf in tree.leaves_:
        ols, fit = leaf.ols, leaf.node.fit
        unexplained, fraction = (1 - fit.r2_adj) * ols.model.endog.var(), (fit.n - 1) / (fit.n - p - 1)
        rows.append((fit.n, (ols.resid**2).mean(), unexplained * fraction, unexplained / fraction))
    return pd.DataFrame(
        rows, columns=["controls", "mean squared residual", "paper's bound", "fraction inverted"]
    ).rename_axis("leaf")
