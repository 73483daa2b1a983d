"""The weighted Kaplan–Meier curves, with their confidence bands and the numbers at risk."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from m5c._utils.words import significant_text
from m5c.estimation.fit import Fit, HoldsFit, as_fit
from m5c.output.names import event_name, group_names, in_quotes, time_unit
from m5c.output.plots import style

# A curve with more steps than this is drawn at this many evenly spaced times, which a page cannot tell apart.
MOST_STEPS = 1000
# After the horizon, the plot stops when either group has fewer units at risk than this, as the curves are then noise.
FEWEST_AT_RISK_SHOWN = 10
LONGEST_LEGEND_ROW = 66
# The table of the numbers at risk starts this far under the axis, and its lines are this far apart, in points.
AT_RISK_OFFSET = 42
AT_RISK_LINE_HEIGHT = 13


def survival(result: Fit | HoldsFit, ax: Axes | None = None) -> Axes:
    """Plot each matched group's weighted Kaplan–Meier curve, with a pointwise 95% confidence band.

    A dashed line marks the horizon. Under the axis are the numbers of matched units that are still at risk, without
    their weights.

    Parameters
    ----------
    result : MatchResult
        The result of a match with `followup`, whose outcome is an event.
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes
    """
    fit = as_fit(result)
    curves = fit.survival
    assert fit.horizon is not None and fit.design.followup is not None
    names = group_names(fit.design)
    has_enough = curves[["treated_at_risk", "control_at_risk"]].min(axis="columns") >= FEWEST_AT_RISK_SHOWN
    last_time = max([fit.horizon, *curves["time"][has_enough].tail(1)])
    # One more row lets the last step run to the edge of the plot.
    drawn = _thinned(curves.iloc[: np.searchsorted(curves["time"], last_time) + 1])

    ax = style.axes(ax, (6.4, 3.6))
    _draw_curve(ax, drawn, "treated", style.short(names.treated, 42), style.TREATED, "-")
    _draw_curve(ax, drawn, "control", style.short(names.controls, 42), style.CONTROL, "--")
    ax.axvline(fit.horizon, color=style.MUTED, linewidth=0.9, linestyle=":")
    lowest = np.nanmin(drawn[["treated_low", "control_low"]].to_numpy())
    ax.set_ylim(max(0, lowest - 0.05 * (1 - lowest)), 1 + 0.02 * (1 - lowest))
    ax.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ticks = _ticks(last_time, fit.horizon)
    ax.set_xticks(ticks, [significant_text(tick) for tick in ticks])
    ax.set_xlim(0, last_time)
    y_label = f"Free of {in_quotes(style.short(event_name(fit.design), 24))}"
    unit = time_unit(fit.design) or fit.design.followup.title
    style.name_axes(ax, f"Time since the start of follow-up ({unit})", y_label)
    is_long = len(names.treated) + len(names.controls) > LONGEST_LEGEND_ROW
    style.legend_above(ax, ncols=1 if is_long else 2)
    _print_numbers_at_risk(ax, curves, ticks)
    return ax


def _ticks(last_time: float, horizon: float) -> np.ndarray:
    """Return round times and the horizon, without any round time that would crowd the horizon's label."""
    ticks = np.asarray(MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(0, last_time))
    is_kept = (ticks >= 0) & (ticks <= last_time) & (np.abs(ticks - horizon) > last_time / 10)
    return np.sort(np.append(ticks[is_kept], horizon))


def _thinned(curves: pd.DataFrame) -> pd.DataFrame:
    if len(curves) <= MOST_STEPS:
        return curves
    times = np.linspace(0, curves["time"].iloc[-1], MOST_STEPS)
    latest_steps = np.searchsorted(curves["time"], times, side="right") - 1
    return curves.iloc[np.unique(latest_steps)]


def _draw_curve(ax: Axes, curves: pd.DataFrame, group: str, label: str, colour: str, linestyle: str) -> None:
    times = curves["time"]
    lower = curves[f"{group}_low"]
    upper = curves[f"{group}_high"]
    ax.fill_between(times, lower, upper, step="post", color=colour, alpha=0.15, linewidth=0)
    ax.step(times, curves[group], where="post", color=colour, linestyle=linestyle, linewidth=1.5, label=label)


def numbers_at_risk(curves: pd.DataFrame, group: str, times: np.ndarray) -> np.ndarray:
    """Return how many of a group, "treated" or "control", were followed until each of `times` or longer."""
    # Nobody leaves between two rows of the table, so the number at any time is that of the next row.
    next_rows = np.searchsorted(curves["time"], times, side="left")
    at_risk = np.append(curves[f"{group}_at_risk"].fillna(0), 0)
    return at_risk[next_rows]


def _print_numbers_at_risk(ax: Axes, curves: pd.DataFrame, times: np.ndarray) -> None:
    def print_at(time: float, line: int, text: str, colour: str, is_label: bool = False) -> None:
        ax.annotate(
            text,
            xy=(time, 0),
            xycoords=("data", "axes fraction"),
            xytext=(-24 if is_label else 0, -AT_RISK_OFFSET - line * AT_RISK_LINE_HEIGHT),
            textcoords="offset points",
            horizontalalignment="right" if is_label else "center",
            fontsize=style.FONT_SIZE,
            color=colour,
            annotation_clip=False,
        )

    print_at(0, 0, "At risk", style.INK, is_label=True)
    groups = (("treated", "Treated", style.TREATED), ("control", "Controls", style.CONTROL))
    for line, (group, label, colour) in enumerate(groups, start=1):
        print_at(0, line, label, colour, is_label=True)
        for time, count in zip(times, numbers_at_risk(curves, group, times), strict=True):
            print_at(time, line, f"{count:,.0f}", colour)
