"""The report's details: the tree, effects within groups, the method's other estimates, and the checklists."""

from collections.abc import Hashable, Iterable

import pandas as pd

from m5c._utils.limits import SMALL_GROUP
from m5c._utils.words import counted, effect_format, interval_text
from m5c.estimation.diagnostics.second_solver import check_with_mip
from m5c.estimation.fit import Fit
from m5c.output import html, plots
from m5c.output.html import Block
from m5c.settings import as_names

_MOST_LEAVES, _FOLD_PAST = 200, 24
_STROBE = {
    "6b": ("Matching criteria, and the numbers exposed and unexposed", "Methods; Who was compared"),
    "7, 11": ("The variables, and how numbers were handled", "Methods; What was done to the data"),
    "9, 12a": ("Bias, and the control of confounding", "Methods; Balance"),
    "12b, 17": ("Subgroups and other analyses", "How far it holds up; Appendix"),
    "12c, 14b": ("Missing data", "Who was compared"),
    "12e": ("Sensitivity analyses", "How far it holds up"),
    "13": ("Numbers at each stage, with reasons", "Who was compared"),
    "14a, 15": ("Characteristics and outcomes by group", "Table 1"),
    "16": ("Unadjusted and adjusted estimates, with intervals", "The answer; How far it holds up"),
    "19": ("Limitations", "The answer, for those that the data show"),
    "1–5, 6a, 8, 10, 12d, 14c, 18, 20–22": (
        "Aims, setting, eligibility, measurement, follow-up, meaning, funding",
        "For the authors to write",
    ),
}


def effect_table(result: Fit, table: pd.DataFrame, caption: str = "") -> Block:
    """A table that has `effect` or `att`, `se` and an interval among its columns."""
    show, nouns = effect_format(result.effect, result.se), result.sample.nouns
    spans = [interval_text(show, low, high) for low, high in table[["ci_low", "ci_high"]].to_numpy()]
    names = {
        "att": "Effect",
        "effect": "Effect",
        "se": "SE",
        "n_treated": "Treated",
        "n_control": "Controls",
        "r2_adj": "R²adj",
    }
    names |= {
        "rule": "Rule",
        "n": "Rows" if result.estimand == "ate" else nouns.focal_units.capitalize(),
        "n_pool": nouns.comparison_units.capitalize(),
    }
    table = table.drop(columns=["ci_low", "ci_high", "p_value", "why_stopped"], errors="ignore").rename(columns=names)
    formats = dict.fromkeys(("Effect", "SE"), lambda value: show(value).replace("n/a", "–"))
    return html.table(table.assign(**{"95% interval": spans}), formats | {"95% interval": str}, caption=caption)


def _masked(table: pd.DataFrame, rows: bool) -> pd.DataFrame:
    table = table.copy()
    if not rows:
        table.loc[table["n"] < SMALL_GROUP, ["effect", "se", "ci_low", "ci_high"]] = float("nan")
    return table


def tree(result: Fit, rows: bool = True) -> Block:
    """The tree, its leaves' rules and effects, and each leaf's model."""
    if not result.design.has_outcome:
        return html.say("With no outcome no tree can be grown, so all rows share one leaf.")
    return html.stack(*(_one_tree(part, rows) for part in result.parts))


