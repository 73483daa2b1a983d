"""Turn matches between covariate patterns into matches between rows.

Controls with identical covariates are exact ties. When a unit gives weight to a pattern, all of the pattern's rows
share that weight equally, apart from any that are in the unit's own cluster.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from m5c.data.patterns import ranges
from m5c.data.sample import Sample

# A row's weight is a difference of two sums. One below this fraction of the first sum is rounding error, and means 0.
WEIGHT_ROUNDING = 1e-12


class Pairs(NamedTuple):
    """Matched pairs. `units` are positions in the requested patterns, and `controls` in `MatchedSets.rows`."""

    units: np.ndarray
    controls: np.ndarray
    weights: np.ndarray


class MatchedSets:
    """Links the focal patterns to the comparison rows that they use, without listing every pair.

    A link is one entry of `weight_matrix`, which has shape (focal patterns, comparison patterns).

    Attributes
    ----------
    patterns
        The comparison patterns that have any weight, in ascending order.
    rows
        The positions in the table of those patterns' rows, one pattern after another.
    places
        The position of each of `rows` in `sample.comparison.rows`.
    home
        The position of each row's pattern in `patterns`.
    """

    def __init__(self, sample: Sample, weight_matrix: sparse.csr_array) -> None:
        comparison = sample.comparison
        n_focal = weight_matrix.shape[0]
        self.sample = sample
        self.patterns, link_patterns = np.unique(weight_matrix.indices, return_inverse=True)
        self.places = comparison.members(self.patterns)
        self.rows = comparison.rows[self.places]
        self.home = np.repeat(np.arange(len(self.patterns)), comparison.count[self.patterns])

        self._link_units = np.repeat(np.arange(n_focal), np.diff(weight_matrix.indptr))
        barred_links, barred_rows = self._rows_in_own_cluster(link_patterns)
        n_barred = np.bincount(barred_links, minlength=len(link_patterns))
        self._link_sizes = comparison.count[weight_matrix.indices] - n_barred
        weight_per_row = weight_matrix.data / self._link_sizes
        # The first matrix gives every row of a pattern its weight, and the second takes it back from the barred rows.
        self._weight_per_row = sparse.csr_array(
            (weight_per_row, link_patterns, weight_matrix.indptr), shape=(n_focal, len(self.patterns))
        )
        self._barred_weight = sparse.csr_array(
            (weight_per_row[barred_links], (self._link_units[barred_links], barred_rows)),
            shape=(n_focal, len(self.rows)),
        )

    def _rows_in_own_cluster(self, link_patterns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a link, and a position in `rows`, for each row that a link reaches inside its own unit's cluster."""
        clusters = self.sample.clusters
        if clusters is None or not self.sample.bars_own_cluster:
            return np.empty(0, dtype=np.intp), np.empty(0, dtype=np.intp)
        # Each combination of a pattern and a cluster gets one number.
        row_keys = self.home * len(clusters) + clusters[self.rows]
        link_keys = link_patterns * len(clusters) + clusters[self.sample.focal.first_rows[self._link_units]]
        order = np.argsort(row_keys, kind="stable")
        starts = np.searchsorted(row_keys[order], link_keys, side="left")
        counts = np.searchsorted(row_keys[order], link_keys, side="right") - starts
        return np.repeat(np.arange(len(link_keys)), counts), order[ranges(starts, counts)]

    @property
    def sizes(self) -> np.ndarray:
        """The number of rows in each focal pattern's matched set."""
        n_focal = self._weight_per_row.shape[0]
        return np.bincount(self._link_units, self._link_sizes, n_focal).astype(np.int64)

    def average(self, values: np.ndarray) -> np.ndarray:
        """Return each focal pattern's weighted mean of `values`, which has one number for each of `rows`."""
        pattern_totals = np.bincount(self.home, values, len(self.patterns))
        return self._weight_per_row @ pattern_totals - self._barred_weight @ values

    def weights(self, focal_weights: np.ndarray) -> np.ndarray:
        """Return the total matching weight of each of `rows`, given the weight of each focal pattern."""
        including_barred = (focal_weights @ self._weight_per_row)[self.home]
        weights = including_barred - focal_weights @ self._barred_weight
        return np.where(weights > WEIGHT_ROUNDING * including_barred, weights, 0.0)

    def pairs(self, focal_patterns: np.ndarray) -> Pairs:
        """List every pair of one of these focal patterns and a row in its matched set."""
        links = self._weight_per_row[focal_patterns].tocoo()
        pattern_sizes = np.bincount(self.home)
        pattern_starts = np.cumsum(pattern_sizes) - pattern_sizes
        link_sizes = pattern_sizes[links.col]
        units = np.repeat(links.row, link_sizes)
        controls = ranges(pattern_starts[links.col], link_sizes)
        weights = np.repeat(links.data, link_sizes)

        clusters = self.sample.clusters
        if clusters is None or self._barred_weight.nnz == 0:
            return Pairs(units, controls, weights)
        unit_rows = self.sample.focal.first_rows[focal_patterns[units]]
        allowed = clusters[self.rows[controls]] != clusters[unit_rows]
        return Pairs(units[allowed], controls[allowed], weights[allowed])
