"""The explorer's text and tables, as HTML."""

from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import pandas as pd

from m5c._utils.words import counted, split_unit
from m5c.classroom.explorer.session import UNIT_ERROR, Session
from m5c.classroom.explorer.sketches import plots
from m5c.estimation.balance import GOOD_SMD
from m5c.estimation.diagnostics.collect import find_warnings
from m5c.estimation.diagnostics.placebo import Placebo
from m5c.estimation.diagnostics.verdict import checks_made
from m5c.estimation.fit import Fit
from m5c.output import card, html
from m5c.output.card import Tile
from m5c.output.scales import primary_scale

# The table of settings tried shows this many of the latest.
RECENT_SETTINGS = 15
# In a sweep, an estimate is marked if it lies this many standard errors from the median.
FAR_IN_STANDARD_ERRORS = 2


class Task(NamedTuple):
    """Something to try on the example "clinic", how to tell that it was done, and what it shows."""

    instruction: str
    is_done: Callable[[Fit], bool]
    lesson: str


TASKS = (
    Task(
        "Use λ and θ to cut the tree back to one leaf.",
        lambda fit: fit.tree.n_leaves == 1,
        "A large θ makes every group count as small, and a large λ then outweighs the gain of any split.",
    ),
    Task(
        "Find a tree that has a leaf of fewer than 10 controls. Try both methods.",
        lambda fit: min(leaf.node.fit.n for leaf in fit.tree.leaves_) < 10,
        "A regression on so few rows fits them well by chance. That is overfitting, which the penalty discourages.",
    ),
    Task(
        "Match every treated unit to its nearest control alone.",
        lambda fit: fit.settings.psi == 1,
        "The matches are as close as they can be, but they use few controls, and their differences cannot cancel.",
    ),
    Task(
        "Bring the largest |SMD| below 0.005.",
        lambda fit: fit.worst_smd < 0.005,
        "Balancing weights do this most reliably, and they need enough candidates to move weight between.",
    ),
)


def macro(name: str, *arguments: Any) -> html.Block:
    """Return a macro of `templates/explorer.html.j2`, filled in."""
    macros = html.environment().get_template("explorer.html.j2").module
    return html.Block(getattr(macros, name)(*arguments))


def hint(text: str) -> html.Block:
    """Return the small text that explains a control."""
    return macro("hint", text)


def study(session: Session) -> html.Block:
    """Return the lines that say what the treatment and the outcome are, and how many rows there are."""
    fit = session.fit
    roles = fit.design.roles

    def label(column: object) -> str:
        return session.labels.get(str(column), str(column))

    treatment = label(roles.treatment)
    if roles.treated is not None:
        treatment += f" = {roles.treated}"
    facts = {"Treatment": f"{treatment} ({fit.n_treated:,} treated, {counted(fit.n_control, 'control')})"}
    if roles.outcome is None:
        facts["Outcome"] = "none, so no effect is estimated"
    elif roles.event is None:
        facts["Outcome"] = label(roles.outcome)
    else:
        facts["Outcome"] = f"{label(roles.outcome)} = {roles.event}"
    if roles.followup is not None:
        facts["Time at risk"] = label(roles.followup)
    if roles.missing == "impute" or roles.imputation_id is not None:
        facts["Imputation"] = "the estimate and balance are pooled; the tree and matches are the first table's"
    return macro("study", facts)


def estimate(session: Session, fit: Fit, blind: bool) -> html.Block:
    """Return the main figures of a fit. In blind mode, the placebo check takes the place of the effect."""
    if not fit.design.has_outcome:
        tiles = [Tile(*card.tiles(fit)[0])]
    elif blind:
        tiles = [_placebo_tile(session.placebo(fit.settings), fit)]
    else:
        tiles = _effect_tiles(session, fit)
    if fit.n_unmatched:
        tiles.append(Tile("Unmatched", f"{fit.n_unmatched:,}", f"of {fit.n_units:,}"))
    tiles.append(Tile("Effective size", f"{fit.effective_controls:,.0f}", f"of {fit.n_control:,} controls"))
    return macro("tiles", tiles)


