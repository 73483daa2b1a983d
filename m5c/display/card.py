"""A result at a glance: its headline figures, and its answer in sentences."""

from collections.abc import Sequence

from m5c.display import html
from m5c.effects.balance import GOOD_SMD
from m5c.fit import Fit
from m5c.words import counted, effect_format


def tiles(result: Fit) -> list[tuple[str, str, str]]:
    """The headline figures, each with its label and a note."""
    show = effect_format(result.effect, result.se)
    interval = f"95% interval {show(result.ci[0])} to {show(result.ci[1])}"
    return [
        ("Effect on the treated", show(result.effect), interval if result.se >= 0 else "no interval"),
        ("Raw difference", show(result.raw_difference), "before matching"),
        ("Largest imbalance", f"{result.worst_smd:.3f}", f"|SMD| after matching; good up to {GOOD_SMD}"),
    ]


def in_words(result: Fit) -> str:
    outcome, show = result.design.outcome, effect_format(result.effect, result.se)
    units = counted(
        result.n_treated - result.n_unmatched, "matched treated unit" if result.n_unmatched else "treated unit"
    )
    size, direction = show(abs(result.effect)), "lower" if result.effect < 0 else "higher"
    if outcome.levels.tolist() == [0, 1]:
        size += f" ({100 * abs(result.effect):.1f} percentage points)"
    low, high = result.ci
    verdict = "includes zero, so the data are consistent with no effect" if low <= 0 <= high else "excludes zero"
    return (
        f"Among the {units}, {outcome.name} averages {size} {direction} than among comparable controls. "
        + (f"The 95% interval, {show(low)} to {show(high)}, {verdict}. " if result.se >= 0 else "")
        + f"Comparing the two groups as they stand gives {show(result.raw_difference)}."
    )


def card(result: Fit, warnings: Sequence[str]) -> str:
    """A result's display in Jupyter."""
    parts = html.macro("tiles", tiles(result)), html.say(in_words(result)), html.macro("doubts", warnings)
    return html.stack(html.styles(), *parts, html.say(*result.notices, tone="small"))._repr_html_()
