"""The supplement of a report: the tree, effects within groups, further diagnostics, and the solver's check."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from m5c._utils.limits import SMALL_GROUP
from m5c._utils.words import capitalized, counted, decimal_text, significant_text
from m5c.data.columns.column import without_examples
from m5c.estimation.balance import GOOD_SMD, GOOD_VARIANCE_RATIO
from m5c.estimation.diagnostics.cross_check import CrossCheck
from m5c.estimation.diagnostics.second_solver import check_with_mip
from m5c.estimation.diagnostics.subgroups import unbalanced_subgroups
from m5c.estimation.fit import Fit, HoldsFit, as_fit
from m5c.estimation.imputed import PooledFit
from m5c.output import html, plots
from m5c.output.card import warning_box
from m5c.output.estimate_tables import ESTIMATE, LARGEST_SMD, leaves_table, subgroup_table
from m5c.output.html import Block
from m5c.output.leaves import all_leaves
from m5c.output.names import part_name, unit_nouns
from m5c.output.plots.balance import important_covariates
from m5c.output.plots.checks import propensity_overlap
from m5c.output.printed import PrintedTable
from m5c.output.scales import Scale, primary_scale
from m5c.report.strobe import strobe
from m5c.settings import as_names

__all__ = ["strobe"]

# The limits that keep a large tree's section readable.
MOST_LEAVES_LISTED = 200
MOST_LEAVES_UNFOLDED = 24
MOST_LEAVES_DRAWN = 16
MOST_LEAVES_IN_FOREST = 30
_BALANCE_MEASURES = {"smd": "SMD", "vr": "Variance ratio", "ks": "Kolmogorov–Smirnov", "ovl": "Overlap"}


# The tree


def tree(result: Fit | HoldsFit, rows: bool = True) -> Block:
    """Return each tree's picture, its leaves' rules and effects, and on screen each leaf's linear model."""
    fit = as_fit(result)
    if not fit.design.has_outcome:
        return html.say()
    scale = primary_scale(fit)
    introduction = (
        "The tree divides the units into leaves, within each of which a linear model predicts the outcome. A leaf's "
        "coefficients set how much each covariate counts in the distance between two units."
    )
    if isinstance(fit, PooledFit):
        introduction += " Each imputation has its own tree, and this is the first imputation's."
        fit = fit.first
    blocks = [html.say(introduction)]
    for part, first_leaf in zip(fit.parts, fit.first_leaves, strict=True):
        if len(fit.parts) > 1:
            blocks.append(html.subheading(part_name(part)))
        blocks.append(_leaves(part, first_leaf, scale, rows))
    if any(part.tree.n_leaves > 1 for part in fit.parts):
        size = counted(sum(part.tree.n_leaves for part in fit.parts), "leaf", "leaves")
        caption = f"The {'tree' if len(fit.parts) == 1 else 'trees'}, with {size}."
        picture = html.picture(plots.tree, fit, most=MOST_LEAVES_DRAWN, effects=False, alt=caption, caption=caption)
        blocks.insert(1, picture)
    return html.stack(*blocks)


def _leaves(part: Fit, first_leaf: int, scale: Scale, rows: bool) -> Block:
    table = leaves_table(part, first_leaf, scale, MOST_LEAVES_LISTED, rows)
    models = [_leaf_model(part, number - first_leaf, number) for number in table.cells.index]
    content = html.stack(html.printed_table(table), html.macro("leaves", models))
    if len(table.cells) > MOST_LEAVES_UNFOLDED:
        content = html.macro("fold", "The leaves", content, True)
    return html.stack(content, html.say(_uninformative_leaves(part)))


def _leaf_model(part: Fit, position: int, number: int) -> dict[str, Any]:
    """Return what the macro `leaves` shows of one leaf. The coefficients that weigh most in matching come first."""
    leaf = part.tree.leaves_[position]
    order = np.argsort(-np.abs(leaf.model.slopes), kind="stable")
    coefficients = leaf.coefficients.iloc[order]
    slopes = [(name, significant_text(value, 3)) for name, value in coefficients.items() if value != 0]
    return {"number": number, "rule": leaf.rule, "why": leaf.why_stopped, "slopes": slopes}


def _uninformative_leaves(part: Fit) -> str:
    """Return a sentence on the leaves that hold matched units but whose model predicts nothing, if there are any."""
    leaves = part.leaf_table
    poor = leaves[(leaves["r2_adj"] <= 0) & (leaves["n"] > 0)]
    if poor.empty:
        return ""
    units = counted(int(poor["n"].sum()), part.sample.nouns.focal_unit)
    return (
        f"In {counted(len(poor), 'leaf', 'leaves')}, with {units}, the model predicts no better than a mean (its "
        "adjusted R² is 0 or less), so the covariates' weights there are mostly noise."
    )


# Effects within groups


