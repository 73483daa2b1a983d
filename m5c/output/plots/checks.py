"""Plots of the comparison with other methods, and of the overlap of the propensity scores."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from m5c._utils.words import METHOD_NAMES, decimal_text
from m5c.estimation.balance import GOOD_SMD
from m5c.estimation.fit import Fit, HoldsFit, as_fit
from m5c.output.plots import style
from m5c.output.plots.effects import effect_intervals
from m5c.output.scales import primary_scale

POINTS_PER_INCH = 72
# The gap before each column of text beside the plot, in points.
COLUMN_GAP = 10
SCORE_BINS = 30


def methods_forest(result: Fit | HoldsFit, table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Plot the rows of `result.cross_check()`, with each method's estimate and largest |SMD| printed beside it."""
    fit = as_fit(result)
    scale = primary_scale(fit)
    table = table[table["effect"].notna()]
    ax = effect_intervals(fit, table.rename(index=METHOD_NAMES), ax, size=(7.6, 2.0))
    ax.axvspan(*(scale.multiplier * np.array(fit.ci)), color=style.FAINT, linewidth=0, zorder=0)
    ax.get_yticklabels()[table.index.get_loc(fit.settings.method)].set_fontweight("bold")
    ax.locator_params(axis="x", nbins=4)

    heading = "Estimate (95% CI)"
    estimates = [scale.with_interval(row.effect, row.ci_low, row.ci_high) for row in table.itertuples()]
    _print_column(ax, COLUMN_GAP, heading, estimates, [style.INK] * len(table))
    longest = max(len(text) for text in [heading, *estimates])
    smds = []
    colours = []
    for smd in table["worst_smd"]:
        is_poor = smd > GOOD_SMD
        smds.append(decimal_text(smd, 3) + (" (poor)" if is_poor else ""))
        colours.append(style.WARNING if is_poor else style.INK)
    offset = 2 * COLUMN_GAP + longest * style.CHARACTER_WIDTH * POINTS_PER_INCH
    _print_column(ax, offset, "Largest |SMD|", smds, colours)
    return ax


def _print_column(ax: Axes, offset: float, heading: str, texts: list[str], colours: list[str]) -> None:
    """Print a heading and one text for each row, `offset` points to the right of the plot."""
    lines = zip([heading, *texts], [style.MUTED, *colours], strict=True)
    for row, (text, colour) in enumerate(lines, start=-1):
        ax.annotate(
            text,
            xy=(1, row),
            xycoords=("axes fraction", "data"),
            xytext=(offset, 0),
            textcoords="offset points",
            verticalalignment="center",
            fontsize=style.FONT_SIZE,
            color=colour,
            annotation_clip=False,
        )


def propensity_overlap(scores: np.ndarray, treated: np.ndarray, weights: np.ndarray, ax: Axes | None = None) -> Axes:
    """Plot mirrored histograms of the propensity score: bars before matching, and a line after it.

    The three arrays have one entry for each row: its score, whether it was treated, and its weight after matching.
    """
    ax = style.axes(ax, (6.2, 2.5))
    edges = np.linspace(0, min(1, 1.02 * scores.max()), SCORE_BINS + 1)

    def draw_group(in_group: np.ndarray, name: str, colour: str, direction: int) -> None:
        before, _ = np.histogram(scores[in_group], edges)
        after, _ = np.histogram(scores[in_group], edges, weights=weights[in_group])
        ax.stairs(
            direction * before / before.sum(), edges, fill=True, color=colour, alpha=0.25, label=f"{name}, before"
        )
        ax.stairs(direction * after / after.sum(), edges, color=colour, linewidth=1.4, label="after")

    draw_group(treated, "treated", style.TREATED, direction=1)
    draw_group(~treated, "controls", style.CONTROL, direction=-1)
    ax.axhline(0, color=style.MUTED, linewidth=0.8)
    ax.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{abs(100 * share):g}%"))
    style.name_axes(ax, "Propensity score (the fitted probability of treatment)", "Share of the group")
    style.legend_above(ax, ncols=4, handlelength=1.2)
    return ax
