"""Predict each unit's outcome in the comparison group, without looking at any focal unit's outcome.

The prediction is a weighted average of the tree and of the regression in `smooth_model`. The refined method balances
it, and the standard errors use its residuals. It is never subtracted from an outcome to give the estimate itself.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from m5c._utils.threads import blocks, parallel_map
from m5c.data.patterns import ranges
from m5c.data.sample import Sample
from m5c.matching.tree.model_tree import CausalM5Tree
from m5c.matching.tree.smooth_model import fit_smooth_model

# With this many comparison patterns or fewer, the regression is fitted to them all. With more, it is fitted only to
# those that are a candidate for some focal unit, which is faster, and is where its accuracy matters.
MAX_PATTERNS_FITTED_WHOLE = 5000
# A residual is divided by 1 minus its leverage. This cap keeps one isolated row from getting an enormous residual.
MAX_LEVERAGE = 0.75
# A prediction may lie beyond the observed outcomes by this fraction of their range, so that one wild slope cannot
# dominate the balancing weights.
MAX_EXTRAPOLATION = 0.5

_ROWS_PER_TASK = 4096


@dataclass(frozen=True, eq=False)
class Prediction:
    """The predicted outcomes of a sample. A comparison pattern that was not fitted has zeros.

    Attributes
    ----------
    focal : ndarray of shape (n_focal_patterns,)
    comparison : ndarray of shape (n_comparison_patterns,)
    errors : ndarray of shape (n_comparison_rows,)
        For each of `sample.comparison.rows`, its outcome minus a prediction that was made without that row, or without
        its whole cluster.
    """

    focal: np.ndarray
    comparison: np.ndarray
    errors: np.ndarray


class _ModelFit(NamedTuple):
    """One model's predictions for the focal and the fitted patterns, and its held-out errors for the fitted rows."""

    predictions: np.ndarray
    errors: np.ndarray


def predict(sample: Sample, tree: CausalM5Tree, near: np.ndarray) -> Prediction:
    """Return the prediction for a sample. `near` lists, in ascending order, the comparison patterns that need one."""
    comparison = sample.comparison
    n_focal = len(sample.focal)
    if len(comparison) <= MAX_PATTERNS_FITTED_WHOLE:
        near = np.arange(len(comparison))
    x = np.concatenate([sample.focal.x, comparison.x.take(near, axis=0)])
    rows = _ComparisonRows(sample, near)

    by_tree = _predict_by_tree(tree, x, n_focal, rows)
    by_regression = _predict_by_regression(sample, near, x, rows)
    tree_weight = _best_tree_weight(by_tree.errors, by_regression.errors)
    blend = tree_weight * by_tree.predictions + (1 - tree_weight) * by_regression.predictions
    margin = MAX_EXTRAPOLATION * np.ptp(comparison.y)
    blend = np.clip(blend, comparison.y.min() - margin, comparison.y.max() + margin)

    comparison_predictions = np.zeros(len(comparison))
    comparison_predictions[near] = blend[n_focal:]
    errors = np.zeros(len(comparison.rows))
    errors[rows.places] = by_regression.errors + tree_weight * (by_tree.errors - by_regression.errors)
    return Prediction(blend[:n_focal], comparison_predictions, errors)


def _best_tree_weight(tree_errors: np.ndarray, regression_errors: np.ndarray) -> float:
    """Return the tree's weight, between 0 and 1, that gives the blend the least squared held-out error."""
    difference = tree_errors - regression_errors
    if not difference.any():
        return 1.0
    return float(np.clip(-(difference @ regression_errors) / (difference @ difference), 0, 1))


