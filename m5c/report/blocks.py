"""The main part of a report, under the names that notebooks call. `appendix` has the supplement.

A block lays numbers out, and the result computes them. Users' copies of the notebooks call these functions, so each
keeps its name and its arguments.
"""

from collections.abc import Hashable, Iterable

import pandas as pd

from m5c._utils.limits import SMALL_GROUP
from m5c._utils.words import counted
from m5c.data.examples import Dataset
from m5c.estimation.balance import GOOD_SMD
from m5c.estimation.diagnostics.balance import is_poorly_balanced
from m5c.estimation.diagnostics.collect import collect_findings
from m5c.estimation.diagnostics.cross_check import CrossCheck
from m5c.estimation.diagnostics.subgroups import unbalanced_subgroups
from m5c.estimation.diagnostics.verdict import checks_made
from m5c.estimation.fit import Fit
from m5c.output import html, plots, sentences
from m5c.output import methods as methods_text
from m5c.output.card import card, estimate_tile, in_words, tiles, warning_box
from m5c.output.estimate_tables import estimates_table, follow_up_sentence
from m5c.output.html import Block
from m5c.output.limitations import limitations as limitation_sentences
from m5c.output.names import design_name, event_name, horizon_name, in_quotes, treatment_phrase
from m5c.output.plots.checks import methods_forest
from m5c.output.plots.flow_diagram import flow_diagram
from m5c.output.scales import primary_scale
from m5c.output.sensitivity import contributors_text, e_value_text, other_methods_text, placebo_text
from m5c.output.table_one import dropped_table, missing_table, printed_table_one
from m5c.report.appendix import (
    adjustment,
    balance_measures,
    data_handling,
    distributions,
    effect_table,
    effects,
    overlap,
    solver_check,
    three_estimates,
    tree,
)
from m5c.report.source import Source
from m5c.report.strobe import strobe
from m5c.report.viewer import matched_sets
from m5c.result import MatchResult
from m5c.settings import as_names

# These are defined elsewhere, and notebooks call them through this module.
__all__ = [
    "SMALL_GROUP",
    "balance_measures",
    "distributions",
    "effect_table",
    "effects",
    "matched_sets",
    "overlap",
    "solver_check",
    "strobe",
    "tiles",
    "tree",
]

# A love plot with more rows than this would not fit on a page.
MOST_COVARIATES_PLOTTED = 40
# The summary is saved in the executed notebook, even for a report without row-level data. Notices can quote cells, and
# the means of a small group can reveal its members.
_KEYS_THAT_CAN_REVEAL_ROWS = ("notices", "dropped", "subgroups")


# The first screen


def header(result: MatchResult, source: Source, title: str | None = None) -> Block:
    """Return the title, and under it the data's name and the design."""
    fit = result.fit
    design = fit.design
    question = f"A matched sample for {treatment_phrase(design)}"
    if design.has_outcome:
        question = f"The effect of {treatment_phrase(design)} on {in_quotes(event_name(design))}"
    example = _example_as_published(fit, source)
    title = title or (example and example.question) or question

    details = [] if title == question else [question]
    details.append(source.name)
    details.append(f"{fit.n_treated:,} treated, {counted(fit.n_control, 'control')}")
    details.append(design_name(fit))
    return html.heading(title, " · ".join(details))


def _example_as_published(fit: Fit, source: Source | None) -> Dataset | None:
    """Return the example if its own treatment and outcome are in use, so that its question and its answer apply."""
    if source is None or source.dataset is None:
        return None
    roles = fit.design.roles
    has_own_columns = source.dataset.treatment == roles.treatment and source.dataset.outcome == roles.outcome
    has_own_groups = roles.treated is None and roles.control is None and roles.event is None
    return source.dataset if has_own_columns and has_own_groups else None


def answer(result: MatchResult, source: Source | None = None, by: Iterable[Hashable] | None = None) -> Block:
    """Return the key figures, the result in plain words, the covariates, the warnings and what was checked.

    `by` names the columns within which the report shows effects, so that an unbalanced group is warned of here too.
    """
    fit = result.fit
    placebo = result.placebo() if fit.design.has_outcome else None
    findings = list(collect_findings(fit, placebo, with_cross_check=True))
    for column in as_names(by) or ():
        findings += unbalanced_subgroups(fit, column)
    # A report's reader cannot run anything, so the advice on options is left out.
    warnings = list(dict.fromkeys(finding.without_advice for finding in findings))
    if source and source.dataset and source.dataset.caveat:
        warnings.insert(0, source.dataset.caveat)

    figures = tiles(fit)
    provisional = sentences.provisional_sentence(warnings) if fit.design.has_outcome else ""
    if provisional:
        _, value, note = figures[0]
        figures[0] = ("Provisional estimate", value, note)
    caution = None
    if fit.design.has_outcome and is_poorly_balanced(fit):
        refined = CrossCheck.of(fit).balanced
        caution = _poor_balance(fit, refined, is_in_doubt=bool(provisional))
        if refined is not None and not provisional:
            ci = (refined["ci_low"], refined["ci_high"])
            figures.insert(1, estimate_tile("Alternative: refined method", primary_scale(fit), refined["effect"], ci))
    block = html.stack(
        html.macro("tiles", figures),
        html.say(provisional, tone="strong"),
        html.say(" ".join([in_words(fit), *_known_answers(fit, source)]), tone="lead"),
        html.paragraph(sentences.covariates_sentence(fit), *sentences.design_sentences(fit)),
        warning_box(warnings),
        caution,
        html.say(" ".join(checks_made(fit)), tone="small"),
    )
    summary = {key: value for key, value in result.to_dict().items() if key not in _KEYS_THAT_CAN_REVEAL_ROWS}
    return Block(block.markup, {"summary": summary | {"warnings": warnings}})


