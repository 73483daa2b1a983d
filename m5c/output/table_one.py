"""The tables that describe the sample: Table 1, the missing values, and the units that were left without a match."""

import math

import numpy as np
import pandas as pd

from m5c._utils.limits import SMALL_GROUP
from m5c._utils.words import MINUS, NOT_AVAILABLE, capitalized, decimal_text
from m5c.data.encoding import Feature, encode
from m5c.data.groups import Group
from m5c.estimation.balance import GOOD_SMD, measure
from m5c.estimation.fit import Fit
from m5c.estimation.imputed import PooledFit
from m5c.output.names import column_title, group_definitions, group_names, level_name, unit_nouns
from m5c.output.printed import INDENT, PrintedTable

BEFORE = "Before matching"
AFTER = "After matching"
# A mean is printed to the third significant digit of the covariate's standard deviation.
DIGITS_OF_SD = 3
# Outside this range of decimals, a mean is printed with an exponent.
PLAIN_DECIMALS = range(-8, 7)
# A weighted count below this gets a decimal, so that its percentage can be checked against the total.
WHOLE_COUNTS_FROM = 1000
MOST_STRATA_LISTED = 12


def table_one(fit: Fit) -> pd.DataFrame:
    """Return one row for each encoded column: mean (SD) or n (%) by group, before and after matching, with SMDs."""
    table = fit.balance[["smd_before", "smd_after"]]
    for stage, groups in (("before", fit.before), ("after", fit.after)):
        for name, group in (("treated", groups.treated), ("control", groups.controls)):
            cells = [_describe(fit, feature, group, _is_indicator(feature)) for feature in fit.design.features]
            table = table.assign(**{f"{name}_{stage}": cells})
    return table[["treated_before", "control_before", "smd_before", "treated_after", "control_after", "smd_after"]]


def printed_table_one(fit: Fit) -> PrintedTable:
    """Return Table 1 as a manuscript prints it, with the groups' sizes on top and each category's levels together.

    With multiple imputation, every figure is the first imputation's, so that each SMD follows from its own row.
    """
    is_imputed = isinstance(fit, PooledFit)
    if isinstance(fit, PooledFit):
        fit = fit.first
    labels = []
    rows = []
    is_unbalanced = []

    def add_row(label: str, cells: list[str], flagged: bool = False) -> None:
        labels.append(label)
        rows.append(cells)
        is_unbalanced.append(flagged)

    groups = (*fit.before, *fit.after)
    add_row("Units, n", _side_by_side([f"{len(group.rows):,}" for group in groups]))
    if is_weighted(fit):
        add_row(
            "Weighted total (denominator)",
            _side_by_side([_count(_total(group), group).removesuffix(".0") for group in groups]),
        )
        add_row("Effective sample size", _side_by_side([f"{group.effective_size:,.0f}" for group in groups]))
    features = list(fit.design.features)
    balance = fit.balance
    strata = _strata_that_are_not_covariates(fit)
    if strata:
        features += strata
        balance = pd.concat([balance, measure(strata, fit.before, fit.after)])
    # Counts that are scaled up to a survey's population would only mislead, so such a table has percentages alone.
    has_counts = fit.design.weights is None
    statistic = "n (%)" if has_counts else "%"
    for feature, smds in zip(features, balance.itertuples(), strict=True):
        is_one_level_of_many = feature.level is not None and len(feature.column.levels) > 2
        if is_one_level_of_many and feature.level == 0:
            add_row(f"{feature.column.title}, {statistic}", _side_by_side([""] * len(groups)))
        if len(feature.values) == 2 and not has_counts:
            cells = [f"{group.mass(feature)[1]:.1%}" for group in groups]
        else:
            cells = [_describe(fit, feature, group, as_count=len(feature.values) == 2) for group in groups]
        cells = _side_by_side(cells, decimal_text(smds.smd_before, 3), decimal_text(smds.smd_after, 3))
        add_row(_row_label(feature, statistic), cells, abs(smds.smd_after) > GOOD_SMD)

    columns = pd.MultiIndex.from_product([[BEFORE, AFTER], [*group_names(fit.design), "SMD"]])
    table = pd.DataFrame(rows, pd.Index(labels, name="Characteristic"), columns)
    flags = pd.DataFrame({(AFTER, "SMD"): is_unbalanced}, table.index)
    caption = "Characteristics of the two groups before and after matching."
    return PrintedTable(table, caption, _table_one_note(fit, any(is_unbalanced), is_imputed), flags)


