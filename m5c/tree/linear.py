"""The linear model of one node."""

from dataclasses import dataclass

import numpy as np

from m5c.kernels.splits import centre_of, cross_products


@dataclass(frozen=True, eq=False)
class LinearModel:
    """Least squares with an intercept, on scaled features."""

    centre: np.ndarray  # the means of x, then of y
    gram: np.ndarray  # cross products of (1, x, y) about the centre
    slopes: np.ndarray
    inverse: np.ndarray  # times `variance`, the covariance of the slopes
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
        return self.sse / (self.n - self.rank - 1)

    def predict(self, x: np.ndarray) -> np.ndarray:
        return self.centre[-1] + (x - self.centre[:-1]) @ self.slopes

    def prediction_variance(self, point: np.ndarray) -> float:
        gap = point - self.centre[:-1]
        return self.variance * float(1 / self.n + gap @ self.inverse @ gap)


def fit_linear(entries: np.ndarray, x: np.ndarray, cells: np.ndarray) -> LinearModel:
    """Fit the rows of these profiles. Where columns are dependent, the slopes have the least norm."""
    centre = centre_of(entries, x, cells)
    gram = np.zeros((len(centre) + 1,) * 2)
    cross_products(entries, x, cells, centre, gram)
    gram += np.tril(gram, -1).T
    inverse, rank = pseudo_inverse(gram[1:-1, 1:-1])
    slopes = inverse @ gram[1:-1, -1]
    return LinearModel(centre, gram, slopes, inverse, rank, max(gram[-1, -1] - slopes @ gram[1:-1, -1], 0.0))


def pseudo_inverse(gram: np.ndarray) -> tuple[np.ndarray, int]:
    """The Moore-Penrose inverse and the rank.

    Rank is judged on correlations, so that a column with a narrow range in this node is not taken for a
    constant one.
    """
    varies = np.flatnonzero(np.diag(gram) > 0)
    scale = np.sqrt(np.diag(gram)[varies])
    values, vectors = np.linalg.eigh(gram[np.ix_(varies, varies)] / np.outer(scale, scale))
    vectors, kept = vectors / scale[:, None], values > 1e-10
    basis = vectors[:, kept]
    if not kept.all():
        null = np.linalg.qr(vectors[:, ~kept])[0]
        basis = basis - null @ (null.T @ basis)
    inverse = np.zeros_like(gram)
    inverse[np.ix_(varies, varies)] = basis / values[kept] @ basis.T
    return inverse, int(kept.sum())
