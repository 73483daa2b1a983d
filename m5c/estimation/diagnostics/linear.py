"""Least squares on the encoded covariates, which several of the diagnostics rest on.

The sums run over covariate patterns, whose order does not depend on the order of the table's rows. They are taken in
blocks, so that a long table is never copied.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from m5c._utils.threads import parallel_sum, quiet_blas
from m5c.data.patterns import CovariatePatterns

# A combination of standardized covariates with less than this share of the largest variance is taken to be constant.
# The indicators of a category always have one such combination, because they add up to 1.
COLLINEARITY_TOLERANCE = 1e-10
# The encoded columns lie between 0 and 1, so a smaller variance than this can only be rounding error.
SMALLEST_VARIANCE = 1e-24


@dataclass(frozen=True, eq=False)
class LinearFit:
    """A linear model of some value on the p encoded columns, each of which is scaled to lie between 0 and 1.

    Attributes
    ----------
    intercept
        The prediction where every encoded column is 0.
    slopes
        Shape (p,). Where columns are collinear, these are the smallest standardized slopes that fit.
    column_sds
        Shape (p,). The standard deviation of each encoded column among the rows that were fitted.
    """

    intercept: float
    slopes: np.ndarray
    column_sds: np.ndarray

    def predict(self, group: CovariatePatterns) -> np.ndarray:
        """Return the prediction for each of `group.rows`."""
        with quiet_blas():
            return group.per_row(self.intercept + group.x @ self.slopes)


def fit_linear(groups: Sequence[CovariatePatterns], values: np.ndarray, weights: np.ndarray | None = None) -> LinearFit:
    """Regress `values` on the encoded columns, among the rows of all these groups together.

    `values` and `weights` have one entry for each row of the table.
    """
    if weights is None:
        weights = np.ones(len(values))
    pattern_weights = [_pattern_totals(group, weights) for group in groups]
    total_weight = sum(float(weight.sum()) for weight in pattern_weights)
    mean_value = sum(float(_pattern_totals(group, weights * values).sum()) for group in groups) / total_weight
    weighted_deviations = weights * (values - mean_value)

    with quiet_blas():
        column_totals = [weight @ group.x for group, weight in zip(groups, pattern_weights, strict=True)]
        column_means = np.sum(column_totals, axis=0) / total_weight

        def cross_products(x: np.ndarray, weight: np.ndarray, deviation: np.ndarray) -> np.ndarray:
            """Return X'WX for a block of patterns, with X'Wy as a last column."""
            centred = x - column_means
            return centred.T @ np.column_stack([centred * weight[:, None], deviation])

        sums = [
            parallel_sum(cross_products, group.x, weight, _pattern_totals(group, weighted_deviations))
            for group, weight in zip(groups, pattern_weights, strict=True)
        ]
        covariances = np.sum(sums, axis=0) / total_weight
        among_columns = covariances[:, :-1]
        with_value = covariances[:, -1]

        variances = np.diag(among_columns)
        varies = variances > SMALLEST_VARIANCE
        column_sds = np.where(varies, np.sqrt(variances), 0.0)
        # Dividing a constant column by infinity gives it a slope of 0.
        scales = np.where(varies, column_sds, np.inf)
        correlations = among_columns / np.outer(scales, scales)
        inverse = np.linalg.pinv(correlations, COLLINEARITY_TOLERANCE, hermitian=True)
        slopes = inverse @ (with_value / scales) / scales
    return LinearFit(mean_value - float(column_means @ slopes), slopes, column_sds)


def _pattern_totals(group: CovariatePatterns, values: np.ndarray) -> np.ndarray:
    """Return the sum of `values` over the rows of each covariate pattern."""
    return np.add.reduceat(values[group.rows], group.start[:-1])
