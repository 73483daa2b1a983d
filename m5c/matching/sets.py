"""Matched sets row by row: a control pattern's share is spread over its twins outside the unit's own cluster."""

import numpy as np
from scipy import sparse

from m5c.data.patterns import ranges
from m5c.data.sample import Sample


class MatchedSets:
    """Joins the treated patterns to the control rows in use, without listing every pair."""

    def __init__(self, sample: Sample, shares: sparse.csr_array) -> None:
        self.sample, controls = sample, sample.comparison
        self.patterns, columns = np.unique(shares.indices, return_inverse=True)
        # Places in `controls.rows`, and for each its place in `patterns`.
        self.places = controls.members(self.patterns)
        self.home = np.repeat(np.arange(len(self.patterns)), controls.count[self.patterns])
        self.rows = controls.rows[self.places]
        self._units = np.repeat(np.arange(shares.shape[0]), np.diff(shares.indptr))
        links, barred = self._own_cluster(columns)
        self._twins = controls.count[shares.indices] - np.bincount(links, minlength=len(columns))
        each = shares.data / self._twins
        self._each = sparse.csr_array((each, columns, shares.indptr), (shares.shape[0], len(self.patterns)))
        self._barred = sparse.csr_array((each[links], (self._units[links], barred)), (shares.shape[0], len(self.rows)))

    def _own_cluster(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The links from a unit to a pattern that has twins in the unit's cluster, and those twins."""
        clusters = self.sample.clusters
        if clusters is None or not self.sample.bars_own_cluster:
            return np.empty(0, np.intp), np.empty(0, np.intp)
        cells = self.home * len(clusters) + clusters[self.rows]
        wanted = columns * len(clusters) + clusters[self.sample.focal.first_rows[self._units]]
        order = np.argsort(cells, kind="stable")
        first, last = (np.searchsorted(cells[order], wanted, side) for side in ("left", "right"))
        return np.repeat(np.arange(len(wanted)), last - first), order[ranges(first, last - first)]

    @property
    def sizes(self) -> np.ndarray:
        """The controls in each treated pattern's set, twins included."""
        return np.bincount(self._units, self._twins, self._each.shape[0]).astype(np.int64)

    def average(self, values: np.ndarray) -> np.ndarray:
        """Each set's weighted mean of a value for each of `rows`."""
        return self._each @ np.bincount(self.home, values, len(self.patterns)) - self._barred @ values

    def weights(self, mass: np.ndarray) -> np.ndarray:
        """The weight (K) of each of `rows`, when the treated patterns weigh `mass`."""
        spread = (mass @ self._each)[self.home]
        kept = spread - mass @ self._barred
        return np.where(kept > 1e-12 * spread, kept, 0.0)

    def pairs(self, patterns: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A pair for each control of these treated patterns: a place in `patterns`, one in `rows`, and the share."""
        links, counts = self._each[patterns].tocoo(), np.bincount(self.home)
        twins = counts[links.col]
        units, shares = np.repeat(links.row, twins), np.repeat(links.data, twins)
        controls = ranges((np.cumsum(counts) - counts)[links.col], twins)
        if not self._barred.nnz:
            return units, controls, shares
        clusters = self.sample.clusters
        assert clusters is not None
        kept = clusters[self.rows[controls]] != clusters[self.sample.focal.first_rows[patterns[units]]]
        return units[kept], controls[kept], shares[kept]
