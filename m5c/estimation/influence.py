"""A statistic together with its influence terms, and the sandwich variance that those terms give.

To first order, the error of every statistic in this package is

    statistic - truth = bias + the sum of its influence terms

Each influence term belongs to one row of the table, and has a mean of zero. Terms from different clusters are
independent, so the variance of their sum can be estimated by squaring each cluster's total. Without clusters, every row
is a cluster of its own.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

# The mean of Z⁴ for a standard normal Z. Satterthwaite's formula needs it to estimate σ⁴ from one term's fourth power.
NORMAL_FOURTH_MOMENT = 3


@dataclass(frozen=True, eq=False)
class Statistic:
    """A number that was computed from the table, with what is known about its error.

    Attributes
    ----------
    value
        The statistic itself.
    rows
        Shape (terms,). The position in the table of the row that each term belongs to. A row may have several terms.
    influence
        Shape (terms,). What each term adds to the statistic's error.
    bias
        The amount by which the statistic is expected to exceed the truth.
    """

    value: float
    rows: np.ndarray
    influence: np.ndarray
    bias: float = 0.0

    def minus(self, other: "Statistic") -> "Statistic":
        """Return the difference between two statistics. A row that is in both keeps both of its terms."""
        return Statistic(
            value=self.value - other.value,
            rows=np.concatenate([self.rows, other.rows]),
            influence=np.concatenate([self.influence, -other.influence]),
            bias=self.bias - other.bias,
        )

    def transformed(self, value: float, slope: float) -> "Statistic":
        """Return a smooth function of the statistic, given the function's value and slope (the delta method)."""
        return Statistic(value, self.rows, slope * self.influence, slope * self.bias)

    def log(self) -> "Statistic":
        """Return the logarithm of a positive statistic."""
        return self.transformed(math.log(self.value), slope=1 / self.value)

    def log_odds(self) -> "Statistic":
        """Return the log odds of a risk that lies strictly between 0 and 1."""
        risk = self.value
        return self.transformed(math.log(risk / (1 - risk)), slope=1 / (risk * (1 - risk)))


class Arms(NamedTuple):
    """One statistic, such as the mean outcome, for the same population under treatment and under control."""

    treated: Statistic
    control: Statistic

    def difference(self) -> Statistic:
        """Return the treated arm's statistic minus the control arm's."""
        return self.treated.minus(self.control)


class Linearized(NamedTuple):
    """A statistic of one weighted group that is not a mean, such as a Kaplan-Meier risk, written as if it were one.

    `scores` has shape (rows of the group,). The statistic's error behaves like the error of the weighted mean of the
    scores, so its variance can be found in the same way as a mean's.
    """

    value: float
    scores: np.ndarray


class Variance(NamedTuple):
    """An estimated variance, and the degrees of freedom of that estimate."""

    value: float
    degrees_of_freedom: float


def sandwich(rows: np.ndarray, influence: np.ndarray, clusters: np.ndarray | None) -> Variance:
    """Return the variance of a sum of influence terms that are independent between clusters.

    `rows` and `influence` have shape (terms,). `clusters` gives the cluster of every row of the table, or is None.
    With G clusters, the variance has G - 1 degrees of freedom. If a few clusters supply most of it, Satterthwaite's
    approximation gives fewer, and that number is used instead.
    """
    cluster_of_term = np.unique(rows if clusters is None else clusters[rows], return_inverse=True)[1]
    # The totals are sorted, so that the order of the table's rows cannot change the last digit of their sum.
    totals = np.sort(np.bincount(cluster_of_term, influence))
    n_clusters = len(totals)
    if n_clusters < 2:
        return Variance(math.nan, math.nan)
    sum_of_squares = float(totals @ totals)
    if sum_of_squares == 0:
        return Variance(0.0, n_clusters - 1)
    shares = totals**2 / sum_of_squares
    satterthwaite = NORMAL_FOURTH_MOMENT / float(shares @ shares)
    variance = sum_of_squares * n_clusters / (n_clusters - 1)
    return Variance(variance, min(n_clusters - 1, satterthwaite))


def influence_on_mean(values: np.ndarray, weights: np.ndarray, n_independent: int) -> np.ndarray:
    """Return the influence of each value on the weighted mean of all of them.

    `n_independent` is the number of values, or of the clusters that they come from. Values lie closer to their own mean
    than to the true one, so with n for that number, the terms are scaled up by √(n / (n - 1)).
    """
    if len(values) < 2:
        return np.full(len(values), math.nan)
    deviations = values - np.average(values, weights=weights)
    influence = weights / weights.sum() * deviations
    if n_independent < 2:
        # The terms of a single cluster add up to 0, and no factor can restore their variance.
        return influence
    return influence * math.sqrt(n_independent / (n_independent - 1))
