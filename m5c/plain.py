"""Yang and Noor-E-Alam's method in one file, in the paper's order and with no speed tricks.

`m5c.match` gives the same answer by a faster road, and shares no code with this. Read this first.
"""

from dataclasses import dataclass
from typing import Any

import mip
import numpy as np
from statsmodels.regression.linear_model import OLS

Rule = list[tuple[int, float, bool]]  # each step: a column, a cut, and whether the row is at or under the cut


@dataclass
class Result:
    att: float
    effects: dict[int, float]  # by treated row
    controls: dict[int, list[int]]  # each treated row's chosen control rows
    leaves: list[Rule]


def scale(X: np.ndarray) -> np.ndarray:
    """Step 1. Every covariate runs from 0 to 1. A constant one is dropped."""
    X = X[:, np.ptp(X, axis=0) > 0]
    return (X - X.min(axis=0)) / np.ptp(X, axis=0)


def linear_model(X: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, float]:
    """The slopes and the adjusted R² of a node's regression."""
    n, p = X.shape
    if np.ptp(y) == 0:
        return np.zeros(p), 1.0
    centred = np.where(np.ptp(X, axis=0) > 0, X - X.mean(axis=0), 0)
    # A leaf's columns often depend on each other. Regressing on their independent directions gives the least slopes.
    _, sizes, directions = np.linalg.svd(centred, full_matrices=False)
    directions = directions[sizes > 1e-9].T
    fit = OLS(y, np.column_stack([np.ones(n), centred @ directions])).fit()
    return directions @ fit.params[1:], 1 - (1 - fit.rsquared) * (n - 1) / (n - p - 1)


def best_split(X: np.ndarray, y: np.ndarray) -> tuple[int, float] | None:
    """Step 2a. The column and cut with the largest standard deviation reduction (SDR)."""
    best, best_sdr = None, -np.inf
    for column in range(X.shape[1]):
        for cut in np.unique(X[:, column]):
            left, right = y[X[:, column] <= cut], y[X[:, column] > cut]
            if min(len(left), len(right)) < X.shape[1] + 2:
                continue  # too few rows for an adjusted R²
            sdr = y.std() - (len(left) * left.std() + len(right) * right.std()) / len(y)
            if sdr > best_sdr + 1e-10 * y.std():
                best, best_sdr = (column, cut), sdr
    return best


def grow(X: np.ndarray, y: np.ndarray, lambda_: float, theta: int) -> list[Rule]:
    """Step 2b. Split while a child is more linear than its parent, even after a small child's penalty."""
    if np.ptp(y) == 0 or (split := best_split(X, y)) is None:
        return [[]]
    column, cut = split
    sides = {True: X[:, column] <= cut, False: X[:, column] > cut}
    scores = [linear_model(X[rows], y[rows])[1] - (lambda_ if rows.sum() < theta else 0) for rows in sides.values()]
    if max(scores) <= linear_model(X, y)[1] + 1e-10:
        return [[]]
    return [
        [(column, cut, under), *rest]
        for under, rows in sides.items()
        for rest in grow(X[rows], y[rows], lambda_, theta)
    ]


def nearest(unit: np.ndarray, controls: np.ndarray, weights: np.ndarray, psi: int) -> np.ndarray:
    """Step 3. The ψ controls nearest to a treated unit. Ties go to the smaller unweighted distance."""
    squares = (controls - unit) ** 2
    return np.lexsort((squares.sum(axis=1), (squares @ weights).round(12)))[:psi]


def choose(deviations: np.ndarray) -> np.ndarray:
    """Step 4. The set whose deviations cancel best (ε), then stay smallest (a), then the largest such set."""
    d, slack = 1000 * deviations, 1e-5  # magnified, because the solver's tolerances are absolute
    bounds = {"epsilon": mip.INF, "a": mip.INF}
    for goal in ("epsilon", "a", "size"):
        model = mip.Model(solver_name=mip.CBC)
        model.verbose, model.max_mip_gap, model.integer_tol, model.cuts, model.preprocess = 0, 0, 1e-9, 0, 0
        chosen = [model.add_var(var_type=mip.BINARY) for _ in d]
        epsilon, a = model.add_var(ub=bounds["epsilon"]), model.add_var(ub=bounds["a"])
        model += mip.xsum(chosen) >= 1
        for column in d.T:
            total = mip.xsum(float(value) * g for value, g in zip(column, chosen, strict=True))
            model += total <= epsilon
            model += total >= -epsilon
        for row, g in zip(d, chosen, strict=True):
            model += float(np.abs(row).max()) * g <= a
        size = mip.xsum((place - len(d) ** 2) * g for place, g in enumerate(chosen))  # nearer ones break a tie
        model.objective = mip.minimize({"epsilon": epsilon + 0, "a": a + 0, "size": size}[goal])
        model.optimize()
        picked = np.array([g.x > 0.5 for g in chosen])
        bounds[goal] = slack + np.abs(d[picked].sum(axis=0) if goal == "epsilon" else d[picked]).max()
    return np.flatnonzero(picked)


def match(X: Any, y: Any, treated: Any, lambda_: float = 0.1, theta: int | None = None, psi: int = 20) -> Result:
    """The effect on the treated, from an array of numeric covariates, the outcomes, and who was treated."""
    X, y, treated = np.asarray(X, dtype=float), np.asarray(y, dtype=float), np.asarray(treated)
    if X.ndim != 2 or not y.shape == treated.shape == X.shape[:1] or not np.isfinite(np.column_stack([X, y])).all():
        raise ValueError("X needs a row of numbers for each value of y and of treated, with no blanks.")
    if set(treated) != {0, 1} or (treated == 0).sum() < X.shape[1] + 2:
        raise ValueError("treated must hold both 0 and 1, with at least two more controls than X has columns.")
    X, treated = scale(X), treated == 1
    leaves = grow(X[~treated], y[~treated], lambda_, max(30, 2 * X.shape[1]) if theta is None else theta)
    effects, matches = {}, {}
    for rule in leaves:
        inside = np.ones(len(X), dtype=bool)
        for column, cut, under in rule:
            inside &= (X[:, column] <= cut) == under
        controls = np.flatnonzero(inside & ~treated)
        weights = np.abs(linear_model(X[controls], y[controls])[0])
        weights = weights / weights.max() if weights.any() else np.ones_like(weights)
        for unit in np.flatnonzero(inside & treated).tolist():
            candidates = controls[nearest(X[unit], X[controls], weights, psi)]
            chosen = candidates[choose(weights * (X[candidates] - X[unit]))]
            # Step 5. Controls with identical covariates are interchangeable, so each chosen one stands for them all.
            untreated = [y[controls[(X[controls] == X[control]).all(axis=1)]].mean() for control in chosen]
            effects[unit], matches[unit] = float(y[unit] - np.mean(untreated)), chosen.tolist()
    return Result(float(np.mean(list(effects.values()))), effects, matches, leaves)
