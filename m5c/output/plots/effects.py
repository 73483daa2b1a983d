"""Estimates with their intervals."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from m5c.estimation.fit import Fit, HoldsFit, as_fit
from m5c.output.plots import style


def intervals(
    table: pd.DataFrame,
    label: str,
    ax: Axes | None = None,
    column: str = "att",
    size: tuple[float, float] | None = None,
) -> Axes:
    """A row for each of the table's: `column` as a dot, `ci_low` to `ci_high` as a line."""
    ax, rows = style.axes(ax, size or (5.6, 0.9 + 0.25 * len(table))), np.arange(len(table))
    ax.axvline(0, color=style.MUTED, linewidth=0.8)
    ax.hlines(rows, table["ci_low"], table["ci_high"], color=style.INK, linewidth=1.4)
    ax.plot(table[column], rows, "o", color=style.INK, markersize=5)
    ax.locator_params(axis="x", nbins=6)
    style.name_rows(ax, table.index, 40)
    style.name_axes(ax, label)
    return ax


def effect_label(result: Fit) -> str:
    return f"Effect on {style.short(result.design.outcome.title, 36)}"


def estimates(result: Fit | HoldsFit, ax: Axes | None = None) -> Axes:
    """The three estimates, beside the raw difference."""
    result = as_fit(result)
    table = pd.concat([pd.DataFrame({"effect": [result.raw_difference]}, ["raw difference"]), result.estimate_table])
    return intervals(table, effect_label(result), ax, "effect")


def forest(result: Fit | HoldsFit, by: Hashable | None = None, ax: Axes | None = None, least: int = 1) -> Axes:
    """The effect in each leaf, or in each group of column `by`, that has `least` units or more."""
    result = as_fit(result)
    result = result.parts[0] if by is None else result
    table = result.leaf_table.rename(index=lambda leaf: f"leaf {leaf}") if by is None else result.group_table(by)
    table = table[table["n"] >= least]
    table.index = pd.Index(
        [f"{name} (n = {n:,})" for name, n in zip(style.distinct(table.index, 26), table["n"], strict=True)]
    )
    overall = {"effect": result.effect, "ci_low": result.ci[0], "ci_high": result.ci[1]}
    whole = pd.DataFrame(overall, [{"att": "all treated", "atc": "all controls", "ate": "everyone"}[result.estimand]])
    ax = intervals(pd.concat([table, whole]), effect_label(result), ax, "effect")
    ax.axvline(result.effect, color=style.ACCENT, linewidth=1, linestyle="--", zorder=1)
    # A group of two or three has an interval so long that it would flatten all the others.
    steady = table[table["n"] >= 5]
    shown = np.concatenate([[0, *overall.values()], table["effect"], steady["ci_low"], steady["ci_high"]])
    if margin := 0.06 * (np.nanmax(shown) - np.nanmin(shown)):
        ax.set_xlim(np.nanmin(shown) - margin, np.nanmax(shown) + margin)
    return ax