def effects(
    result: Fit | HoldsFit,
    by: Iterable[Hashable] | None = None,
    rows: bool = True,
    by_leaf: bool = True,
) -> Block:
    """Return the effects within the design's subgroups, within each column of `by`, and with `by_leaf` in each leaf."""
    fit = as_fit(result)
    if not fit.design.has_outcome:
        return html.say()
    blocks = [_leaf_forest(fit, rows)] if by_leaf else []
    subgroups = fit.design.roles.subgroups
    columns = [] if subgroups is None else [subgroups]
    columns += [column for column in as_names(by) or () if str(column) != str(subgroups)]
    for number, column in enumerate(columns):
        blocks.append(_effects_by(fit, column, rows, item=f"subgroups-{number}"))
    return html.stack(*blocks)


def _leaf_forest(fit: Fit, rows: bool) -> Block:
    if all(part.tree.n_leaves == 1 for part in fit.parts):
        return html.say()
    if isinstance(fit, PooledFit):
        fit = fit.first
    smallest_shown = int(all_leaves(fit)["n"].nlargest(MOST_LEAVES_IN_FOREST).min())
    least = max(1 if rows else SMALL_GROUP, smallest_shown)
    caption = (
        f"Effects in the leaves with {counted(least, unit_nouns(fit).focal_unit)} or more. The dashed line is the "
        "overall effect. Among many leaves, some differ by chance alone."
    )
    return html.picture(plots.forest, fit, least=least, alt="Effects by leaf", caption=caption)


def _effects_by(fit: Fit, column: Hashable, rows: bool, item: str) -> Block:
    table = subgroup_table(fit, column, rows)
    if column == fit.design.roles.subgroups:
        design = "Each subgroup was matched separately."
    else:
        design = (
            "This analysis is exploratory: the groups were formed after matching, and were not balanced separately."
        )
    warnings = [finding.without_advice for finding in unbalanced_subgroups(fit, column)]
    return html.stack(
        html.subheading(f"Effects by {table.cells.index.name}"),
        html.paragraph(html.cited(design, item), "An F test compared their effects.", str(fit.compare_effects(column))),
        warning_box(warnings),
        html.printed_table(table, item),
    )


def effect_table(result: Fit | HoldsFit, table: pd.DataFrame, caption: str = "") -> Block:
    """Return a table of effects, such as `result.effects_by(column)`, with plain headings and its CIs in one column."""
    fit = as_fit(result)
    scale = primary_scale(fit)
    nouns = unit_nouns(fit)
    headings = {
        "att": "Effect",
        "effect": "Effect",
        "se": "SE",
        "n": capitalized(nouns.focal_units),
        "n_pool": capitalized(nouns.comparison_units),
        "n_treated": "Treated",
        "n_control": "Controls",
        "r2_adj": "Adjusted R²",
        "rule": "Rule",
        "worst_smd": LARGEST_SMD,
    }
    hidden = ["ci_low", "ci_high", "p_value", "why_stopped", "interval", "sandwich_se"]
    shown = table.drop(columns=hidden, errors="ignore").rename(columns=headings)
    shown["95% CI"] = [scale.interval(low, high) for low, high in zip(table["ci_low"], table["ci_high"], strict=True)]
    if scale.multiplier != 1:
        caption = f"{caption} Effects are in {scale.unit.replace('per ', 'events per ', 1)}.".strip()
    return html.table(shown, {"Effect": scale.show, "SE": scale.show, "95% CI": str}, caption=caption)


def three_estimates(result: Fit | HoldsFit) -> Block:
    """Return the estimates in `result.estimates`, with what each one compares a unit with."""
    fit = as_fit(result)
    if not fit.design.has_outcome or len(fit.estimate_table) == 1:
        return html.say()
    scale = primary_scale(fit)
    meanings = {
        "m5c_mf": "its matches (the reported estimate)",
        "m5c_m": "its leaf model's prediction",
        "m5c_bc": "its matches, corrected by the leaf model",
    }
    note = ""
    if fit.matches.balancing_weights is not None:
        del meanings["m5c_bc"]
        note = "With balancing weights, the third estimate, m5c_bc, equals m5c_mf."
    estimates = fit.estimate_table.loc[list(meanings)]
    cells = {
        "Each unit is compared with": list(meanings.values()),
        ESTIMATE: [scale.with_interval(row.effect, row.ci_low, row.ci_high) for row in estimates.itertuples()],
    }
    table = pd.DataFrame(cells, estimates.index.rename("Name in exports"))
    caption = f"{scale.axis_label}, by each of the method's estimators."
    return html.printed_table(PrintedTable(table, caption, note, text_columns=("Each unit is compared with",)))


# Further diagnostics


def adjustment(result: Fit | HoldsFit) -> Block:
    """Return the plot of each covariate's part in the change from the unadjusted estimate."""
    fit = as_fit(result)
    if not fit.design.has_outcome:
        return html.say()
    caption = (
        "From the unadjusted to the matched estimate, each with its 95% CI. An arrow is one covariate's part in the "
        "change. If a covariate with a long arrow was measured after the treatment, the matched estimate may be biased."
    )
    plot = html.image(plots.adjustment, fit, alt="Each covariate's part in the change from the unadjusted estimate")
    return html.gallery([plot], caption, "adjustment")


