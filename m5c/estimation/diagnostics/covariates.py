"""Warn about the choice of covariates, where m5c made that choice because the user named none."""

from collections.abc import Iterator

import numpy as np

from m5c._utils.errors import listed, quoted
from m5c.data.columns.column import Column
from m5c.data.encoding import source_columns
from m5c.estimation.diagnostics.adjustment import change_by_covariate, outcome_on_effect_scale
from m5c.estimation.diagnostics.chance import critical_value
from m5c.estimation.diagnostics.determined import restates
from m5c.estimation.diagnostics.finding import Finding, Kind
from m5c.estimation.diagnostics.linear import fit_linear
from m5c.estimation.diagnostics.overlap import count_beyond
from m5c.estimation.diagnostics.wording import effect_wording, range_wording
from m5c.estimation.fit import Fit

# A longer list of covariates would hide the ones that matter most.
MOST_NAMED = 4
# A counter that puts this share of one group beyond the other only shows that the file was sorted by treatment.
SORTED_SHARE = 0.5


def find_warnings(fit: Fit) -> Iterator[Finding]:
    """Yield the warnings about the default covariates. Naming the covariates answers all of them."""
    if fit.design.roles.covariates is not None:
        return
    if not fit.design.has_outcome:
        evidence = (
            "No outcome and no covariates were named, so every other column was matched on. That is wrong if one of "
            "them is an outcome, or was measured after the treatment."
        )
        yield Finding(Kind.UNNAMED_COVARIATES, evidence, "Name the covariates with covariates=[...] (--covariates).")
        return
    yield from _influential_covariates(fit)
    for left_out in fit.design.left_out:
        column = left_out.column
        if left_out.looks_like_id and column is not None and column.kind == "number":
            yield from _left_out_confounder(fit, column)


def _influential_covariates(fit: Fit) -> Iterator[Finding]:
    """Ask about the covariates that moved the estimate by more than its standard error.

    The data cannot tell a confounder from a consequence of the treatment. Only the user can.
    """
    changes = change_by_covariate(fit)
    by_size = sorted(source_columns(fit.design.features), key=lambda column: -abs(changes[column.name]))
    names = tuple(column.name for column in by_size if abs(changes[column.name]) > fit.primary.sampling_se > 0)
    if not names:
        return
    show = effect_wording(fit.design.outcome_kind, fit.effect, fit.se)
    parts = listed((f"{quoted(name)} (by {show(changes[name])})" for name in names), MOST_NAMED)
    question = "Was it" if len(names) == 1 else "Were they all"
    evidence = (
        "The covariates were not named, so every usable column was matched on. That moved the estimate from "
        f"{range_wording(show, fit.raw_difference, fit.effect)}, and the largest moves came from {parts}. {question} "
        "measured before the treatment? Matching on a later measurement can hide a real effect, or create a false one."
    )
    advice = "To answer, list the pre-treatment columns in covariates=[...] (--covariates)."
    yield Finding(Kind.UNNAMED_COVARIATES, evidence, advice, names)


def _left_out_confounder(fit: Fit, column: Column) -> Iterator[Finding]:
    """Warn if a column that was taken for an ID predicts both treatment and outcome, beyond what the covariates do."""
    if not column.n_missing and restates(column, fit.design.outcome):
        return  # The file was sorted by the outcome.
    values = column.values()
    values = np.where(np.isnan(values), np.nanmean(values), values)
    focal = fit.sample.focal
    comparison = fit.sample.comparison
    if count_beyond(values[focal.rows], values[comparison.rows]) > SORTED_SHARE * len(focal.rows):
        return  # The file was sorted by the treatment.

    # The difference that matching leaves between the groups, and its standard error under random assignment.
    treated, controls = fit.after
    treated_mean, control_mean = (np.average(values[group.rows], weights=group.weights) for group in fit.after)
    gap = treated_mean - control_mean
    gap_se = values.std() * np.sqrt(1 / treated.effective_size + 1 / controls.effective_size)
    if abs(gap) <= critical_value(1) * gap_se:
        return

    # The slope of the outcome on the column in the comparison group, with the covariates partialled out of both.
    outcome = outcome_on_effect_scale(fit)
    column_residuals = values[comparison.rows] - fit_linear([comparison], values).predict(comparison)
    outcome_residuals = outcome[comparison.rows] - fit_linear([comparison], outcome).predict(comparison)
    if not column_residuals.any():
        return
    slope = np.sum(column_residuals * outcome_residuals) / np.sum(column_residuals**2)
    slope_se = np.sqrt(np.sum(outcome_residuals**2) / np.sum(column_residuals**2) / len(comparison.rows))
    if abs(slope) <= critical_value(1) * slope_se or not abs(slope * gap) > fit.primary.sampling_se:
        return

    show = effect_wording(fit.design.outcome_kind, fit.effect, fit.se)
    evidence = (
        f"{quoted(column.name)} was left out because it looks like an ID, but it predicts both the treatment and the "
        f"outcome. Adjusting for it would move the estimate by about {show(-slope * gap)}."
    )
    advice = "If it is a measurement, such as a rank or the order of enrolment, name it among the covariates."
    yield Finding(Kind.LEFT_OUT_CONFOUNDER, evidence, advice, (column.name,))
