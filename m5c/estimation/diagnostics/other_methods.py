"""Three standard estimators for the cross-check: regression adjustment, weighting and propensity score matching.

Each one is a weighted sum of the outcomes, with weights that add up to 1 among the treated and to −1 among the
controls. Each returns those weights, from which its estimate and its balance follow, and the influence of each row,
from which its standard error follows. The tests compare all three with statsmodels, whose own treatment-effect
estimators take neither sampling weights nor clusters.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from m5c.estimation.diagnostics.linear import COLLINEARITY_TOLERANCE
from m5c.matching.propensity import LogisticFit, fit_logistic

# Log odds that agree to this many decimals are tied, and tied rows share a match equally.
SCORE_DECIMALS = 9
# The expected outcome at a propensity score is the mean over this many neighbouring scores on each side.
NEIGHBOURS_ON_EACH_SIDE = 10


@dataclass(frozen=True, eq=False)
class Study:
    """The n rows of a table, or of one subgroup, as plain arrays.

    Attributes
    ----------
    x
        Shape (n, p + 1). A column of ones, followed by the encoded covariates, centred and in pooled SDs.
    y, is_treated, weights
        Shape (n,). The outcome, the treatment, and sampling weights whose mean is 1.
    estimand
        "att", "atc" or "ate".
    """

    x: np.ndarray
    y: np.ndarray
    is_treated: np.ndarray
    weights: np.ndarray
    estimand: str

    @cached_property
    def is_in_population(self) -> np.ndarray:
        """Whether each row is one of those whose average effect is wanted."""
        if self.estimand == "att":
            return self.is_treated
        if self.estimand == "atc":
            return ~self.is_treated
        return np.ones(len(self.y), dtype=bool)

    @cached_property
    def population_weights(self) -> np.ndarray:
        """Each row's share of the population. The shares add up to 1."""
        weights = self.weights * self.is_in_population
        return weights / weights.sum()

    @cached_property
    def signs(self) -> np.ndarray:
        """The sign with which each row's outcome enters an effect: 1 if treated, and −1 if not."""
        return np.where(self.is_treated, 1.0, -1.0)

    @cached_property
    def propensity(self) -> LogisticFit:
        """The logistic regression of the treatment on the covariates."""
        return fit_logistic(self.x, self.is_treated, self.weights)

    def comparison_groups(self) -> list[np.ndarray]:
        """Return a mask of each group whose outcomes stand in for the missing outcomes of the other group."""
        return [group for group in (self.is_treated, ~self.is_treated) if self.is_in_population[~group].any()]


class WeightedSum(NamedTuple):
    """An estimator's signed weight for each row, and each row's influence on its error. Both have shape (n,)."""

    signed_weights: np.ndarray
    influence: np.ndarray


class _Imputation(NamedTuple):
    """How one comparison group stands in for the other group's missing outcomes.

    `group` is a mask of shape (n,). `weights` has an entry for each row of the group. `expected` has shape (n,), and
    is the outcome that each row would be expected to have as a member of the group.
    """

    group: np.ndarray
    weights: np.ndarray
    expected: np.ndarray


def regression_adjustment(study: Study) -> WeightedSum:
    """Fit a linear model in each comparison group, and use it to predict the other group's missing outcomes."""
    imputations = []
    for group in study.comparison_groups():
        x = study.x[group]
        weights = study.weights[group]
        inverse_gram = np.linalg.pinv((x.T * weights) @ x, COLLINEARITY_TOLERANCE, hermitian=True)
        coefficients = inverse_gram @ (x.T @ (weights * study.y[group]))
        # The sum of the predictions is linear in the group's outcomes, and these are its weights.
        covariate_totals = (study.population_weights * ~group) @ study.x
        implied_weights = weights * (x @ (inverse_gram @ covariate_totals))
        imputations.append(_Imputation(group, implied_weights, study.x @ coefficients))
    return _from_imputations(study, imputations)


def propensity_matching(study: Study) -> WeightedSum:
    """Match each unit to its nearest neighbour on the log odds of treatment, with replacement."""
    scores = study.propensity.log_odds.round(SCORE_DECIMALS)
    imputations = []
    for group in study.comparison_groups():
        distinct_scores, score_of_row, counts = np.unique(scores[group], return_inverse=True, return_counts=True)
        midpoints = (distinct_scores[1:] + distinct_scores[:-1]) / 2
        nearest_score = np.searchsorted(midpoints, scores[~group])
        weight_of_score = np.bincount(nearest_score, study.population_weights[~group], len(distinct_scores))
        weights = (weight_of_score / counts)[score_of_row]

        outcome_totals = np.bincount(score_of_row, study.y[group])
        smoothed_outcomes = _moving_sum(outcome_totals) / _moving_sum(counts)
        imputations.append(_Imputation(group, weights, np.interp(scores, distinct_scores, smoothed_outcomes)))
    return _from_imputations(study, imputations)


def _moving_sum(values: np.ndarray) -> np.ndarray:
    """Return the sum of each value and its neighbours on both sides."""
    window = np.ones(2 * NEIGHBOURS_ON_EACH_SIDE + 1)
    return np.convolve(values, window)[NEIGHBOURS_ON_EACH_SIDE:-NEIGHBOURS_ON_EACH_SIDE]


def _from_imputations(study: Study, imputations: list[_Imputation]) -> WeightedSum:
    """Return the estimator that sets each unit's own outcome against an imputed one.

    Its error has two parts: the spread of the units' effects, and the noise in the outcomes that stand in for them.
    """
    signed_weights = study.signs * study.population_weights
    unit_effects = study.signs * study.y
    noise = np.zeros(len(study.y))
    for group, weights, expected in imputations:
        weights_as_matches = study.signs[group] * weights
        signed_weights[group] += weights_as_matches
        unit_effects[~group] -= study.signs[~group] * expected[~group]
        noise[group] = weights_as_matches * (study.y - expected)[group]
    spread = study.population_weights * (unit_effects - study.population_weights @ unit_effects)
    return WeightedSum(signed_weights, spread + noise)


def inverse_probability_weighting(study: Study) -> WeightedSum:
    """Weight each row by the inverse probability of its own treatment, and normalize the weights in each group.

    The influence allows for the propensity score's having been estimated, which usually narrows the interval.
    """
    probability = study.propensity.probability
    # The chance of being in the population, and the derivative of its logarithm with respect to the log odds.
    if study.estimand == "att":
        chance_of_inclusion = probability
        inclusion_slope = 1 - probability
    elif study.estimand == "atc":
        chance_of_inclusion = 1 - probability
        inclusion_slope = -probability
    else:
        chance_of_inclusion = np.ones_like(probability)
        inclusion_slope = np.zeros_like(probability)

    chance_of_own_treatment = np.where(study.is_treated, probability, 1 - probability)
    weights = study.weights * chance_of_inclusion / chance_of_own_treatment
    deviations = np.empty(len(study.y))
    for group in (study.is_treated, ~study.is_treated):
        weights[group] /= weights[group].sum()
        deviations[group] = study.y[group] - weights[group] @ study.y[group]
    signed_weights = study.signs * weights
    influence_with_known_score = signed_weights * deviations

    # Each row also moves the logistic coefficients, through its residual, and they move every weight.
    residuals = study.is_treated - probability
    log_weight_slopes = inclusion_slope - residuals
    gradient = (influence_with_known_score * log_weight_slopes) @ study.x
    sensitivity = np.linalg.solve(study.propensity.information, gradient)
    influence_through_score = study.weights * residuals * (study.x @ sensitivity)
    return WeightedSum(signed_weights, influence_with_known_score + influence_through_score)
