"""The parts of a result's report. They lay numbers out; the result computes them."""

from collections.abc import Hashable, Iterable

import pandas as pd

from m5c import plots
from m5c.checks.second_solver import check_with_mip
from m5c.columns.column import without_examples
from m5c.datasets import Dataset
from m5c.display import html
from m5c.display.card import card, in_words, tiles
from m5c.display.html import Block
from m5c.effects.balance import GOOD_SMD, GOOD_VARIANCE_RATIO
from m5c.plots.balance import important_covariates
from m5c.report.source import Source
from m5c.report.viewer import viewer_data
from m5c.result import MatchResult
from m5c.settings import as_names
from m5c.words import counted, effect_format

# Without row-level data, no effect is shown for a group with fewer treated units than this.
SMALL_GROUP = 5
_MOST_LEAVES = 200
_FOLD_PAST = 24
_MEANINGS = {
    "m5c_mf": "its matched controls",
    "m5c_m": "the leaf model's prediction",
    "m5c_bc": "its controls, corrected by the leaf model",
}


def _as_published(result: MatchResult, source: Source | None) -> Dataset | None:
    """The example, if its own treatment and outcome are in use, so that its question and answer apply."""
    example, roles = source.dataset if source else None, result.design.roles
    return example if example and (example.treatment, example.outcome) == (roles.treatment, roles.outcome) else None


def header(result: MatchResult, source: Source, title: str | None = None) -> Block:
    roles, leaves = result.design.roles, counted(result.tree.n_leaves, "leaf", "leaves")
    effect, example = f"The effect of {roles.treatment} on {roles.outcome}", _as_published(result, source)
    title = title or (example and example.question) or effect
    facts = [source.name, f"{result.n_treated:,} treated, {result.n_control:,} controls"]
    facts.append(f"{result.settings.method} method, {leaves}")
    return html.heading(title, " · ".join(facts if title == effect else [effect, *facts]))


def answer(result: MatchResult, source: Source | None = None) -> Block:
    """The estimate in sentences, then the reasons to doubt it."""
    dataset, show = source.dataset if source else None, effect_format(result.effect, result.se)
    doubts, context = list(result.warnings), []
    if dataset:
        doubts = [dataset.caveat, *doubts] if dataset.caveat else doubts
        if _as_published(result, source):
            known = {"The true effect is": dataset.true_att, "The experiment found": dataset.experiment_att}
            context = [f"{words} {show(value)}." for words, value in known.items() if value is not None]
        context.append(dataset.source)
    parts = html.stack(
        html.macro("tiles", tiles(result)),
        html.say(in_words(result), tone="lead"),
        html.say(" ".join(context), tone="small"),
        html.macro("doubts", doubts),
    )
    # Notices can quote cells, which must not reach the notebook of a report without row-level data.
    return Block(parts.markup, {"summary": {k: v for k, v in result.to_dict().items() if k != "notices"}})


def trust(result: MatchResult, seed: int = 0, rows: bool = True) -> Block:
    """The placebo check, the E-value, the three estimates, and what was done to the data."""
    notices = [note if rows else without_examples(note) for note in result.notices]
    table = result.estimates.rename(index={result.headline: f"{result.headline} (headline)"})
    table.insert(0, "Each treated unit against", list(_MEANINGS.values()))
    if result.matches.tilted is not None:
        table = table.iloc[[2, 1]]
        table.iloc[0, 0] = "its matched controls, by their shares"
    return html.macro("trust", result.placebo(seed), result.sensitivity, effect_table(result, table), notices)


def effect_table(result: MatchResult, table: pd.DataFrame) -> Block:
    """A table that has `att`, `se` and an interval among its columns."""
    show = effect_format(result.effect, result.se)
    spans = [
        f"{show(low)} to {show(high)}" if high >= low else "–" for low, high in table[["ci_low", "ci_high"]].to_numpy()
    ]
    names = {
        "att": "Effect",
        "se": "SE",
        "n_treated": "Treated",
        "n_control": "Controls",
        "r2_adj": "R²adj",
        "rule": "Rule",
    }
    table = table.drop(columns=["ci_low", "ci_high", "p_value", "why_stopped"], errors="ignore").rename(columns=names)
    formats = dict.fromkeys(("Effect", "SE"), lambda value: show(value).replace("n/a", "–"))
    return html.table(table.assign(**{"95% interval": spans}), formats | {"95% interval": str})


def _masked(table: pd.DataFrame, rows: bool) -> pd.DataFrame:
    if not rows:
        table.loc[table["n_treated"] < SMALL_GROUP, ["att", "se", "ci_low", "ci_high"]] = float("nan")
    return table


