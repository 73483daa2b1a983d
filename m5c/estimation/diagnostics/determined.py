"""Find covariates that determine the outcome or the treatment, alone or together.

Covariates that determine the outcome are usually copies or parts of it, and matching on them hides the effect.
Covariates that determine the treatment leave no comparable units in the other group.
"""

from collections.abc import Iterator

import numpy as np

from m5c._utils.errors import listed, quoted
from m5c._utils.threads import quiet_blas
from m5c.data.columns.column import Column, from_numbers
from m5c.data.encoding import source_columns
from m5c.estimation.diagnostics.chance import critical_value, run_by_chance
from m5c.estimation.diagnostics.finding import Finding, Kind
from m5c.estimation.diagnostics.linear import LinearFit, fit_linear
from m5c.estimation.diagnostics.overlap import count_outside_range
from m5c.estimation.fit import Fit
from m5c.matching.propensity import fit_logistic

# A pattern among fewer rows than this could be a coincidence.
FEWEST_ROWS = 5
# Two columns with more values than this are compared by their rank correlation. With fewer, ties hold it well below 1.
MOST_LEVELS_OF_A_CUT = 20
# A rounded or transformed copy reaches this rank correlation. Two separate measurements hardly ever do.
RANK_CORRELATION_OF_A_COPY = 0.997
# The same for a column that is cut from another. It leaves room for a few rows that fall on a boundary.
RANK_AGREEMENT_OF_A_CUT = 0.99
# Two normal distributions that are this many SDs apart share under 5% of their mass.
SEPARATING_SMD = 4.0
# Covariates that leave less than this share of the outcome's variance unexplained leave only rounding error.
LARGEST_UNEXPLAINED_SHARE = 0.002
# With fewer residual degrees of freedom than this, a close fit could be a coincidence.
FEWEST_DEGREES_OF_FREEDOM = 20
# A model separates two classes if it ranks this share of all pairs correctly. This is the area under the ROC curve.
SEPARATING_AUC = 0.998
# With fewer rows than this for each encoded column, a linear model can separate two classes by chance.
ROWS_PER_COLUMN = 3
# A linear score is quick to fit, and the logistic one is tried only if it comes this close to separating the classes.
PROMISING_AUC = 0.97
# A covariate is named if its standardized slope is at least this share of the largest.
NAMED_SHARE = 0.2


def find_warnings(fit: Fit) -> Iterator[Finding]:
    """Yield the warnings. Several covariates are blamed together only where no single one is to blame."""
    if fit.design.has_outcome and len(fit.design.outcome.levels) > 1:
        yield from list(_one_covariate_restates_outcome(fit)) or _several_determine_outcome(fit)
    # A user whose constraints dropped most of the units has already restricted the study to where the groups overlap.
    if fit.n_unmatched < fit.n_units / 2:
        yield from list(_one_covariate_separates_groups(fit)) or _several_determine_treatment(fit)


# The outcome


def _one_covariate_restates_outcome(fit: Fit) -> Iterator[Finding]:
    outcome = fit.design.outcome
    covariates = source_columns(fit.design.features)
    copies = tuple(column.name for column in covariates if restates(_ordered_by_outcome(column, outcome), outcome))
    if not copies:
        return
    subject = f"{quoted(copies[0])} restates" if len(copies) == 1 else f"Each of {listed(map(quoted, copies))} restates"
    evidence = (
        f"{subject} the outcome: it orders the rows as {quoted(outcome.name)} does, as a rounded, logged or "
        "categorized copy would. Matching on it hides the effect."
    )
    yield Finding(Kind.OUTCOME_DETERMINED, evidence, "Name the covariates without it.", copies)


def _ordered_by_outcome(column: Column, outcome: Column) -> Column:
    """Return a category such as low, normal and high as numbers, in the order of its levels' mean outcomes."""
    if column.kind != "text":
        return column
    mean_outcomes = np.bincount(column.codes, outcome.codes) / column.counts
    level_ranks = np.argsort(np.argsort(mean_outcomes))
    return from_numbers(column.name, level_ranks[column.codes])


