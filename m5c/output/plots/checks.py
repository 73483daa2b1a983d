"""The cross-check, and the overlap of propensity scores."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from m5c._utils.words import METHOD_NAMES, effect_format, interval_text
from m5c.estimation.balance import GOOD_SMD
from m5c.estimation.fit import Fit
from m5c.output.plots import style
from m5c.output.plots.effects import effect_label, intervals


def methods_forest(result: Fit, table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """The rows of `result.cross_check()`, each with its figures and its balance."""
    show, own = effect_format(result.effect, result.se), table.index.get_loc(result.settings.method)
    ax = intervals(table.rename(index=METHOD_NAMES), effect_label(result), ax, "effect", (7.4, 2.15))
    ax.axvspan(*result.ci, color=style.ACCENT, alpha=0.12, linewidth=0)
    ax.get_yticklabels()[own].set_fontweight("bold")
    ax.locator_params(axis="x", nbins=4)
    figures = [f"{show(effect)} ({interval_text(show, low, high)})" for effect, low, high, _ in table.to_numpy()]
    smds = [f"{smd:.3f} poor" if smd > GOOD_SMD else f"{smd:.3f}".replace("nan", "n/a") for smd in table["worst_smd"]]
    for offset, heading, texts in (
        (10, "Effect (95% interval)", figures),
        (25 + 5.3 * max(21, *map(len, figures)), "Largest |SMD|", smds),
    ):
        for row, text in enumerate([heading, *texts], -1):
            colour = style.WARNING if text.endswith("poor") else style.MUTED if row < 0 else style.INK
            place = {"xycoords": ("axes fraction", "data"), "xytext": (offset, 0), "textcoords": "offset points"}
            ax.annotate(text, (1, row), va="center", fontsize=9, color=colour, annotation_clip=False, **place)  # type: ignore[arg-type]
    return ax


def propensity_overlap(scores: np.ndarray, treated: np.ndarray, weights: np.ndarray, ax: Axes | None = None) -> Axes:
    """Mirrored histograms: each group's share of rows as a pale bar, and of its weight after matching as a line."""
    ax, edges = style.axes(ax, (6.2, 2.5)), np.linspace(0, min(1, 1.02 * scores.max()), 31)
    for sign, arm, name, colour in ((1, treated, "treated", style.TREATED), (-1, ~treated, "controls", style.CONTROL)):
        before, after = (np.histogram(scores[arm], edges, weights=w)[0] for w in (None, weights[arm]))
        ax.stairs(sign * before / before.sum(), edges, fill=True, color=colour, alpha=0.25, label=f"{name}, before")
        ax.stairs(sign * after / after.sum(), edges, color=colour, linewidth=1.4, label="after")
    ax.axhline(0, color=style.MUTED, linewidth=0.8)
    ax.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{abs(share):.0%}"))
    style.name_axes(ax, "Propensity score: the fitted chance of treatment", "share of the group")
    style.legend_above(ax, ncols=4, handlelength=1.2)
    return ax