def _effect_tiles(session: Session, fit: Fit) -> list[Tile]:
    """Return the estimate and the unadjusted difference as a report gives them, and the true effect if it is known."""
    effect, unadjusted = (Tile(*tile) for tile in card.tiles(fit)[:2])
    outcome = str(fit.design.roles.outcome)
    _, unit = split_unit(session.labels.get(outcome, outcome))
    if unit and not primary_scale(fit).unit:
        effect = effect._replace(label=f"{effect.label} ({unit})")
    tiles = [effect, unadjusted._replace(note="before matching")]
    if session.true_effect is not None:
        tiles.append(Tile("True effect", f"{session.true_effect:g}".replace("-", "−"), "simulated data"))
    return tiles


def _placebo_tile(placebo: Placebo, fit: Fit) -> Tile:
    if placebo.draws == 0:
        return Tile(f"The effect is hidden, and there is no placebo check. {placebo.remark}", "–", "")
    label = "Placebo error: the effect found among controls alone, which should be near 0"
    return card.estimate_tile(label, primary_scale(fit), placebo.att, placebo.ci)


def remarks(fit: Fit) -> html.Block:
    """Return the warnings and notices. The placebo check is left out, as it would slow each move several times."""
    return macro("remarks", find_warnings(fit, None), checks_made(fit, with_placebo=False), fit.notices)


def tasks(done: Collection[Task]) -> html.Block:
    """Return the list of things to try. Each one that was done is ticked, and says what it showed."""
    return macro("tasks", TASKS, done)


def without_effect(table: pd.DataFrame, blind: bool) -> pd.DataFrame:
    """Return a copy of a table of settings, which in blind mode has no column that gives the effect away."""
    if blind:
        return table.drop(columns=["effect", UNIT_ERROR], errors="ignore")
    return table.copy()


def tried(session: Session, blind: bool) -> html.Block:
    """Return the table of the latest settings tried."""
    table = without_effect(session.tried, blind)
    table.index += 1
    formats: dict[str, Callable[[Any], str]] = {"λ": "{:g}".format}
    if session.fit.design.has_outcome:
        formats |= dict.fromkeys(["effect", "placebo error"], primary_scale(session.fit).show)
    caption = f"Settings tried on this table: {len(table)}. The report will give that number."
    return html.table(table.tail(RECENT_SETTINGS), formats, caption=caption)


def sweep(table: pd.DataFrame | None, fit: Fit, blind: bool) -> html.Block:
    """Return a grid for the estimate, the balance and the number of leaves. Only cells that matter are marked."""
    if table is None:
        return html.say()
    grids = []
    measure = "placebo error" if blind else "effect"
    if measure in table and fit.design.has_outcome:
        estimates = _grid(table, measure)
        is_far = (estimates - table[measure].median()).abs() > FAR_IN_STANDARD_ERRORS * fit.se
        formats = dict.fromkeys(estimates, primary_scale(fit).show)
        caption = f"{measure.capitalize()}, marked if over {FAR_IN_STANDARD_ERRORS} SE from the median"
        grids.append(html.table(estimates, formats, is_far, caption))
    smds = _grid(table, "largest |SMD|")
    grids.append(html.table(smds, None, smds > GOOD_SMD, f"Largest |SMD|, marked if over {GOOD_SMD}"))
    grids.append(html.table(_grid(table, "leaves"), caption="Leaves"))
    return html.side_by_side(grids)


def _grid(table: pd.DataFrame, measure: str) -> pd.DataFrame:
    """Return one measure of a sweep, with a row for each λ and θ, and a column for each ψ."""
    grid = table.pivot(index=["λ", "θ"], columns="ψ", values=measure).add_prefix("ψ ")
    grid.index = pd.Index([f"λ {lambda_:g}, θ {theta}" for lambda_, theta in grid.index])
    return grid


def trade_off(table: pd.DataFrame | None, psi: int, blind: bool) -> html.Block:
    """Return a curve against ψ for each measure of the bias–variance trade-off."""
    if table is None:
        return html.say()
    measures = without_effect(table, blind).dropna(axis="columns", how="all")
    return html.side_by_side(plots.curve(values.dropna(), psi) for _, values in measures.items())
