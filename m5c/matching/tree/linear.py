"""The linear model of one node of the tree."""

from dataclasses import dataclass

import numpy as np

from m5c._utils.threads import blocks, parallel_map
from m5c.matching.kernels.grams import COUNT, MEAN, SPARE, cross_products

# One thread sums the cross products of this many patterns at a time.
_PATTERNS_PER_TASK = 16_384
# The mean of about this many patterns is near enough to the node's mean to serve as the origin of the sums.
_ORIGIN_SAMPLE_SIZE = 256
# An eigenvalue of the correlation matrix below this is zero but for rounding.
_ZERO_EIGENVALUE = 1e-10
# A column whose part in the linear dependencies is below this has none but for rounding.
_ZERO_LOADING = 1e-9


@dataclass(frozen=True, eq=False)
class LinearModel:
    """A least-squares regression of the outcome on the p scaled features, with an intercept.

    Attributes
    ----------
    n : int
        The number of rows.
    centre : ndarray of shape (p + 1,)
        The means of the features, and then the mean outcome. The regression passes through this point.
    gram : ndarray of shape (p + 1, p + 1)
        The sums of cross products of the features and the outcome, about `centre`.
    slopes : ndarray of shape (p,)
        Where features depend on each other, these are the slopes with the least norm.
    inverse : ndarray of shape (p, p)
        The pseudo-inverse of the features' part of `gram`. Times `variance`, it is the covariance of the slopes.
    sensitivity : ndarray of shape (p, p)
        A row's outcome moves the slopes by this matrix times its centred features. It equals `inverse`, unless the
        slopes were shrunk.
    rank : int
        The number of linearly independent features.
    sse : float
        The residual sum of squares of the least-squares fit.
    """

    n: int
    centre: np.ndarray
    gram: np.ndarray
    slopes: np.ndarray
    inverse: np.ndarray
    sensitivity: np.ndarray
    rank: int
    sse: float

    @property
    def feature_means(self) -> np.ndarray:
        """The mean of each feature."""
        return self.centre[:-1]

    @property
    def outcome_mean(self) -> float:
        """The mean outcome."""
        return float(self.centre[-1])

    @property
    def sst(self) -> float:
        """The outcome's sum of squares about its mean."""
        return float(self.gram[-1, -1])

    @property
    def r2_adj(self) -> float:
        """The adjusted R², which is 1 if the outcome is constant."""
        if self.sst == 0:
            return 1.0
        residual_df = self.n - len(self.slopes) - 1
        return 1 - self.sse / self.sst * (self.n - 1) / residual_df

    @property
    def variance(self) -> float:
        """The residual variance, σ²."""
        return self.sse / max(self.n - self.rank - 1, 1)

    def predict(self, x: np.ndarray) -> np.ndarray:
        """Return the predicted outcome for each row of `x`, of shape (n_rows, p)."""
        return self.outcome_mean + (x - self.feature_means) @ self.slopes

    def prediction_variance(self, point: np.ndarray) -> float:
        """Return the sampling variance of the prediction at one point, of shape (p,)."""
        centred = point - self.feature_means
        return self.variance * float(1 / self.n + centred @ self.inverse @ centred)


def fit_linear(patterns: np.ndarray, x: np.ndarray, outcomes: np.ndarray) -> LinearModel:
    """Return the regression on all the rows of these patterns. `kernels.grams` describes `x` and `outcomes`."""
    origin = approximate_centre(patterns, x, outcomes)
    partial_sums = parallel_map(
        lambda block: cross_products(patterns[block], x, outcomes, origin),
        blocks(len(patterns), _PATTERNS_PER_TASK),
    )
    return model_from_products(np.sum(partial_sums, axis=0), origin)


def approximate_centre(patterns: np.ndarray, x: np.ndarray, outcomes: np.ndarray) -> np.ndarray:
    """Return the mean features and outcome of a sample of the patterns, with shape (p + 1,).

    Sums about this point keep their precision, with no separate pass over all the rows to find the exact mean.
    """
    sample = patterns[:: 1 + len(patterns) // _ORIGIN_SAMPLE_SIZE]
    values = np.column_stack([x[sample], outcomes[sample, MEAN]])
    counts = outcomes[sample, COUNT]
    # Measuring from the first row makes the mean of a constant column exactly its value.
    return values[0] + counts @ (values - values[0]) / counts.sum()


def model_from_products(products: np.ndarray, origin: np.ndarray) -> LinearModel:
    """Return the regression whose Gram matrix, about `origin`, has been summed by `kernels.grams`."""
    lower = np.tril(products[:-SPARE, :-SPARE])
    symmetric = lower + np.tril(lower, -1).T
    # The first column is the constant 1, so its products are the number of rows and the sum of each other column.
    n_rows = symmetric[0, 0]
    sums = symmetric[0, 1:]
    gram = symmetric[1:, 1:] - np.outer(sums, sums) / n_rows

    inverse, rank = pseudo_inverse(gram[:-1, :-1])
    products_with_outcome = gram[:-1, -1]
    slopes = inverse @ products_with_outcome
    return LinearModel(
        n=round(n_rows),
        centre=origin + sums / n_rows,
        gram=gram,
        slopes=slopes,
        inverse=inverse,
        sensitivity=inverse,
        rank=rank,
        sse=max(gram[-1, -1] - slopes @ products_with_outcome, 0.0),
    )


def pseudo_inverse(gram: np.ndarray) -> tuple[np.ndarray, int]:
    """Return the Moore-Penrose inverse of a centred Gram matrix, and its rank.

    Unlike `np.linalg.pinv`, this judges the rank on the correlations. A feature with a narrow range in one node, such
    as an income beside an outlier elsewhere in the table, is therefore not mistaken for a constant.
    """
    varying = np.flatnonzero(np.diag(gram) > 0)
    norms = np.sqrt(np.diag(gram)[varying])
    correlations = gram[np.ix_(varying, varying)] / np.outer(norms, norms)
    eigenvalues, eigenvectors = np.linalg.eigh(correlations)
    is_kept = eigenvalues > _ZERO_EIGENVALUE
    directions = eigenvectors[:, is_kept] / norms[:, None]

    if not is_kept.all():
        dependencies = eigenvectors[:, ~is_kept]
        # Rounding gives every feature a trace of each dependency, which a narrow feature's huge slope would magnify.
        dependencies[np.linalg.norm(dependencies, axis=1) < _ZERO_LOADING] = 0
        # The solution with the least norm has no component in the null space.
        null_space = np.linalg.qr(dependencies / norms[:, None]).Q
        directions -= null_space @ (null_space.T @ directions)

    inverse = np.zeros_like(gram)
    inverse[np.ix_(varying, varying)] = directions / eigenvalues[is_kept] @ directions.T
    return inverse, int(is_kept.sum())
