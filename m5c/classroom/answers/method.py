"""The answers for the lessons on m5c's own method: the tree, the integer program, the weights and balanced pairs."""

import math

import numpy as np

from m5c.classroom.answers.key import AnswerKey, difference_in_means, match_example
from m5c.data import examples
from m5c.matching.program import select_controls
from m5c.matching.tree.model_tree import CausalM5Tree


def sdr_by_hand() -> AnswerKey:
    """Return the standard deviation reduction of a cut between three outcomes and five."""
    left = np.array([1, 2, 3])
    right = np.array([10, 11, 12, 13, 14])
    both = np.concatenate([left, right])
    sizes = [len(left), len(right)]

    reduction = both.std() - np.average([left.std(), right.std()], weights=sizes)
    unweighted = both.std() - np.mean([left.std(), right.std()])
    with_n_minus_1 = both.std(ddof=1) - np.average([left.std(ddof=1), right.std(ddof=1)], weights=sizes)
    in_variance = both.var() - np.average([left.var(), right.var()], weights=sizes)
    mistakes = {
        "Weight each child by its number of rows.": unweighted,
        "Divide by n, as NumPy's std does, and not by n − 1.": with_n_minus_1,
        "That is the reduction in variance. Use standard deviations.": in_variance,
    }
    return AnswerKey(reduction, mistakes)


def leaves_with_penalty() -> AnswerKey:
    """Return the number of leaves of the smokers' tree, with λ = 0.6 and the default θ."""
    data = examples.load("nhefs")
    everyone = data.frame
    controls = everyone[everyone["qsmk"] == 0]
    asked_for = CausalM5Tree(lambda_=0.6).fit(controls[data.covariates], controls[data.outcome])
    with_default = CausalM5Tree().fit(controls[data.covariates], controls[data.outcome])
    on_everyone = CausalM5Tree(lambda_=0.6).fit(everyone[data.covariates], everyone[data.outcome])
    mistakes = {
        "That is with the default λ of 0.1.": with_default.n_leaves,
        "That tree has seen the treated. Grow it on the controls.": on_everyone.n_leaves,
    }
    return AnswerKey(int(asked_for.n_leaves), mistakes)


def epsilon_by_hand() -> AnswerKey:
    """Return ε of the controls at 3, 4.5 and 7, for a treated unit at 5."""
    deviations = np.array([3, 4.5, 7]) - 5
    mistakes = {
        "You added the absolute values. Keep the signs, so that deviations cancel.": np.abs(deviations).sum(),
        "That is a, the largest single deviation.": np.abs(deviations).max(),
        "That is the mean deviation, whereas ε uses the sum.": abs(deviations.mean()),
    }
    return AnswerKey(abs(deviations.sum()), mistakes)


def outside_the_candidates() -> AnswerKey:
    """Return the best ε for a treated unit that lies below all of its candidates."""
    treated = 1
    candidates = np.array([3, 4, 4.5, 6, 7])
    best = select_controls(treated, candidates)
    mistakes = {
        "That takes every candidate. None can cancel, so a smaller set is better.": (candidates - treated).sum(),
        "That is the number of controls in the set.": len(best.indices),
    }
    return AnswerKey(float(best.epsilon), mistakes)


def balancing_weight() -> AnswerKey:
    """Return the weight that the older of two controls, aged 38 and 46, needs for their weighted mean to be 40."""
    weight_of_older = (40 - 38) / (46 - 38)
    mistakes = {
        "That is the weight of the younger control.": 1 - weight_of_older,
        "Equal weights give a mean age of 42.": 0.5,
    }
    return AnswerKey(weight_of_older, mistakes)


def weighted_difference() -> AnswerKey:
    """Return the refined estimate of the effect of tutoring."""
    result = match_example("tutoring")
    mistakes = {
        "That ignores the column weight.": difference_in_means(result.matched_data(), "tutored", "exam_score"),
        "That is the unadjusted difference in the whole table.": result.raw_difference,
    }
    return AnswerKey(result.effect, mistakes)


def root_mean_squared_error() -> AnswerKey:
    """Return the root mean squared error of the estimates 4, 5, 5 and 8, when the true effect is 5."""
    errors = np.array([4, 5, 5, 8]) - 5
    mean_squared_error = (errors**2).mean()
    mistakes = {
        "That is the bias. Square the errors before you average them.": errors.mean(),
        "That is the mean squared error. Take its square root.": mean_squared_error,
        "That is the standard deviation. Measure the errors from the true effect.": errors.std(),
    }
    return AnswerKey(math.sqrt(mean_squared_error), mistakes)


def bias_of_imbalance() -> AnswerKey:
    """Return the bias from an SMD of 0.1 on a covariate whose SD is 10 and whose slope is 0.4."""
    difference = 0.1 * 10
    slope = 0.4
    mistakes = {
        "That is the difference in age. Multiply it by the slope.": difference,
        "An SMD is in standard deviations. Convert it to years first.": 0.1 * slope,
    }
    return AnswerKey(difference * slope, mistakes)


def rows_in_pairs() -> AnswerKey:
    """Return the number of rows in the smokers' 1:2 matched sample."""
    n_rows = len(match_example("nhefs", ratio=2).matched_data())
    n_sets = n_rows // 3
    mistakes = {
        "That is the number of matched sets. Count all the rows.": n_sets,
        "That is the number of controls, or the size of a 1:1 sample.": 2 * n_sets,
    }
    return AnswerKey(n_rows, mistakes)


KEYS = {
    "sdr-by-hand": sdr_by_hand,
    "leaves-with-penalty": leaves_with_penalty,
    "epsilon-by-hand": epsilon_by_hand,
    "outside-the-candidates": outside_the_candidates,
    "balancing-weight": balancing_weight,
    "weighted-difference": weighted_difference,
    "root-mean-squared-error": root_mean_squared_error,
    "bias-of-imbalance": bias_of_imbalance,
    "rows-in-pairs": rows_in_pairs,
}
