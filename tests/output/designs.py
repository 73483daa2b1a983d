"""One small table, and a match of it for every design that the output has to cover."""

from functools import cache

import numpy as np
import pytest
from support import table

import m5c

COVARIATES = ["age", "income", "smoker", "city"]
DESIGNS = {
    "plain": {},
    "refined": {"method": "refined"},
    "atc": {"estimand": "atc", "outcome": "ill"},
    "ate": {"estimand": "ate", "method": "refined", "weights": "w"},
    "few events": {"outcome": "rare", "covariates": ["age"]},
    "clusters": {"cluster": "site", "outcome": "ill", "method": "refined"},
    "constraints": {"exact": ["city"], "caliper": {"income": 900}},
    "refined caliper": {"method": "refined", "caliper": {"income": 900}},
    "1:2": {"ratio": 2, "min_ratio": 1, "caliper": 0.05},
    "balanced": {"ratio": 1, "max_smd": 0.05, "covariates": ["age", "income"], "outcome": "cost"},
    "subgroups": {"subgroups": "sex", "method": "refined"},
    "survival": {"outcome": "ill", "followup": "days"},
    "count": {"outcome": "visits", "followup": "days", "method": "refined"},
    "no outcome": {"outcome": None},
    "complete cases": {"covariates": ["age", "bmi"], "missing": "drop"},
    "indicator": {"covariates": ["age", "bmi"], "missing": "indicator"},
    "imputed": {"covariates": ["age", "bmi"], "missing": "impute", "imputations": 3},
}
every_design = pytest.mark.parametrize("design", DESIGNS)


def study_table():
    """Return `support.table` with the other outcomes and columns that the designs need."""
    frame = table(n=400)
    rng = np.random.default_rng(1)
    n = len(frame)
    return frame.assign(
        ill=rng.binomial(1, 0.2 + 0.005 * frame["age"]),
        rare=rng.binomial(1, 0.05, n),
        visits=rng.poisson(2, n),
        cost=frame["age"] + rng.normal(0, 2, n).round(2),
        days=rng.integers(1, 700, n),
        w=rng.integers(1, 4, n),
        site=np.arange(n) % 40,
        sex=rng.choice(["female", "male"], n),
        bmi=np.where(rng.random(n) < 0.1, np.nan, rng.normal(26, 4, n).round(1)),
    )


def arguments_of(design):
    return {"treatment": "t", "outcome": "y", "covariates": COVARIATES, "psi": 10} | DESIGNS[design]


@cache
def result_of(design):
    return m5c.match(study_table(), **arguments_of(design))