def overlap(result: Fit | HoldsFit) -> Block:
    """Return the histograms of the propensity score in both groups."""
    fit = as_fit(result)
    caption = (
        "Overlap of the propensity scores, from a logistic regression on the covariates. Where one group has units "
        "and the other has none, no method can compare them."
    )
    scores = CrossCheck.of(fit).propensity_scores()
    return html.picture(propensity_overlap, *scores, alt="Histograms of the propensity score", caption=caption)


def distributions(result: Fit | HoldsFit, covariates: Iterable[str] | None = None) -> Block:
    """Return some covariates' distributions before and after matching. By default, two that most need to be seen."""
    fit = as_fit(result)
    caption = "Distributions before and after matching."
    names = list(covariates or ())
    if not names:
        least_alike = fit.balance["ks_after"].idxmax()
        names = [least_alike]
        caption = f"Distributions before and after matching. Those of {least_alike} differ most after it."
        most_important = important_covariates(fit, 1)[0]
        if fit.design.has_outcome and most_important != least_alike:
            names.append(most_important)
            caption = f"{caption.removesuffix('.')}, and {most_important} weighs most in the matching."
    images = []
    for name in names:
        for when in ("before", "after"):
            images.append(html.image(plots.distribution, fit, name, when, alt=f"{name}, {when} matching"))
    return html.gallery(images, caption)


def balance_measures(result: Fit | HoldsFit) -> Block:
    """Return four measures of each covariate's balance, with the poor values in bold."""
    balance = as_fit(result).balance
    lowest_ratio, highest_ratio = GOOD_VARIANCE_RATIO
    cells = {}
    for measure, heading in _BALANCE_MEASURES.items():
        for when in ("before", "after"):
            cells[heading, when.capitalize()] = [decimal_text(value, 3) for value in balance[f"{measure}_{when}"]]
    flags = {
        (_BALANCE_MEASURES["smd"], "After"): balance["smd_after"].abs() > GOOD_SMD,
        (_BALANCE_MEASURES["vr"], "After"): (balance["vr_after"] < lowest_ratio)
        | (balance["vr_after"] > highest_ratio),
    }
    note = (
        "In identical groups, the SMD and the Kolmogorov–Smirnov distance are 0, and the variance ratio and the "
        f"overlap are 1. Any absolute SMD above {GOOD_SMD} after matching is in bold, as is any variance ratio outside "
        f"{lowest_ratio:g} to {highest_ratio:g}. The overlap is the area that the two distributions share."
    )
    table = pd.DataFrame(cells, balance.index.rename("Covariate"))
    caption = "Four measures of balance, before and after matching."
    return html.printed_table(PrintedTable(table, caption, note, pd.DataFrame(flags)), "balance")


def imputations(result: Fit | HoldsFit) -> Block:
    """Return how far each covariate's balance varies between the imputations, if there were any."""
    pooling = as_fit(result).pooling
    if pooling is None:
        return html.say()
    headings = {"smd_min": "Smallest", "smd_mean": "Mean", "smd_max": "Largest"}
    smds = pooling.balance_range[list(headings)].rename(columns=headings).rename_axis("Covariate")
    caption = f"Each covariate's SMD after matching, over the {pooling.n_imputations} imputations."
    note = f"Any absolute SMD above {GOOD_SMD} is in bold."
    cells = smds.map(decimal_text, decimals=3)
    return html.printed_table(PrintedTable(cells, caption, note, smds.abs() > GOOD_SMD), "imputations")


# How the run can be audited


def data_handling(result: Fit | HoldsFit, rows: bool = True) -> Block:
    """Return the notices of what was done to the data. Without `rows`, they quote no cell."""
    notices = as_fit(result).notices
    return html.macro("notices", notices if rows else [without_examples(notice) for notice in notices])


def solver_check(result: Fit | HoldsFit, seed: int = 0) -> Block:
    """Return the outcome of solving some integer programs again with another solver, or how 1:k matching was solved."""
    fit = as_fit(result)
    title = html.subheading("The solver")
    if fit.settings.ratio:
        explanation = "1:k matching is one assignment problem, so units have no integer programs of their own to check."
        return html.stack(title, html.say(explanation))
    check = check_with_mip(fit, seed=seed)
    if check.n_solved == 0:
        return html.stack(title, html.say(check, tone="warn"))
    text = (
        f"Each matched set is the solution of a small integer program. A second solver (CBC, through python-mip) "
        f"solved {counted(check.n_solved, 'program')} again, drawn at random, and {check.n_agreed} of "
        f"{check.n_solved} agree with m5c's optimum to one part in a million."
    )
    if fit.solver == "mip":
        text += " The matches came from CBC too, so this shows only that it repeats itself."
    return html.stack(title, html.say(text, tone="" if check.n_agreed == check.n_solved else "warn"))
