"""Simulated tables with a known effect, beyond the paper's hyb20var.

Of these, only `DEVELOPMENT` was used to choose the refined method's constants, with seeds from 1,000 up. Keep
`HELD_OUT` for final measurements. Each function draws covariates and gives the log odds of treatment, the
mean untreated outcome, the effect and the noise's standard deviation (None for a 0/1 outcome).
"""

from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit

from m5c.datasets import Dataset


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


DEVELOPMENT = {"steps": 5000, "interactions": 5000}
COVERAGE = {"varying_effect": 4000, "varying_noise": 4000, "binary_outcome": 4000}
HELD_OUT = {"sixty_covariates": 5000, "weak_overlap": 4000, "smooth_curves": 5000, "skewed_small": 600}
ROWS = DEVELOPMENT | COVERAGE | HELD_OUT


@cache
def population_att(name):
    """The effect on the treated of the whole population, which is what the intervals aim at."""
    _, log_odds, _, effect, _ = globals()[name](np.random.default_rng(0), 1_000_000 if name in COVERAGE else 10)
    return float(np.average(effect + np.zeros_like(log_odds), weights=expit(log_odds)))


def simulate(name, seed):
    rng, n = np.random.default_rng(seed), ROWS[name]
    x, log_odds, mean, effect, noise = globals()[name](rng, n)
    frame = pd.DataFrame(x.T).add_prefix("x")
    treated = rng.binomial(1, expit(log_odds))
    mean = mean + effect * treated
    y = rng.binomial(1, mean) if noise is None else rng.normal(mean, noise)
    return Dataset(frame.assign(t=treated, y=y), "t", "y", list(frame.columns), population_att(name))
