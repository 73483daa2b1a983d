"""The tables of estimates: unadjusted beside matched, by each method, and within groups."""

import math
from collections.abc import Hashable

import numpy as np
import pandas as pd

from m5c._utils.limits import SMALL_GROUP
from m5c._utils.words import METHOD_NAMES, capitalized, decimal_text, joined, p_value_text, significant_text
from m5c.data.design import Design
from m5c.data.groups import Group
from m5c.estimation.balance import GOOD_SMD
from m5c.estimation.fit import Fit
from m5c.output.leaves import without_small_groups
from m5c.output.names import event_name, group_names, horizon_name, in_quotes, time_unit, unit_nouns
from m5c.output.printed import INDENT, PrintedTable
from m5c.output.scales import Scale, contrast_scale, primary_scale
from m5c.output.table_one import is_weighted

ESTIMATE = "Estimate (95% CI)"
LARGEST_SMD = "Largest |SMD|"
SCORE_MARK = "†"
SCORE_NOTE = f"{SCORE_MARK} A score interval, because there were few events."
# The order of the rows. Each difference comes before the ratios of the same quantity.
_CONTRAST_ORDER = (
    "mean_difference",
    "risk_difference",
    "risk_ratio",
    "odds_ratio",
    "hazard_ratio",
    "rmst_difference",
    "rate_difference",
    "rate_ratio",
)


def estimates_table(fit: Fit) -> PrintedTable:
    """Return each group's outcome and every contrast between the groups, before and after matching."""
    stages = (fit.unadjusted_contrasts, fit.contrast_table)
    labels = []
    rows = []

    def add_groups(title: str, treated: list[str], controls: list[str]) -> None:
        """Add a heading, and under it each group's value before and after matching."""
        names = group_names(fit.design)
        labels.extend([title, INDENT + names.treated, INDENT + names.controls])
        rows.append(["", "", "", ""])
        rows.append([treated[0], "", treated[1], ""])
        rows.append([controls[0], "", controls[1], ""])

    if fit.design.outcome_kind != "continuous":
        treated = [_events(fit.design, groups.treated) for groups in (fit.before, fit.after)]
        controls = [_events(fit.design, groups.controls) for groups in (fit.before, fit.after)]
        events = "Events" if fit.design.followup is None else "Events in all follow-up"
        add_groups(f"{events} / units, unweighted", treated, controls)
    for contrast in _CONTRAST_ORDER:
        if contrast not in fit.contrast_table.index:
            continue
        scale = contrast_scale(fit, contrast)
        if contrast.endswith("_difference"):
            treated = [scale.group_value(stage.at[contrast, "treated"]) for stage in stages]
            controls = [scale.group_value(stage.at[contrast, "control"]) for stage in stages]
            if contrast == "mean_difference":
                for stage, groups in enumerate((fit.before, fit.after)):
                    treated[stage] += f" ({scale.show(_outcome_sd(fit.design, groups.treated))})"
                    controls[stage] += f" ({scale.show(_outcome_sd(fit.design, groups.controls))})"
            weighted = "" if fit.design.weights is None else " (weighted)"
            add_groups(_quantity(fit, contrast, scale) + weighted, treated, controls)
        labels.append(scale.label)
        rows.append([cell for stage in stages for cell in _estimate_cells(scale, stage.loc[contrast])])

    columns = pd.MultiIndex.from_product([["Unadjusted", "Matched"], [ESTIMATE, "p-value"]])
    table = pd.DataFrame(rows, pd.Index(labels, name="Measure"), columns)
    caption = f"Unadjusted and matched estimates for {in_quotes(event_name(fit.design))}."
    has_score_interval = any((stage["interval"] == "score").any() for stage in stages)
    return PrintedTable(table, caption, _estimates_note(fit, has_score_interval))


def _events(design: Design, group: Group) -> str:
    return f"{design.outcome.values()[group.rows].sum():,.0f} / {len(group.rows):,}"


def _outcome_sd(design: Design, group: Group) -> float:
    if len(group.rows) < 2:
        return math.nan
    return math.sqrt(np.cov(design.outcome.values()[group.rows], aweights=group.weights))


def _quantity(fit: Fit, contrast: str, scale: Scale) -> str:
    """Return the name of what a difference compares."""
    if contrast == "risk_difference":
        return "Risk" if fit.horizon is None else f"Risk by {horizon_name(fit)}"
    if contrast == "rmst_difference":
        return f"Restricted mean survival time, up to {horizon_name(fit)}"
    quantity = "Rate" if contrast == "rate_difference" else "Mean (SD)"
    return f"{quantity}, {scale.unit}" if scale.unit else quantity


def _estimate_cells(scale: Scale, row: pd.Series) -> list[str]:
    estimate = scale.with_interval(row["estimate"], row["ci_low"], row["ci_high"])
    if row["interval"] == "score":
        estimate += SCORE_MARK
    return [estimate, p_value_text(row["p_value"])]


def _estimates_note(fit: Fit, has_score_interval: bool) -> str:
    design = fit.design
    sentences = [
        f"The primary estimate is the matched {primary_scale(fit).name}.",
        "Differences are treated minus controls.",
        "Matched estimates are adjusted, by matching, for the variables in Table 1.",
    ]
    if is_weighted(fit):
        sentences.append("They use the matching weights.")
    if design.weights is not None:
        sentences.append("Both sets of estimates use the sampling weights.")
    if design.outcome_kind == "event":
        sentences.append("The hazard ratio and the rates cover the whole of follow-up.")
    if design.followup is not None and not time_unit(design):
        sentences.append(f"Times are in the units of {in_quotes(design.followup.title)}.")
    if fit.pooling is not None:
        sentences.append(f"Estimates are pooled over {fit.pooling.n_imputations} imputations.")
        unpooled = "standard deviations" if design.outcome_kind == "continuous" else "numbers of events"
        sentences.append(f"The {unpooled} are those of the first.")
    sentences.append("CI, confidence interval.")
    if has_score_interval:
        sentences.append(SCORE_NOTE)
    return " ".join(sentences)


