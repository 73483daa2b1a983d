"""Warn when an effect is shown for a subgroup in which the covariates are not balanced."""

import math
from collections.abc import Hashable

from scipy.special import ndtri

from m5c._utils.errors import listed, quoted
from m5c.estimation.balance import GOOD_SMD
from m5c.estimation.diagnostics.finding import Finding, Kind
from m5c.estimation.fit import Fit

# The share of randomized trials in which chance alone may give a larger SMD than `smd_by_chance` allows.
FALSE_ALARM_RATE = 0.05


def smd_by_chance(n_treated: float, n_controls: float, n_comparisons: int) -> float:
    """Return the |SMD| that the largest of several would rarely exceed in a randomized trial of this size.

    An SMD has a variance of about 1/n_treated + 1/n_controls. Bonferroni's correction allows for taking the largest.
    """
    critical_value = -float(ndtri(FALSE_ALARM_RATE / 2 / n_comparisons))
    return critical_value * math.sqrt(1 / n_treated + 1 / n_controls)


def unbalanced_subgroups(fit: Fit, column: Hashable) -> list[Finding]:
    """Return one warning if some group of `effects_by(column)` is less balanced than chance explains, or else none."""
    table = fit.group_table(column)
    table = table[table["n"] > 0]
    n_comparisons = len(table) * len(fit.design.features)

    unbalanced = []
    for level, group in table.iterrows():
        allowed = max(GOOD_SMD, smd_by_chance(group["n"], group["n"], n_comparisons))
        if group["worst_smd"] > allowed:
            unbalanced.append(f"{level} ({group['worst_smd']:.2f})")
    if not unbalanced:
        return []

    evidence = (
        f"In these groups of {quoted(table.index.name)}, the largest |SMD| is more than chance explains: "
        f"{listed(unbalanced)}. Their effects may be biased, even where the whole sample is balanced."
    )
    advice = f"To match and balance within each level, use subgroups={column!r}."
    if column == fit.design.roles.subgroups:
        advice = 'To balance each level, use method="refined" without ratio, or set max_smd with ratio.'
    return [Finding(Kind.UNBALANCED_SUBGROUP, evidence, advice, (str(column),))]
