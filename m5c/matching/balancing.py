"""The refined method's shares: tilt each set, among its own candidates, until the groups balance.

The shares stay as near to the program's equal ones as they can, while two things pull on them: the mean gap on each
covariate, and the sum of the controls' squared weights. This is the idea of stable balancing weights (Zubizarreta
2015), confined to each unit's candidates. `docs/method.md` has the objective.
"""

from copy import copy
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from m5c._utils.threads import blocks, cross_product, parallel_map
from m5c.matching.matches import Matches

# What a candidate that the program did not choose must overcome to enter a set.
ENTRY_COST = 0.02
# The price of a control for each unit of weight that it already carries.
REUSE_COST = 0.1
# The ridges on the covariates' gaps, tightest first. Each finite ridge keeps the shares finite where balance fails.
RIDGES = (0.002, 0.01, 0.04, 0.15, 0.5)
PREDICTION_RIDGE = 1e-4
# Exact balance is given up for a looser one if it keeps less than this part of that one's effective controls.
AFFORDABLE = 2 / 3
LOOSE_SMD = 0.09
_PRICING_ROUNDS = 6


@dataclass(frozen=True, eq=False)
class Targets:
    """What the shares balance, in standard deviations. The first `n_covariates` columns are the covariates."""

    treated: np.ndarray  # a row for each treated pattern
    controls: np.ndarray  # a row for each of `near`
    near: np.ndarray  # the control patterns that are someone's candidate, ascending
    n_covariates: int
    has_prediction: bool  # if so, it is the last column


def onto_simplex(scores: np.ndarray) -> np.ndarray:
    """Each row's nearest point with non-negative entries that sum to 1."""
    descending = -np.sort(-scores, axis=1)
    levels = (np.cumsum(descending, axis=1) - 1) / np.arange(1, scores.shape[1] + 1)
    return np.maximum(scores - levels.max(axis=1, keepdims=True), 0)


def solve_balancing_weights(matches: Matches, targets: Targets, mass: np.ndarray, twins: np.ndarray) -> np.ndarray:
    """A share for each candidate.

    `mass` weighs the treated patterns, and `twins` counts each control pattern's rows.
    """
    problem = _Problem(matches, targets, mass, twins)
    best = problem.solve(RIDGES[0])
    exact = problem.effective_controls(best)
    # A rough look at the loosest balance shows whether any could be worth having.
    if exact < AFFORDABLE * problem.effective_controls(copy(problem).priced(RIDGES[-1], rounds=2)):
        gaps = np.abs(problem.gaps(best)[: targets.n_covariates])
        # A covariate that even the tightest ridge cannot balance must not hold the others to that ridge.
        allowed = np.maximum(LOOSE_SMD, np.where(gaps > 0.1, 1.2 * gaps, gaps))
        for ridge in RIDGES[1:]:
            shares = problem.solve(ridge)
            if (np.abs(problem.gaps(shares)[: targets.n_covariates]) > allowed).any():
                break
            if exact < AFFORDABLE * problem.effective_controls(shares):
                best = shares
                break
    found = np.zeros(matches.candidates.shape)
    found[matches.matched] = best
    return found


class _Problem:
    """The dual problem: a tilt (γ) for each balanced column, and a price for each control."""

    def __init__(self, matches: Matches, targets: Targets, mass: np.ndarray, twins: np.ndarray) -> None:
        candidates, chosen = matches.candidates[matches.matched], matches.chosen[matches.matched]
        self.mass, self.twins = mass[matches.matched], twins[targets.near]
        self.total, self.has_prediction = self.mass.sum(), targets.has_prediction
        self.z = targets.controls - self.mass @ targets.treated[matches.matched] / self.total
        places = np.zeros(matches.n_control_patterns, np.intp)
        places[targets.near] = np.arange(len(targets.near))
        self.places = places[candidates]
        self.start = np.where(chosen, 1 / chosen.sum(axis=1, keepdims=True), -ENTRY_COST)
        self.start[candidates < 0] = -1e30
        self.tilt, self.prices = np.zeros(self.z.shape[1]), np.zeros(len(self.z))

    def solve(self, ridge: float) -> np.ndarray:
        self.priced(ridge, _PRICING_ROUNDS)
        return self._tilted(ridge, steps=50)

    def priced(self, ridge: float, rounds: int) -> np.ndarray:
        """Move the tilt and the prices in turns."""
        for _ in range(rounds):
            shares = self._tilted(ridge, steps=1)
            wanted = REUSE_COST * self._per_control(shares) / self.twins
            self.prices = self.prices + (wanted - self.prices) / (
                1 + REUSE_COST * self._per_control(shares > 0) / self.twins
            )
        return shares

    def gaps(self, shares: np.ndarray) -> np.ndarray:
        return self._per_control(shares) @ self.z / self.total

    def effective_controls(self, shares: np.ndarray) -> float:
        return float(self.total**2 / (self._per_control(shares) ** 2 / self.twins).sum())

    def _per_control(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.places.ravel(), (values * self.mass[:, None]).ravel(), len(self.z))

    def _at(self, tilt: np.ndarray) -> tuple[np.ndarray, float]:
        """The shares for a tilt, and the dual's value there without its ridge."""
        appeal, shares = self.z @ tilt - self.prices, np.empty(self.start.shape)

        def fill(units: slice) -> float:
            scores = self.start[units] + appeal[self.places[units]]
            shares[units] = part = onto_simplex(scores)
            return float(self.mass[units] @ np.einsum("ij,ij->i", part, scores - part / 2))

        return shares, sum(parallel_map(fill, blocks(len(shares), 2048), 4 * shares.size)) / self.total

    def _tilted(self, ridge: float, steps: int) -> np.ndarray:
        """Newton's method with a line search, from the present tilt."""
        (shares, value), ridges = self._at(self.tilt), np.full(len(self.tilt), ridge)
        if self.has_prediction:
            ridges[-1] = PREDICTION_RIDGE
        for _ in range(steps):
            gradient = self.gaps(shares) + ridges * self.tilt
            if np.abs(gradient).max() < 1e-12:
                break
            step = -np.linalg.solve(self._curvature(shares > 0) + np.diag(ridges), gradient)
            before = value + ridges @ self.tilt**2 / 2
            for _ in range(40):
                shares, value = self._at(self.tilt + step)
                if value + ridges @ (self.tilt + step) ** 2 / 2 <= before + 1e-4 * gradient @ step + 1e-13:
                    break
                step /= 2
            self.tilt = self.tilt + step
        return shares

    def _curvature(self, active: np.ndarray) -> np.ndarray:
        """The cross-products of each unit's active candidates, centred within the unit."""
        sizes, load = active.sum(axis=1), self._per_control(active)
        entries = (np.repeat(np.sqrt(self.mass / sizes), sizes), self.places[active], np.append(0, np.cumsum(sizes)))
        sums = sparse.csr_array(entries, shape=(len(sizes), len(self.z))) @ self.z
        used = np.flatnonzero(load)

        def product(part: slice) -> np.ndarray:
            rows = self.z.take(used[part], axis=0)
            rows *= np.sqrt(load[used[part], None])
            return rows.T @ rows

        products = parallel_map(product, blocks(len(used), 4096), len(used) * len(self.tilt))
        return (np.sum(products, axis=0) - cross_product(sums, sums)) / self.total
