"""Effects within groups of the matched units, their balance, and a test of whether the effects differ."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import fdtrc

from m5c._utils.errors import InputError, quoted
from m5c._utils.words import p_value_clause
from m5c.data.columns.cells import read_column
from m5c.data.columns.names import find_column
from m5c.data.design import Design
from m5c.data.encoding import Feature
from m5c.data.groups import GroupPair, moments, pooled, pooled_sd
from m5c.data.subgroups import cut_into_groups
from m5c.estimation import contrasts, measures
from m5c.estimation.arms import Comparison, MatchedComparison
from m5c.estimation.influence import Statistic
from m5c.estimation.intervals import SIGNIFICANCE_LEVEL, Estimate
from m5c.estimation.matched_sample import MatchedSample

# Beyond this many degrees of freedom the F distribution is its chi-squared limit, and SciPy needs a finite number.
LARGEST_DEGREES_OF_FREEDOM = 1e7
# This stands in for the effect of a group that has no standard error.
NO_STATISTIC = Statistic(math.nan, rows=np.empty(0, dtype=np.intp), influence=np.empty(0))


class Grouping(NamedTuple):
    """The rows of the table in named groups. `codes` has shape (rows,), and is -1 for a row that is in none."""

    name: str
    levels: np.ndarray
    codes: np.ndarray


def grouping_by(design: Design, column: Hashable, focal_rows: np.ndarray) -> Grouping:
    """Group the table by a column. The focal units decide the groups, such as where the quartiles lie."""
    label = find_column(design.frame, column, "a group")
    if label == design.roles.followup:
        raise InputError(f"Grouping by the follow-up time, {quoted(label)}, would bias every group's effect.")
    if design.subgroups is not None and label == design.roles.subgroups:
        name = design.subgroups.name
        return Grouping(design.words.get(name, name), design.subgroups.levels, design.subgroups.codes)

    groups = cut_into_groups(design.frame, label, design.roles, focal_rows)
    whole_column = read_column(design.frame[label], label in (design.roles.categorical or ()))
    # Every other row joins the group of the focal units that have its value. A missing value has the code -1, so the
    # codes are raised by 1 to index an array.
    values = whole_column.codes.astype(np.intp) + 1
    group_of_value = np.full(len(whole_column.levels) + 1, -1)
    group_of_value[values[focal_rows]] = groups.codes
    was_cut_into_ranges = np.count_nonzero(group_of_value >= 0) > len(groups.levels)
    if was_cut_into_ranges:
        # A range includes its upper end, so a value that no focal unit has belongs with the next higher one.
        known = pd.Series(group_of_value[1:]).where(lambda group: group >= 0)
        group_of_value[1:] = known.bfill().ffill()
    return Grouping(design.words.get(groups.name, groups.name), groups.levels, group_of_value[values])


def comparisons_by_group(
    matched_samples: Sequence[MatchedSample],
    group_of_unit: Sequence[np.ndarray],
    n_groups: int,
    horizon: float | None,
) -> list[MatchedComparison]:
    """Return one comparison for each group. `group_of_unit` holds the group of each focal unit of each sample.

    The units keep the matches that they have in the whole sample, so a match may come from another group.
    """
    units_by_sample = []
    for codes in group_of_unit:
        group_ends = np.cumsum(np.bincount(codes, minlength=n_groups))
        units_by_sample.append(np.split(np.argsort(codes, kind="stable"), group_ends[:-1]))
    name = matched_samples[0].primary_name
    return [MatchedComparison(matched_samples, units, name, horizon) for units in zip(*units_by_sample, strict=True)]


def estimate_rows(estimates: Sequence[Estimate], design: Design) -> pd.DataFrame:
    """Return a table with one row for each group's estimate.

    If the outcome is an event or a count, `interval` says which groups have a score interval because their events are
    few, and `sandwich_se` gives the standard error that they would otherwise have had.
    """
    table = pd.DataFrame([{"n": estimate.n, **estimate.as_row()} for estimate in estimates])
    if contrasts.counts_events(design):
        table["interval"] = [estimate.interval for estimate in estimates]
        table["sandwich_se"] = [estimate.sandwich_se for estimate in estimates]
    return table


def worst_smds(grouping: Grouping, comparisons: Sequence[MatchedComparison], before: GroupPair) -> list[float]:
    """Return the largest |SMD| between each group's matched units and their matches.

    The denominator is the pooled SD of the group's own rows before matching. A covariate that does not vary within the
    group, such as the one that defines it, is measured in the whole table's SD instead.
    """
    features = comparisons[0].design.features
    whole_table_sds = [pooled_sd(feature, before) for feature in features]
    worst = []
    for code, comparison in enumerate(comparisons):
        if comparison.n == 0:
            worst.append(math.nan)
            continue
        in_group = grouping.codes == code
        own_rows = GroupPair(before.treated.where(in_group), before.controls.where(in_group))
        smds = []
        for feature, whole_table_sd in zip(features, whole_table_sds, strict=True):
            treated, controls = (moments(feature, group).mean for group in comparison.groups)
            sd = _own_sd(feature, own_rows) or whole_table_sd
            if sd > 0:
                smds.append(abs(treated - controls) / sd)
            elif not math.isclose(treated, controls):
                smds.append(math.inf)
        worst.append(max(smds, default=0.0))
    return worst


def _own_sd(feature: Feature, own_rows: GroupPair) -> float:
    """Return the pooled SD of a group's treated units and controls, or of whichever of the two it has."""
    present = [moments(feature, group) for group in own_rows if len(group.rows)]
    return pooled(present[0], present[-1])