def restates(covariate: Column, outcome: Column) -> bool:
    """Return whether either column is a monotone function of the other, or very nearly so."""
    coarse, fine = sorted((covariate, outcome), key=lambda column: len(column.levels))
    if len(coarse.codes) - coarse.counts.max() < FEWEST_ROWS:
        return False

    coarse_ranks = _centred_ranks(coarse)
    fine_ranks = _centred_ranks(fine)
    coarse_variation = coarse.counts @ coarse_ranks**2
    fine_variation = fine.counts @ fine_ranks**2
    covariation = abs(coarse_ranks @ np.bincount(coarse.codes, fine_ranks[fine.codes]))
    if len(coarse.levels) > MOST_LEVELS_OF_A_CUT:
        return bool(covariation > RANK_CORRELATION_OF_A_COPY * np.sqrt(coarse_variation * fine_variation))

    # If the coarse column is cut from the fine one, each of its levels has the same mean rank by both.
    if covariation < RANK_AGREEMENT_OF_A_CUT * coarse_variation:
        return False
    return fine is covariate or not _leaves_a_valley(coarse, outcome)


def _centred_ranks(column: Column) -> np.ndarray:
    """Return the mean rank of each of a column's levels, minus the mean rank of all its rows."""
    mean_ranks = np.cumsum(column.counts) - column.counts / 2
    return mean_ranks - len(column.codes) / 2


def _leaves_a_valley(covariate: Column, outcome: Column) -> bool:
    """Return whether there is a gap between the outcomes in the covariate's two most common levels.

    A covariate with a huge effect sorts the outcomes just as a cut does. It leaves such a gap, and a cut does not.
    """
    values = outcome.values()
    common_levels = np.argsort(-covariate.counts)[:2]
    lower, upper = sorted((values[covariate.codes == level] for level in common_levels), key=np.median)
    if ((values > lower.max()) & (values < upper.min())).any():
        return False  # Another level lies between the two, which explains any gap.
    gap = np.quantile(upper, 0.1) - np.quantile(lower, 0.9)
    smallest_step = np.diff(outcome.levels).min()
    return bool(gap > max(lower.std(), upper.std(), smallest_step))


def _several_determine_outcome(fit: Fit) -> Iterator[Finding]:
    outcome = fit.design.outcome
    if len(outcome.levels) == 2:
        model = _separating_model(fit, outcome.codes == 1)
    else:
        model = _exact_model(fit, outcome.values())
    if model is None:
        return
    names = _main_covariates(fit, model)
    evidence = (
        f"{quoted(outcome.name)} can be computed almost exactly from {listed(map(quoted, names))}, in both groups "
        "alike. If these include a part of the outcome or a later measurement, matching on them hides the effect."
    )
    advice = "Name as covariates only what was measured before the treatment."
    yield Finding(Kind.OUTCOME_DETERMINED, evidence, advice, names)


def _exact_model(fit: Fit, outcome: np.ndarray) -> LinearFit | None:
    """Return the linear model of the outcome on the covariates, if it leaves nothing for the treatment to explain."""
    groups = (fit.sample.focal, fit.sample.comparison)
    n_columns = len(fit.design.features)
    residual_degrees_of_freedom = len(outcome) - n_columns - 1
    if residual_degrees_of_freedom < FEWEST_DEGREES_OF_FREEDOM:
        return None
    model = fit_linear(groups, outcome)
    focal_errors, comparison_errors = (outcome[group.rows] - model.predict(group) for group in groups)
    error_variance = (np.sum(focal_errors**2) + np.sum(comparison_errors**2)) / residual_degrees_of_freedom
    if error_variance > LARGEST_UNEXPLAINED_SHARE * outcome.var():
        return None

    # An outcome with very little noise is no mistake, provided that the treatment still shows in it.
    gap = focal_errors.mean() - comparison_errors.mean()
    gap_se = np.sqrt(error_variance * (1 / len(focal_errors) + 1 / len(comparison_errors)))
    rounding_error = np.sqrt(np.finfo(float).eps) * outcome.std()
    return model if abs(gap) <= critical_value(1) * gap_se + rounding_error else None


