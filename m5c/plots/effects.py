"""Estimates with their intervals."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from m5c.fit import Fit
from m5c.plots import style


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


def estimates(result: Fit, ax: Axes | None = None) -> Axes:
    """The three estimates, beside the raw difference."""
    table = pd.concat([pd.DataFrame({"att": [result.raw_difference]}, ["raw difference"]), result.estimates])
    return intervals(table, f"Effect on {style.short(result.design.outcome.name)}", ax)


def forest(result: Fit, by: Hashable | None = None, ax: Axes | None = None, least: int = 1) -> Axes:
    """The effect in each leaf, or in each group of column `by`, that has `least` treated units or more."""
    table = result.leaves.rename(index=lambda leaf: f"leaf {leaf}") if by is None else result.effects_by(by)
    table = table[table["n_treated"] >= least]
    table.index = pd.Index([f"{style.short(name, 26)} (n = {n:,})" for name, n in table["n_treated"].items()])
    overall = {"att": result.effect, "ci_low": result.ci[0], "ci_high": result.ci[1]}
    label = f"Effect on {style.short(result.design.outcome.name, 24)}, with 95% interval"
    ax = intervals(pd.concat([table, pd.DataFrame(overall, ["all treated"])]), label, ax)
    ax.axvline(result.effect, color=style.ACCENT, linewidth=1, linestyle="--", zorder=1)
    # A group of two or three has an interval so long that it would flatten all the others.
    steady = table[table["n_treated"] >= 5]
    shown = np.concatenate([[0, *overall.values()], table["att"], steady["ci_low"], steady["ci_high"]])
    if margin := 0.06 * (np.nanmax(shown) - np.nanmin(shown)):
        ax.set_xlim(np.nanmin(shown) - margin, np.nanmax(shown) + margin)
    return ax
