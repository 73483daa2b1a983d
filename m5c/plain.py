"""Yang and Noor-E-Alam's method in one file, in the paper's order and with no tricks for speed.

`m5c.match` gives the same answer much faster, and shares no code with this file. Read this first. Throughout, `X` has
one row for each unit and one column for each of the p covariates, and `y` holds the units' outcomes.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import mip
import numpy as np
from statsmodels.regression.linear_model import OLS

# Two scores that differ by less than this are tied, so that rounding never makes a choice.
TIE = 1e-10
# A direction in which the covariates vary by less than this is constant but for rounding.
ZERO_SINGULAR_VALUE = 1e-9
# The solver's tolerances are absolute, so deviations are magnified for it. An optimum is then kept to within SLACK.
MAGNIFICATION = 1000
SLACK = 1e-5


class Condition(NamedTuple):
    """One step on the way to a leaf: a column, a cut, and whether the leaf's rows are at or under the cut."""

    column: int
    cut: float
    is_under: bool


Rule = list[Condition]


class Regression(NamedTuple):
    """The slopes and the adjusted R² of a linear model."""

    slopes: np.ndarray
    r2_adj: float


@dataclass
class Result:
    """The average effect on the treated, with each treated row's effect and chosen controls, and each leaf's rule."""

    att: float
    effects: dict[int, float]
    controls: dict[int, list[int]]
    leaves: list[Rule]


def scale(X: np.ndarray) -> np.ndarray:
    """Step 1. Scale every covariate to run from 0 to 1, and drop any that is constant."""
    X = X[:, np.ptp(X, axis=0) > 0]
    return (X - X.min(axis=0)) / np.ptp(X, axis=0)


def linear_model(X: np.ndarray, y: np.ndarray) -> Regression:
    """Regress a node's outcomes on its covariates."""
    n, p = X.shape
    if np.ptp(y) == 0:
        return Regression(slopes=np.zeros(p), r2_adj=1.0)
    centred = np.where(np.ptp(X, axis=0) > 0, X - X.mean(axis=0), 0)
    # A leaf's columns often depend on each other, so that many sets of slopes fit equally well. Regressing on the
    # columns' independent directions gives the smallest of them.
    _, singular_values, directions = np.linalg.svd(centred, full_matrices=False)
    directions = directions[singular_values > ZERO_SINGULAR_VALUE].T
    fit = OLS(y, np.column_stack([np.ones(n), centred @ directions])).fit()
    r2_adj = 1 - (1 - fit.rsquared) * (n - 1) / (n - p - 1)
    return Regression(directions @ fit.params[1:], r2_adj)


def best_split(X: np.ndarray, y: np.ndarray) -> tuple[int, float] | None:
    """Step 2a. Return the column and the cut with the largest standard deviation reduction (SDR)."""
    n, p = X.shape
    best = None
    best_sdr = -np.inf
    for column in range(p):
        for cut in np.unique(X[:, column]):
            left = y[X[:, column] <= cut]
            right = y[X[:, column] > cut]
            if min(len(left), len(right)) < p + 2:
                continue  # A child would have too few rows for an adjusted R².
            sdr = y.std() - (len(left) * left.std() + len(right) * right.std()) / n
            if sdr > best_sdr + TIE * y.std():
                best = (column, cut)
                best_sdr = sdr
    return best


def grow(X: np.ndarray, y: np.ndarray, lambda_: float, theta: int) -> list[Rule]:
    """Step 2b. Return the rule of each leaf. Split a node if one child has a higher adjusted R² than the node has.

    A child with fewer than θ rows first loses λ. A node that is not split is one leaf, whose rule has no conditions.
    """
    split = best_split(X, y)
    if split is None or np.ptp(y) == 0:
        return [[]]
    column, cut = split
    children = {
        Condition(column, cut, is_under=True): X[:, column] <= cut,
        Condition(column, cut, is_under=False): X[:, column] > cut,
    }

    scores = []
    for rows in children.values():
        penalty = lambda_ if rows.sum() < theta else 0
        scores.append(linear_model(X[rows], y[rows]).r2_adj - penalty)
    if max(scores) <= linear_model(X, y).r2_adj + TIE:
        return [[]]

    rules = []
    for condition, rows in children.items():
        for rule in grow(X[rows], y[rows], lambda_, theta):
            rules.append([condition, *rule])
    return rules


def follows(X: np.ndarray, rule: Rule) -> np.ndarray:
    """Return, for each row, whether it meets every condition of a leaf's rule."""
    inside = np.ones(len(X), dtype=bool)
    for column, cut, is_under in rule:
        inside &= (X[:, column] <= cut) == is_under
    return inside


def nearest(unit: np.ndarray, controls: np.ndarray, weights: np.ndarray, psi: int) -> np.ndarray:
    """Step 3. Return the positions of the ψ controls nearest to a treated unit, by the weighted distance."""
    squares = (controls - unit) ** 2
    weighted = (squares @ weights).round(12)
    unweighted = squares.sum(axis=1)
    # `lexsort` sorts by its last key first, so the unweighted distance only breaks ties.
    return np.lexsort((unweighted, weighted))[:psi]


