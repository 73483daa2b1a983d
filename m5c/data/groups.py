"""Weighted groups of rows, and the pooled standard deviation that puts covariates on one scale."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from m5c.data.columns.column import tally
from m5c.data.encoding import Feature
from m5c.data.sample import Sample


@dataclass(frozen=True, eq=False)
class Group:
    """Some rows of the table, with their weights (equal if None)."""

    rows: np.ndarray
    weights: np.ndarray | None = None

    @property
    def effective_size(self) -> float:
        if self.weights is None:
            return len(self.rows)
        return float(self.weights.sum() ** 2 / (self.weights @ self.weights))

    def mass(self, feature: Feature) -> np.ndarray:
        """The share of the group at each of the feature's values."""
        ranks, size = feature.ranks(self.rows), len(feature.values)
        totals = tally(ranks, size) if self.weights is None else np.bincount(ranks, self.weights, size)
        return totals / totals.sum()


class GroupPair(NamedTuple):
    """The treated and the controls, before or after matching."""

    treated: Group
    controls: Group


def unmatched_groups(sample: Sample) -> GroupPair:
    weights = sample.design.weights
    treated, controls = (Group(rows, None if weights is None else weights[rows]) for rows in sample.arms)
    return GroupPair(treated, controls)


def moments(feature: Feature, group: Group, mass: np.ndarray) -> tuple[float, float]:
    values = feature.scale(feature.values)
    mean = mass @ values
    variance = mass @ (values - mean) ** 2 if mass.max() < 1 else 0.0
    if len(values) == 2:
        return mean, variance
    size = group.effective_size
    return mean, variance / (1 - 1 / size) if size > 1 + 1e-9 else math.nan


def pooled_sd(feature: Feature, pair: GroupPair) -> float:
    """The denominator of the SMD, on the scaled feature."""
    return math.sqrt(np.nansum([moments(feature, group, group.mass(feature))[1] for group in pair]) / 2)