# The treatment


def _one_covariate_separates_groups(fit: Fit) -> Iterator[Finding]:
    features = fit.design.features
    n_focal = len(fit.sample.focal.rows)
    by_chance = run_by_chance(n_focal / len(fit.design.is_treated), len(features))
    n_outside = count_outside_range(fit.sample.focal, fit.sample.comparison)
    is_far_apart = fit.balance["smd_before"].abs().to_numpy() > SEPARATING_SMD

    names = []
    for column in source_columns(features):
        is_own = np.array([feature.column is column for feature in features])
        if is_far_apart[is_own].any() or n_outside[is_own].sum() > max(n_focal / 2, FEWEST_ROWS, by_chance):
            names.append(column.name)
    if names:
        yield _treatment_finding(f"The groups share hardly any values of {listed(map(quoted, names))}.", tuple(names))


def _several_determine_treatment(fit: Fit) -> Iterator[Finding]:
    model = _separating_model(fit, fit.design.is_treated)
    if model is not None:
        names = _main_covariates(fit, model)
        observation = (
            f"Taken together, {listed(map(quoted, names))} tell the treated from the controls almost without error, "
            "so the groups do not overlap."
        )
        yield _treatment_finding(observation, names)


def _treatment_finding(observation: str, names: tuple[str, ...]) -> Finding:
    evidence = (
        f"{observation} If the treatment was assigned by such a rule, there are no comparable units, and matching "
        "cannot estimate its effect."
    )
    advice = "If a covariate restates the treatment or follows from it, name the covariates without it."
    return Finding(Kind.TREATMENT_DETERMINED, evidence, advice, names)


# Models of several covariates


def _separating_model(fit: Fit, labels: np.ndarray) -> LinearFit | None:
    """Return a linear score that separates the rows whose label is true from the others, if there is one."""
    groups = (fit.sample.focal, fit.sample.comparison)
    n_in_smaller_class = min(np.count_nonzero(labels), np.count_nonzero(~labels))
    if n_in_smaller_class < ROWS_PER_COLUMN * (len(fit.design.features) + FEWEST_ROWS):
        return None
    rows = np.concatenate([group.rows for group in groups])
    linear = fit_linear(groups, labels.astype(float))
    scores = np.concatenate([linear.predict(group) for group in groups])
    if _area_under_roc_curve(scores, labels[rows]) < PROMISING_AUC:
        return None

    x = np.concatenate([group.per_row(group.x) for group in groups])
    standardized = (x - x.mean(axis=0)) / x.std(axis=0)
    with quiet_blas():
        logistic = fit_logistic(np.column_stack([np.ones(len(rows)), standardized]), labels[rows], np.ones(len(rows)))
    if _area_under_roc_curve(logistic.log_odds, labels[rows]) < SEPARATING_AUC:
        return None
    return linear


def _area_under_roc_curve(scores: np.ndarray, labels: np.ndarray) -> float:
    """Return the share of pairs, one row from each class, in which the row with a true label has the higher score."""
    true_scores = np.sort(scores[labels])
    false_scores = np.sort(scores[~labels])
    n_below = np.searchsorted(false_scores, true_scores, side="left")
    n_below_or_tied = np.searchsorted(false_scores, true_scores, side="right")
    return float(np.mean(n_below + n_below_or_tied) / 2 / len(false_scores))


def _main_covariates(fit: Fit, model: LinearFit) -> tuple[str, ...]:
    """Return the names of the covariates that count for most in a linear model, largest first."""
    sizes = np.abs(model.slopes) * model.column_sds
    order = np.argsort(-sizes, kind="stable")
    main = order[sizes[order] >= NAMED_SHARE * sizes.max()]
    return tuple(dict.fromkeys(fit.design.features[index].column.name for index in main))