class GroupEffects(NamedTuple):
    """The effects in the groups of one column, and what is needed to compare them.

    Attributes
    ----------
    column, levels
        The name of the column, and of each group.
    effects, degrees_of_freedom
        Shape (groups,). Each group's effect, and the degrees of freedom of its standard error.
    covariance
        Shape (groups, groups). Its diagonal holds the squared standard errors, and is NaN for a group without one.
    n_clusters
        The number of independent clusters, or rows, from which the covariance was estimated.
    """

    column: str
    levels: np.ndarray
    effects: np.ndarray
    covariance: np.ndarray
    degrees_of_freedom: np.ndarray
    n_clusters: float = LARGEST_DEGREES_OF_FREEDOM


def group_effects(grouping: Grouping, comparisons: Sequence[Comparison]) -> GroupEffects:
    """Return the groups' effects with their covariance. Groups covary where they share a match or a cluster."""
    estimates = []
    differences = []
    for comparison in comparisons:
        measure = measures.primary_measure(comparison)
        estimate = contrasts.difference(comparison, measure).estimate
        estimates.append(estimate)
        differences.append(measure.difference if measure is not None and estimate.se > 0 else NO_STATISTIC)

    totals = _influence_by_cluster(differences, comparisons[0].clusters)
    products = (totals @ totals.T).toarray()
    # The sandwich gives the correlations. Each group keeps its own standard error, whichever interval it has.
    norms = np.sqrt(np.diag(products))
    scales = np.array([estimate.sampling_se for estimate in estimates]) / np.where(norms > 0, norms, 1.0)
    covariance = products * np.outer(scales, scales)
    np.fill_diagonal(covariance, [estimate.se**2 for estimate in estimates])
    return GroupEffects(
        column=grouping.name,
        levels=grouping.levels,
        effects=np.array([estimate.effect for estimate in estimates]),
        covariance=covariance,
        degrees_of_freedom=np.array([estimate.degrees_of_freedom for estimate in estimates]),
        n_clusters=totals.shape[1],
    )


def _influence_by_cluster(statistics: Sequence[Statistic], clusters: np.ndarray | None) -> sparse.csr_array:
    """Return each statistic's total influence in each cluster, with shape (statistics, clusters that have any)."""
    rows = np.concatenate([statistic.rows for statistic in statistics])
    influence = np.concatenate([statistic.influence for statistic in statistics])
    statistic_of_term = np.repeat(np.arange(len(statistics)), [len(statistic.rows) for statistic in statistics])
    # The clusters are numbered as they first appear, so that the order of the table cannot change a sum.
    cluster_of_term, distinct = pd.factorize(rows if clusters is None else clusters[rows])
    return sparse.csr_array((influence, (statistic_of_term, cluster_of_term)), shape=(len(statistics), len(distinct)))


@dataclass(frozen=True)
class SubgroupTest:
    """A test of the hypothesis that the effect is the same in every group of a column.

    Attributes
    ----------
    column
        The column that defines the groups.
    statistic, degrees_of_freedom, p_value
        The F statistic, its two degrees of freedom, and its p-value. They are NaN if the groups cannot be compared.
    left_out
        The groups that were left out of the test, because they have no standard error.
    """

    column: str
    statistic: float
    degrees_of_freedom: tuple[float, float]
    p_value: float
    left_out: tuple[str, ...] = ()

    def __str__(self) -> str:
        groups = f"the groups of {quoted(self.column)}"
        if math.isnan(self.p_value):
            return f"The effects in {groups} cannot be compared, because there are too few independent units."
        p_value = p_value_clause(self.p_value)
        if self.p_value < SIGNIFICANCE_LEVEL:
            sentence = f"The effect differs between {groups} by more than chance would explain ({p_value})."
        else:
            sentence = f"The differences in effect between {groups} could be due to chance ({p_value})."
        if self.left_out:
            sentence += f" The test leaves out {len(self.left_out):,} of them, for lack of a standard error."
        return sentence


def compare_effects(groups: GroupEffects) -> SubgroupTest:
    """Test whether the groups' effects differ, by a Wald test with two corrections for small samples.

    Welch's correction allows for each group's variance being estimated from few units. Hotelling's allows for the whole
    covariance matrix being estimated from few clusters. Both vanish in a large sample.
    """
    has_se = np.diag(groups.covariance) > 0
    left_out = tuple(str(level) for level in groups.levels[~has_se])
    n_groups = int(has_se.sum())
    n_differences = n_groups - 1
    if n_groups < 2 or groups.n_clusters <= n_differences:
        return SubgroupTest(groups.column, math.nan, (math.nan, math.nan), math.nan, left_out)
    covariance = groups.covariance[np.ix_(has_se, has_se)]

    # Each row of `to_differences` subtracts the first group's effect from another's.
    to_differences = np.column_stack([-np.ones(n_differences), np.eye(n_differences)])
    differences = to_differences @ groups.effects[has_se]
    precision = np.linalg.pinv(to_differences @ covariance @ to_differences.T, hermitian=True)
    wald = float(differences @ precision @ differences)

    precisions = 1 / np.diag(covariance)
    welch_terms = (1 - precisions / precisions.sum()) ** 2 / groups.degrees_of_freedom[has_se]
    welch_sum = float(welch_terms.sum()) / (n_groups**2 - 1)
    welch_factor = 1 / (1 + 2 * (n_groups - 2) * welch_sum)
    welch_df = 1 / max(3 * welch_sum, 1 / LARGEST_DEGREES_OF_FREEDOM)
    hotelling_df = groups.n_clusters - n_differences
    hotelling_factor = hotelling_df / (groups.n_clusters - 1)

    statistic = wald / n_differences * min(welch_factor, hotelling_factor)
    denominator_df = min(welch_df, hotelling_df)
    p_value = float(fdtrc(n_differences, denominator_df, statistic))
    return SubgroupTest(groups.column, statistic, (n_differences, denominator_df), p_value, left_out)
