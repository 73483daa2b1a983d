"""What the explorer shows, as HTML."""

from collections.abc import Callable

import pandas as pd

from m5c._utils.words import effect_format, interval_text
from m5c.classroom import sketches
from m5c.estimation.balance import GOOD_SMD
from m5c.estimation.diagnostics.collect import find_warnings
from m5c.estimation.diagnostics.placebo import Placebo
from m5c.output import card, html
from m5c.result import MatchResult

_RECENT = 15
# For the example "clinic": what to do, how to tell that it is done, and what it shows.
TASKS: dict[str, tuple[Callable[[MatchResult], bool], str]] = {
    "Use λ and θ to cut the tree back to one leaf.": (
        lambda result: result.tree.n_leaves == 1,
        "θ says which children are small, and λ what they pay. With either at 0, the tree grows freely.",
    ),
    "Find a tree with a leaf of under 10 controls. Try both methods.": (
        lambda result: min(leaf.node.fit.n for leaf in result.tree.leaves_) < 10,
        "A line through so few rows fits them well by luck, which is why small children pay.",
    ),
    "Give every treated unit its nearest control alone.": (
        lambda result: result.fit.settings.psi == 1,
        "The matches are as close as can be, but they count for few controls, and nothing cancels.",
    ),
    "Bring the largest |SMD| under 0.005.": (
        lambda result: result.worst_smd < 0.005,
        "That takes the refined shares, and enough candidates for them to move between.",
    ),
}


def estimate(result: MatchResult, placebo: Placebo | None, truth: float | None) -> html.Block:
    """The headline figures. With a `placebo`, that stands in the effect's place."""
    tiles = card.tiles(result.fit)
    tiles[1] = ("Effective controls", f"{result.effective_controls:,.0f}", f"of {result.n_control:,}")
    if placebo:
        show = effect_format(placebo.att, placebo.se)
        tiles[0] = (
            "Placebo error (effect hidden)",
            show(placebo.att),
            f"95% interval {interval_text(show, *placebo.ci)}",
        )
    elif truth is not None:
        tiles.insert(
            1,
            (
                "True effect",
                f"{truth:g}".replace("-", "−"),
                f"error {effect_format(result.effect, result.se)(result.effect - truth)}",
            ),
        )
    return html.macro("tiles", [(label, value, note.replace("95% interval", "95%:")) for label, value, note in tiles])


def remarks(result: MatchResult) -> html.Block:
    """Without the placebo check, which would make each move of a slider several times slower."""
    return html.stack(html.macro("doubts", find_warnings(result.fit, None)), html.say(*result.notices, tone="small"))


def tasks(done: set[str]) -> html.Block:
    lines = (f"☑ {task} {lesson}" if task in done else f"☐ {task}" for task, (_, lesson) in TASKS.items())
    return html.stack(html.macro("subheading", "Things to try"), html.say(*lines))


def without_effect(table: pd.DataFrame, blind: bool) -> pd.DataFrame:
    return table.drop(columns="effect") if blind else table.copy()


def tried(table: pd.DataFrame, result: MatchResult, blind: bool) -> html.Block:
    show = effect_format(result.effect, result.se)
    table = without_effect(table, blind).set_axis(pd.RangeIndex(1, len(table) + 1))
    caption = f"Settings tried on this table: {len(table)}. The report will give that number."
    return html.table(table.tail(_RECENT), {"effect": show, "placebo error": show, "λ": "{:g}".format}, caption=caption)


def sweep(table: pd.DataFrame, result: MatchResult, blind: bool) -> html.Block:
    """A grid for each measure. A cell is marked only if it matters, not for being the largest."""
    first, grids = "placebo error" if blind else "effect", []
    notes = {
        first: "marked if 2 SE off the median",
        "largest |SMD|": f"marked if over {GOOD_SMD}",
        "leaves": "by λ and θ",
    }
    for column in filter(table.__contains__, notes):
        grid = table.pivot(index=["λ", "θ"], columns="ψ", values=column).add_prefix("ψ ")
        grid.index = pd.Index([f"λ {lambda_:g}, θ {theta}" for lambda_, theta in grid.index])
        far = (grid - table[column].median()).abs() > 2 * result.se
        flags = {first: far, "largest |SMD|": grid > GOOD_SMD}.get(column)
        formats = dict.fromkeys(grid, effect_format(result.effect, result.se)) if column == first else None
        grids.append(html.table(grid, formats, flags, f"{column[0].upper()}{column[1:]}, {notes[column]}"))
    return html.side_by_side(grids)


def trade(table: pd.DataFrame, psi: int) -> html.Block:
    return html.stack(
        html.macro("subheading", "What ψ trades"), html.side_by_side(sketches.curve(table[name], psi) for name in table)
    )
