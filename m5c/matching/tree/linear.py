"""The linear model of one node."""

from dataclasses import dataclass

import numpy as np

from m5c._utils.threads import blocks, parallel_map
from m5c.matching.kernels.grams import cross_products


@dataclass(frozen=True, eq=False)
class LinearModel:
    """Least squares with an intercept, on scaled features."""

    centre: np.ndarray  # the means of x, then of y
    gram: np.ndarray  # cross products of (1, x, y) about the centre
    slopes: np.ndarray
    inverse: np.ndarray  # times `variance`, the covariance of the slopes
    pull: np.ndarray  # how far one row moves the slopes; `inverse`, unless they were shrunk
    rank: int
    sse: float

    @property
    def n(self) -> int:
        return round(self.gram[0, 0])

    @property
    def sst(self) -> float:
        return float(self.gram[-1, -1])

    @property
    def r2_adj(self) -> float:
        if self.sst == 0:
            return 1.0
        return 1 - self.sse / self.sst * (self.n - 1) / (self.n - len(self.slopes) - 1)

    @property
    def variance(self) -> float:
        """The residual variance, σ²."""
        return self.sse / max(self.n - self.rank - 1, 1)

    def predict(self, x: np.ndarray) -> np.ndarray:
        return self.centre[-1] + (x - self.centre[:-1]) @ self.slopes

    def prediction_variance(self, point: np.ndarray) -> float:
        gap = point - self.centre[:-1]
        return self.variance * float(1 / self.n + gap @ self.inverse @ gap)


def fit_linear(patterns: np.ndarray, x: np.ndarray, cells: np.ndarray) -> LinearModel:
    """Fit the rows of these patterns."""
    origin = near_centre(patterns, x, cells)
    parts = parallel_map(lambda part: cross_products(patterns[part], x, cells, origin), blocks(len(patterns), 16_384))
    return from_products(np.sum(parts, axis=0), origin)


def near_centre(patterns: np.ndarray, x: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """A sample's mean, about which one pass keeps the precision of two. A constant column's is exact."""
    some = patterns[:: 1 + len(patterns) // 256]
    sample = np.column_stack([x[some], cells[some, 1]])
    return sample[0] + cells[some, 0] @ (sample - sample[0]) / cells[some, 0].sum()


def from_products(products: np.ndarray, origin: np.ndarray) -> LinearModel:
    """The fit that `grams` has summed about `origin`. Where columns are dependent, the slopes have the least norm."""
    gram = np.tril(products[:-3, :-3])
    gram += np.tril(gram, -1).T
    centre = origin + gram[0, 1:] / gram[0, 0]
    gram[1:, 1:] -= np.outer(gram[0, 1:], gram[0, 1:]) / gram[0, 0]
    gram[0, 0], gram[0, 1:], gram[1:, 0] = np.rint(gram[0, 0]), 0, 0
    inverse, rank = pseudo_inverse(gram[1:-1, 1:-1])
    slopes = inverse @ gram[1:-1, -1]
    return LinearModel(centre, gram, slopes, inverse, inverse, rank, max(gram[-1, -1] - slopes @ gram[1:-1, -1], 0.0))


def pseudo_inverse(gram: np.ndarray) -> tuple[np.ndarray, int]:
    """The Moore-Penrose inverse and the rank.

    Rank is judged on correlations, so that a column with a narrow range in this node is not taken for a
    constant one.
    """
    varies = np.flatnonzero(np.diag(gram) > 0)
    scale = np.sqrt(np.diag(gram)[varies])
    values, vectors = np.linalg.eigh(gram[np.ix_(varies, varies)] / np.outer(scale, scale))
    kept = values > 1e-10
    # Rounding gives every column a trace of each dependency, which a narrow column's huge slope would magnify.
    vectors[np.ix_(np.linalg.norm(vectors[:, ~kept], axis=1) < 1e-9, ~kept)] = 0
    vectors /= scale[:, None]
    basis = vectors[:, kept]
    if not kept.all():
        null = np.linalg.qr(vectors[:, ~kept])[0]
        basis = basis - null @ (null.T @ basis)
    inverse = np.zeros_like(gram)
    inverse[np.ix_(varies, varies)] = basis / values[kept] @ basis.T
    return inverse, int(kept.sum())