def _poor_balance(fit: Fit, refined: pd.Series | None, is_in_doubt: bool) -> Block:
    """Say that the groups are unbalanced, and give the refined method's estimate if that method balances them.

    If the covariates or the outcome are themselves in doubt, that estimate is given without any emphasis.
    """
    text = "This match leaves the groups unbalanced, so its estimate may be biased."
    if fit.worst_smd > fit.balance["smd_before"].abs().max():
        text += " Its largest imbalance is worse than that before matching."
    if refined is None:
        return html.say(text, tone="strong")
    method = "The refined method with replacement" if fit.settings.ratio else "The refined method"
    estimate = primary_scale(fit).in_sentence(refined["effect"], refined["ci_low"], refined["ci_high"])
    text += f" {method} balances them (largest |SMD| {refined['worst_smd']:.3f}) and gives a difference of {estimate}."
    if is_in_doubt:
        return html.say(f"{text} It uses the same variables, so it is just as provisional.")
    return html.say(text, tone="strong")


def _known_answers(fit: Fit, source: Source | None) -> list[str]:
    """Return what is known about an example's effect, from its simulation or from an experiment."""
    example = _example_as_published(fit, source)
    if example is None or fit.estimand != "att":
        return []
    scale = primary_scale(fit)
    known = []
    if example.true_att is not None:
        known.append(f"The true effect is {scale.with_unit(example.true_att)}.")
    if example.experiment_att is not None:
        known.append(f"The randomized experiment found {scale.with_unit(example.experiment_att)}.")
    return known


# Methods


def methods(result: MatchResult, source: Source | None = None, with_references: bool = True) -> Block:
    """Return the methods section. Without `with_references`, call `references` later in the report."""
    paragraphs = methods_text.paragraphs(result.fit, source.tuning if source else "")
    blocks = [html.paragraph(text, title=title) for title, text in paragraphs.items()]
    if source and source.dataset:
        blocks.insert(0, html.paragraph(source.dataset.source, title="Data"))
    if with_references:
        blocks += [html.subheading("References"), references(result)]
    return html.stack(*blocks)


def references(result: MatchResult) -> Block:
    """Return the works that the methods section cites."""
    return html.say(*methods_text.references(methods_text.paragraph(result.fit)), tone="small")


# Results


def participants(result: MatchResult) -> Block:
    """Return the flow diagram, Table 1, the missing values, and how any units without a match differ."""
    fit = result.fit
    missing = missing_table(fit)
    dropped = dropped_table(fit)
    text = [
        html.cited(sentences.matched_sentence(fit), "flow"),
        html.cited(sentences.effective_size_sentence(fit), "table-one"),
    ]
    if missing:
        text.append(html.cited(sentences.missing_sentence(fit), "missing"))
    if dropped:
        text.append(html.cited(sentences.dropped_sentence(fit), "dropped"))
    caption = "Flow of units from the data to the matched sample."
    if fit.pooling is not None:
        caption += " The matched numbers are those of the first imputation."
    diagram = html.image(flow_diagram, fit, alt=f"Flow diagram. {sentences.matched_sentence(fit)}")
    return html.stack(
        html.paragraph(*text),
        html.gallery([diagram], caption, "flow"),
        html.printed_table(printed_table_one(fit), "table-one"),
        html.printed_table(missing, "missing") if missing else None,
        html.printed_table(dropped, "dropped") if dropped else None,
    )


def love(result: MatchResult) -> Block:
    """Return the balance in a sentence, and the love plot."""
    fit = result.fit
    sentence = sentences.balance_sentence(fit)
    caption = f"Balance of each covariate before and after matching. The dashed line is the usual limit of {GOOD_SMD}."
    plot = html.image(plots.love, fit, most=MOST_COVARIATES_PLOTTED, alt=f"Love plot. {sentence}")
    across_imputations = ""
    if fit.pooling is not None:
        worst = fit.pooling.table["worst_smd"]
        caption += " Each SMD is the mean over the imputations."
        across_imputations = html.cited(
            f"The largest absolute SMD in any single imputation was {worst.max():.3f}.",
            "imputations",
        )
    return html.stack(
        html.paragraph(
            html.cited(sentence, "love"),
            html.cited(sentences.distribution_sentence(fit), "balance"),
            across_imputations,
        ),
        html.gallery([plot], caption, "love"),
    )


