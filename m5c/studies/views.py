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


def box_plot(runs: pd.DataFrame, column: str, label: str, ax: Axes | None = None) -> Axes:
    """Every finished run of each method. Errors span decades, so theirs is a logarithmic axis."""
    done = runs.dropna(subset=column)
    ax = style.axes(ax, (4.3, 0.9 + 0.27 * done["method"].nunique()))
    seaborn.boxplot(done, x=column, y="method", color=style.FAINT, linecolor=style.INK, fliersize=2.5, width=0.6, ax=ax)
    style.name_rows(ax, done["method"].unique())
    style.name_axes(ax, label)
    return _scaled(ax, column)


def interval_plot(runs: pd.DataFrame, column: str, ax: Axes | None = None) -> Axes:
    table = summarise(runs, column).dropna(subset="mean")
    ax = intervals(table, "mean, with 95% interval", ax, "mean", (4.3, 0.9 + 0.27 * len(table)))
    return _scaled(ax, column)


def _scaled(ax: Axes, column: str) -> Axes:
    if column == "error":
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter("{x:g}")
        ax.tick_params(axis="x", which="minor", labelbottom=False)
        ax.autoscale(axis="x")
        if ax.get_xlim()[1] < 500 * ax.get_xlim()[0]:
            ax.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
    return ax


def results(runs: pd.DataFrame, column: str, label: str) -> html.Block:
    """The box plot, the intervals and the table, with every method that did not finish and the reason."""
    if runs.empty:
        return html.say("None of these was run.")
    found = summarise(runs, column).rename_axis("Method")
    table = pd.DataFrame(
        {
            f"Mean {label}": found["mean"],
            "95% interval": [
                f"{html.number(a)} to {html.number(b)}" if b >= a else "–"
                for a, b in found[["ci_low", "ci_high"]].to_numpy().tolist()
            ],
            "CPU seconds": found["seconds"],
            "Runs finished": found["finished"],
        }
    )
    pictures = (
        []
        if runs[column].isna().all()
        else [
            html.picture(box_plot, runs, column, label, alt=f"Box plot of the {label}"),
            html.picture(interval_plot, runs, column, alt=f"Mean {label} with intervals"),
        ]
    )
    formats = {"CPU seconds": lambda value: html.number(value, 2), "95% interval": str, "Runs finished": str}
    problems = [f"{method} {problem}" for method, problem in found["problem"].items() if problem]
    return html.stack(html.side_by_side(pictures), html.table(table, formats), html.say(*problems, tone="warn"))


def left_out(methods: Iterable[str], everything: Iterable[str]) -> html.Block:
    missing = [method for method in everything if method not in set(methods)]
    extra = ' The slow ones need the extra "baselines".' if set(missing) & set(baselines.SLOW) else ""
    words = f"Left out of this run: {', '.join(missing)}. --full runs everything.{extra}"
    return html.say(words if missing else "", tone="warn")


def claims_table(claims: list[Claim]) -> html.Block:
    table = pd.DataFrame(map(astuple, claims), columns=["The paper's claim", "Our measurement", "Verdict"])
    return html.table(table, flags=table[["Verdict"]] == "disagrees", index=False)
