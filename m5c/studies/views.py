"""The figures and tables that the two experiments share."""

from collections.abc import Iterable
from dataclasses import astuple

import pandas as pd
import seaborn
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator

from m5c.output import html
from m5c.output.plots import style
from m5c.output.plots.effects import intervals
from m5c.studies import baselines
from m5c.studies.scores import Claim, summarise

# Two plots of this size, in inches, fit side by side on the page.
PLOT_WIDTH = 4.3
AXIS_HEIGHT = 0.9
ROW_HEIGHT = 0.27
# A logarithmic axis that spans less than this factor has too few powers of ten, so it gets ticks at 3, 30, ... too.
NARROW_LOG_SPAN = 500


def _plot_size(n_methods: int) -> tuple[float, float]:
    return PLOT_WIDTH, AXIS_HEIGHT + ROW_HEIGHT * n_methods


def box_plot(runs: pd.DataFrame, column: str, label: str, ax: Axes | None = None) -> Axes:
    """Draw a box for each method, of this column in its finished runs."""
    finished = runs.dropna(subset=column)
    methods = finished["method"].unique()
    ax = style.axes(ax, _plot_size(len(methods)))
    seaborn.boxplot(
        finished,
        x=column,
        y="method",
        color=style.FAINT,
        linecolor=style.INK,
        fliersize=2.5,
        width=0.6,
        ax=ax,
    )
    style.name_rows(ax, methods)
    style.name_axes(ax, label)
    if column == "error":
        _use_log_axis(ax)
    return ax


def interval_plot(runs: pd.DataFrame, column: str, ax: Axes | None = None) -> Axes:
    """Draw each method's mean of this column, with its 95% confidence interval."""
    table = summarise(runs, column).dropna(subset="mean")
    ax = intervals(table, "mean, with 95% CI", ax, "mean", _plot_size(len(table)))
    if column == "error":
        _use_log_axis(ax)
    return ax


def _use_log_axis(ax: Axes) -> None:
    """Make the x axis logarithmic, because the methods' errors differ by factors of ten and more."""
    ax.set_xscale("log")
    ax.xaxis.set_major_formatter("{x:g}")
    ax.tick_params(axis="x", which="minor", labelbottom=False)
    ax.autoscale(axis="x")
    low, high = ax.get_xlim()
    if high < NARROW_LOG_SPAN * low:
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 3)))


def results(runs: pd.DataFrame, column: str, label: str) -> html.Block:
    """Return the two plots and the table for one column, and say which methods did not finish and why."""
    if runs.empty:
        return html.say("None of these methods was run.")
    pictures = []
    if runs[column].notna().any():
        pictures.append(html.picture(box_plot, runs, column, label, alt=f"Box plot of the {label}"))
        pictures.append(html.picture(interval_plot, runs, column, alt=f"Mean {label} with confidence intervals"))
    summary = summarise(runs, column).rename_axis("Method")
    limits = zip(summary["ci_low"], summary["ci_high"], strict=True)
    table = pd.DataFrame(
        {
            f"Mean {label}": summary["mean"],
            "95% CI": [_interval_text(low, high) for low, high in limits],
            "CPU seconds": summary["seconds"],
            "Runs finished": summary["finished"],
        }
    )
    formats = {"CPU seconds": lambda seconds: html.number(seconds, 2), "95% CI": str, "Runs finished": str}
    problems = [f"{method} {problem}" for method, problem in summary["problem"].items() if problem]
    return html.stack(html.side_by_side(pictures), html.table(table, formats), html.say(*problems, tone="warn"))


def _interval_text(low: float, high: float) -> str:
    if pd.isna(low) or pd.isna(high):
        return "–"
    return f"{html.number(low)} to {html.number(high)}"


def left_out(methods: Iterable[str], everything: Iterable[str]) -> html.Block:
    """Return a warning that names the methods which were not run, or an empty block if they all were."""
    ran = set(methods)
    missing = [method for method in everything if method not in ran]
    if not missing:
        return html.stack()
    text = f"Left out of this run: {', '.join(missing)}. The flag --full runs every method."
    if any(method in baselines.SLOW for method in missing):
        text += ' The slow ones need the extra "baselines" to be installed.'
    return html.say(text, tone="warn")


def claims_table(claims: list[Claim]) -> html.Block:
    """Return the table of the paper's claims, in which each disagreement is marked."""
    rows = [astuple(claim) for claim in claims]
    table = pd.DataFrame(rows, columns=["The paper's claim", "Our measurement", "Verdict"])
    return html.table(table, flags=table[["Verdict"]] == "disagrees", index=False)
