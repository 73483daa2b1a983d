"""The refined method's balancing weights: shift weight among each unit's own candidates until the groups balance.

This is the idea of stable balancing weights (Zubizarreta 2015), confined to each unit's candidates. Unit i gives
candidate k a weight s_ik. Rows with identical covariates, a "pattern", are handled as one. So unit i here stands for
n_i focal rows (or their sampling weight, scaled to a mean of 1), and control k for m_k comparison rows. A unit's
weights are non-negative, add up to 1, and minimize

    Σ_i n_i·|s_i − s⁰_i|²  +  REUSE_COST · Σ_k K_k² / m_k  +  n · Σ_j g_j² / ridge_j

The first term keeps the weights near s⁰, the equal weights of the set that the integer program chose. In the second,
K_k = Σ_i n_i·s_ik is the total weight of control k, so it discourages leaning on a few controls. In the third, g_j is
the gap between the means of the weighted controls and of the n = Σ_i n_i units on column j. A smaller ridge gives
tighter balance.

We solve the dual problem, which has one multiplier for each column and one price for each control. Given those, a
candidate's score is s⁰ + multipliers · (its columns) − its price, and a unit's weights are the valid ones nearest to
its scores.
"""

from copy import copy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from m5c._utils.threads import blocks, parallel_map
from m5c.data.sample import Sample
from m5c.matching.candidates import NO_CONTROL
from m5c.matching.distance import pooled_sds
from m5c.matching.matches import Matches
from m5c.matching.tree.prediction import Prediction
from m5c.matching.tree.ranks import normal_scores

# A candidate that the program did not choose has s⁰ = −ENTRY_COST, so it enters a set only if balance needs it.
ENTRY_COST = 0.02
# This is the price of a control for each unit of weight that it already carries.
REUSE_COST = 0.1
# These are the ridges that may be tried, tightest first. None is 0, so a solution exists even without overlap.
RIDGES = (0.002, 0.01, 0.04, 0.15, 0.5)
# A gap in the predicted outcome is bias, so that column is always balanced tightly.
PREDICTION_RIDGE = 1e-4

# The tightest balance is given up if it keeps less than this fraction of a looser one's effective sample size.
SMALLEST_SIZE_FRACTION = 2 / 3
# A looser balance may let an |SMD| rise to this, which is just inside the customary threshold of 0.1.
LOOSE_SMD = 0.09
# A covariate whose |SMD| exceeds the threshold even at the tightest ridge may grow by this factor instead.
BALANCED_SMD = 0.1
UNBALANCED_GROWTH = 1.2

# The prices are updated this many times, so the second term is minimized only roughly. The multipliers are then solved
# exactly for those prices.
PRICING_ROUNDS = 6
ROUGH_PRICING_ROUNDS = 2
# Newton's method stops when no entry of the gradient exceeds CONVERGED, which takes far fewer steps than the limit.
CONVERGED = 1e-12
MOST_NEWTON_STEPS = 50
# A step is halved until it achieves this fraction of the decrease that its slope promises (Armijo's rule).
SUFFICIENT_DECREASE = 1e-4
MOST_HALVINGS = 40
OBJECTIVE_ROUNDING = 1e-13

# This score keeps the padding in a list of candidates from ever getting weight.
PADDING_SCORE = -1e30
# Long arrays are worked on in blocks of this many rows, which fit in the CPU's cache.
UNITS_PER_BLOCK = 2048
CONTROLS_PER_BLOCK = 4096


@dataclass(frozen=True, eq=False)
class Targets:
    """The columns to balance, in standard deviations.

    Attributes
    ----------
    focal
        The columns of the focal patterns, of shape (focal patterns, columns).
    comparison
        The columns of `candidate_patterns`, of shape (candidate patterns, columns).
    candidate_patterns
        The comparison patterns that are a candidate for any unit, in ascending order.
    n_covariates
        The number of encoded covariates, which are the first columns.
    has_prediction
        Whether the last column is the predicted outcome.
    """

    focal: np.ndarray
    comparison: np.ndarray
    candidate_patterns: np.ndarray
    n_covariates: int
    has_prediction: bool


def balance_targets(sample: Sample, candidate_patterns: np.ndarray, prediction: Prediction | None) -> Targets:
    """Return the covariates, the normal scores of those with heavy tails, and the predicted outcome if there is one."""
    covariates = np.concatenate([sample.focal.x, sample.comparison.x[candidate_patterns]])
    covariates /= pooled_sds(sample)
    columns = [covariates, *normal_scores(sample, candidate_patterns).values()]
    if prediction is not None:
        predicted = np.concatenate([prediction.focal, prediction.comparison[candidate_patterns]])
        outcome_sd = sample.comparison.y.std()
        columns.append(predicted / outcome_sd if outcome_sd > 0 else np.zeros_like(predicted))
    both_groups = np.column_stack(columns)
    return Targets(
        focal=both_groups[: len(sample.focal)],
        comparison=both_groups[len(sample.focal) :],
        candidate_patterns=candidate_patterns,
        n_covariates=covariates.shape[1],
        has_prediction=prediction is not None,
    )