class _ComparisonRows:
    """The table's rows in the fitted comparison patterns, and the clusters in which they are held out together.

    Attributes
    ----------
    places : ndarray
        The rows' positions in `sample.comparison.rows`.
    counts, starts : ndarray
        For each fitted pattern, the number of its rows, and where in `places` they begin.
    """

    def __init__(self, sample: Sample, near: np.ndarray) -> None:
        comparison = sample.comparison
        self.places = comparison.members(near)
        self.counts = comparison.count[near]
        self.starts = np.cumsum(self.counts) - self.counts
        self.y = comparison.y[self.places]
        self.clusters = None
        self.rows_per_cluster = 1.0
        if sample.model_clusters is not None:
            self.clusters = sample.model_clusters[comparison.rows[self.places]]
            self.rows_per_cluster = len(self.clusters) / len(np.unique(self.clusters))

    def of_patterns(self, patterns: np.ndarray) -> np.ndarray:
        """Return the positions, in `places`, of the rows of some of the fitted patterns."""
        return ranges(self.starts[patterns], self.counts[patterns])

    def held_out_errors(
        self,
        patterns: np.ndarray,
        predictions: np.ndarray,
        terms: list[np.ndarray],
        sensitivity: np.ndarray,
        n_fitted: int,
    ) -> np.ndarray:
        """Return the errors that a linear model would make on some patterns' rows, had it not seen their cluster.

        The model was fitted to `n_fitted` rows. `terms` holds its centred columns, in one or more groups, and
        `sensitivity` is the inverse of their Gram matrix. `predictions` and `terms` have a row for each of `patterns`.
        The result is exact for independent rows, and for a cluster whose rows share their covariates. For other
        clusters, it corrects the cluster's mean.
        """
        rows = self.of_patterns(patterns)
        pattern_of_row = np.repeat(np.arange(len(patterns)), self.counts[patterns])
        residuals = self.y[rows] - predictions[pattern_of_row]
        if self.clusters is None:
            leverage = np.clip(_leverage(terms, sensitivity, n_fitted), 0, MAX_LEVERAGE)
            return residuals / (1 - leverage[pattern_of_row])

        _, cluster_of_row, sizes = np.unique(self.clusters[rows], return_inverse=True, return_counts=True)
        averaging = sparse.csr_array((1 / sizes[cluster_of_row], (cluster_of_row, pattern_of_row)))
        cluster_means = [averaging @ group for group in terms]
        leverage = np.clip(sizes * _leverage(cluster_means, sensitivity, n_fitted), 0, MAX_LEVERAGE)
        mean_residuals = np.bincount(cluster_of_row, residuals) / sizes
        corrections = mean_residuals * leverage / (1 - leverage)
        return residuals + corrections[cluster_of_row]


def _leverage(terms: list[np.ndarray], sensitivity: np.ndarray, n_fitted: int) -> np.ndarray:
    """Return how far a row's own outcome moves its prediction, for each row of the centred `terms`."""

    def through_slopes(block: slice) -> np.ndarray:
        columns = np.column_stack([group[block] for group in terms])
        return np.einsum("ij,ij->i", columns @ sensitivity, columns)

    n_rows = len(terms[0])
    parts = parallel_map(through_slopes, blocks(n_rows, _ROWS_PER_TASK), n_rows * len(sensitivity))
    return 1 / n_fitted + np.concatenate(parts)


def _predict_by_tree(tree: CausalM5Tree, x: np.ndarray, n_focal: int, rows: _ComparisonRows) -> _ModelFit:
    """Return the predictions and errors of the leaves' models. The first `n_focal` rows of `x` are focal patterns."""
    predictions = np.empty(len(x))
    errors = np.empty(len(rows.y))

    def predict_leaf(leaf_and_members: tuple[int, np.ndarray]) -> None:
        leaf, members = leaf_and_members
        model = tree.leaves_[leaf].model
        centred = x.take(members, axis=0) - model.feature_means
        predictions[members] = model.outcome_mean + centred @ model.slopes
        is_comparison = members >= n_focal
        if is_comparison.any():
            fitted = members[is_comparison]
            errors[rows.of_patterns(fitted - n_focal)] = rows.held_out_errors(
                fitted - n_focal, predictions[fitted], [centred[is_comparison]], model.sensitivity, model.n
            )

    parallel_map(predict_leaf, list(tree.descend(x)), x.size)
    return _ModelFit(predictions, errors)


def _predict_by_regression(sample: Sample, near: np.ndarray, x: np.ndarray, rows: _ComparisonRows) -> _ModelFit:
    """Return the predictions and errors of the regression in `smooth_model`."""
    terms, inverse, predictions = fit_smooth_model(sample, near, x, rows.rows_per_cluster)
    n_focal = len(sample.focal)
    fitted_terms = [group[n_focal:] for group in terms]
    errors = rows.held_out_errors(np.arange(len(near)), predictions[n_focal:], fitted_terms, inverse, len(rows.y))
    return _ModelFit(predictions, errors)