def choose(deviations: np.ndarray) -> np.ndarray:
    """Step 4. Return the positions of the chosen candidates. `deviations` has a row for each, nearest first.

    The chosen set is the one whose deviations cancel best: ε, the largest absolute sum in any column, is least. Among
    those, a, the largest single deviation, is least. Among those, the set is largest.
    """
    deviations = MAGNIFICATION * deviations
    chosen = solve(deviations, "epsilon", max_epsilon=mip.INF, max_a=mip.INF)
    best_epsilon = np.abs(deviations[chosen].sum(axis=0)).max()
    chosen = solve(deviations, "a", max_epsilon=best_epsilon + SLACK, max_a=mip.INF)
    best_a = np.abs(deviations[chosen]).max()
    return solve(deviations, "size", max_epsilon=best_epsilon + SLACK, max_a=best_a + SLACK)


def solve(deviations: np.ndarray, goal: str, max_epsilon: float, max_a: float) -> np.ndarray:
    """Solve the integer program for one goal, "epsilon", "a" or "size", and return the chosen positions."""
    model = mip.Model(solver_name=mip.CBC)
    model.verbose = 0
    # Ask for the exact optimum, without the shortcuts that could round it away.
    model.max_mip_gap = 0
    model.integer_tol = 1e-9
    model.cuts = 0
    model.preprocess = 0

    is_chosen = [model.add_var(var_type=mip.BINARY) for _ in deviations]
    epsilon = model.add_var(ub=max_epsilon)
    a = model.add_var(ub=max_a)
    model += mip.xsum(is_chosen) >= 1
    for column in deviations.T:
        total = mip.xsum(float(deviation) * flag for deviation, flag in zip(column, is_chosen, strict=True))
        model += total <= epsilon
        model += total >= -epsilon
    for row, flag in zip(deviations, is_chosen, strict=True):
        model += float(np.abs(row).max()) * flag <= a

    if goal == "epsilon":
        model.objective = mip.minimize(epsilon)
    elif goal == "a":
        model.objective = mip.minimize(a)
    else:
        # One more control outweighs any choice among them. Between sets of one size, the nearer controls win.
        reward = len(deviations) ** 2
        model.objective = mip.minimize(mip.xsum((place - reward) * flag for place, flag in enumerate(is_chosen)))
    model.optimize()
    return np.flatnonzero([flag.x > 0.5 for flag in is_chosen])


def match(X: Any, y: Any, treated: Any, lambda_: float = 0.1, theta: int | None = None, psi: int = 20) -> Result:
    """Estimate the average effect on the treated (ATT) by the paper's method.

    Parameters
    ----------
    X : array of shape (n, p)
        Numeric covariates, with no missing values.
    y, treated : arrays of shape (n,)
        The outcomes, and 1 for a treated unit or 0 for a control.
    lambda_, theta : float and int
        A child with fewer than θ controls loses λ from its adjusted R². By default θ is max(30, 2p).
    psi : int
        ψ, the number of candidates for each treated unit.

    Returns
    -------
    Result
        The ATT, and the effects, controls and leaves behind it. Rows are numbered from 0.
    """
    X = np.asarray(X, dtype=float)
    y = np.asarray(y, dtype=float)
    treated = np.asarray(treated)
    if X.ndim != 2 or not y.shape == treated.shape == X.shape[:1] or not np.isfinite(np.column_stack([X, y])).all():
        raise ValueError("X needs a row of numbers for each value of y and of treated, with no missing values.")
    if set(treated) != {0, 1} or (treated == 0).sum() < X.shape[1] + 2:
        raise ValueError("treated must hold both 0 and 1, with at least two more controls than X has columns.")

    X = scale(X)
    is_control = treated == 0
    if theta is None:
        theta = max(30, 2 * X.shape[1])
    leaves = grow(X[is_control], y[is_control], lambda_, theta)

    effects = {}
    matches = {}
    for rule in leaves:
        in_leaf = follows(X, rule)
        controls = np.flatnonzero(in_leaf & is_control)
        # A covariate weighs as much as its slope in the leaf. If no covariate has a slope, all weigh the same.
        slopes = np.abs(linear_model(X[controls], y[controls]).slopes)
        weights = slopes / slopes.max() if slopes.any() else np.ones_like(slopes)
        for unit in np.flatnonzero(in_leaf & ~is_control).tolist():
            candidates = controls[nearest(X[unit], X[controls], weights, psi)]
            chosen = candidates[choose(weights * (X[candidates] - X[unit]))]
            # Step 5. Controls with identical covariates are interchangeable, so each chosen one stands for them all.
            untreated_outcomes = []
            for control in chosen:
                exact_ties = controls[(X[controls] == X[control]).all(axis=1)]
                untreated_outcomes.append(y[exact_ties].mean())
            effects[unit] = float(y[unit] - np.mean(untreated_outcomes))
            matches[unit] = chosen.tolist()
    return Result(float(np.mean(list(effects.values()))), effects, matches, leaves)
