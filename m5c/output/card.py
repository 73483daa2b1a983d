"""A result at a glance: its headline figures, and its answer in sentences."""

import re
from collections.abc import Sequence

from m5c._utils.words import POPULATIONS, counted, effect_format, interval_text, ratio_text, split_unit, with_unit
from m5c.estimation.balance import GOOD_SMD
from m5c.estimation.fit import Fit
from m5c.output import html


def tiles(result: Fit) -> list[tuple[str, str, str]]:
    """The headline figures, each with its label and a note."""
    verdict = "poor above" if result.worst_smd > GOOD_SMD else "good up to"
    balance = ("Largest imbalance", f"{result.worst_smd:.3f}", f"|SMD|; {verdict} {GOOD_SMD}")
    if not result.design.has_outcome:
        treated, controls = (len(group.rows) for group in result.after)
        return [
            ("Treated matched", f"{treated:,}", f"of {result.n_treated:,}"),
            ("Controls matched", f"{controls:,}", f"of {result.n_control:,}"),
            balance,
        ]
    show, unit = effect_format(result.effect, result.se), split_unit(result.design.outcome.title)[1]
    unit = unit if len(unit) <= 8 else ""
    interval = f"95% interval {interval_text(show, *result.ci)}" if result.se >= 0 else "no interval"
    return [
        (f"Effect on {POPULATIONS[result.estimand]}", with_unit(show(result.effect), unit), interval),
        ("Raw difference", with_unit(show(result.raw_difference), unit), "before matching"),
        balance,
    ]


def in_words(result: Fit) -> str:
    nouns, n = result.sample.nouns, result.n_units - result.n_unmatched
    if not result.design.has_outcome:
        kind = f"1:{result.settings.ratio} without replacement" if result.settings.ratio else "with replacement"
        units = counted(n, "row" if result.estimand == "ate" else nouns.focal_unit)
        return f"{units} were matched {kind}, on the covariates alone. No outcome was named, so no effect is estimated."
    show, (name, unit) = effect_format(result.effect, result.se), split_unit(result.design.outcome.title)
    size, up = with_unit(show(abs(result.effect)), unit), result.effect >= 0
    if result.design.is_binary:
        name, size = (
            f"the risk of “{name}”",
            f"{effect_format(100 * result.effect, 100 * result.se)(100 * abs(result.effect))} percentage points",
        )
    matched = "matched " if result.n_unmatched else ""
    who = counted(n, matched + ("row" if result.estimand == "ate" else nouns.focal_unit))
    change = f"{size} {'higher' if up else 'lower'}"
    if result.estimand == "atc":
        first = (
            f"Had the {who} been treated, {name} would have been {change} on average, judging by comparable treated "
            "units."
        )
    elif result.estimand == "ate":
        first = f"Across all {who}, {name} is {change} on average with the treatment than without."
    elif unit and (verb := re.search(r"\b(gain|loss)$", name, re.IGNORECASE)):
        did = "gained" if verb[1].lower() == "gain" else "lost"
        first = f"On average, the {who} {did} {size} {'more' if up else 'less'} than comparable controls."
    else:
        first = f"Among the {who}, {name} is {change} on average than among comparable controls."
    sentences, (low, high) = [first], result.ci
    if result.se >= 0:
        verdict = "includes zero, so the data are consistent with no effect" if low <= 0 <= high else "excludes zero"
        if result.design.is_binary:
            low, high, show = 100 * low, 100 * high, effect_format(100 * result.effect, 100 * result.se)
        sentences.append(f"The 95% interval, {interval_text(show, low, high)}, {verdict}.")
    if result.design.is_binary:
        risks, ratios = (
            [mean + result.sample.offset for mean in result.outcome_means(result.after)],
            result.contrasts.to_numpy(),
        )
        sentences.append(
            f"The risks are {risks[0]:.1%} and {risks[1]:.1%}: a risk ratio of {ratio_text(*ratios[1])}, and an odds "
            f"ratio of {ratio_text(*ratios[2])}."
        )
    return " ".join(sentences)


def card(result: Fit, warnings: Sequence[str]) -> str:
    """A result's display in Jupyter."""
    parts = html.macro("tiles", tiles(result)), html.say(in_words(result)), html.macro("doubts", warnings)
    return html.stack(html.styles(), *parts, html.say(*result.notices, tone="small"))._repr_html_()
