"""Genetic Matching (Diamond and Sekhon 2013): evolve the weights of a Mahalanobis distance for balance.

The settings are those of R's GenMatch: 1:1 with replacement, weights from 1 to 1,000, a population of 100, and
at most 100 generations or 4 without progress. The search is SciPy's differential evolution.
"""

import numpy as np
from scipy import optimize, special

POPULATION = 100
GENERATIONS = 100
PATIENCE = 4
LOWEST_WEIGHT = 1
HIGHEST_WEIGHT = 1000
# One member of the first generation weights every covariate equally, which gives the plain Mahalanobis distance.
EQUAL_WEIGHT = 500

# A standard deviation, or an eigenvalue of the correlation matrix, below these counts as 0.
SMALLEST_SD = 1e-12
SMALLEST_EIGENVALUE = 1e-9
# The distances are computed in blocks of about this many, which take 80 MB.
DISTANCES_IN_A_BLOCK = 20_000_000


def estimate(x: np.ndarray, treated: np.ndarray, y: np.ndarray, seed: int) -> float:
    """Return the mean difference between each treated unit and its match."""
    matches = search(x, treated, seed)
    return float(np.mean(y[treated] - y[~treated][matches]))


def search(x: np.ndarray, treated: np.ndarray, seed: int) -> np.ndarray:
    """Return each treated unit's match under the best weights found, as a position among the controls."""
    matcher = _NearestNeighbours(x, treated)
    x_treated = x[treated]
    x_controls = x[~treated]
    best_so_far: list[float] = []

    def loss(weights: np.ndarray) -> float:
        return -smallest_p_value(x_treated, x_controls[matcher.nearest(weights)])

    def has_stalled(intermediate_result: optimize.OptimizeResult) -> bool:
        best_so_far.append(intermediate_result.fun)
        return len(best_so_far) > PATIENCE and best_so_far[-1] >= best_so_far[-1 - PATIENCE]

    rng = np.random.default_rng(seed)
    first_generation = rng.uniform(LOWEST_WEIGHT, HIGHEST_WEIGHT, (POPULATION, x.shape[1]))
    first_generation[0] = EQUAL_WEIGHT
    best = optimize.differential_evolution(
        loss,
        [(LOWEST_WEIGHT, HIGHEST_WEIGHT)] * x.shape[1],
        init=first_generation,
        maxiter=GENERATIONS,
        tol=0,
        polish=False,
        callback=has_stalled,
        rng=rng,
    )
    return matcher.nearest(best.x)


class _NearestNeighbours:
    """Finds each treated unit's nearest control by a weighted Mahalanobis distance."""

    def __init__(self, x: np.ndarray, treated: np.ndarray) -> None:
        whitened = _whitened(x).astype(np.float32)
        self.treated = whitened[treated]
        controls = whitened[~treated]
        # The squared distance Σ w·(t - c)² is Σ (-2·w·t)·c + Σ w·c², plus a term that is the same for every control.
        self.control_terms = np.vstack([controls.T, controls.T**2])
        self.n_blocks = 1 + len(self.treated) * len(controls) // DISTANCES_IN_A_BLOCK

    def nearest(self, weights: np.ndarray) -> np.ndarray:
        """Return the position of each treated unit's nearest control."""
        repeated_weights = np.broadcast_to(weights, self.treated.shape)
        treated_terms = np.hstack([-2 * self.treated * weights, repeated_weights]).astype(np.float32)
        blocks = np.array_split(treated_terms, self.n_blocks)
        return np.concatenate([(block @ self.control_terms).argmin(axis=1) for block in blocks])


def _whitened(x: np.ndarray) -> np.ndarray:
    """Return the standardized covariates times the inverse square root of their correlation matrix."""
    standardized = (x - x.mean(axis=0)) / np.maximum(x.std(axis=0), SMALLEST_SD)
    eigenvalues, eigenvectors = np.linalg.eigh(standardized.T @ standardized / len(x))
    kept = eigenvalues > SMALLEST_EIGENVALUE
    inverse_root = eigenvectors[:, kept] / np.sqrt(eigenvalues[kept]) @ eigenvectors[:, kept].T
    return standardized @ inverse_root


def smallest_p_value(treated: np.ndarray, matched: np.ndarray) -> float:
    """Return the fitness: the least p-value among each covariate's paired t-test and Kolmogorov-Smirnov test."""
    n = len(treated)
    gaps = treated - matched
    standard_errors = np.maximum(gaps.std(axis=0, ddof=1) / np.sqrt(n), SMALLEST_SD)
    largest_t = (np.abs(gaps.mean(axis=0)) / standard_errors).max()
    t_test = 2 * special.stdtr(n - 1, -largest_t)

    # Going up each covariate's sorted values, count how far the treated are ahead, wherever the value changes.
    both = np.vstack([treated, matched])
    order = np.argsort(both, axis=0)
    treated_lead = np.cumsum(np.where(order < n, 1, -1), axis=0)[:-1]
    value_changes = np.diff(np.take_along_axis(both, order, axis=0), axis=0) > 0
    largest_distance = np.abs(treated_lead * value_changes).max() / n
    ks_test = special.kolmogorov(largest_distance * np.sqrt(n / 2))
    return float(min(t_test, ks_test))
