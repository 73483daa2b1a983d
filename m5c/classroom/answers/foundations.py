"""The answers for the lessons on the ideas that every kind of matching shares."""

import math

import numpy as np
import pandas as pd

from m5c.api import match
from m5c.classroom import cutting, worlds
from m5c.classroom.answers.key import AnswerKey, difference_in_means
from m5c.classroom.neighbours import nearest_controls
from m5c.data import examples


def selection_bias() -> AnswerKey:
    """Return the unadjusted difference in the job training data, minus the experiment's estimate."""
    data = examples.load("nsw_cps")
    assert data.experiment_att is not None
    unadjusted = difference_in_means(data.frame, "treat", "re78")
    mistakes = {
        "That is the unadjusted difference, which includes the effect.": unadjusted,
        "You added the effect. Subtract it.": unadjusted + data.experiment_att,
    }
    return AnswerKey(unadjusted - data.experiment_att, mistakes)


def smd_of_age() -> AnswerKey:
    """Return the standardized mean difference of age in the job training data, before matching."""
    people = examples.load("nsw_cps").frame
    difference = difference_in_means(people, "treat", "age")
    variances = people.groupby("treat")["age"].var()
    pooled_variance = variances.mean()
    by_treated_sd = difference / math.sqrt(variances[1])
    by_overall_sd = difference / people["age"].std()
    mistakes = {
        "That is in years. Divide by the pooled standard deviation.": difference,
        "You divided by the variance. Take its square root.": difference / pooled_variance,
        "You divided by the treated group's standard deviation. Average the two groups' variances.": by_treated_sd,
        "You divided by the whole table's standard deviation. Average the two groups' variances.": by_overall_sd,
    }
    return AnswerKey(difference / math.sqrt(pooled_variance), mistakes)


def prior_gap() -> AnswerKey:
    """Return how far apart the ten students' two groups were in last year's exam."""
    students = worlds.ten_students()
    in_exam = difference_in_means(students, "tutored", "exam")
    mistakes = {"That is the difference in this year's exam. Use the column prior.": in_exam}
    return AnswerKey(difference_in_means(students, "tutored", "prior"), mistakes)


def effect_on_untutored() -> AnswerKey:
    """Return the estimate from matching each untutored student to the nearest tutored one."""
    students = worlds.ten_students()
    tutored = students[students["tutored"] == 1]
    untutored = students[students["tutored"] == 0]
    on_untutored = _mean_exam_of_matches(untutored, tutored) - untutored["exam"].mean()
    on_tutored = tutored["exam"].mean() - _mean_exam_of_matches(tutored, untutored)
    mistakes = {
        "That is the effect on the tutored. Start from each untutored student.": on_tutored,
        "That is the unadjusted difference, with nobody matched.": difference_in_means(students, "tutored", "exam"),
    }
    return AnswerKey(on_untutored, mistakes)


def _mean_exam_of_matches(focal: pd.DataFrame, comparison: pd.DataFrame) -> float:
    matches = [(comparison["prior"] - prior).abs().idxmin() for prior in focal["prior"]]
    return float(comparison.loc[matches, "exam"].mean())


def safe_covariate() -> AnswerKey:
    """Return the only column of the running study that was settled before the treatment."""
    mistakes = {
        "That is a mediator. Running changes it, so matching on it hides part of the effect.": "weight_lost",
        "That is a collider. Running and health both cause it, so matching on it creates a bias.": "in_race",
    }
    return AnswerKey("age", mistakes)


def effect_of_running(covariates: list[str] | None) -> float:
    """Return the refined estimate in the running study, with these covariates."""
    return match(worlds.exercise_study(), "runs", "health", covariates, method="refined").effect


def direct_effect() -> AnswerKey:
    """Return the estimate of the part of the effect of running that does not pass through lost weight."""
    mistakes = {
        "That matches on age alone. Add the mediator.": effect_of_running(["age"]),
        "That adds the collider. Add the mediator instead.": effect_of_running(["age", "in_race"]),
    }
    return AnswerKey(effect_of_running(["age", "weight_lost"]), mistakes)


