"""What the explorer shows, as HTML."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from m5c.checks.doubts import doubts
from m5c.checks.placebo import Placebo
from m5c.display import card, html
from m5c.plots import style
from m5c.result import MatchResult
from m5c.words import effect_format

_RECENT = 15


def estimate(result: MatchResult, placebo: Placebo | None) -> html.Block:
    """The headline figures. With a `placebo`, that stands in the effect's place."""
    tiles = card.tiles(result)
    tiles[1] = ("Leaves", f"{result.tree.n_leaves:,}", f"{result.effective_controls:,.0f} effective controls")
    if placebo:
        show = effect_format(placebo.att, placebo.se)
        tiles[0] = (
            "Placebo error (effect hidden)",
            show(placebo.att),
            f"should be 0; 95% interval {show(placebo.ci[0])} to {show(placebo.ci[1])}",
        )
    return html.macro("tiles", tiles)


def remarks(result: MatchResult) -> html.Block:
    """Without the placebo check, which would make each move of a slider several times slower."""
    return html.stack(html.macro("doubts", doubts(result, None)), html.say(*result.notices, tone="small"))


def without_effect(table: pd.DataFrame, blind: bool) -> pd.DataFrame:
    return table.drop(columns="effect") if blind else table.copy()


def tried(table: pd.DataFrame, result: MatchResult, blind: bool) -> html.Block:
    show = effect_format(result.effect, result.se)
    table = without_effect(table, blind).set_axis(pd.RangeIndex(1, len(table) + 1))
    caption = f"Settings tried on this table: {len(table)}. Report that number with the result."
    return html.table(table.tail(_RECENT), {"effect": show, "placebo error": show, "λ": "{:g}".format}, caption=caption)


def sweep_plot(table: pd.DataFrame, column: str, ax: Axes | None = None) -> Axes:
    """One measure over a sweep's grid."""
    import seaborn

    grid = table.pivot(index=["λ", "θ"], columns="ψ", values=column)
    ax = style.axes(ax, (3.6, 0.9 + 0.28 * len(grid)))
    labels = grid.map(
        lambda value: f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}" if np.isfinite(value) else ""
    )
    names = [f"λ {lambda_:g}, θ {theta}" for lambda_, theta in grid.index]
    colours = seaborn.light_palette("#52606D", as_cmap=True)
    seaborn.heatmap(
        grid.fillna(0),
        annot=labels,
        fmt="",
        cmap=colours,
        cbar=False,
        linewidths=1,
        yticklabels=names,
        annot_kws={"size": 9},
        ax=ax,
    )
    ax.tick_params(length=0, rotation=0)
    style.name_axes(ax, "ψ", "", column.replace("|SMD|", "|SMD| after matching"))
    return ax


def sweep(table: pd.DataFrame, blind: bool) -> html.Block:
    columns = ("placebo error" if blind else "effect", "largest |SMD|", "leaves")
    return html.side_by_side(
        html.picture(sweep_plot, table, column, alt=f"Sweep of {column}") for column in columns if column in table
    )
