"""Genetic Matching (Diamond and Sekhon 2013): evolve the weights of a Mahalanobis distance for balance.

The settings are those of R's GenMatch: 1:1 with replacement, weights from 1 to 1,000, a population of 100, and
at most 100 generations or 4 without progress. The search is SciPy's differential evolution.
"""

import numpy as np
from scipy import optimize, special

POPULATION, GENERATIONS, PATIENCE = 100, 100, 4


def estimate(x: np.ndarray, treated: np.ndarray, y: np.ndarray, seed: int) -> float:
    return float(np.mean(y[treated] - y[~treated][search(x, treated, seed)]))


def search(x: np.ndarray, treated: np.ndarray, seed: int) -> np.ndarray:
    """Each treated unit's match, as a position among the controls."""
    standard = (x - x.mean(axis=0)) / np.maximum(x.std(axis=0), 1e-12)
    values, vectors = np.linalg.eigh(standard.T @ standard / len(x))
    kept = values > 1e-9
    white = (standard @ (vectors[:, kept] / np.sqrt(values[kept]) @ vectors[:, kept].T)).astype(np.float32)
    ones, zeros = white[treated], white[~treated]
    # Up to a constant for each treated unit, a squared distance is this matrix times (-2·w·treated, w).
    terms, x_treated, x_controls = np.vstack([zeros.T, zeros.T**2]), x[treated], x[~treated]

    def nearest(weights: np.ndarray) -> np.ndarray:
        factors = np.hstack([-2 * ones * weights, np.broadcast_to(weights, ones.shape)]).astype(np.float32)
        parts = np.array_split(factors, 1 + len(ones) * len(zeros) // 20_000_000)
        return np.concatenate([(part @ terms).argmin(axis=1) for part in parts])

    history: list[float] = []

    def stalled(intermediate_result: optimize.OptimizeResult) -> bool:
        history.append(intermediate_result.fun)
        return len(history) > PATIENCE and history[-1] >= history[-1 - PATIENCE]

    rng = np.random.default_rng(seed)
    start = rng.uniform(1, 1000, (POPULATION, x.shape[1]))
    start[0] = 500
    best = optimize.differential_evolution(
        lambda weights: -smallest_p_value(x_treated, x_controls[nearest(weights)]),
        [(1, 1000)] * x.shape[1],
        init=start,
        maxiter=GENERATIONS,
        tol=0,
        polish=False,
        callback=stalled,
        rng=rng,
    )
    return nearest(best.x)


def smallest_p_value(treated: np.ndarray, matched: np.ndarray) -> float:
    """The fitness: the least p-value of each covariate's paired t-test and Kolmogorov-Smirnov test."""
    n, gaps = len(treated), treated - matched
    t = np.abs(gaps.mean(axis=0)) / np.maximum(gaps.std(axis=0, ddof=1) / np.sqrt(n), 1e-12)
    both = np.vstack([treated, matched])
    order = np.argsort(both, axis=0)
    lead = np.cumsum(np.where(order < n, 1, -1), axis=0)[:-1]
    distance = np.abs(lead * (np.diff(np.take_along_axis(both, order, axis=0), axis=0) > 0)).max() / n
    return float(min(2 * special.stdtr(n - 1, -t.max()), special.kolmogorov(distance * np.sqrt(n / 2))))
