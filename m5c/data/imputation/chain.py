"""Chained equations within one group of rows: impute each incomplete column from all the others, and repeat.

The models come from scikit-learn. Its `IterativeImputer` is not used for the loop, because it treats every column as a
number, and so cannot impute a category.
"""

from collections.abc import Sequence

import numpy as np

from m5c.data.columns.column import Column
from m5c.data.imputation.donors import draw_levels, match_predicted_means

# The chain starts from random donors, and forgets them within a few rounds. R's mice also takes five by default.
N_ROUNDS = 5
# A model for the rows that have observed values elsewhere in their cluster needs this many such rows to learn from.
FEWEST_ROWS_FOR_A_CLUSTER_MODEL = 20


class Chain:
    """The imputation model for one group of rows.

    `columns` holds every column of the model over those rows, complete or not. `clusters` holds each row's cluster, or
    is None.
    """

    def __init__(self, columns: Sequence[Column], clusters: np.ndarray | None) -> None:
        self.columns = columns
        self.clusters = clusters
        self.incomplete = [index for index, column in enumerate(columns) if column.n_missing]

    def draw(self, rng: np.random.Generator) -> dict[int, np.ndarray]:
        """Return one imputation: for the index of each incomplete column, the donor of each of its missing rows."""
        donors = {}
        blocks = []
        for index, column in enumerate(self.columns):
            codes = column.codes
            if column.n_missing:
                donors[index] = rng.choice(np.flatnonzero(~column.is_missing), size=column.n_missing)
                codes = _completed(column, donors[index])
            blocks.append(_as_predictors(column, codes))
        block_ends = np.cumsum([block.shape[1] for block in blocks])
        predictors = np.hstack(blocks)

        # With only one incomplete column the predictors never change, so one round is as good as many.
        n_rounds = N_ROUNDS if len(self.incomplete) > 1 else 1
        for _ in range(n_rounds):
            for index in self.incomplete:
                column = self.columns[index]
                own_block = slice(block_ends[index] - blocks[index].shape[1], block_ends[index])
                donors[index] = self._draw_donors(column, np.delete(predictors, own_block, axis=1), rng)
                predictors[:, own_block] = _as_predictors(column, _completed(column, donors[index]))
        return donors

    def _draw_donors(self, column: Column, predictors: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return the donor of each missing row, given the other columns as an array of shape (rows, predictors)."""
        missing_rows = np.flatnonzero(column.is_missing)
        observed_rows = np.flatnonzero(~column.is_missing)
        donors = _draw_from_model(column, predictors, observed_rows, missing_rows, rng)
        if self.clusters is None:
            return donors

        # What the rest of its cluster says is often the best guide to a row's value. Where there is any, use it too.
        cluster_means, has_cluster_mean = _means_of_others_in_cluster(column, self.clusters)
        informed_observed = observed_rows[has_cluster_mean[observed_rows]]
        is_informed = has_cluster_mean[missing_rows]
        if is_informed.any() and len(informed_observed) >= FEWEST_ROWS_FOR_A_CLUSTER_MODEL:
            with_means = np.hstack([predictors, cluster_means])
            donors[is_informed] = _draw_from_model(
                column, with_means, informed_observed, missing_rows[is_informed], rng
            )
        return donors


def _draw_from_model(
    column: Column,
    predictors: np.ndarray,
    observed_rows: np.ndarray,
    missing_rows: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return one of `observed_rows` for each of `missing_rows`, by the method that suits the column."""
    codes = column.codes[observed_rows]
    x_observed = predictors[observed_rows]
    x_missing = predictors[missing_rows]
    has_nothing_to_model = predictors.shape[1] == 0 or (codes == codes[0]).all()
    if has_nothing_to_model:
        return rng.choice(observed_rows, size=len(missing_rows), p=rng.dirichlet(np.ones(len(observed_rows))))
    if column.kind == "text" or len(column.levels) == 2:
        return observed_rows[draw_levels(x_observed, codes, x_missing, rng)]
    return observed_rows[match_predicted_means(x_observed, column.levels[codes], x_missing, rng)]


def _completed(column: Column, donors: np.ndarray) -> np.ndarray:
    """Return the column's codes, with each missing one replaced by its donor's."""
    codes = column.codes.copy()
    codes[column.is_missing] = codes[donors]
    return codes


def _as_predictors(column: Column, codes: np.ndarray) -> np.ndarray:
    """Return a column as an array of shape (rows, predictors), scaled by the mean and SD of its observed values.

    A number is one predictor. A category has an indicator for each level but the first, and a constant has none.
    """
    n_levels = len(column.levels)
    if n_levels == 1:
        return np.empty((len(codes), 0))
    if column.kind == "text" or n_levels == 2:
        by_level = np.eye(n_levels)[:, 1:]
    else:
        by_level = column.levels[:, np.newaxis]
    centred = by_level - np.average(by_level, axis=0, weights=column.counts)
    sd = np.sqrt(np.average(centred**2, axis=0, weights=column.counts))
    return (centred / sd)[codes]


def _means_of_others_in_cluster(column: Column, clusters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the column's mean over the other observed rows of each row's cluster, and whether there are any.

    The means have the shape of `_as_predictors`, so for a category they are the shares of its levels.
    """
    is_observed = ~column.is_missing
    own = _as_predictors(column, column.codes) * is_observed[:, np.newaxis]
    totals = np.zeros((int(clusters.max()) + 1, own.shape[1]))
    np.add.at(totals, clusters, own)
    n_others = np.bincount(clusters, weights=is_observed)[clusters] - is_observed
    means = (totals[clusters] - own) / np.maximum(n_others, 1)[:, np.newaxis]
    return means, n_others > 0
