"""Warn when matching leaves the covariates unbalanced, and name the option that would balance them."""

import math
from collections.abc import Iterator

import numpy as np

from m5c._utils.errors import listed
from m5c.data.encoding import Feature, source_columns
from m5c.data.groups import GroupPair
from m5c.estimation.balance import GOOD_SMD, GOOD_VARIANCE_RATIO
from m5c.estimation.diagnostics.chance import critical_value, smd_by_chance
from m5c.estimation.diagnostics.finding import Finding, Kind
from m5c.estimation.diagnostics.overlap import FEWEST_UNITS
from m5c.estimation.fit import Fit

# A longer list of covariates would hide the worst ones.
MOST_NAMED = 6
# A level is very rare if no more rows than this have it.
MOST_ROWS_OF_A_RARE_LEVEL = 5


def find_warnings(fit: Fit) -> Iterator[Finding]:
    """Yield the warnings about the covariates' means and variances after matching."""
    yield from _unbalanced_means(fit)
    yield from _uneven_variances(fit)


def imbalance_is_chance(fit: Fit) -> bool:
    """Return whether the groups differ no more than those of a randomized trial would, before and after matching.

    In a trial with 100 units in each group, half of the covariates have an |SMD| above 0.1. That is noise, for which
    the confidence interval allows. Groups that did differ before matching are held to 0.1, however small they are.
    """
    balance = fit.balance
    n_columns = len(balance)
    for groups, smds in ((fit.before, balance["smd_before"]), (fit.after, balance["smd_after"])):
        if smds.abs().max() > smd_by_chance(groups.treated.effective_size, groups.controls.effective_size, n_columns):
            return False
    return True


def is_poorly_balanced(fit: Fit) -> bool:
    """Return whether some |SMD| is above 0.1, for a reason other than chance or a very rare level."""
    if not _unbalanced_columns(fit):
        return False
    # Without an outcome there is no confidence interval to allow for chance, and balance is all that is asked for.
    return not fit.design.has_outcome or not imbalance_is_chance(fit)


def _unbalanced_columns(fit: Fit) -> list[int]:
    """Return the positions of the encoded columns whose |SMD| is above 0.1, worst first."""
    sizes = fit.balance["smd_after"].abs().to_numpy()
    order = np.argsort(-sizes, kind="stable")
    above_limit = order[sizes[order] > GOOD_SMD].tolist()
    return [index for index in above_limit if not _is_off_by_a_few_rows(fit.design.features[index], fit.after)]


def _is_off_by_a_few_rows(feature: Feature, groups: GroupPair) -> bool:
    """Return whether a column marks a very rare level, on which the groups differ by only a row or two.

    Such a column has so small an SD that a single unmatched patient can put its |SMD| above 0.1.
    """
    if len(feature.values) > 2:
        return False
    n_ones = np.count_nonzero(feature.ranks())
    n_with_rarer_value = min(n_ones, len(feature.column.codes) - n_ones)
    gap_in_proportions = abs(groups.treated.mass(feature)[1] - groups.controls.mass(feature)[1])
    gap_in_rows = gap_in_proportions * min(len(group.rows) for group in groups)
    return bool(n_with_rarer_value <= MOST_ROWS_OF_A_RARE_LEVEL and gap_in_rows < FEWEST_UNITS)


def advice_on_balance(fit: Fit) -> str:
    """Return a sentence that names the option that would balance this design better."""
    settings = fit.settings
    if settings.max_smd is not None:
        return "Set a smaller max_smd (--max-smd), which may drop more units."
    if settings.ratio is not None:
        also = "" if settings.min_ratio is None else " and leave out min_ratio"
        return (
            "1:k matching pairs similar units, but does not guarantee balance. To require it, set max_smd=0.05 "
            f"(--max-smd 0.05){also}."
        )
    if settings.method == "paper":
        return (
            'The published method seeks close matches, and does not aim at balance. Use method="refined" '
            "(--method refined), which does."
        )
    caliper = "set caliper=0.2 (--caliper 0.2)" if fit.design.roles.caliper is None else "narrow the caliper"
    advice = f"The groups may overlap too little. To keep only the units that can be matched well, {caliper}"
    if fit.estimand == "ate":
        return f"{advice}."
    return f"{advice}, or use ratio=1 with max_smd=0.05."


def _unbalanced_means(fit: Fit) -> Iterator[Finding]:
    if not is_poorly_balanced(fit):
        return
    features = fit.design.features
    sizes = fit.balance["smd_after"].abs().to_numpy()
    unbalanced = _unbalanced_columns(fit)
    described = listed((f"{features[index].name} ({sizes[index]:.3f})" for index in unbalanced), MOST_NAMED)
    has_categories = len(features) > len(source_columns(features))
    nouns = "covariates and levels" if has_categories else "covariates"
    evidence = (
        f"After matching, the |SMD| is above {GOOD_SMD} for {len(unbalanced)} of {len(features)} {nouns}: {described}."
    )
    columns = tuple(dict.fromkeys(features[index].column.name for index in unbalanced))
    yield Finding(Kind.POOR_BALANCE, evidence, advice_on_balance(fit), columns)


def _uneven_variances(fit: Fit) -> Iterator[Finding]:
    lowest, highest = GOOD_VARIANCE_RATIO
    features = fit.design.features
    uneven = []
    for feature, ratio in zip(features, fit.balance["vr_after"], strict=True):
        # The variance of a column with two values follows from its mean, which the SMD has already compared.
        if len(feature.values) == 2 or math.isnan(ratio) or lowest <= ratio <= highest:
            continue
        by_chance = math.exp(critical_value(len(features)) * _log_variance_ratio_se(feature, fit.after))
        if not 1 / by_chance <= ratio <= by_chance:
            uneven.append((feature, ratio))
    if not uneven:
        return
    described = listed((f"{feature.name} ({ratio:.2f})" for feature, ratio in uneven), MOST_NAMED)
    evidence = (
        f"The ratio of the matched groups' variances is outside {lowest:g} to {highest:g} for {described}, which "
        "biases the estimate if the outcome is a curved function of such a covariate."
    )
    advice = "To balance a covariate's variance, add its square as another covariate."
    yield Finding(Kind.UNEVEN_SPREAD, evidence, advice, tuple(feature.column.name for feature, _ in uneven))


def _log_variance_ratio_se(feature: Feature, groups: GroupPair) -> float:
    """Return the standard error of the log of the variance ratio, if both groups came from one distribution.

    The log of a sample variance has a variance of (kurtosis − 1) / n, so a skewed column's ratio is very noisy.
    """
    values = feature.scale(feature.values)
    mass = (groups.treated.mass(feature) + groups.controls.mass(feature)) / 2
    squares = (values - mass @ values) ** 2
    kurtosis = (mass @ squares**2) / (mass @ squares) ** 2
    inverse_size = 1 / groups.treated.effective_size + 1 / groups.controls.effective_size
    # Rounding can put the kurtosis just under its least possible value, 1.
    return math.sqrt(max(kurtosis - 1, 0) * inverse_size)