def _strata_that_are_not_covariates(fit: Fit) -> list[Feature]:
    """Return the encoded columns of `exact` and `subgroups`, which were matched on too, if they have few levels."""
    design = fit.design
    covariates = {feature.column.name for feature in design.features}
    strata = {column.name: column for column in (*design.exact, design.subgroups) if column is not None}
    shown = [
        column
        for name, column in strata.items()
        if name not in covariates and 2 <= len(column.levels) <= MOST_STRATA_LISTED
    ]
    return encode(shown)[0] if shown else []


def _side_by_side(cells: list[str], smd_before: str = "", smd_after: str = "") -> list[str]:
    """Return one row of Table 1, given the cells of the treated and the controls before and then after matching."""
    return [*cells[:2], smd_before, *cells[2:], smd_after]


def _table_one_note(fit: Fit, has_flags: bool, is_imputed: bool) -> str:
    definitions = group_definitions(fit.design)
    sentences = [f"Treated units have {definitions.treated}, and controls have {definitions.controls}."]
    if fit.design.weights is not None:
        sentences.append(
            "Means and percentages use the sampling weights, and after matching also the matching weights."
        )
    elif is_weighted(fit):
        sentences.append("After matching, means, counts and percentages use the matching weights.")
    if is_weighted(fit):
        sentences.append("Percentages are of the weighted total. The effective sample size is (Σw)²/Σw².")
    if is_weighted(fit) and fit.design.cluster is not None:
        sentences.append("It does not allow for clustering.")
    if any(_is_indicator(feature) and feature.level is None for feature in fit.design.features):
        sentences.append("For a variable coded 0 and 1, the 1s are counted.")
    if is_imputed:
        sentences.append("All figures are those of the first imputation.")
    sentences.append("SD, standard deviation; SMD, standardized mean difference (treated minus controls).")
    if has_flags:
        sentences.append(f"Bold marks an absolute SMD above {GOOD_SMD} after matching.")
    return " ".join(sentences)


def _row_label(feature: Feature, statistic: str) -> str:
    column = feature.column
    if feature.level is not None and len(column.levels) > 2:
        return f"{INDENT}{column.levels[feature.level]}"
    if _is_indicator(feature):
        return f"{feature.name}, {statistic}"
    if len(feature.values) == 2:
        return f"{feature.name} = {level_name(column, feature.values[1])}, {statistic}"
    return f"{feature.name}, mean (SD)"


def _is_indicator(feature: Feature) -> bool:
    return len(feature.values) == 2 and feature.values.tolist() == [0, 1]


def _has_weights(group: Group) -> bool:
    """Return whether a group's rows have unequal weights. Equal ones, as in 1:k matching, can be ignored."""
    return group.weights is not None and not np.allclose(group.weights, group.weights[0], atol=0)


def is_weighted(fit: Fit) -> bool:
    """Return whether the rows of any group have unequal weights, before or after matching."""
    return any(_has_weights(group) for group in (*fit.before, *fit.after))


def _total(group: Group) -> float:
    return float(group.row_weights.sum()) if _has_weights(group) else len(group.rows)


def _count(count: float, group: Group) -> str:
    needs_decimal = _has_weights(group) and _total(group) < WHOLE_COUNTS_FROM
    return decimal_text(count, 1 if needs_decimal else 0)


