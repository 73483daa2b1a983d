"""The parts of a result's report, under the names that notebooks call.

They lay numbers out; the result computes them.
"""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from m5c._utils.limits import SMALL_GROUP
from m5c._utils.words import METHOD_NAMES, effect_format, interval_text
from m5c.data.columns.column import without_examples
from m5c.data.examples import Dataset
from m5c.estimation.balance import GOOD_SMD, GOOD_VARIANCE_RATIO
from m5c.estimation.diagnostics.collect import without_advice
from m5c.estimation.diagnostics.cross_check import CrossCheck
from m5c.output import html, plots
from m5c.output import methods as writing
from m5c.output import table_one as tables
from m5c.output.card import card, in_words, tiles
from m5c.output.html import Block
from m5c.output.plots.balance import important_covariates
from m5c.output.plots.checks import methods_forest, propensity_overlap
from m5c.report.appendix import effect_table, effects, solver_check, strobe, three_estimates, tree
from m5c.report.source import Source
from m5c.report.viewer import matched_sets
from m5c.result import MatchResult

__all__ = ["SMALL_GROUP", "effect_table", "effects", "matched_sets", "solver_check", "strobe", "tiles", "tree"]


def _as_published(result: MatchResult, source: Source | None) -> Dataset | None:
    """The example, if its own treatment and outcome are in use, so that its question and answer apply."""
    example, roles = source.dataset if source else None, result.fit.design.roles
    same = example and (example.treatment, example.outcome) == (roles.treatment, roles.outcome)
    return example if same and roles.treated is None and roles.control is None else None


def header(result: MatchResult, source: Source, title: str | None = None) -> Block:
    design, settings, example = result.fit.design, result.fit.settings, _as_published(result, source)
    effect = f"Matches for “{design.treatment_title}”"
    if design.has_outcome:
        effect = f"The effect of “{design.treatment_title}” on “{design.outcome.title}”"
    title = title or (example and example.question) or effect
    facts = [
        source.name,
        f"{result.n_treated:,} treated, {result.n_control:,} controls",
        METHOD_NAMES[settings.method].lower(),
    ]
    if settings.ratio:
        facts.append(f"1:{settings.ratio} cohort")
    if design.cluster:
        facts.append(f"{len(design.cluster.levels):,} clusters")
    if design.weights is not None:
        facts.append("sampling weights")
    return html.heading(title, " · ".join(facts if title == effect else [effect, *facts]))


def answer(result: MatchResult, source: Source | None = None) -> Block:
    """The estimate in sentences, then the reasons to doubt it. A reviewer gets the balanced estimate, not advice."""
    dataset, show = source.dataset if source else None, effect_format(result.effect, result.se)
    doubts, context, figures, caution = [without_advice(text) for text in result.warnings], [], tiles(result.fit), ""
    if result.worst_smd > GOOD_SMD:
        caution = (
            "This match leaves the groups unbalanced, so its estimate may be biased."
            if result.fit.design.has_outcome
            else ""
        )
    if result.fit.design.has_outcome:
        doubts += CrossCheck.of(result.fit).find_warnings()
        if (better := CrossCheck.of(result.fit).balanced) is not None:
            interval = interval_text(show, better["ci_low"], better["ci_high"])
            figures.insert(1, ("With balanced groups", show(better["effect"]), f"95% interval {interval}"))
            caution += (
                f" The refined method, with replacement, balances them (largest |SMD| {better['worst_smd']:.3f}) and "
                f"gives {show(better['effect'])} ({interval})."
            )
    if dataset:
        doubts = [dataset.caveat, *doubts] if dataset.caveat else doubts
        if _as_published(result, source) and result.fit.estimand == "att":
            known = {"The true effect is": dataset.true_att, "The experiment found": dataset.experiment_att}
            context = [f"{words} {show(value)}." for words, value in known.items() if value is not None]
    lead = html.say(" ".join([in_words(result.fit), *context]), tone="lead")
    parts = html.stack(
        html.macro("tiles", figures), lead, html.say(caution, tone="strong"), html.macro("doubts", doubts)
    )
    # Notices can quote cells, which must not reach the notebook of a report without row-level data.
    summary = {key: value for key, value in result.to_dict().items() if key != "notices"} | {"warnings": doubts}
    return Block(parts.markup, {"summary": summary})


def cross_check(result: MatchResult) -> Block:
    if not result.fit.design.has_outcome:
        return html.say()
    caption = "The same question put to five methods. The reported one is in bold, and the band is its interval."
    if result.fit.design.exact or result.fit.design.calipers:
        caption += " Only the first two keep to the exact matches and calipers."
    alt = "Forest plot of the effect by five methods: " + ", ".join(METHOD_NAMES.values()).lower()
    return html.picture(methods_forest, result, result.cross_check(), alt=alt, caption=caption)


