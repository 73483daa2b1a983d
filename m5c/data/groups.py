"""Weighted groups of rows, and the pooled standard deviation that puts covariates on one scale."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from m5c.data.columns.column import tally
from m5c.data.encoding import Feature
from m5c.data.sample import Sample

# A variance needs more than one effective row. The margin allows for rounding in the effective sample size.
SMALLEST_SIZE_FOR_VARIANCE = 1 + 1e-9


@dataclass(frozen=True, eq=False)
class Group:
    """Some rows of the table, with their weights. Both have shape (rows,), and `weights` is None if all are equal."""

    rows: np.ndarray
    weights: np.ndarray | None = None

    @property
    def row_weights(self) -> np.ndarray:
        """The weight of each row, which is 1 if the group has no weights."""
        return np.ones(len(self.rows)) if self.weights is None else self.weights

    @property
    def effective_size(self) -> float:
        """Kish's effective sample size, which is (Σ weights)² / Σ weights²."""
        if self.weights is None:
            return len(self.rows)
        return float(self.weights.sum() ** 2 / (self.weights @ self.weights))

    def where(self, is_kept: np.ndarray) -> "Group":
        """Return part of the group. `is_kept` has an entry for every row of the table."""
        kept = is_kept[self.rows]
        return Group(self.rows[kept], None if self.weights is None else self.weights[kept])

    def mean(self, values: np.ndarray) -> float:
        """Return the group's weighted mean of `values`, which has an entry for every row of the table."""
        return float(np.average(values[self.rows], weights=self.weights))

    def mass(self, feature: Feature) -> np.ndarray:
        """Return the share of the group's weight at each of the feature's distinct values."""
        ranks = feature.ranks(self.rows)
        n_values = len(feature.values)
        if self.weights is None:
            return tally(ranks, n_values) / len(ranks)
        totals = np.bincount(ranks, self.weights, n_values)
        return totals / totals.sum()


class GroupPair(NamedTuple):
    """The treated and the controls, before or after matching."""

    treated: Group
    controls: Group


class Moments(NamedTuple):
    """The mean and the variance of one feature in one group, with the feature scaled to lie between 0 and 1."""

    mean: float
    variance: float


def merged(groups: Sequence[Group]) -> Group:
    """Return the union of some groups. A row that is in several gets the sum of its weights.

    The rows stay in the order in which they first appear, which does not depend on the order of the table.
    """
    if not groups:
        return Group(np.empty(0, dtype=np.intp), np.empty(0))
    if len(groups) == 1:
        return groups[0]
    rows = np.concatenate([group.rows for group in groups])
    weights = np.concatenate([group.row_weights for group in groups])
    _, first_positions, row_number = np.unique(rows, return_index=True, return_inverse=True)
    order = np.argsort(first_positions)
    return Group(rows[first_positions[order]], np.bincount(row_number, weights)[order])


def unmatched_groups(sample: Sample) -> GroupPair:
    """Return a sample's treated units and controls before matching, with their sampling weights."""
    weights = sample.design.weights
    treated_rows, control_rows = sample.arms
    if weights is None:
        return GroupPair(Group(treated_rows), Group(control_rows))
    return GroupPair(Group(treated_rows, weights[treated_rows]), Group(control_rows, weights[control_rows]))


def moments(feature: Feature, group: Group, mass: np.ndarray | None = None) -> Moments:
    """Return a feature's weighted mean and variance in a group. `mass` is `group.mass(feature)`, if already known.

    As in MatchIt, the variance of a feature with two values is q·(1 - q), and any other has Bessel's correction.
    """
    if mass is not None:
        values = feature.scale(feature.values)
        shares = mass
    elif len(group.rows) < len(feature.values):
        # For a small group, going through its own rows is quicker than going through all of the feature's values.
        values = feature.scale(feature.values[feature.ranks(group.rows)])
        shares = group.row_weights / group.row_weights.sum()
    else:
        return moments(feature, group, group.mass(feature))

    mean = float(shares @ values)
    is_constant = np.ptp(values[shares > 0]) == 0
    variance = 0.0 if is_constant else float(shares @ (values - mean) ** 2)
    if len(feature.values) == 2:
        return Moments(mean, variance)
    size = group.effective_size
    if size <= SMALLEST_SIZE_FOR_VARIANCE:
        return Moments(mean, math.nan)
    return Moments(mean, variance / (1 - 1 / size))


def pooled_sd(feature: Feature, pair: GroupPair) -> float:
    """Return the denominator of the SMD on the scaled feature: the root of the mean of the two groups' variances."""
    return pooled(*(moments(feature, group, group.mass(feature)) for group in pair))


def pooled(treated: Moments, controls: Moments) -> float:
    """Return the pooled standard deviation of two groups. A group of one row adds no variance."""
    return math.sqrt(np.nansum([treated.variance, controls.variance]) / 2)
