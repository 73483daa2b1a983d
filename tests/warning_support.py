"""Simulated clinics, and ways to ask which warnings they draw, for the tests of the diagnostics."""

import numpy as np
import pandas as pd
from scipy.special import expit

import m5c
from m5c.estimation.diagnostics.collect import collect_findings

BASELINE = ["age", "score", "smoker"]
EFFECT = 2


def clinic(seed=0, n=800, confounding=0.5):
    """Return a table in which age and score raise both the chance of treatment and the outcome."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"age": rng.integers(20, 80, n), "score": rng.normal(size=n), "smoker": rng.integers(0, 2, n)})
    log_odds = confounding * (frame["score"] + (frame["age"] - 50) / 25) - 1
    frame["t"] = rng.binomial(1, expit(log_odds))
    frame["y"] = frame["age"] / 15 + frame["score"] + EFFECT * frame["t"] + rng.normal(size=n)
    return frame


def many_confounders(seed=0, n=1200, n_columns=8):
    """Return a table with no effect, whose covariates are too many for close matches to balance them."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, n_columns))
    total = x.sum(axis=1)
    frame = pd.DataFrame(x).add_prefix("x")
    return frame.assign(t=rng.binomial(1, expit(0.45 * total - 1.5)), y=total + rng.normal(size=n))


def other_columns(frame):
    """Return the names of all the columns but the treatment and the outcome."""
    return list(frame.columns.drop(["t", "y"]))


def findings(frame, covariates=BASELINE, method="refined", **arguments):
    """Match a table, and return its warnings by kind. The placebo check is left out, to save time."""
    result = m5c.match(frame, "t", "y", covariates, method=method, **arguments)
    found = collect_findings(result.fit, None)
    by_kind = {finding.kind: finding for finding in found}
    assert len(by_kind) == len(found)
    return by_kind
