"""Run every check on a fit, and give one warning for each cause.

One cause often trips several checks. A covariate on which the groups do not overlap also stays unbalanced, puts the
weight on a few controls, biases the estimate and fails the placebo check. The reader should see that as one problem.
"""

from collections.abc import Iterable
from dataclasses import replace

from m5c.estimation.diagnostics import (
    balance,
    columns,
    covariates,
    dependence,
    determined,
    follow_up,
    missing_values,
    overlap,
    precision,
    subgroups,
    unmatched,
)
from m5c.estimation.diagnostics.cross_check import CrossCheck
from m5c.estimation.diagnostics.finding import Finding, Kind
from m5c.estimation.diagnostics.placebo import Placebo
from m5c.estimation.fit import Fit

# Each of these modules has a function `find_warnings(fit)` that yields findings.
CHECKS = (
    determined,
    covariates,
    follow_up,
    missing_values,
    dependence,
    columns,
    unmatched,
    overlap,
    balance,
    subgroups,
    precision,
)

_SIGNS_OF_A_POOR_MATCH = {
    Kind.POOR_OVERLAP,
    Kind.POOR_BALANCE,
    Kind.UNEVEN_SPREAD,
    Kind.UNBALANCED_SUBGROUP,
    Kind.CONCENTRATED_WEIGHTS,
    Kind.LARGE_BIAS,
    Kind.PLACEBO_FAILED,
    Kind.METHODS_DISAGREE,
}
_DETERMINED = {Kind.OUTCOME_DETERMINED, Kind.TREATMENT_DETERMINED}

# After one of these mistakes the match means little, so the warnings that would follow from it are dropped.
MAKES_POINTLESS = {
    Kind.OUTCOME_DETERMINED: {Kind.UNNAMED_COVARIATES, *_SIGNS_OF_A_POOR_MATCH},
    Kind.TREATMENT_DETERMINED: {Kind.UNNAMED_COVARIATES, *_SIGNS_OF_A_POOR_MATCH},
    Kind.CONSTANT_OUTCOME: {Kind.FEW_EVENTS, Kind.LARGE_BIAS, Kind.PLACEBO_FAILED},
    Kind.STACKED_IMPUTATIONS: {
        Kind.UNNAMED_CLUSTERS,
        Kind.CODE_AS_NUMBER,
        Kind.DROPPED_ROWS_DIFFER,
        *_SIGNS_OF_A_POOR_MATCH,
    },
    Kind.FEW_CLUSTERS: {Kind.SMALL_SAMPLE},
}

# These causes explain other findings, whose evidence is added to the cause's own. A finding that names columns is
# explained only by a cause that names them all.
EXPLAINS = {
    Kind.UNEQUAL_FOLLOW_UP: {Kind.UNNAMED_COVARIATES, Kind.POOR_OVERLAP, Kind.POOR_BALANCE, Kind.UNEVEN_SPREAD},
    Kind.MISSING_VALUE_CODE: {Kind.POOR_OVERLAP, Kind.POOR_BALANCE, Kind.UNEVEN_SPREAD},
    Kind.POOR_OVERLAP: _SIGNS_OF_A_POOR_MATCH - {Kind.POOR_OVERLAP},
    Kind.POOR_BALANCE: _SIGNS_OF_A_POOR_MATCH - {Kind.POOR_OVERLAP, Kind.POOR_BALANCE},
    Kind.FEW_EVENTS: {Kind.SMALL_SAMPLE},
    Kind.LARGE_BIAS: {Kind.PLACEBO_FAILED, Kind.METHODS_DISAGREE},
}


def collect_findings(fit: Fit, placebo: Placebo | None, with_cross_check: bool = False) -> tuple[Finding, ...]:
    """Return the warnings about a fit, gravest first.

    The two slow checks are optional. Pass None for `placebo` to do without the first. The second, the cross-check,
    runs four other methods, and only a report waits for it.
    """
    findings = [finding for check in CHECKS for finding in check.find_warnings(fit)]
    if placebo is not None:
        findings += placebo.findings()
    if with_cross_check and fit.design.has_outcome:
        findings += CrossCheck.of(fit).findings()
    return one_for_each_cause(findings)


def find_warnings(fit: Fit, placebo: Placebo | None) -> tuple[str, ...]:
    """Return the warnings of `collect_findings` as text."""
    return tuple(str(finding) for finding in collect_findings(fit, placebo))


def one_for_each_cause(findings: Iterable[Finding]) -> tuple[Finding, ...]:
    """Sort findings by kind, drop the repeated and the pointless ones, and merge each of the rest into its cause."""
    kinds = list(Kind)
    warnings: list[Finding] = []
    # Each finding that has been kept, with the position of the warning that it is part of.
    kept: list[tuple[Finding, int]] = []
    for finding in sorted(findings, key=lambda finding: kinds.index(finding.kind)):
        if any(_makes_redundant(earlier, finding) for earlier, _ in kept):
            continue
        position = next((position for earlier, position in kept if _explains(earlier, finding)), None)
        if position is None:
            position = len(warnings)
            warnings.append(finding)
        else:
            cause = warnings[position]
            warnings[position] = replace(cause, evidence=f"{cause.evidence} {finding.evidence}")
        kept.append((finding, position))
    return tuple(warnings)


def _makes_redundant(cause: Finding, finding: Finding) -> bool:
    adds_no_column = bool(finding.columns) and set(finding.columns) <= set(cause.columns)
    if finding.kind is cause.kind:
        return adds_no_column or finding.evidence == cause.evidence
    if cause.kind in _DETERMINED and adds_no_column:
        return True
    return finding.kind in MAKES_POINTLESS.get(cause.kind, ())


def _explains(cause: Finding, finding: Finding) -> bool:
    return finding.kind in EXPLAINS.get(cause.kind, ()) and set(finding.columns) <= set(cause.columns)
