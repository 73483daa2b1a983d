"""Simulated tables with a known effect, beyond the paper's hyb20var.

The refined method's constants were chosen with seeds from 1,000 up, and never on the simulations in `HELD_OUT`.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from m5c.data.examples import Dataset

# The true effect is averaged over this many simulated people, which makes its own error negligible.
POPULATION_SIZE = 1_000_000
CLUSTERED_EFFECT = 2.0


class Population(NamedTuple):
    """Simulated people, before their treatment and their outcome are drawn.

    `x` has shape (covariates, people). `untreated` is the mean outcome without treatment. `noise` is the standard
    deviation of the outcome about its mean, or None for a 0/1 outcome.
    """

    x: np.ndarray
    treatment_log_odds: np.ndarray
    untreated: np.ndarray
    effect: np.ndarray | float = 1.0
    noise: np.ndarray | float | None = 1.0


def _covariates(rng, n, continuous, binary):
    """Return standard normal covariates followed by 0/1 covariates, with shape (covariates, n)."""
    normals = rng.normal(size=(n, continuous))
    indicators = rng.binomial(1, 0.4, (n, binary))
    return np.column_stack([normals, indicators]).T


# Independent rows


def steps(rng, n):
    x = _covariates(rng, n, continuous=4, binary=4)
    log_odds = -3 + 0.6 * x[0] - 0.5 * x[1] + 0.4 * x[4]
    untreated = 2 * (x[0] > 0.3) - 1.5 * (x[1] > -0.5) + (x[2] > 1) * x[4] + 0.5 * x[3]
    return Population(x, log_odds, untreated, noise=0.5)


def interactions(rng, n):
    x = _covariates(rng, n, continuous=5, binary=5)
    log_odds = -3 + 0.5 * x[0] + 0.5 * x[1] + 0.4 * x[2] + 0.3 * x[5]
    untreated = x[0] * x[1] + 1.5 * x[2] * x[5] + x[6] * x[7] + 0.7 * x[3]
    return Population(x, log_odds, untreated, noise=0.5)


def varying_effect(rng, n):
    x = _covariates(rng, n, continuous=4, binary=4)
    log_odds = -3 + 0.6 * x[0] + 0.4 * x[1] + 0.5 * x[4]
    untreated = x[0] + 0.5 * x[1] ** 2 + x[2] * x[4] + 0.5 * x[5]
    return Population(x, log_odds, untreated, effect=1 + x[0] + 0.8 * x[4])


def varying_noise(rng, n):
    people = varying_effect(rng, n)
    return people._replace(effect=1.0, noise=0.7 * np.exp(0.5 * people.x[0] + 0.3 * people.x[3]))


def binary_outcome(rng, n):
    people = varying_effect(rng, n)
    untreated_risk = expit(people.untreated - 2)
    treated_risk = expit(people.untreated - 1.3)
    return people._replace(untreated=untreated_risk, effect=treated_risk - untreated_risk, noise=None)


def sixty_covariates(rng, n):
    x = _covariates(rng, n, continuous=30, binary=30)
    log_odds = -3.3 + 0.3 * x[:5].sum(axis=0) + 0.3 * x[20] + 0.4 * x[30]
    untreated = (0.8 ** np.arange(12)) @ x[:12] + 0.5 * x[0] ** 2 + x[1] * x[30] + 0.5 * x[31]
    return Population(x, log_odds, untreated)


def weak_overlap(rng, n):
    x = _covariates(rng, n, continuous=4, binary=2)
    log_odds = -4.5 + 1.6 * x[0] + 1.2 * x[1] + 0.8 * x[4]
    untreated = x[0] + np.exp(0.5 * x[1]) + 0.5 * x[2] + x[4]
    return Population(x, log_odds, untreated)


def smooth_curves(rng, n):
    x = rng.uniform(size=(10, n))
    log_odds = -4.5 + 1.5 * x[0] + 1.0 * x[2] + 1.0 * x[3]
    untreated = 10 * np.sin(np.pi * x[0] * x[1]) + 20 * (x[2] - 0.5) ** 2 + 10 * x[3] + 5 * x[4]
    return Population(x, log_odds, untreated)


def skewed_small(rng, n):
    x = _covariates(rng, n, continuous=3, binary=3)
    x[:2] = np.exp(0.7 * x[:2])
    log_odds = -1.6 - 0.5 * np.log(x[0]) + 0.5 * np.log(x[1]) + 0.4 * x[4]
    untreated = 2 * np.log(x[0]) + np.sqrt(x[1]) * (1 + x[3]) + 0.5 * x[2]
    return Population(x, log_odds, untreated)


def log_normal(rng, n):
    """Treatment and outcome depend on the logarithm of the first covariate, which the table does not show."""
    x = _covariates(rng, n, continuous=3, binary=1)
    log_odds = -1.5 + x[0] + 0.3 * x[1]
    untreated = 2 * x[0] + x[1] + 0.5 * x[3]
    x[0] = np.exp(10 + 2 * x[0])
    return Population(x, log_odds, untreated, effect=2.0)


def rare_outcome(rng, n):
    x = _covariates(rng, n, continuous=3, binary=2)
    log_odds = -2.6 + 0.6 * x[0] + 0.5 * x[1]
    return Population(x, log_odds, untreated=expit(-4.75 + 0.5 * x[0]), effect=0.0, noise=None)


def wide_waves(rng, n):
    x = _covariates(rng, n, continuous=30, binary=10)
    log_odds = -3 + 0.35 * x[:6].sum(axis=0) + 0.3 * x[12] + 0.4 * x[30]
    curves = 2 * np.sin(1.5 * x[0]) + 1.5 * np.abs(x[1] - x[2]) + 2 * np.tanh(x[3] * x[4]) + 1.5 * x[30] * (x[5] > 0)
    return Population(x, log_odds, untreated=curves + 0.2 * x[6:14].sum(axis=0))


def wide_peaks(rng, n):
    x = rng.uniform(-1, 1, (50, n))
    log_odds = -2.8 + 0.5 * x[:7].sum(axis=0) - x[2] ** 2 + 0.5 * x[20]
    peaks = 3 * np.maximum(x[0], x[1]) + 4 * np.exp(-2 * (x[2] ** 2 + x[3] ** 2)) + 4 * x[4] * x[5] * (x[6] > 0)
    return Population(x, log_odds, untreated=peaks + np.exp(x[7]), noise=0.7)


def many_confounders(rng, n):
    """Every covariate is a confounder, and there are too few controls to find close matches on all of them."""
    x = rng.normal(size=(8, n))
    return Population(x, treatment_log_odds=-1 + 0.5 * x.sum(axis=0), untreated=x.sum(axis=0))


def noisy_where_scarce(rng, n):
    """The outcome is noisiest just where controls are scarce, and so are used many times."""
    x = rng.normal(size=(1, n))
    return Population(x, treatment_log_odds=-1.5 + 1.8 * x[0], untreated=x[0], noise=np.exp(0.9 * x[0]))


def few_treated(rng, n):
    """About 12 people are treated, so the interval needs Student's t."""
    x = _covariates(rng, n, continuous=2, binary=1)
    return Population(x, treatment_log_odds=-3.6 + 0.5 * x[0], untreated=x[0] + 0.5 * x[1] + x[2])


