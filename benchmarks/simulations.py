"""Simulated tables with a known effect, beyond the paper's hyb20var.

The refined method's constants are chosen with seeds from 1,000 up, and never on `HELD_OUT`. Each function in `ROWS`
draws covariates and gives the log odds of treatment, the mean untreated outcome, the effect and the noise's standard
deviation (None for a 0/1 outcome). Each in `CLUSTERED` gives a frame with a column `cluster`, and an effect of 2.
"""

from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit

from m5c.data.examples import Dataset


def _mixed(rng, n, continuous, binary):
    return np.column_stack([rng.normal(size=(n, continuous)), rng.binomial(1, 0.4, (n, binary))]).T


def steps(rng, n):
    x = _mixed(rng, n, 4, 4)
    mean = 2 * (x[0] > 0.3) - 1.5 * (x[1] > -0.5) + (x[2] > 1) * x[4] + 0.5 * x[3]
    return x, -3 + 0.6 * x[0] - 0.5 * x[1] + 0.4 * x[4], mean, 1.0, 0.5


def interactions(rng, n):
    x = _mixed(rng, n, 5, 5)
    mean = x[0] * x[1] + 1.5 * x[2] * x[5] + x[6] * x[7] + 0.7 * x[3]
    return x, -3 + 0.5 * x[0] + 0.5 * x[1] + 0.4 * x[2] + 0.3 * x[5], mean, 1.0, 0.5


def varying_effect(rng, n):
    x = _mixed(rng, n, 4, 4)
    mean = x[0] + 0.5 * x[1] ** 2 + x[2] * x[4] + 0.5 * x[5]
    return x, -3 + 0.6 * x[0] + 0.4 * x[1] + 0.5 * x[4], mean, 1 + x[0] + 0.8 * x[4], 1.0


def varying_noise(rng, n):
    x, log_odds, mean, _, _ = varying_effect(rng, n)
    return x, log_odds, mean, 1.0, 0.7 * np.exp(0.5 * x[0] + 0.3 * x[3])


def binary_outcome(rng, n):
    x, log_odds, mean, _, _ = varying_effect(rng, n)
    return x, log_odds, expit(mean - 2), expit(mean - 1.3) - expit(mean - 2), None


def sixty_covariates(rng, n):
    x = _mixed(rng, n, 30, 30)
    mean = (0.8 ** np.arange(12)) @ x[:12] + 0.5 * x[0] ** 2 + x[1] * x[30] + 0.5 * x[31]
    return x, -3.3 + 0.3 * x[:5].sum(axis=0) + 0.3 * x[20] + 0.4 * x[30], mean, 1.0, 1.0


def weak_overlap(rng, n):
    x = _mixed(rng, n, 4, 2)
    mean = x[0] + np.exp(0.5 * x[1]) + 0.5 * x[2] + x[4]
    return x, -4.5 + 1.6 * x[0] + 1.2 * x[1] + 0.8 * x[4], mean, 1.0, 1.0


def smooth_curves(rng, n):
    x = rng.uniform(size=(10, n))
    mean = 10 * np.sin(np.pi * x[0] * x[1]) + 20 * (x[2] - 0.5) ** 2 + 10 * x[3] + 5 * x[4]
    return x, -4.5 + 1.5 * x[0] + 1.0 * x[2] + 1.0 * x[3], mean, 1.0, 1.0


def skewed_small(rng, n):
    x = _mixed(rng, n, 3, 3)
    x[:2] = np.exp(0.7 * x[:2])
    mean = 2 * np.log(x[0]) + np.sqrt(x[1]) * (1 + x[3]) + 0.5 * x[2]
    return x, -1.6 - 0.5 * np.log(x[0]) + 0.5 * np.log(x[1]) + 0.4 * x[4], mean, 1.0, 1.0


def log_normal(rng, n):
    x = _mixed(rng, n, 3, 1)
    log_odds, mean = -1.5 + x[0] + 0.3 * x[1], 2 * x[0] + x[1] + 0.5 * x[3]
    x[0] = np.exp(10 + 2 * x[0])
    return x, log_odds, mean, 2.0, 1.0


def rare_outcome(rng, n):
    x = _mixed(rng, n, 3, 2)
    return x, -2.6 + 0.6 * x[0] + 0.5 * x[1], expit(-4.75 + 0.5 * x[0]), 0.0, None


def wide_waves(rng, n):
    x = _mixed(rng, n, 30, 10)
    mean = 2 * np.sin(1.5 * x[0]) + 1.5 * np.abs(x[1] - x[2]) + 2 * np.tanh(x[3] * x[4]) + 1.5 * x[30] * (x[5] > 0)
    return x, -3 + 0.35 * x[:6].sum(axis=0) + 0.3 * x[12] + 0.4 * x[30], mean + 0.2 * x[6:14].sum(axis=0), 1.0, 1.0