def _one_tree(result: Fit, rows: bool) -> Block:
    table, nouns, n_leaves = (
        _masked(result.leaf_table, rows).rename_axis("Leaf"),
        result.sample.nouns,
        result.tree.n_leaves,
    )
    words = (
        f"The tree is grown on the {nouns.comparison_units} alone. It seeks leaves in which a "
        "linear model predicts their outcome"
    )
    if len(poor := table[(table["r2_adj"] <= 0) & (table["n"] > 0)]):
        words += (
            f". In {counted(len(poor), 'leaf', 'leaves')}, with "
            f"{counted(int(poor['n'].sum()), nouns.focal_unit)}, the model "
            "predicts no better than a mean (R²adj is 0 or less), so its weights there are mostly noise."
        )
    else:
        words += "; R²adj says how well it does, up to 1."
    table, details = table.nlargest(_MOST_LEAVES, ["n", "n_pool"]).sort_index(), []
    for at in table.index:
        leaf = result.tree.leaves_[at]
        slopes = leaf.coefficients.iloc[(-abs(leaf.model.slopes)).argsort(kind="stable")]
        shown = [(name, f"{value:.3g}".replace("-", "−")) for name, value in slopes.items() if value]
        details.append({"number": at, "rule": leaf.rule, "why": leaf.why_stopped, "slopes": shown})
    caption = "Each leaf's rule, fit and effect."
    if n_leaves > len(table):
        caption += f" Of {n_leaves:,} leaves, these have the most {nouns.focal_units}."
    size = counted(n_leaves, "leaf", "leaves")
    return html.stack(
        html.macro("subheading", f"The tree of the {nouns.comparison_units}"),
        html.say(words),
        html.picture(
            plots.tree, result, most=16, effects=rows, alt=f"The tree, with {size}", caption=f"The tree, with {size}."
        )
        if n_leaves > 1
        else None,
        html.macro("fold", "The leaves", effect_table(result, table, caption), len(table) > _FOLD_PAST),
        html.macro("fold", "Inside each leaf", html.macro("leaves", details), len(table) > _FOLD_PAST),
    )


def effects(result: Fit, by: Iterable[Hashable] | None = None, rows: bool = True, by_leaf: bool = True) -> Block:
    """Forest plots by leaf and by each named column."""
    least, parts = 1 if rows else SMALL_GROUP, []
    note = "The dashed line is the overall effect. Among many groups, some differ by chance alone."
    for part in (part for part in result.parts if by_leaf and part.tree.n_leaves > 1):
        floor = max(least, int(part.leaf_table["n"].nlargest(30).min()))
        caption = f"Effects in the leaves with {counted(floor, part.sample.nouns.focal_unit)} or more. {note}"
        parts.append(html.picture(plots.forest, part, least=floor, alt="Effects by leaf", caption=caption))
    for name in as_names(by) or ():
        table = _masked(result.group_table(name), rows)
        title = f"Effects by {table.index.name}"
        parts += [html.macro("subheading", title), effect_table(result, table[table["n"] >= least], f"{title}.")]
        parts.append(html.picture(plots.forest, result, name, least=least, alt=title, caption=f"{title}. {note}"))
    return html.stack(*parts)


def three_estimates(result: Fit) -> Block:
    if not result.design.has_outcome:
        return html.say()
    pool = "matches" if result.estimand == "ate" else result.sample.nouns.comparison_units
    meanings = {
        "m5c_mf": f"its {pool}",
        "m5c_m": "its leaf model's prediction",
        "m5c_bc": f"its {pool}, corrected by the leaf model",
    }
    table = result.estimate_table.copy()
    table.insert(0, "Each unit is set against", list(meanings.values()))
    if result.matches.balancing_weights is not None:
        table = table.iloc[[0, 1]].rename(index={"m5c_mf": "m5c_mf = m5c_bc"})
    caption = "The method's estimates, under the names that m5c's exports use. The first is the one reported."
    return effect_table(result, table, caption)


def solver_check(result: Fit, seed: int = 0) -> Block:
    title = html.macro("subheading", "A second solver")
    if result.settings.ratio:
        return html.say(
            "A cohort is one optimal assignment, so there are no integer programs for a second solver to check."
        )
    check = check_with_mip(result, seed=seed)
    why = (
        "Each set is the answer to a small integer program: make ε, the largest sum of weighted deviations on any "
        "covariate, as small as it can be, and then a, the largest single deviation. An independent solver checks that "
        "m5c found the best set."
    )
    repeated = "The matches came from python-mip too, so this shows only that it repeats itself."
    passed = check.n_agreed == check.n_solved > 0
    return html.stack(
        title,
        html.say(why),
        html.say(check, repeated if result.solver == "mip" else "", tone="good" if passed else "warn"),
    )


def strobe() -> Block:
    table = pd.DataFrame.from_dict(_STROBE, orient="index", columns=["What it asks for", "Where"]).rename_axis("Item")
    return html.table(table, caption="Where this report answers the items of the STROBE checklist for cohort studies.")