def estimates(result: MatchResult) -> Block:
    """Return the unadjusted and the matched estimates, and for a time to an event, the Kaplan–Meier curves."""
    fit = result.fit
    if not fit.design.has_outcome:
        return html.say()
    scale = primary_scale(fit)
    matched = scale.in_sentence(fit.effect, *fit.ci, fit.p_value)
    unadjusted = scale.in_sentence(fit.unadjusted.effect, *fit.unadjusted.ci, fit.unadjusted.p_value)
    text = [
        html.cited(f"The {scale.name} was {matched} after matching, and {unadjusted} before it.", "estimates"),
        sentences.bias_sentence(fit),
        sentences.imputation_sentence(fit),
    ]
    curves = None
    if fit.design.outcome_kind == "event":
        curves = _survival_curves(fit)
        text.append(html.cited(f"The risks were read from the Kaplan–Meier curves at {horizon_name(fit)}.", "curves"))
    if fit.design.followup is not None:
        text.append(follow_up_sentence(fit))
    return html.stack(
        html.subheading("Estimates"),
        html.paragraph(*text),
        html.printed_table(estimates_table(fit), "estimates"),
        curves,
    )


def _survival_curves(fit: Fit) -> Block:
    caption = (
        "Weighted Kaplan–Meier curves of the matched groups, with pointwise 95% confidence bands. The dotted line "
        f"marks {horizon_name(fit)}. The numbers at risk count matched units, without their weights."
    )
    plot = html.image(plots.survival, fit, alt="Kaplan–Meier curves of the two matched groups")
    return html.gallery([plot], caption, "curves")


# Sensitivity analyses and limitations


def sensitivity(result: MatchResult, seed: int = 0) -> Block:
    """Return the E-value, the placebo check, the other methods' estimates, and which covariates moved the estimate."""
    fit = result.fit
    if not fit.design.has_outcome:
        return html.say()
    return html.stack(
        html.paragraph(e_value_text(fit), title="Unmeasured confounding"),
        html.paragraph(placebo_text(fit, seed), title="Held-out (placebo) check"),
        html.paragraph(html.cited(other_methods_text(fit), "methods"), title="Other methods"),
        html.paragraph(html.cited(contributors_text(fit), "adjustment"), title="Influential covariates"),
    )


def cross_check(result: MatchResult) -> Block:
    """Return a forest plot of the estimate by each method."""
    fit = result.fit
    if not fit.design.has_outcome:
        return html.say()
    check = CrossCheck.of(fit)
    notes = ["The estimate by each method. The reported one is in bold, and the grey band is its confidence interval."]
    if fit.design.followup is None:
        notes.append("Regression adjustment balances the means by construction.")
    caption = " ".join([*notes, *check.notes])
    alt = f"Forest plot. {other_methods_text(fit)}"
    return html.gallery([html.image(methods_forest, fit, check.table, alt=alt)], caption, "methods")


def unnamed_covariates(result: MatchResult) -> Block:
    """Return the plot of the covariates' parts if the user did not name them, because it then needs to be seen."""
    return adjustment(result) if result.fit.design.roles.covariates is None else html.say()


def named_covariates(result: MatchResult) -> Block:
    """Return that plot for the supplement, unless `unnamed_covariates` has put it in the main part."""
    return html.say() if result.fit.design.roles.covariates is None else adjustment(result)


def limitations(result: MatchResult) -> Block:
    """Return the limitations that follow from the design."""
    return html.paragraph(*limitation_sentences(result.fit))


# Combinations of the blocks above, for notebooks that are laid out in other ways


def population(result: MatchResult, source: Source | None = None, rows: bool = True) -> Block:
    """Return `participants`, and what was done to the data."""
    return html.stack(participants(result), data_handling(result, rows))


def checks(result: MatchResult, seed: int = 0) -> Block:
    """Return `estimates` and `sensitivity`."""
    return html.stack(estimates(result), sensitivity(result, seed))


def trust(result: MatchResult, seed: int = 0, rows: bool = True) -> Block:
    """Return `checks`, the method's three estimates, and what was done to the data."""
    return html.stack(
        checks(result, seed),
        three_estimates(result),
        data_handling(result, rows),
    )


def balance(result: MatchResult) -> Block:
    """Return the love plot, and the table of four measures of balance."""
    return html.stack(love(result), balance_measures(result))


def notebook_card(result: MatchResult) -> str:
    """Return the HTML that Jupyter shows for a result."""
    return card(result.fit, result.warnings)