def solve_balancing_weights(
    matches: Matches, targets: Targets, focal_weights: np.ndarray, comparison_counts: np.ndarray
) -> np.ndarray:
    """Return each candidate's balancing weight, in the shape of `matches.candidates`.

    `focal_weights` has the number of units that each focal pattern stands for, allowing for sampling weights.
    `comparison_counts` has the number of rows in each comparison pattern.
    """
    problem = _DualProblem(matches, targets, focal_weights, comparison_counts)
    tightest = problem.solve(RIDGES[0])
    looser = _much_more_precise_weights(problem, tightest)
    weights = np.zeros(matches.candidates.shape)
    weights[matches.matched] = tightest if looser is None else looser
    return weights


def _much_more_precise_weights(problem: "_DualProblem", tightest: np.ndarray) -> np.ndarray | None:
    """Return weights that balance acceptably with a much larger effective sample size than `tightest`, if any do."""
    size_to_beat = problem.effective_sample_size(tightest) / SMALLEST_SIZE_FRACTION
    # A rough solution at the loosest ridge shows cheaply whether any ridge could gain that much.
    loosest = copy(problem).update_prices(RIDGES[-1], ROUGH_PRICING_ROUNDS)
    if problem.effective_sample_size(loosest) <= size_to_beat:
        return None

    tightest_smds = problem.covariate_smds(tightest)
    allowed_smds = np.where(
        tightest_smds > BALANCED_SMD,
        UNBALANCED_GROWTH * tightest_smds,
        np.maximum(tightest_smds, LOOSE_SMD),
    )
    for ridge in RIDGES[1:]:
        weights = problem.solve(ridge)
        if (problem.covariate_smds(weights) > allowed_smds).any():
            return None
        if problem.effective_sample_size(weights) > size_to_beat:
            return weights
    return None


def project_onto_simplex(scores: np.ndarray) -> np.ndarray:
    """Return, for each row of scores, the nearest row whose entries are non-negative and add up to 1.

    That row is max(score − threshold, 0). If the m highest scores stay positive, the threshold is (their sum − 1)/m,
    and the right m is the one that gives the highest threshold.
    """
    descending = np.sort(scores, axis=1)[:, ::-1]
    totals = np.zeros(len(scores))
    thresholds = np.full(len(scores), -np.inf)
    for m, mth_highest in enumerate(descending.T, start=1):
        totals += mth_highest
        np.maximum(thresholds, (totals - 1) / m, out=thresholds)
    return np.maximum(scores - thresholds[:, None], 0)


class _Solution(NamedTuple):
    """The weights that some multipliers give, and the dual objective there, leaving out its ridge term."""

    weights: np.ndarray
    objective: float


