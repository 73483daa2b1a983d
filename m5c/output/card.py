"""A result at a glance: its key figures, and the card that Jupyter shows."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from markupsafe import Markup

from m5c._utils.words import POPULATIONS, with_unit
from m5c.estimation.balance import GOOD_SMD
from m5c.estimation.diagnostics.finding import Kind
from m5c.estimation.diagnostics.verdict import checks_made
from m5c.estimation.fit import Fit, HoldsFit, as_fit
from m5c.output import html, sentences
from m5c.output.scales import Scale, primary_scale

# A longer unit does not fit beside a tile's large figure, and goes in the line under it.
LONGEST_UNIT_BESIDE_FIGURE = 8


class Tile(NamedTuple):
    """A key figure, with a label above it and a note under it."""

    label: str
    value: str
    note: str


def estimate_tile(label: str, scale: Scale, effect: float, ci: tuple[float, float]) -> Tile:
    """Return a tile for an estimate and its confidence interval."""
    note = "no confidence interval" if math.isnan(ci[0]) else f"95% CI {scale.interval(*ci)}"
    if len(with_unit("", scale.unit)) <= LONGEST_UNIT_BESIDE_FIGURE:
        return Tile(label, scale.with_unit(effect), note)
    return Tile(label, scale.show(effect), f"{with_unit('', scale.unit)} ({note})")


def tiles(result: Fit | HoldsFit) -> list[tuple[str, str, str]]:
    """Return the estimate, the unadjusted difference and the balance. With no outcome, the groups' sizes come first."""
    fit = as_fit(result)
    verdict = "above" if fit.worst_smd > GOOD_SMD else "within"
    balance = Tile("Largest imbalance", f"{fit.worst_smd:.3f}", f"|SMD|, {verdict} the limit of {GOOD_SMD}")
    if not fit.design.has_outcome:
        return [
            Tile("Treated units matched", f"{len(fit.after.treated.rows):,}", f"of {fit.n_treated:,}"),
            Tile("Controls matched", f"{len(fit.after.controls.rows):,}", f"of {fit.n_control:,}"),
            balance,
        ]
    scale = primary_scale(fit)
    return [
        estimate_tile(f"Effect on {POPULATIONS[fit.estimand]}", scale, fit.effect, fit.ci),
        estimate_tile("Unadjusted difference", scale, fit.unadjusted.effect, fit.unadjusted.ci),
        balance,
    ]


def in_words(fit: Fit) -> str:
    """Return the result as one paragraph."""
    return " ".join(sentences.result_sentences(fit))


def warning_box(warnings: Sequence[str]) -> html.Block:
    """Return the warnings in a box, each with its title in bold. With no warnings, there is no box."""
    titles = {kind.value for kind in Kind}
    items = []
    for warning in warnings:
        title, _, text = warning.partition(". ")
        items.append(Markup("<b>{}.</b> {}").format(title, text) if title in titles else warning)
    return html.macro("doubts", items)


def card(fit: Fit, warnings: Sequence[str]) -> str:
    """Return the HTML that Jupyter shows for a result."""
    block = html.stack(
        html.styles(),
        html.macro("tiles", tiles(fit)),
        html.say(sentences.provisional_sentence(warnings), tone="strong"),
        html.say(in_words(fit)),
        html.paragraph(
            sentences.covariates_sentence(fit), sentences.bias_sentence(fit), *sentences.design_sentences(fit)
        ),
        warning_box(warnings),
        html.say(" ".join(checks_made(fit)), *fit.notices, tone="small"),
    )
    return block._repr_html_()