def population(result: MatchResult, source: Source | None = None, rows: bool = True) -> Block:
    """Table 1, the flow of rows, and what was done to the data."""
    table = tables.printed_table_one(result.fit)
    flags = pd.DataFrame(
        {"SMD after": [False, False, *(result.balance["smd_after"].abs() > GOOD_SMD), False][: len(table)]}, table.index
    )
    return html.stack(
        html.say(source.dataset.source if source and source.dataset else ""),
        html.table(table, dict.fromkeys(table, str), flags, tables.table_one_caption(result.fit)),
        html.table(tables.flow(result.fit), caption="What became of every row that was read."),
        _notices(result, rows),
    )


def _notices(result: MatchResult, rows: bool) -> Block:
    return html.macro("notices", [note if rows else without_examples(note) for note in result.notices])


def checks(result: MatchResult, seed: int = 0) -> Block:
    """The placebo check, the E-value, and the estimates as a table."""
    if not result.fit.design.has_outcome:
        return html.say("With no outcome, there is no placebo check, E-value or cross-check.")
    table = tables.estimates(result.fit, result.cross_check())
    caption = (
        "The effect before matching, and by each method. Regression fits a linear model in each group, which "
        "balances the means by construction; weighting and "
        "propensity matching (1:1, with replacement) use a logistic model of the covariates' main effects."
    )
    return html.stack(
        html.macro("checks", result.placebo(seed), result.sensitivity),
        html.table(table, dict.fromkeys(table, str), caption=caption),
    )


def trust(result: MatchResult, seed: int = 0, rows: bool = True) -> Block:
    """`checks`, the method's three estimates, and what was done to the data."""
    return html.stack(
        html.macro("subheading", "How far it holds up"),
        checks(result, seed),
        three_estimates(result.fit),
        _notices(result, rows),
    )


def balance(result: MatchResult) -> Block:
    """The love plot and the table."""
    return html.stack(love(result), balance_measures(result))


def love(result: MatchResult) -> Block:
    caption = "The size of each covariate's standardized mean difference, before and after matching."
    alt = (
        f"Love plot. The largest |SMD| goes from {result.balance['smd_before'].abs().max():.2f} to "
        f"{result.worst_smd:.2f}."
    )
    return html.picture(plots.love, result, most=40, alt=alt, caption=caption)


def balance_measures(result: MatchResult) -> Block:
    table, (low, high) = result.balance, GOOD_VARIANCE_RATIO
    flags = pd.DataFrame(
        {
            "smd_after": table["smd_after"].abs() > GOOD_SMD,
            "vr_after": (table["vr_after"] < low) | (table["vr_after"] > high),
        }
    )
    names = {"smd": "SMD", "vr": "Var. ratio", "ks": "K-S", "ovl": "Overlap"}
    titles = {column: f"{names[column.split('_')[0]]} {column.split('_')[1]}" for column in table}
    caption = (
        "Four measures of balance. A variance ratio is good from 0.5 to 2. For identical groups the Kolmogorov–Smirnov "
        "distance (K-S) is 0 and the overlap is 1. Poor values are marked."
    )
    return html.table(
        table.rename(columns=titles).rename_axis("Covariate"), flags=flags.rename(columns=titles), caption=caption
    )


def overlap(result: MatchResult) -> Block:
    caption = "Overlap. Where one group has rows and the other none, no method can compare them."
    return html.picture(
        propensity_overlap,
        *CrossCheck.of(result.fit).propensity_scores(),
        alt="Histograms of the propensity score in both groups",
        caption=caption,
    )


def distributions(result: MatchResult, covariates: Iterable[str] | None = None) -> Block:
    """The named covariates, before and after matching; or those that matter most, and the worst balanced."""
    caption = "Distributions before and after matching."
    if not covariates:
        table = result.balance
        worst = [table["smd_after"].abs().idxmax(), table["ks_after"].idxmax()]
        covariates = dict.fromkeys([*important_covariates(result.fit, 2 if len(np.unique(worst)) == 1 else 1), *worst])
        caption = (
            "Distributions before and after matching, for the covariates that weigh most and those left least alike."
        )
    plot = plots.distribution
    return html.gallery(
        [
            html.image(plot, result, name, when, alt=f"{name}, {when} matching")
            for name in covariates
            for when in ("before", "after")
        ],
        caption,
    )


def methods(result: MatchResult, source: Source | None = None) -> Block:
    text = writing.paragraph(result.fit, source.tuning if source else "")
    return html.stack(
        html.say(text), html.macro("subheading", "References"), html.say(*writing.references(text), tone="small")
    )


def notebook_card(result: MatchResult) -> str:
    return card(result.fit, result.warnings)