class _DualProblem:
    """The dual problem, with its current multipliers and prices. Each call of `solve` starts from the last one's.

    Here a unit is a matched focal pattern, and a control is one of the candidate patterns. An array of weights has
    shape (units, ψ). The multipliers and prices are replaced and never changed in place, so a shallow copy is safe.
    """

    def __init__(
        self, matches: Matches, targets: Targets, focal_weights: np.ndarray, comparison_counts: np.ndarray
    ) -> None:
        matched = matches.matched
        candidates = matches.candidates[matched]
        chosen = matches.chosen[matched]
        self.targets = targets
        self.unit_weights = focal_weights[matched]
        self.total_weight = self.unit_weights.sum()
        self.rows_per_control = comparison_counts[targets.candidate_patterns]

        # The controls' columns are measured from the units' means, so their weighted mean is the gap g.
        focal_means = self.unit_weights @ targets.focal[matched] / self.total_weight
        self.columns = targets.comparison - focal_means
        # `controls` gives each candidate's row in `columns`.
        row_of_pattern = np.zeros(matches.n_control_patterns, dtype=np.intp)
        row_of_pattern[targets.candidate_patterns] = np.arange(len(self.columns))
        self.controls = row_of_pattern[candidates]

        self.starting_scores = np.where(chosen, 1 / chosen.sum(axis=1, keepdims=True), -ENTRY_COST)
        self.starting_scores[candidates == NO_CONTROL] = PADDING_SCORE
        self.multipliers = np.zeros(self.columns.shape[1])
        self.prices = np.zeros(len(self.columns))

    def solve(self, ridge: float) -> np.ndarray:
        """Return the weights for this ridge: settle the prices roughly, and then the multipliers exactly."""
        self.update_prices(ridge, PRICING_ROUNDS)
        return self._update_multipliers(ridge, MOST_NEWTON_STEPS)

    def update_prices(self, ridge: float, rounds: int) -> np.ndarray:
        """Take turns to improve the multipliers and the prices. Return the weights before the last change of prices."""
        for _ in range(rounds):
            weights = self._update_multipliers(ridge, most_steps=1)
            # At the optimum a control's price is REUSE_COST times the weight on each of its rows. A higher price also
            # drives away the units that use it, so the step towards that price is damped by their number.
            target_prices = REUSE_COST * self._sum_by_control(weights) / self.rows_per_control
            damping = 1 + REUSE_COST * self._sum_by_control(weights > 0) / self.rows_per_control
            self.prices = self.prices + (target_prices - self.prices) / damping
        return weights

    def covariate_smds(self, weights: np.ndarray) -> np.ndarray:
        """Return the |SMD| that these weights leave on each encoded covariate."""
        return np.abs(self._gaps(weights)[: self.targets.n_covariates])

    def effective_sample_size(self, weights: np.ndarray) -> float:
        """Return the controls' effective sample size. A pattern's weight is divided equally among its rows."""
        sum_of_squares = (self._sum_by_control(weights) ** 2 / self.rows_per_control).sum()
        return float(self.total_weight**2 / sum_of_squares)

    def _gaps(self, weights: np.ndarray) -> np.ndarray:
        """Return the weighted controls' mean minus the units' mean, for each column."""
        return self._sum_by_control(weights) @ self.columns / self.total_weight

    def _sum_by_control(self, values: np.ndarray) -> np.ndarray:
        """Add up values of shape (units, ψ) for each control, counting each unit by its own weight."""
        weighted = values * self.unit_weights[:, None]
        return np.bincount(self.controls.ravel(), weighted.ravel(), len(self.columns))

    def _solution_at(self, multipliers: np.ndarray) -> _Solution:
        """Return the weights and the dual objective for these multipliers and the current prices."""
        control_scores = self.columns @ multipliers - self.prices
        weights = np.empty(self.controls.shape)

        def solve_block(units: slice) -> float:
            scores = self.starting_scores[units] + control_scores[self.controls[units]]
            weights[units] = project_onto_simplex(scores)
            unit_objectives = np.einsum("ij,ij->i", weights[units], scores - weights[units] / 2)
            return float(self.unit_weights[units] @ unit_objectives)

        block_objectives = parallel_map(solve_block, blocks(len(weights), UNITS_PER_BLOCK), weights.size)
        return _Solution(weights, sum(block_objectives) / self.total_weight)

    def _update_multipliers(self, ridge: float, most_steps: int) -> np.ndarray:
        """Minimize the dual objective over the multipliers by Newton's method, and return the resulting weights."""
        ridges = np.full(len(self.multipliers), ridge)
        if self.targets.has_prediction:
            ridges[-1] = PREDICTION_RIDGE

        solution = self._solution_at(self.multipliers)
        for _ in range(most_steps):
            gradient = self._gaps(solution.weights) + ridges * self.multipliers
            if np.abs(gradient).max() < CONVERGED:
                break
            hessian = self._hessian(solution.weights > 0) + np.diag(ridges)
            step = -np.linalg.solve(hessian, gradient)

            before = solution.objective + ridges @ self.multipliers**2 / 2
            for _ in range(MOST_HALVINGS):
                trial = self.multipliers + step
                solution = self._solution_at(trial)
                after = solution.objective + ridges @ trial**2 / 2
                if after <= before + SUFFICIENT_DECREASE * gradient @ step + OBJECTIVE_ROUNDING:
                    break
                step /= 2
            self.multipliers = trial
        return solution.weights

    def _hessian(self, has_weight: np.ndarray) -> np.ndarray:
        """Return the Hessian of the dual objective without its ridge term, of shape (columns, columns).

        It is the scatter of each unit's weighted candidates about their own mean, averaged over the units. We compute
        it as the sum of the candidates' cross-products, minus a term for each unit's mean.
        """
        uses = self._sum_by_control(has_weight)
        used = np.flatnonzero(uses)

        def candidates_term(block: slice) -> np.ndarray:
            controls = used[block]
            scaled = self.columns.take(controls, axis=0)
            scaled *= np.sqrt(uses[controls, None])
            return scaled.T @ scaled

        def means_term(units: slice) -> np.ndarray:
            set_sizes = has_weight[units].sum(axis=1)
            set_starts = np.append(0, np.cumsum(set_sizes))
            scales = np.repeat(np.sqrt(self.unit_weights[units] / set_sizes), set_sizes)
            controls = self.controls[units][has_weight[units]]
            sets = sparse.csr_array((scales, controls, set_starts), shape=(len(set_sizes), len(self.columns)))
            scaled_sums = sets @ self.columns
            return scaled_sums.T @ scaled_sums

        work = len(used) * len(self.multipliers)
        candidates = parallel_map(candidates_term, blocks(len(used), CONTROLS_PER_BLOCK), work)
        means = parallel_map(means_term, blocks(len(has_weight), UNITS_PER_BLOCK), work)
        return (np.sum(candidates, axis=0) - np.sum(means, axis=0)) / self.total_weight
