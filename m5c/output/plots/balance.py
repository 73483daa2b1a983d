"""Plots of balance, drawn from the same numbers as `result.balance`."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, PercentFormatter

from m5c._utils.errors import check_choice
from m5c.data.encoding import Feature
from m5c.estimation.balance import DISCRETE, GOOD_SMD, distributions
from m5c.estimation.fit import Fit, HoldsFit, as_fit
from m5c.output.names import level_name
from m5c.output.plots import style

# The ticks under a small plot have room for about this many characters in all.
TICK_CHARACTERS = 36
LONGEST_TICK = 16
BAR_WIDTH = 0.38


def love(result: Fit | HoldsFit, ax: Axes | None = None, most: int = 60) -> Axes:
    """Plot each covariate's absolute standardized mean difference (SMD) before and after matching.

    Parameters
    ----------
    result : MatchResult
    ax : matplotlib Axes, optional
    most : int
        With more covariates than this, only those that are least balanced after matching are shown.

    Returns
    -------
    matplotlib Axes
    """
    every_smd = as_fit(result).balance[["smd_before", "smd_after"]].abs()
    shown = every_smd.nlargest(most, "smd_after").sort_values("smd_before", ascending=False)
    before = shown["smd_before"]
    after = shown["smd_after"]
    rows = np.arange(len(shown))
    row_height = 0.2 if len(shown) < 25 else 0.16
    ax = style.axes(ax, (6.2, 0.95 + row_height * len(shown)))
    ax.axvline(GOOD_SMD, color=style.MUTED, linewidth=0.9, linestyle="--")
    ax.hlines(rows, before, after, color=style.MUTED, linewidth=0.8)
    ax.plot(before, rows, "o", color=style.MUTED, markerfacecolor="white", label="before matching", clip_on=False)
    ax.plot(after, rows, "o", color=style.INK, label="after matching", clip_on=False, zorder=3)
    finite = shown.to_numpy()[np.isfinite(shown.to_numpy())]
    ax.set_xlim(0, max(2 * GOOD_SMD, 1.05 * finite.max(initial=0)))
    style.name_rows(ax, shown.index, 40)
    label = "Absolute standardized mean difference"
    if len(every_smd) > most:
        label = f"Absolute SMD (largest {most} of {len(every_smd)})"
    style.name_axes(ax, label)
    style.legend_above(ax)
    return ax


def important_covariates(fit: Fit, most: int = 3) -> list[str]:
    """Return the encoded columns that weigh most in the matching, per standard deviation, over all focal units."""
    importance = np.zeros(len(fit.design.features))
    for part in fit.parts:
        weights_of_patterns = part.matches.covariate_weights[part.matches.leaf]
        total_weights = part.sample.focal.count @ weights_of_patterns
        importance += total_weights * part.sample.comparison.x.std(axis=0)
    order = np.argsort(-importance, kind="stable")
    return [fit.design.features[column].name for column in order[:most]]


class _Distribution(NamedTuple):
    """Some points in the covariate's own units, and each group's share at every point."""

    points: np.ndarray
    treated: np.ndarray
    controls: np.ndarray

    @property
    def largest_share(self) -> float:
        return max(self.treated.max(), self.controls.max())

    @property
    def step(self) -> float:
        return self.points[1] - self.points[0]


def distribution(
    result: Fit | HoldsFit,
    covariate: str | None = None,
    when: str = "after",
    ax: Axes | None = None,
) -> Axes:
    """Plot one covariate's distribution among the treated and among the controls.

    Parameters
    ----------
    result : MatchResult
    covariate : str, optional
        A row of `result.balance`. By default, the one that weighs most in the matching.
    when : {"after", "before"}
        Whether to show the groups after matching, with their weights, or before it. Both use the same axes' limits.
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes
    """
    fit = as_fit(result)
    features = {feature.name: feature for feature in fit.design.features}
    name = important_covariates(fit, 1)[0] if covariate is None else str(covariate)
    check_choice("covariate", name, features)
    check_choice("when", when, ("before", "after"))
    feature = features[name]
    stages = {}
    for stage, groups in (("before", fit.before), ("after", fit.after)):
        points, shares = distributions(feature, groups)
        stages[stage] = _Distribution(points, *shares)

    ax = style.axes(ax, (4, 2.4))
    title = f"{when.capitalize()} matching"
    if len(feature.values) <= DISCRETE:
        _draw_bars(ax, feature, stages[when], title)
        tallest = max(stage.largest_share for stage in stages.values())
    else:
        _draw_densities(ax, feature, stages[when], title)
        tallest = max(stage.largest_share / stage.step for stage in stages.values())
    ax.set_ylim(0, 1.05 * tallest)
    style.legend_above(ax, handlelength=0.9)
    return ax


def _draw_bars(ax: Axes, feature: Feature, shown: _Distribution, title: str) -> None:
    places = np.arange(len(shown.points))
    ax.bar(places - BAR_WIDTH / 2, shown.treated, BAR_WIDTH, color=style.TREATED, label="treated")
    ax.bar(places + BAR_WIDTH / 2, shown.controls, BAR_WIDTH, color=style.CONTROL, label="controls")
    column = feature.column
    is_one_level_of_many = feature.level is not None and len(column.levels) > 2
    if is_one_level_of_many:
        ticks = ["no", "yes"]
    else:
        ticks = style.distinct((level_name(column, level) for level in column.levels), LONGEST_TICK)
    every = 1 + len(ticks) * max(map(len, ticks)) // TICK_CHARACTERS
    ax.set_xticks(places[::every], ticks[::every], parse_math=False)
    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    style.name_axes(ax, feature.name if is_one_level_of_many else column.title, "Share of the group", title)


def _draw_densities(ax: Axes, feature: Feature, shown: _Distribution, title: str) -> None:
    groups = (("treated", shown.treated, style.TREATED), ("controls", shown.controls, style.CONTROL))
    for label, shares, colour in groups:
        density = shares / shown.step
        ax.fill_between(shown.points, density, color=colour, alpha=0.15, linewidth=0)
        ax.plot(shown.points, density, color=colour, label=label)
    ax.set_xlim(feature.values[0], feature.values[-1])
    ax.set_yticks([])
    ax.locator_params(axis="x", nbins=5)
    if feature.column.kind == "date":
        ax.xaxis.set_major_formatter(FuncFormatter(lambda day, _: feature.column.show(round(day))))
        ax.locator_params(axis="x", nbins=3)
    style.name_axes(ax, feature.name, "Density", title)