# Clusters. Each function returns a table with a column `cluster`, in which the effect is CLUSTERED_EFFECT.


def panel(rng, n_people=400, n_years=8):
    """Every person has a row for each year. Their covariates and their treatment never change."""
    age = rng.normal(50, 10, n_people).round()
    x = rng.normal(size=n_people)
    female = rng.integers(0, 2, n_people)
    t = rng.binomial(1, expit(-1.3 + 0.05 * (age - 50) + 0.6 * x))
    y = 0.1 * age + x + 0.5 * female + CLUSTERED_EFFECT * t + rng.normal(size=n_people)
    people = pd.DataFrame({"age": age, "x": x, "female": female, "t": t, "y": y, "cluster": np.arange(n_people)})
    rows = people.loc[people.index.repeat(n_years)].reset_index(drop=True)
    return rows.assign(year=np.tile(np.arange(n_years), n_people), y=rows["y"] + 0.3 * rng.normal(size=len(rows)))


def treated_by_class(rng, n_classes=120, class_size=25):
    """Pupils sit in classes, and a whole class is treated or not."""
    class_of_pupil = np.repeat(np.arange(n_classes), class_size)
    n_pupils = len(class_of_pupil)
    wealth = rng.normal(size=n_classes)
    size = rng.integers(18, 33, n_classes)
    teacher = rng.normal(size=n_classes)
    t = rng.binomial(1, expit(-0.8 + 0.7 * wealth))[class_of_pupil]
    prior = 0.5 * wealth[class_of_pupil] + rng.normal(size=n_pupils)
    girl = rng.integers(0, 2, n_pupils)
    class_effect = 0.8 * wealth - 0.05 * size + 0.7 * teacher
    y = prior + 0.3 * girl + class_effect[class_of_pupil] + CLUSTERED_EFFECT * t + rng.normal(size=n_pupils)
    covariates = {"prior": prior, "girl": girl, "wealth": wealth[class_of_pupil], "size": size[class_of_pupil]}
    return pd.DataFrame({**covariates, "t": t, "y": y, "cluster": class_of_pupil})


