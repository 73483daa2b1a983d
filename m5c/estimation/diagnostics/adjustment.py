"""Say which covariates moved the estimate away from the unadjusted difference.

This is the decomposition of Gelbach (2016). Matching changes a group's mean outcome only by reweighting its rows. A
linear model attributes that change to the covariates: each one's part is its slope times the shift in its mean.
"""

from collections import defaultdict

import numpy as np
import pandas as pd

from m5c.data.encoding import source_columns
from m5c.data.groups import Group
from m5c.estimation.arms import FixedWeights
from m5c.estimation.diagnostics.linear import fit_linear
from m5c.estimation.fit import Fit
from m5c.estimation.measures import primary_measure


def adjustment(fit: Fit) -> pd.DataFrame:
    """Return each covariate's part in the move from the unadjusted difference to the matched estimate.

    There is one row for each covariate, largest first, and the levels of a category share one row. `change` is in the
    units of the estimate. `smd_before` and `smd_after` are the covariate's standardized mean differences, and for a
    category they are those of its least balanced level. With multiple imputation, `change` comes from the first table.
    """
    fit.design.need_outcome("adjustment")
    changes = change_by_covariate(fit)
    balance = fit.balance
    features = fit.design.features

    rows = {}
    for column in source_columns(features):
        is_own = np.array([feature.column is column for feature in features])
        rows[column.title] = {
            "change": changes[column.name],
            "smd_before": max(balance["smd_before"][is_own], key=abs),
            "smd_after": max(balance["smd_after"][is_own], key=abs),
        }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("covariate")
    return table.sort_values("change", key=abs, ascending=False, kind="stable")


def unexplained_change(fit: Fit) -> float:
    """Return the part of the move that no covariate accounts for. It is due to nonlinearity and to noise."""
    return fit.effect - fit.raw_difference - float(adjustment(fit)["change"].sum())


def change_by_covariate(fit: Fit) -> dict[str, float]:
    """Return each covariate's part in the move, by the name of its column."""
    changes: dict[str, float] = defaultdict(float)
    for feature, change in zip(fit.design.features, _change_by_encoded_column(fit), strict=True):
        changes[feature.column.name] += float(change)
    return dict(changes)


def outcome_on_effect_scale(fit: Fit) -> np.ndarray:
    """Return a value for each row of the table whose group means move as the estimate does when rows are reweighted.

    That is the outcome itself, except with follow-up time. There it is the row's pseudo-value: its group's unadjusted
    risk or rate, plus the row's influence on that figure.
    """
    design = fit.design
    if design.followup is None:
        return design.outcome.values()
    values = np.zeros(len(design.is_treated))
    measure = primary_measure(FixedWeights(design, fit.before, fit.horizon))
    if measure is None:
        return values
    for group, statistic in zip(fit.before, measure.arms, strict=True):
        weight_shares = group.row_weights / group.row_weights.sum()
        values[group.rows] = statistic.value + np.nan_to_num(statistic.influence) / weight_shares
    return values


def _change_by_encoded_column(fit: Fit) -> np.ndarray:
    """Return each encoded column's part in the move, as an array of shape (p,)."""
    sample = fit.sample
    outcome = outcome_on_effect_scale(fit)
    comparison_slopes = fit_linear([sample.comparison], outcome, fit.design.weights).slopes
    if fit.estimand == "ate":
        # Both groups are reweighted, so each needs its own model. In an ATE's sample, the treated are the focal group.
        treated_slopes = fit_linear([sample.focal], outcome, fit.design.weights).slopes
        control_slopes = comparison_slopes
    else:
        # The focal group shifts only if some of its units are dropped, and it may be too small for a model of its own.
        treated_slopes = comparison_slopes
        control_slopes = comparison_slopes

    treated_shift = _column_means(fit, fit.after.treated) - _column_means(fit, fit.before.treated)
    control_shift = _column_means(fit, fit.after.controls) - _column_means(fit, fit.before.controls)
    return treated_slopes * treated_shift - control_slopes * control_shift


def _column_means(fit: Fit, group: Group) -> np.ndarray:
    """Return the group's weighted mean of each encoded column, on the scale from 0 to 1."""
    return np.array([group.mass(feature) @ feature.scale(feature.values) for feature in fit.design.features])
