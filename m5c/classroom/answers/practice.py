"""The answers for the lessons on carrying out a study and checking it."""

import math

from m5c.api import match
from m5c.classroom import worlds
from m5c.classroom.answers.foundations import effect_of_running
from m5c.classroom.answers.key import AnswerKey, match_example
from m5c.data import examples
from m5c.estimation.balance import balance_table


def omitted_balance() -> AnswerKey:
    """Return the SMD that is left on the smokers' age, if they are not matched on it."""
    smokers = examples.load("nhefs").frame
    result = match_example("nhefs", covariates=["sex", "race", "wt71"])
    weights = result.matched_data()["weight"].reindex(smokers.index, fill_value=0)
    age = balance_table(smokers, "qsmk", ["age"], weights).loc["age"]
    mistakes = {
        "That is the SMD before matching.": age["smd_before"],
        "That is the largest SMD among the covariates that were matched on.": result.worst_smd,
    }
    return AnswerKey(age["smd_after"], mistakes)


def _e_value_of(risk_ratio: float) -> float:
    return risk_ratio + math.sqrt(risk_ratio * (risk_ratio - 1))


def e_value() -> AnswerKey:
    """Return the E-value of a risk ratio of 2."""
    risk_ratio = 2
    mistakes = {
        "That is the square root alone. Add the risk ratio to it.": _e_value_of(risk_ratio) - risk_ratio,
        "That is the risk ratio itself.": risk_ratio,
    }
    return AnswerKey(_e_value_of(risk_ratio), mistakes)


def protective_e_value() -> AnswerKey:
    """Return the E-value of a risk ratio of 0.8."""
    inverse = 1 / 0.8
    return AnswerKey(_e_value_of(inverse), {"That is the inverse of the ratio. Put it into the formula.": inverse})


def extend_the_programme() -> AnswerKey:
    """Return the estimated effect of the course on those who have not taken it."""
    workers = worlds.training_course()
    effects = {}
    for estimand in ("att", "atc", "ate"):
        effects[estimand] = match(workers, "trained", "wage", ["skill"], method="refined", estimand=estimand).effect
    mistakes = {
        "That is the effect on those who already take the course.": effects["att"],
        "That includes those who already take the course.": effects["ate"],
    }
    return AnswerKey(effects["atc"], mistakes)


def ate_from_parts() -> AnswerKey:
    """Return the ATE when a fifth are treated, the ATT is 6 and the ATC is 1."""
    att = 6
    atc = 1
    fraction_treated = 0.2
    swapped = fraction_treated * atc + (1 - fraction_treated) * att
    mistakes = {
        "That weights the groups equally. Weight them by their sizes.": (att + atc) / 2,
        "The weights are swapped. The ATT belongs to the treated fifth.": swapped,
    }
    return AnswerKey(fraction_treated * att + (1 - fraction_treated) * atc, mistakes)


def clustered_error() -> AnswerKey:
    """Return the factor by which naming the cluster multiplies the standard error."""
    visits = worlds.clinic_visits()
    covariates = ["age", "severity"]
    with_cluster = match(visits, "treated", "pain", covariates, method="refined", cluster="patient").se
    without_cluster = match(visits, "treated", "pain", covariates, method="refined").se
    factor = with_cluster / without_cluster
    mistakes = {
        "That is upside down. The standard error that allows for clusters goes on top.": 1 / factor,
        "That is the ratio of the variances.": factor**2,
        "That is the standard error itself.": with_cluster,
    }
    return AnswerKey(factor, mistakes)


def design_effect() -> AnswerKey:
    """Return the effective sample size of 20 classes of 20 pupils, with an intraclass correlation of 0.1."""
    n_classes = 20
    class_size = 20
    correlation = 0.1
    n_pupils = n_classes * class_size
    inflation = 1 + (class_size - 1) * correlation
    mistakes = {
        "That is the design effect. Divide the number of pupils by it.": inflation,
        "The formula has m − 1 where you have m.": n_pupils / (1 + class_size * correlation),
        "That counts each class as one pupil.": n_classes,
    }
    return AnswerKey(n_pupils / inflation, mistakes)


def kaplan_meier_risk() -> AnswerKey:
    """Return the risk among ten people, of whom two die, then four are censored, and then one more dies."""
    survival = (1 - 2 / 10) * (1 - 1 / 4)
    mistakes = {
        "That treats the censored people as if they had all survived.": 3 / 10,
        "That leaves the censored people out altogether.": 3 / 6,
        "That is the probability of surviving. Subtract it from 1.": survival,
    }
    return AnswerKey(1 - survival, mistakes)


def pooled_error() -> AnswerKey:
    """Return the standard error by Rubin's rules, from five imputations."""
    within_variance = 0.09
    between_variance = 0.05
    n_imputations = 5
    total_variance = within_variance + (1 + 1 / n_imputations) * between_variance
    mistakes = {
        "That is the variance. Take its square root.": total_variance,
        "That leaves out the variance between the imputations.": math.sqrt(within_variance),
        "Multiply the variance between the imputations by 1 + 1/m.": math.sqrt(within_variance + between_variance),
    }
    return AnswerKey(math.sqrt(total_variance), mistakes)


def risk_ratio() -> AnswerKey:
    """Return the ratio of a risk of 30% to one of 20%."""
    treated_risk = 0.30
    control_risk = 0.20
    treated_odds = treated_risk / (1 - treated_risk)
    control_odds = control_risk / (1 - control_risk)
    mistakes = {
        "That is the odds ratio.": treated_odds / control_odds,
        "That is the risk difference.": treated_risk - control_risk,
        "That is upside down. The treated go on top.": control_risk / treated_risk,
    }
    return AnswerKey(treated_risk / control_risk, mistakes)


def draw_error() -> AnswerKey:
    """Return the standard error with 500 treated units, if it is 0.006 with 12,000."""
    error = 0.006
    size_ratio = 12_000 / 500
    mistakes = {
        "A standard error changes with the square root of the size.": error * size_ratio,
        "With fewer rows, the standard error is larger.": error / math.sqrt(size_ratio),
    }
    return AnswerKey(error * math.sqrt(size_ratio), mistakes)


def after_the_treatment() -> AnswerKey:
    """Return how far the estimate of the effect of running moves if every column is a covariate."""
    on_every_column = effect_of_running(None)
    mistakes = {"That is the estimate with every column. Subtract the one with age alone.": on_every_column}
    return AnswerKey(on_every_column - effect_of_running(["age"]), mistakes)


def smokers_who_stopped() -> AnswerKey:
    """Return the effect of quitting among women, when everyone is matched within their own sex."""
    within_sex = match_example("nhefs", exact=["sex"])
    effects = within_sex.effects_by("sex")["att"]
    effects_without_exact = match_example("nhefs").effects_by("sex")["att"]
    mistakes = {
        "That is the effect among men.": effects["male"],
        "That is without exact matching on sex.": effects_without_exact["female"],
        "That is the effect in both sexes together.": within_sex.effect,
    }
    return AnswerKey(effects["female"], mistakes)


KEYS = {
    "omitted-balance": omitted_balance,
    "e-value": e_value,
    "protective-e-value": protective_e_value,
    "extend-the-programme": extend_the_programme,
    "ate-from-parts": ate_from_parts,
    "clustered-error": clustered_error,
    "design-effect": design_effect,
    "kaplan-meier-risk": kaplan_meier_risk,
    "pooled-error": pooled_error,
    "risk-ratio": risk_ratio,
    "draw-error": draw_error,
    "after-the-treatment": after_the_treatment,
    "smokers-who-stopped": smokers_who_stopped,
}
