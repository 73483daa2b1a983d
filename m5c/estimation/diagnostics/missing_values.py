"""Warn when the handling of missing values is likely to have biased the estimate."""

from collections.abc import Iterator

import numpy as np

from m5c._utils.errors import InputError, listed, quoted
from m5c.data.columns.cells import read_column
from m5c.data.columns.spelling import tidy
from m5c.data.design import Design
from m5c.data.encoding import source_columns
from m5c.data.imputation.stacked import stacked_copy_column
from m5c.data.treatment import TREATED
from m5c.estimation.diagnostics.adjustment import change_by_covariate
from m5c.estimation.diagnostics.chance import smd_by_chance
from m5c.estimation.diagnostics.finding import Finding, Kind
from m5c.estimation.diagnostics.wording import effect_wording
from m5c.estimation.fit import Fit

# A bias of this many standard errors lowers the coverage of a 95% confidence interval to 92%.
HARMFUL_BIAS = 0.5
# Dropping a smaller share of the rows than this can hardly move an average.
SMALLEST_DROPPED_SHARE = 0.05
# This is Cohen's "small" difference. Even if half the rows are dropped, a smaller one moves a mean by under 0.1 SD.
SMALLEST_SMD = 0.2
# Twenty imputations keep the Monte Carlo error under this share of the standard error, unless over 80% of the
# information is missing.
LARGEST_MONTE_CARLO_ERROR = 0.2
# A longer list of columns would hide the ones that differ most.
MOST_NAMED = 4

USE_IMPUTATION = "Use missing='impute' (--missing impute), which keeps every row and allows for the uncertainty."


def find_warnings(fit: Fit) -> Iterator[Finding]:
    """Yield the warnings about imputations, filled covariates and dropped rows."""
    design = fit.design
    yield from _stacked_imputations(design)
    yield from _too_few_imputations(fit)
    if design.roles.missing == "indicator" and design.has_outcome:
        yield from _filled_confounders(fit)
    yield from _dropped_rows(design)


def _stacked_imputations(design: Design) -> Iterator[Finding]:
    if design.roles.imputation_id is not None:
        return
    label = stacked_copy_column(design.original_frame)
    if label is None:
        return
    evidence = (
        f"The table looks like several imputed copies of one table, numbered by {quoted(label)}. They were matched as "
        "if every row were a different person, so the confidence interval is too narrow."
    )
    advice = f"Name that column with imputation_id={quoted(label)} (--imputation-id)."
    yield Finding(Kind.STACKED_IMPUTATIONS, evidence, advice, (str(label),))


def _too_few_imputations(fit: Fit) -> Iterator[Finding]:
    pooling = fit.pooling
    if pooling is None or not pooling.monte_carlo_error > LARGEST_MONTE_CARLO_ERROR * fit.se:
        return
    show = effect_wording(fit.design.outcome_kind, fit.effect, fit.se)
    evidence = (
        f"With {pooling.n_imputations} imputations, imputing the table afresh would typically move the estimate by "
        f"{show(pooling.monte_carlo_error)}, which is {pooling.monte_carlo_error / fit.se:.0%} of its standard error."
    )
    advice = "Raise imputations (--imputations)." if pooling.imputed_here else "Impute more copies of the table."
    yield Finding(Kind.FEW_IMPUTATIONS, evidence, advice)


