"""The conditions that every matched pair must meet: `exact`, `caliper`, and coming from different clusters."""

from dataclasses import dataclass

import numpy as np

from m5c._utils.errors import quoted
from m5c.data.patterns import CovariatePatterns
from m5c.data.sample import Sample
from m5c.matching.propensity import propensity_log_odds

# Levels are coded by whole numbers, so two codes within this width are equal.
SAME_LEVEL = 0.5
# A negative width means that the two values must differ.
MUST_DIFFER = -1.0
# This is the code of a covariate pattern whose rows come from several clusters. It differs from every real cluster.
SEVERAL_CLUSTERS = -1
# In floating point, 0.4 - 0.1 exceeds 0.3. A caliper is widened by this many rounding steps to allow such a pair.
ROUNDING_STEPS = 4
# The log odds of two identical rows can differ by rounding error, which is far smaller than this.
LOG_ODDS_ROUNDING = 1e-10


@dataclass(frozen=True, eq=False)
class Constraint:
    """One condition on a pair: their `values`, one for each row of the table, must lie within `width` of each other."""

    values: np.ndarray
    width: float
    description: str  # This completes the sentence "No control has ...".

    def pattern_values(self, patterns: CovariatePatterns) -> np.ndarray:
        """Return the value of each covariate pattern. Only in their cluster can the rows of one pattern differ."""
        if self.width != MUST_DIFFER:
            return self.values[patterns.first_rows]
        clusters = self.values[patterns.rows]
        lowest = np.minimum.reduceat(clusters, patterns.start[:-1])
        highest = np.maximum.reduceat(clusters, patterns.start[:-1])
        return np.where(lowest == highest, lowest, SEVERAL_CLUSTERS)


def within_width(gaps: np.ndarray, width: float) -> np.ndarray:
    """Return whether each of these differences between a unit and a control meets a constraint of this width."""
    if width == MUST_DIFFER:
        return gaps != 0
    return np.abs(gaps) <= width


@dataclass(frozen=True, eq=False)
class Constraints:
    """All the conditions on a sample's pairs. `caliper_width` is the propensity caliper in log odds, if it has one."""

    conditions: tuple[Constraint, ...] = ()
    caliper_width: float | None = None
    notices: tuple[str, ...] = ()

    @classmethod
    def of(cls, sample: Sample) -> "Constraints":
        """Return the constraints that the user asked for. A propensity caliper makes this fit a logistic regression."""
        design = sample.design
        conditions = []
        for column in design.exact:
            conditions.append(Constraint(column.codes.astype(float), SAME_LEVEL, f"the same {quoted(column.name)}"))
        for column, width in design.calipers:
            rounding = ROUNDING_STEPS * float(np.spacing(np.abs(column.levels).max()))
            conditions.append(Constraint(column.values(), width + rounding, f"{quoted(column.name)} within {width:g}"))

        caliper_width = None
        notices = []
        caliper_in_sds = design.roles.propensity_caliper
        if caliper_in_sds is not None:
            log_odds, sd = _log_odds_and_their_sd(sample)
            caliper_width = caliper_in_sds * sd
            description = f"a logit propensity score within {caliper_in_sds:g} SD"
            conditions.append(Constraint(log_odds, caliper_width + LOG_ODDS_ROUNDING, description))
            notices.append(
                f"Matches lie within a caliper of {caliper_width:.3g} on the logit of the propensity score, which is "
                f"{caliper_in_sds:g} of its standard deviation. The score is a logistic regression on the covariates."
            )

        if design.cluster is not None and sample.bars_own_cluster:
            description = f"another {quoted(design.cluster.name)}"
            conditions.append(Constraint(design.cluster.codes.astype(float), MUST_DIFFER, description))
        return cls(tuple(conditions), caliper_width, tuple(notices))

    @property
    def widths(self) -> np.ndarray:
        """The width of each condition."""
        return np.array([condition.width for condition in self.conditions], dtype=float)

    @property
    def descriptions(self) -> list[str]:
        """The description of each condition."""
        return [condition.description for condition in self.conditions]

    def attach(self, patterns: CovariatePatterns) -> np.ndarray:
        """Return the patterns' encoded columns followed by their constrained values, with one row for each pattern."""
        if not self.conditions:
            return patterns.x
        return np.column_stack([patterns.x, *(condition.pattern_values(patterns) for condition in self.conditions)])

    def reasons(self, focal_rows: np.ndarray, comparison_rows: np.ndarray) -> list[str]:
        """Describe, for each focal row, a condition that none of the comparison rows meets, or else all of them."""
        reasons = np.full(len(focal_rows), " and ".join(self.descriptions), dtype=object)
        for condition in self.conditions:
            if condition.width == MUST_DIFFER:
                continue
            offered = np.sort(condition.values[comparison_rows])
            wanted = condition.values[focal_rows]
            first_within = np.searchsorted(offered, wanted - condition.width, side="left")
            first_beyond = np.searchsorted(offered, wanted + condition.width, side="right")
            reasons[first_within == first_beyond] = condition.description
        return list(reasons)


def _log_odds_and_their_sd(sample: Sample) -> tuple[np.ndarray, float]:
    """Return each row's logit propensity score, and the unweighted SD of both groups' scores, which MatchIt uses."""
    design = sample.design
    first_row = sample.focal.rows[0]
    is_placebo = design.is_treated[first_row] == design.is_treated[sample.comparison.rows[0]]
    if is_placebo:
        # A placebo sample splits one group in two. It must face the caliper of the real match, in the same subgroup.
        included = np.ones(len(design.is_treated), dtype=bool)
        if design.subgroups is not None:
            included = design.subgroups.codes == design.subgroups.codes[first_row]
        treated_rows = np.flatnonzero(included & design.is_treated)
        control_rows = np.flatnonzero(included & ~design.is_treated)
        sample = Sample.of(design, (treated_rows, control_rows))
    log_odds = propensity_log_odds(sample)
    rows = np.concatenate([sample.focal.rows, sample.comparison.rows])
    return log_odds, float(log_odds[rows].std(ddof=1))
