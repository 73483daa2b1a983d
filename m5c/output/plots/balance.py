"""Balance, drawn from the numbers in `result.balance`."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, PercentFormatter

from m5c._utils.errors import check_choice
from m5c.estimation.balance import DISCRETE, GOOD_SMD, distributions
from m5c.estimation.fit import Fit, HoldsFit, as_fit
from m5c.output.plots import style


def love(result: Fit | HoldsFit, ax: Axes | None = None, most: int = 60) -> Axes:
    """Each covariate's |SMD| before and after matching. Past `most` covariates, the worst after matching."""
    result = as_fit(result)
    everything = result.balance[["smd_before", "smd_after"]].abs()
    table = everything.nlargest(most, "smd_after").sort_values("smd_before", ascending=False)
    ax = style.axes(ax, (6.2, 1.1 + (0.23 if len(table) < 25 else 0.18) * len(table)))
    rows = np.arange(len(table))
    ax.axvspan(0, GOOD_SMD, color=style.ACCENT, alpha=0.12, linewidth=0)
    ax.hlines(rows, table["smd_before"], table["smd_after"], color=style.MUTED, linewidth=0.8)
    dots = {"zorder": 3, "clip_on": False, "linestyle": "", "marker": "o", "markersize": 5.5}
    ax.plot(table["smd_before"], rows, color=style.MUTED, markerfacecolor="white", label="before", **dots)  # type: ignore[arg-type]
    ax.plot(table["smd_after"], rows, color=style.INK, label="after", **dots)  # type: ignore[arg-type]
    ax.set_xlim(0, max(0.2, 1.05 * table.max(axis=None)))
    style.name_rows(ax, table.index, 40)
    part = f"; worst {most} of {len(everything)}" if len(everything) > most else ""
    style.name_axes(ax, f"|SMD| (good in the shaded band{part})")
    style.legend_above(ax)
    return ax


def important_covariates(result: Fit, most: int = 3) -> list[str]:
    """The covariates that move the leaf models most, per standard deviation, where the treated are."""
    treated, controls = result.sample.focal, result.sample.comparison
    slopes = result.matches.covariate_weights
    importance = treated.count @ slopes[result.matches.leaf] * controls.x.std(axis=0)
    return [result.design.features[j].name for j in np.argsort(-importance, kind="stable")[:most]]


def distribution(
    result: Fit | HoldsFit, covariate: str | None = None, when: str = "after", ax: Axes | None = None
) -> Axes:
    """One covariate among the treated and the controls, "before" or "after" matching."""
    result = as_fit(result)
    features = {feature.name: feature for feature in result.design.features}
    name = important_covariates(result, 1)[0] if covariate is None else str(covariate)
    check_choice("covariate", name, features)
    check_choice("when", when, ("before", "after"))
    feature, ax = features[name], style.axes(ax, (4, 2.4))
    column, both = feature.column, [distributions(feature, pair) for pair in (result.before, result.after)]
    points, masses = both[when == "after"]
    arms = zip(masses, ("treated", "controls"), (style.TREATED, style.CONTROL), (-0.2, 0.2), strict=True)
    if len(feature.values) <= DISCRETE:
        places = np.arange(len(points))
        for mass, label, colour, shift in arms:
            ax.bar(places + shift, mass, 0.38, color=colour, label=label)
        one_of_many = feature.level is not None and len(column.levels) > 2
        ticks = ["no", "yes"] if one_of_many else style.distinct(map(column.show, column.levels), 16)
        step = 1 + len(ticks) * max(map(len, ticks)) // 36
        ax.set_xticks(places[::step], ticks[::step], parse_math=False)
        ax.set_ylim(0, 1.05 * max(mass.max() for _, mass in both))
        ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        style.name_axes(ax, name if one_of_many else column.title, "share", f"{when.capitalize()} matching")
    else:
        for mass, label, colour, _ in arms:
            ax.fill_between(points, mass / (points[1] - points[0]), color=colour, alpha=0.15, linewidth=0)
            ax.plot(points, mass / (points[1] - points[0]), color=colour, label=label)
        ax.set(xlim=feature.values[[0, -1]], yticks=[])
        ax.set_ylim(0, 1.05 * max(mass.max() / (grid[1] - grid[0]) for grid, mass in both))
        if column.kind == "date":
            ax.xaxis.set_major_formatter(FuncFormatter(lambda day, _: column.show(round(day))))
            ax.locator_params(axis="x", nbins=3)
        style.name_axes(ax, name, "density", f"{when.capitalize()} matching")
    style.legend_above(ax, handlelength=0.9)
    return ax