def _describe(fit: Fit, feature: Feature, group: Group, as_count: bool) -> str:
    """Return the weighted "n (%)" of a two-valued column's higher value, or else the weighted "mean (SD)"."""
    shares = group.mass(feature)
    if as_count:
        return f"{_count(shares[1] * _total(group), group)} ({shares[1]:.1%})"
    mean = shares @ feature.values
    sd = math.nan
    if len(group.rows) > 1:
        sd = math.sqrt(shares @ (feature.values - mean) ** 2 / (1 - 1 / group.effective_size))
    if feature.column.kind == "date":
        return f"{feature.column.show(round(mean))} ({decimal_text(sd, 0)} days)"
    decimals = _decimals(fit, feature)
    return f"{_measurement(mean, decimals)} ({_measurement(sd, decimals)})"


def _decimals(fit: Fit, feature: Feature) -> int:
    """Return the decimals for a covariate's means, which are the same in every column of a table."""
    shares = fit.before.controls.mass(feature)
    sd = math.sqrt(shares @ (feature.values - shares @ feature.values) ** 2)
    # A covariate may be constant among the controls, but it always has a range.
    spread = max(sd, feature.span / 1000)
    return DIGITS_OF_SD - 1 - math.floor(math.log10(spread))


def _measurement(value: float, decimals: int) -> str:
    if decimals in PLAIN_DECIMALS or math.isnan(value):
        return decimal_text(value, max(decimals, 0))
    return f"{value:.3g}".replace("-", MINUS)


def missing_table(fit: Fit) -> PrintedTable | None:
    """Return how many values each incomplete column lacked in each group, or None if none did."""
    design = fit.design
    if not design.missing:
        return None
    labels = [column_title(design, count.name) for count in design.missing]
    rows = []
    for count in design.missing:
        treated = f"{count.treated:,} of {count.n_treated:,} ({count.treated / count.n_treated:.1%})"
        controls = f"{count.controls:,} of {count.n_controls:,} ({count.controls / count.n_controls:.1%})"
        rows.append([count.role, treated, controls])
    table = pd.DataFrame(rows, pd.Index(labels, name="Variable"), ["Role", *group_names(design)])
    caption = "Missing values in each group, before any was excluded, filled or imputed."
    return PrintedTable(table, caption, "Variables that are not listed were complete.", text_columns=("Role",))


def dropped_table(fit: Fit) -> PrintedTable | None:
    """Return how the units that were left without a match differ from those that were kept.

    There is no table for fewer than SMALL_GROUP such units, whose means would say little and could identify them.
    """
    comparison = fit.dropped_comparison
    if comparison is None or fit.n_unmatched < SMALL_GROUP:
        return None
    rows = []
    for feature, means in zip(fit.design.features, comparison.itertuples(), strict=True):
        kept = describe_mean(fit, feature, means.kept)
        dropped = describe_mean(fit, feature, means.dropped)
        rows.append([kept, dropped, decimal_text(means.smd, 2)])
    columns = [f"Matched (n = {fit.n_units - fit.n_unmatched:,})", f"Not matched (n = {fit.n_unmatched:,})", "SMD"]
    table = pd.DataFrame(rows, comparison.index.rename("Characteristic"), columns)
    units = unit_nouns(fit).focal_units
    caption = f"{capitalized(units)} that were matched, and those that were left without a match."
    note = f"Values are means or percentages. The estimate describes only the matched {units}."
    return PrintedTable(table, caption, note)


def describe_mean(fit: Fit, feature: Feature, mean: float) -> str:
    """Return a covariate's mean in its own units, or as a percentage if it is a 0/1 column."""
    if math.isnan(mean):
        return NOT_AVAILABLE
    if _is_indicator(feature):
        return f"{mean:.1%}"
    if feature.column.kind == "date":
        return feature.column.show(round(mean))
    return _measurement(mean, _decimals(fit, feature))