def distinct_neighbours() -> AnswerKey:
    """Return the number of different controls that the trainees get when they are matched on 1975 earnings."""
    controls = nearest_controls(examples.load("nsw_cps").frame, "treat", ["re75"])
    mistakes = {"That counts a control once for each time it is used.": len(controls)}
    return AnswerKey(int(controls.index.nunique()), mistakes)


def odds_weight() -> AnswerKey:
    """Return the weight of a control whose propensity score is 0.2, for the effect on the treated."""
    score = 0.2
    mistakes = {
        "That is the score itself.": score,
        "That is the weight for the effect on everyone, 1/(1 − e).": 1 / (1 - score),
        "The odds are upside down.": (1 - score) / score,
    }
    return AnswerKey(score / (1 - score), mistakes)


def error_of_a_difference() -> AnswerKey:
    """Return the standard error of a difference in means, with 25 treated, 100 controls and an SD of 10 in both."""
    treated_error = 10 / math.sqrt(25)
    control_error = 10 / math.sqrt(100)
    variance = treated_error**2 + control_error**2
    mistakes = {
        "You added the two standard errors. Add their squares, and take the root.": treated_error + control_error,
        "That is the variance. Take its square root.": variance,
        "That is the standard error of the treated mean alone.": treated_error,
    }
    return AnswerKey(math.sqrt(variance), mistakes)


def effective_size() -> AnswerKey:
    """Return the effective sample size of five controls with the weights 4, 1, 1, 1 and 1."""
    weights = np.array([4, 1, 1, 1, 1])
    sum_of_squares = (weights**2).sum()
    mistakes = {
        "That is the number of controls.": len(weights),
        "Square the sum before you divide.": weights.sum() / sum_of_squares,
        "That is the sum of the weights.": int(weights.sum()),
    }
    return AnswerKey(weights.sum() ** 2 / sum_of_squares, mistakes)


def two_strata() -> AnswerKey:
    """Return the effect on the treated, from the differences in two strata."""
    differences = [1, 6]
    n_treated = np.array([4, 1])
    n_controls = np.array([2, 8])
    mistakes = {
        "That weights the strata equally. Weight them by their numbers of treated.": np.mean(differences),
        "That weights the strata by their controls.": np.average(differences, weights=n_controls),
        "That weights the strata by all their rows.": np.average(differences, weights=n_treated + n_controls),
    }
    return AnswerKey(float(np.average(differences, weights=n_treated)), mistakes)


def luckiest_pairing() -> AnswerKey:
    """Return the largest estimate that a 1:1 matching can give in a small stratum."""
    treated = np.array([1, 1, 0])
    controls = np.array([0, 0, 0, 1, 1])
    lowest_controls = np.sort(controls)[: len(treated)]
    mistakes = {"That uses all five controls. A 1:1 matching uses three.": treated.mean() - controls.mean()}
    return AnswerKey(treated.mean() - lowest_controls.mean(), mistakes)


def treated_lost() -> AnswerKey:
    """Return the number of tutored students who have no control in their stratum, with 12 bins on two columns."""
    data = examples.load("tutoring")
    columns = ["prior_score", "study_hours"]
    cells = cutting.grid_cells(data.frame[columns], 12)
    n_kept = cutting.estimate_within(data, columns, cells).n_treated_kept
    n_treated = int(data.frame["tutored"].sum())
    return AnswerKey(n_treated - n_kept, {"That is the number who are kept.": n_kept})


def grid_columns() -> AnswerKey:
    """Return the most covariates that can be cut into 5 bins while half of the treated keep a control."""
    fraction_kept = cutting.grid_survival(examples.load("hyb20var"), 5)
    most = int(fraction_kept[fraction_kept >= 0.5].index.max())
    return AnswerKey(most, {"With that many, more than half are already lost.": most + 1})


KEYS = {
    "selection-bias": selection_bias,
    "smd-of-age": smd_of_age,
    "prior-gap": prior_gap,
    "effect-on-untutored": effect_on_untutored,
    "safe-covariate": safe_covariate,
    "direct-effect": direct_effect,
    "distinct-neighbours": distinct_neighbours,
    "odds-weight": odds_weight,
    "error-of-a-difference": error_of_a_difference,
    "effective-size": effective_size,
    "two-strata": two_strata,
    "luckiest-pairing": luckiest_pairing,
    "treated-lost": treated_lost,
    "grid-columns": grid_columns,
}