def _filled_confounders(fit: Fit) -> Iterator[Finding]:
    """Warn if the confounding that remains in the rows with a filled value is large enough to matter.

    Matching removes a covariate's confounding only in the rows where it was observed. If it confounds the other rows
    as much, what remains is the part that was removed, times the ratio of missing to observed rows.
    """
    filled = [count for count in fit.design.missing if count.role == "covariate" and 0 < count.share < 1]
    if not filled:
        return
    changes = change_by_covariate(fit)
    biases = {count.name: -changes.get(count.name, 0.0) * count.share / (1 - count.share) for count in filled}
    harmful_bias = HARMFUL_BIAS * fit.primary.sampling_se
    confounders = [count for count in filled if abs(biases[count.name]) > harmful_bias]
    confounders = [count for count in confounders if _differed_before_matching(fit, count.name)]
    if not confounders:
        return

    confounders.sort(key=lambda count: -abs(biases[count.name]))
    described = listed((f"{quoted(count.name)} ({count.share:.0%} missing)" for count in confounders), MOST_NAMED)
    total_bias = sum(biases[count.name] for count in confounders)
    show = effect_wording(fit.design.outcome_kind, fit.effect, fit.se)
    evidence = (
        f"The estimate depends on adjusting for {described}, but rows with a missing value were only filled in and "
        f"flagged. Those rows stay confounded, whatever the balance table shows, which may bias the estimate by about "
        f"{show(total_bias)}."
    )
    yield Finding(Kind.FILLED_CONFOUNDER, evidence, USE_IMPUTATION, tuple(count.name for count in confounders))


def _differed_before_matching(fit: Fit, name: str) -> bool:
    """Return whether the groups differed on a covariate by more than chance. If not, it is no confounder."""
    is_own = [feature.column.name == name for feature in fit.design.features]
    treated, controls = fit.before
    by_chance = smd_by_chance(treated.effective_size, controls.effective_size, sum(is_own))
    return bool(fit.balance["smd_before"][is_own].abs().max() > by_chance)


def _dropped_rows(design: Design) -> Iterator[Finding]:
    """Warn if the rows that were dropped for a missing value differ from the rest, on what is known about them."""
    dropped = design.dropped_rows
    kept = design.original_rows
    n_rows = len(dropped) + len(kept)
    if len(dropped) < SMALLEST_DROPPED_SHARE * n_rows:
        return

    variables = _original_variables(design)
    smds = {}
    for name, values in variables.items():
        among_dropped = values[dropped][~np.isnan(values[dropped])]
        among_kept = values[kept][~np.isnan(values[kept])]
        if len(among_dropped) == 0 or len(among_kept) == 0:
            continue
        sd = np.concatenate([among_dropped, among_kept]).std()
        difference = among_dropped.mean() - among_kept.mean()
        by_chance = smd_by_chance(len(among_dropped), len(among_kept), len(variables))
        if sd > 0 and abs(difference) > sd * max(SMALLEST_SMD, by_chance):
            smds[name] = difference / sd
    if not smds:
        return

    by_size = sorted(smds, key=lambda name: -abs(smds[name]))
    described = listed((f"{name} (|SMD| {abs(smds[name]):.2f})" for name in by_size), MOST_NAMED)
    evidence = (
        f"{len(dropped):,} of {n_rows:,} rows were dropped for a missing value, and they differ from the rest on "
        f"{described}. The estimate describes the complete rows, and may not hold for the whole sample."
    )
    yield Finding(Kind.DROPPED_ROWS_DIFFER, evidence, USE_IMPUTATION)


def _original_variables(design: Design) -> dict[str, np.ndarray]:
    """Return the treatment, the outcome and the covariates for every row of the original table, with NaN if missing.

    A category becomes one indicator for each level.
    """
    frame = design.original_frame
    is_treated = np.where(design.original_groups >= 0, design.original_groups == TREATED, np.nan)
    variables = {"the treatment": is_treated}

    used = {column.name: column for column in (design.outcome, *source_columns(design.features))}
    for position, label in enumerate(frame.columns):
        name = tidy(label)
        if name not in used:
            continue
        try:
            column = read_column(frame.iloc[:, position], categorical=used[name].kind == "text")
        except InputError:
            continue  # A row that was set aside may hold anything.
        if column.kind != "text":
            variables[name] = column.values()
            continue
        # With two levels, one indicator says everything.
        levels = [1] if len(column.levels) == 2 else range(len(column.levels))
        for level in levels:
            variables[f"{name} = {column.levels[level]}"] = np.where(column.codes >= 0, column.codes == level, np.nan)
    return variables
