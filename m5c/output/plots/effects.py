"""Plots of estimates with their confidence intervals, and of the covariates that moved the estimate."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from m5c.estimation.diagnostics.adjustment import adjustment as adjustment_table
from m5c.estimation.diagnostics.adjustment import unexplained_change
from m5c.estimation.fit import Fit, HoldsFit, as_fit
from m5c.output.leaves import all_leaves
from m5c.output.plots import style
from m5c.output.scales import primary_scale

ROW_HEIGHT = 0.25
# A smaller group has a confidence interval so long that it would flatten the others, so it may run off the plot.
FEWEST_UNITS_TO_SET_THE_AXIS = 5
_OVERALL_NAMES = {"att": "all treated", "atc": "all controls", "ate": "everyone"}


def intervals(
    table: pd.DataFrame,
    label: str,
    ax: Axes | None = None,
    column: str = "att",
    size: tuple[float, float] | None = None,
) -> Axes:
    """Plot each row of a table, with `column` as a dot and `ci_low` to `ci_high` as a line."""
    ax = style.axes(ax, size or (5.6, 0.9 + ROW_HEIGHT * len(table)))
    rows = np.arange(len(table))
    ax.axvline(0, color=style.MUTED, linewidth=0.8)
    ax.hlines(rows, table["ci_low"], table["ci_high"], color=style.INK, linewidth=1.4)
    ax.plot(table[column], rows, "o", color=style.INK, markersize=5)
    ax.locator_params(axis="x", nbins=6)
    style.name_rows(ax, table.index, 40)
    style.name_axes(ax, label)
    return ax


def effect_intervals(
    fit: Fit,
    table: pd.DataFrame,
    ax: Axes | None = None,
    size: tuple[float, float] | None = None,
) -> Axes:
    """Plot the columns `effect`, `ci_low` and `ci_high` in the units in which a report prints this fit's effect."""
    scale = primary_scale(fit)
    shown = scale.multiplier * table[["effect", "ci_low", "ci_high"]]
    return intervals(shown, scale.axis_label, ax, "effect", size)


def _one_row(name: str, effect: float, ci: tuple[float, float]) -> pd.DataFrame:
    return pd.DataFrame({"effect": effect, "ci_low": ci[0], "ci_high": ci[1]}, index=[name])


def estimates(result: Fit | HoldsFit, ax: Axes | None = None) -> Axes:
    """Plot the unadjusted difference and the rows of `result.estimates`, with their 95% confidence intervals.

    Parameters
    ----------
    result : MatchResult
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes
    """
    fit = as_fit(result)
    fit.design.need_outcome("A plot of the estimates")
    unadjusted = _one_row("unadjusted", fit.unadjusted.effect, fit.unadjusted.ci)
    return effect_intervals(fit, pd.concat([unadjusted, fit.estimate_table]), ax)


def forest(result: Fit | HoldsFit, by: Hashable | None = None, ax: Axes | None = None, least: int = 1) -> Axes:
    """Plot the effect in each leaf or in each subgroup, with its 95% confidence interval and the overall effect.

    Parameters
    ----------
    result : MatchResult
    by : column name, optional
        The column that defines the subgroups. By default, the leaves of every tree are shown.
    ax : matplotlib Axes, optional
    least : int
        Groups with fewer matched units than this are left out.

    Returns
    -------
    matplotlib Axes
    """
    fit = as_fit(result)
    fit.design.need_outcome("A forest plot")
    groups = all_leaves(fit).rename(index="leaf {}".format) if by is None else fit.group_table(by)
    groups = groups[groups["n"] >= least]
    names = style.distinct(groups.index, 26)
    groups = groups.set_axis([f"{name} (n = {n:,})" for name, n in zip(names, groups["n"], strict=True)])
    overall = _one_row(_OVERALL_NAMES[fit.estimand], fit.effect, fit.ci)
    ax = effect_intervals(fit, pd.concat([groups, overall]), ax)

    multiplier = primary_scale(fit).multiplier
    ax.axvline(multiplier * fit.effect, color=style.ACCENT, linewidth=1, linestyle="--", zorder=1)
    large = groups[groups["n"] >= FEWEST_UNITS_TO_SET_THE_AXIS]
    in_view = multiplier * np.concatenate(
        [[0, fit.effect], fit.ci, groups["effect"], large["ci_low"], large["ci_high"]]
    )
    lowest = np.nanmin(in_view)
    highest = np.nanmax(in_view)
    if highest > lowest:
        margin = 0.06 * (highest - lowest)
        ax.set_xlim(lowest - margin, highest + margin)
    return ax


def adjustment(result: Fit | HoldsFit, ax: Axes | None = None, most: int = 8) -> Axes:
    """Plot how the estimate moves from the unadjusted to the matched one, one covariate at a time.

    Each arrow is a covariate's part in `result.adjustment`. A covariate that moves the estimate far must have been
    measured before the treatment, or matching on it may remove part of the effect.

    Parameters
    ----------
    result : MatchResult
    ax : matplotlib Axes, optional
    most : int
        The covariates with the largest parts get a row each, and any others share one.

    Returns
    -------
    matplotlib Axes
    """
    fit = as_fit(result)
    scale = primary_scale(fit)
    changes = adjustment_table(fit)["change"]
    names = list(changes.index)
    steps = changes.tolist()
    if len(steps) > most + 1:
        names[most:] = [f"{len(steps) - most} other covariates"]
        steps[most:] = [sum(steps[most:])]
    names.append("Not explained by a linear model")
    steps.append(unexplained_change(fit))
    # Step i runs from path[i] to path[i + 1].
    path = scale.multiplier * np.cumsum([fit.unadjusted.effect, *steps])

    last_row = len(steps) + 1
    ax = style.axes(ax, (6.6, 0.7 + 0.22 * (last_row + 1)))
    ax.axvline(0, color=style.MUTED, linewidth=0.8)
    ax.vlines(path, np.arange(last_row), np.arange(last_row) + 1, color=style.MUTED, linewidth=0.6, linestyle=":")
    for row, (start, end) in enumerate(zip(path[:-1], path[1:], strict=True), start=1):
        ax.plot([start, end], [row, row], color=style.ACCENT, linewidth=2, solid_capstyle="butt")
        ax.plot(end, row, marker=">" if end >= start else "<", color=style.ACCENT, markersize=5)
    for row, estimate in ((0, fit.unadjusted), (last_row, fit.primary)):
        ax.hlines(row, *(scale.multiplier * np.array(estimate.ci)), color=style.INK, linewidth=1.4)
        ax.plot(scale.multiplier * estimate.effect, row, "o", color=style.INK, markersize=5)
    ax.locator_params(axis="x", nbins=6)
    style.name_rows(ax, ["Unadjusted estimate", *names, "Matched estimate"])
    labels = ax.get_yticklabels()
    labels[0].set_fontweight("bold")
    labels[-1].set_fontweight("bold")
    style.name_axes(ax, scale.axis_label)
    return ax