def staggered(rng, n_states=60, n_years=12):
    """Some states adopt a law along the way. A shock to a state's outcome lasts for all later years."""
    state = np.repeat(np.arange(n_states), n_years)
    year = np.tile(np.arange(n_years), n_states)
    level = rng.normal(size=n_states)
    shocks = np.cumsum(rng.normal(0, 0.3, (n_states, n_years)), axis=1).ravel()
    adoption_year = rng.uniform(2, 22, n_states) - 2 * level
    t = (year >= adoption_year[state]).astype(int)
    income = level[state] + 0.05 * year + rng.normal(0, 0.1, len(state))
    state_effect = 0.7 * rng.normal(size=n_states)
    y = income + 0.1 * year + state_effect[state] + shocks + CLUSTERED_EFFECT * t
    return pd.DataFrame({"income": income, "year": year, "t": t, "y": y, "cluster": state})


# The simulations with independent rows, and the number of rows in each.
SIZES = {
    steps: 5000,
    interactions: 5000,
    varying_effect: 4000,
    varying_noise: 4000,
    binary_outcome: 4000,
    sixty_covariates: 5000,
    weak_overlap: 4000,
    smooth_curves: 5000,
    skewed_small: 600,
    log_normal: 2000,
    rare_outcome: 4000,
    wide_waves: 5000,
    wide_peaks: 5000,
    many_confounders: 1500,
    noisy_where_scarce: 1500,
    few_treated: 400,
}
INDEPENDENT = {generator.__name__: generator for generator in SIZES}
CLUSTERED = {generator.__name__: generator for generator in (panel, treated_by_class, staggered)}
HELD_OUT = ("wide_waves", "wide_peaks")


@cache
def population_att(name):
    """Return the effect on the treated in the whole population, which is what the confidence intervals aim at."""
    generator = INDEPENDENT[name]
    effect = generator(np.random.default_rng(0), 10).effect
    if np.ndim(effect) == 0:
        return effect
    people = generator(np.random.default_rng(0), POPULATION_SIZE)
    return float(np.average(people.effect, weights=expit(people.treatment_log_odds)))


def simulate(name, seed):
    """Return one table from the named simulation, with its true effect on the treated."""
    rng = np.random.default_rng(seed)
    if name in CLUSTERED:
        frame = CLUSTERED[name](rng)
        return Dataset(frame, "t", "y", list(frame.columns.drop(["t", "y", "cluster"])), CLUSTERED_EFFECT)
    generator = INDEPENDENT[name]
    people = generator(rng, SIZES[generator])
    covariates = pd.DataFrame(people.x.T).add_prefix("x")
    treated = rng.binomial(1, expit(people.treatment_log_odds))
    mean = people.untreated + people.effect * treated
    y = rng.binomial(1, mean) if people.noise is None else rng.normal(mean, people.noise)
    return Dataset(covariates.assign(t=treated, y=y), "t", "y", list(covariates.columns), population_att(name))