def wide_peaks(rng, n):
    x = rng.uniform(-1, 1, (50, n))
    mean = 3 * np.maximum(x[0], x[1]) + 4 * np.exp(-2 * (x[2] ** 2 + x[3] ** 2)) + 4 * x[4] * x[5] * (x[6] > 0)
    return x, -2.8 + 0.5 * x[:7].sum(axis=0) - x[2] ** 2 + 0.5 * x[20], mean + np.exp(x[7]), 1.0, 0.7


def panel(rng):
    """Eight yearly rows for each of 400 people, whose covariates and treatment never change."""
    age, x, female = rng.normal(50, 10, 400).round(), rng.normal(size=400), rng.integers(0, 2, 400)
    t = rng.binomial(1, expit(-1.3 + 0.05 * (age - 50) + 0.6 * x))
    y = 0.1 * age + x + 0.5 * female + 2 * t + rng.normal(size=400)
    people = pd.DataFrame({"age": age, "x": x, "female": female, "t": t, "y": y, "cluster": np.arange(400)})
    rows = people.loc[people.index.repeat(8)].reset_index(drop=True)
    return rows.assign(year=np.tile(np.arange(8), 400), y=rows["y"] + 0.3 * rng.normal(size=len(rows)))


def treated_by_class(rng):
    """25 pupils in each of 120 classes, which are treated whole."""
    home = np.repeat(np.arange(120), 25)
    wealth, size, teacher = rng.normal(size=120), rng.integers(18, 33, 120), rng.normal(size=120)
    t = rng.binomial(1, expit(-0.8 + 0.7 * wealth))[home]
    prior, girl = 0.5 * wealth[home] + rng.normal(size=3000), rng.integers(0, 2, 3000)
    y = prior + 0.3 * girl + (0.8 * wealth - 0.05 * size + 0.7 * teacher)[home] + 2 * t + rng.normal(size=3000)
    columns = {"prior": prior, "girl": girl, "wealth": wealth[home], "size": size[home]}
    return pd.DataFrame(columns | {"t": t, "y": y, "cluster": home})


def staggered(rng):
    """Twelve years of 60 states, some of which adopt a law along the way. Their shocks linger."""
    home, year = np.repeat(np.arange(60), 12), np.tile(np.arange(12), 60)
    level, shocks = rng.normal(size=60), np.cumsum(rng.normal(0, 0.3, (60, 12)), axis=1).ravel()
    t = (year >= rng.uniform(2, 22, 60)[home] - 2 * level[home]).astype(int)
    income = level[home] + 0.05 * year + rng.normal(0, 0.1, 720)
    y = income + 0.1 * year + 0.7 * rng.normal(size=60)[home] + shocks + 2 * t
    return pd.DataFrame({"income": income, "year": year, "t": t, "y": y, "cluster": home})


ROWS = {
    "steps": 5000,
    "interactions": 5000,
    "varying_effect": 4000,
    "varying_noise": 4000,
    "binary_outcome": 4000,
    "sixty_covariates": 5000,
    "weak_overlap": 4000,
    "smooth_curves": 5000,
    "skewed_small": 600,
    "log_normal": 2000,
    "rare_outcome": 4000,
    "wide_waves": 5000,
    "wide_peaks": 5000,
}
CLUSTERED = ("panel", "treated_by_class", "staggered")
HELD_OUT = ("wide_waves", "wide_peaks")


@cache
def population_att(name):
    """The effect on the treated of the whole population, which is what the intervals aim at."""
    if np.ndim(effect := globals()[name](np.random.default_rng(0), 10)[3]) == 0:
        return effect
    _, log_odds, _, effect, _ = globals()[name](np.random.default_rng(0), 1_000_000)
    return float(np.average(effect, weights=expit(log_odds)))


def simulate(name, seed):
    rng = np.random.default_rng(seed)
    if name in CLUSTERED:
        frame = globals()[name](rng)
        return Dataset(frame, "t", "y", list(frame.columns.drop(["t", "y", "cluster"])), 2.0)
    x, log_odds, mean, effect, noise = globals()[name](rng, ROWS[name])
    frame = pd.DataFrame(x.T).add_prefix("x")
    treated = rng.binomial(1, expit(log_odds))
    mean = mean + effect * treated
    y = rng.binomial(1, mean) if noise is None else rng.normal(mean, noise)
    return Dataset(frame.assign(t=treated, y=y), "t", "y", list(frame.columns), population_att(name))