def follow_up_sentence(fit: Fit) -> str:
    """Return sentences on how long the matched units were followed, and how many were censored before the horizon."""
    design = fit.design
    assert design.followup is not None
    unit = time_unit(design) or f"units of {in_quotes(design.followup.title)}"
    all_times = design.followup.values()
    had_event = design.outcome.values() > 0
    medians = []
    totals = []
    events = []
    censored = []
    for group in fit.after:
        times = all_times[group.rows]
        lower, median, upper = map(significant_text, np.quantile(times, [0.25, 0.5, 0.75]))
        medians.append(f"{median} (quartiles {lower} and {upper})")
        totals.append(significant_text(times.sum()))
        if fit.horizon is not None:
            events.append(f"{(had_event[group.rows] & (times <= fit.horizon)).sum():,}")
            censored.append(f"{(~had_event[group.rows] & (times < fit.horizon)).sum():,}")
    text = (
        f"Without weights, the matched treated units and controls were at risk for a median of {joined(medians)} "
        f"{unit}, and for {joined(totals)} {unit} in all."
    )
    if fit.horizon is None:
        return text
    return f"{text} By {horizon_name(fit)}, {joined(events)} had had the event, and {joined(censored)} were censored."


def methods_table(fit: Fit, cross_check: pd.DataFrame) -> PrintedTable:
    """Return the primary estimate by each method of `result.cross_check()`, with the reported one first."""
    scale = primary_scale(fit)
    reported = fit.settings.method
    order = [reported, *cross_check.index.drop(reported)]
    cross_check = cross_check.loc[order]
    labels = [METHOD_NAMES[name] for name in order]
    labels[0] += " (reported)"
    table = pd.DataFrame(_effect_columns(scale, cross_check), pd.Index(labels, name="Method"))
    return _with_balance(table, cross_check, f"{scale.axis_label}, by each method.", "")


def subgroup_table(fit: Fit, column: Hashable, rows: bool = True) -> PrintedTable:
    """Return the effect and the balance within each group of a column. Without `rows`, small groups are left out."""
    scale = primary_scale(fit)
    groups = fit.group_table(column)
    groups = groups[groups["n"] >= (1 if rows else SMALL_GROUP)]
    sizes = {f"Matched {unit_nouns(fit).focal_units}": [f"{n:,}" for n in groups["n"]]}
    table = pd.DataFrame(sizes | _effect_columns(scale, groups), groups.index)
    caption = f"{scale.axis_label}, by {groups.index.name}."
    return _with_balance(table, groups, caption, SCORE_NOTE if _has_score_interval(groups) else "")


def leaves_table(part: Fit, first_leaf: int, scale: Scale, most: int, rows: bool = True) -> PrintedTable:
    """Return one tree's rules, with each leaf's size, fit and effect. Of more than `most` leaves, show the largest."""
    every_leaf = part.leaf_table
    leaves = every_leaf.nlargest(most, ["n", "n_pool"]).sort_index()
    if not rows:
        leaves = without_small_groups(leaves, leaves["n"])
    nouns = part.sample.nouns
    columns = {
        "Rule": leaves["rule"].tolist(),
        capitalized(nouns.comparison_units): [f"{n:,}" for n in leaves["n_pool"]],
        "Adjusted R²": [decimal_text(r2, 2) for r2 in leaves["r2_adj"]],
        f"Matched {nouns.focal_units}": [f"{n:,}" for n in leaves["n"]],
    }
    table = pd.DataFrame(columns | _effect_columns(scale, leaves), (first_leaf + leaves.index).rename("Leaf"))
    notes = [f"The estimate is the {scale.name}" + (f" ({scale.unit})." if scale.unit else ".")]
    if len(every_leaf) > 1:
        notes.append("Effects in small leaves vary widely by chance.")
    if len(every_leaf) > len(leaves):
        notes.append(f"Of {len(every_leaf):,} leaves, these have the most {nouns.focal_units}.")
    if _has_score_interval(leaves):
        notes.append(SCORE_NOTE)
    return PrintedTable(table, "Each leaf's rule, size, fit and effect.", " ".join(notes), text_columns=("Rule",))


def _has_score_interval(effects: pd.DataFrame) -> bool:
    return "interval" in effects and bool(((effects["interval"] == "score") & effects["effect"].notna()).any())


def _effect_columns(scale: Scale, effects: pd.DataFrame) -> dict[str, list[str]]:
    """Return the printed column for a table that has `effect`, `ci_low` and `ci_high`."""
    cells = []
    for _, row in effects.iterrows():
        if math.isnan(row["effect"]):
            cells.append("–")
            continue
        mark = SCORE_MARK if row.get("interval") == "score" else ""
        cells.append(scale.with_interval(row["effect"], row["ci_low"], row["ci_high"]) + mark)
    return {ESTIMATE: cells}


def _with_balance(table: pd.DataFrame, effects: pd.DataFrame, caption: str, note: str) -> PrintedTable:
    """Add a column for each row's largest |SMD|, in bold where it is poor."""
    table[LARGEST_SMD] = [decimal_text(smd, 3) for smd in effects["worst_smd"]]
    is_poor = (effects["worst_smd"] > GOOD_SMD).to_numpy()
    if is_poor.any():
        note = f"Bold marks an absolute standardized mean difference (SMD) above {GOOD_SMD}. {note}".strip()
    return PrintedTable(table, caption, note, pd.DataFrame({LARGEST_SMD: is_poor}, table.index))