def tree(result: MatchResult, rows: bool = True) -> Block:
    """The tree, its leaves' rules and effects, and each leaf's model."""
    table = _masked(result.leaves, rows).rename_axis("Leaf")
    table = table.nlargest(_MOST_LEAVES, ["n_treated", "n_control"]).sort_index()
    details = []
    for at in table.index:
        leaf = result.tree.leaves_[at]
        slopes = leaf.coefficients.iloc[(-abs(leaf.model.slopes)).argsort(kind="stable")]
        shown = [(name, f"{value:.3g}".replace("-", "−")) for name, value in slopes.items() if value]
        details.append({"number": at, "rule": leaf.rule, "why": leaf.why_stopped, "slopes": shown})
    n_leaves = result.tree.n_leaves
    return html.stack(
        html.picture(plots.tree, result, effects=rows, alt=f"The tree, with {counted(n_leaves, 'leaf', 'leaves')}"),
        html.say(
            f"Of {n_leaves:,} leaves, these have the most treated units." if n_leaves > len(table) else "", tone="small"
        ),
        html.macro("fold", "Each leaf's rule, fit and effect", effect_table(result, table), len(table) > _FOLD_PAST),
        html.macro("fold", "Inside each leaf", html.macro("leaves", details), len(table) > _FOLD_PAST),
    )


def effects(result: MatchResult, by: Iterable[Hashable] | None = None, rows: bool = True) -> Block:
    """Forest plots by leaf and by each named column."""
    least, parts = 1 if rows else SMALL_GROUP, []
    if result.tree.n_leaves > 1:
        floor = max(least, int(result.leaves["n_treated"].nlargest(40).min()))
        caption = f"Leaves with {counted(floor, 'treated unit')} or more. The dashed line is the overall effect."
        parts += [html.macro("subheading", "Effects by leaf")]
        parts += [html.picture(plots.forest, result, least=floor, alt="Effects by leaf", caption=caption)]
    for name in as_names(by) or ():
        table = _masked(result.effects_by(name), rows)
        parts += [
            html.macro("subheading", f"Effects by {name}"),
            effect_table(result, table[table["n_treated"] >= least]),
        ]
        parts += [html.picture(plots.forest, result, name, least=least, alt=f"Effects by {name}")]
    if parts:
        parts.append(html.say("Among many groups, some differ by chance alone.", tone="small"))
    return html.stack(*parts)


def matched_sets(result: MatchResult, rows: bool = True) -> Block:
    """Set sizes and reuse, and a viewer of each treated unit beside its controls."""
    sizes, used = result.units["n_matched"], result.groups[1][1]
    sizes = sizes[sizes > 0]
    sentence = (
        f"Sets hold {sizes.min():,} to {sizes.max():,} controls, with a median of {sizes.median():,g}. They use "
        f"{len(used.rows):,} of the {result.n_control:,} controls, whose effective sample size is "
        f"{result.effective_controls:,.0f}."
    )
    lost = result.unmatched
    lost = lost.head(500) if rows else lost["reason"].value_counts().to_frame("Treated units")
    caption = f"{counted(result.n_unmatched, 'treated unit')} without a match"
    if rows and result.n_unmatched > 500:
        caption += "; the first 500"
    return html.stack(
        html.macro("viewer", viewer_data(result)) if rows else html.say("Row-level data is left out of this report."),
        html.table(lost, caption=caption) if result.n_unmatched else None,
        html.say(sentence),
        html.side_by_side(
            [
                html.picture(plots.set_sizes, result, alt="Set sizes"),
                html.picture(plots.reuse, result, alt="Reuse of controls"),
            ]
        ),
    )


def balance(result: MatchResult) -> Block:
    """The love plot and the table."""
    table, (low, high) = result.balance, GOOD_VARIANCE_RATIO
    flags = pd.DataFrame(
        {
            "smd_after": table["smd_after"].abs() > GOOD_SMD,
            "vr_after": (table["vr_after"] < low) | (table["vr_after"] > high),
        }
    )
    names = {"smd": "SMD", "vr": "Var. ratio", "ks": "K-S", "ovl": "Overlap"}
    titles = {column: f"{names[column.split('_')[0]]} {column.split('_')[1]}" for column in table}
    return html.stack(
        html.picture(plots.love, result, alt="Standardized mean differences before and after matching"),
        html.table(table.rename(columns=titles).rename_axis("Covariate"), flags=flags.rename(columns=titles)),
    )


def distributions(result: MatchResult, covariates: Iterable[str] | None = None) -> Block:
    """The named or the most important covariates, before and after matching."""
    return html.side_by_side(
        html.picture(plots.distribution, result, name, when, alt=f"{name}, {when} matching")
        for name in covariates or important_covariates(result)
        for when in ("before", "after")
    )


def solver_check(result: MatchResult, seed: int = 0) -> Block:
    check = check_with_mip(result, seed=seed)
    repeated = "The matches came from python-mip too, so this shows only that it repeats itself."
    passed = check.n_agreed == check.n_solved > 0
    return html.say(check, repeated if result.solver == "mip" else "", tone="good" if passed else "warn")


def notebook_card(result: MatchResult) -> str:
    return card(result, result.warnings)
