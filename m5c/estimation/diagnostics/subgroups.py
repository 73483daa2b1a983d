"""Warn when an effect is shown for a subgroup in which the covariates are not balanced."""

from collections.abc import Hashable, Iterator, Mapping

from m5c._utils.errors import listed, quoted
from m5c.estimation.balance import GOOD_SMD
from m5c.estimation.diagnostics.balance import advice_on_balance, is_poorly_balanced
from m5c.estimation.diagnostics.chance import smd_by_chance
from m5c.estimation.diagnostics.finding import Finding, Kind
from m5c.estimation.fit import Fit


def find_warnings(fit: Fit) -> Iterator[Finding]:
    """Yield a warning if matching within the levels of `subgroups` left any of them unbalanced."""
    subgroups = fit.design.subgroups
    if subgroups is None:
        return
    worst_smds: dict[Hashable, float] = {}
    for part in fit.parts:
        if is_poorly_balanced(part):
            level = part.sample.subgroup
            worst_smds[level] = max(part.worst_smd, worst_smds.get(level, 0.0))
    if worst_smds:
        yield Finding(Kind.UNBALANCED_SUBGROUP, _evidence(subgroups.name, worst_smds), advice_on_balance(fit))


def unbalanced_subgroups(fit: Fit, column: Hashable) -> list[Finding]:
    """Return a warning if some group of `effects_by(column)` is less balanced than chance explains.

    The list is empty for the column of `subgroups`, because the fit's own warnings already cover its levels.
    """
    if fit.design.subgroups is not None and str(column) == str(fit.design.roles.subgroups):
        return []
    table = fit.group_table(column)
    table = table[table["n"] > 0]
    n_comparisons = len(table) * len(fit.design.features)

    worst_smds = {}
    for level, group in table.iterrows():
        # The units of an ATE are both groups together. Otherwise, each unit has about one match's worth of weight.
        n_in_each_group = group["n"] / 2 if fit.estimand == "ate" else group["n"]
        if group["worst_smd"] > max(GOOD_SMD, smd_by_chance(n_in_each_group, n_in_each_group, n_comparisons)):
            worst_smds[level] = group["worst_smd"]
    if not worst_smds:
        return []
    advice = f"To match and balance within each level of a category, use subgroups={quoted(column)} (--subgroups)."
    return [Finding(Kind.UNBALANCED_SUBGROUP, _evidence(table.index.name, worst_smds), advice)]


def _evidence(name: object, worst_smds: Mapping[Hashable, float]) -> str:
    levels = listed(f"{level} ({smd:.2f})" for level, smd in worst_smds.items())
    return (
        f"Within these groups of {quoted(name)}, the largest |SMD| is above {GOOD_SMD}, and chance does not explain "
        f"it: {levels}. The effects in those groups may be biased."
    )
