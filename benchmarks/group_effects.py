"""Coverage within groups, and the error rate of the test of whether effects differ.

Usage: python benchmarks/group_effects.py [--runs 500] [--jobs 2]

The effect is the same in every group, so the test should reject in 5% of runs. Seeds run from 0.
"""

import argparse

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import special

import m5c

TRUE_EFFECT = 2.0
N_PEOPLE = 1000
N_SITES = 30
COVARIATES = ["x0", "x1", "x2"]
# For each design, the column that defines the groups and the other arguments of match.
DESIGNS = {
    "2 subgroups, paper": ("region", {"subgroups": "region"}),
    "2 subgroups, refined": ("region", {"subgroups": "region", "method": "refined"}),
    "2 subgroups, 1:1": ("region", {"subgroups": "region", "ratio": 1}),
    "2 groups with shared controls": ("region", {"method": "refined"}),
    "6 groups with shared controls": ("district", {"method": "refined"}),
    "6 groups across 30 clusters": ("district", {"method": "refined", "cluster": "site"}),
}


def simulate(seed, clustered):
    """Return a table in which sicker people are treated in the north, and healthier people in the south."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.normal(size=(N_PEOPLE, len(COVARIATES))), columns=COVARIATES)
    severity = 0.5 * frame.sum(axis=1)
    frame["region"] = rng.choice(["north", "south"], N_PEOPLE)
    frame["district"] = rng.integers(0, 6, N_PEOPLE)
    frame["site"] = rng.integers(0, N_SITES, N_PEOPLE)
    frame["t"] = rng.binomial(1, special.expit(np.where(frame["region"] == "north", severity, -severity) - 1.3))
    # In a clustered table, the effect varies from site to site about its mean.
    site_effects = rng.normal(0, 0.7, N_SITES) if clustered else np.zeros(N_SITES)
    effect = TRUE_EFFECT + site_effects[frame["site"]]
    return frame.assign(y=effect * frame["t"] + 2 * severity + rng.normal(size=N_PEOPLE))


def one_run(design, seed):
    column, options = DESIGNS[design]
    fit = m5c.match(simulate(seed, "cluster" in options), "t", "y", COVARIATES, **options).fit
    groups = fit.effects_by(column)
    covered = (groups["ci_low"] <= TRUE_EFFECT) & (groups["ci_high"] >= TRUE_EFFECT)
    rejected = fit.compare_effects(column).p_value < 0.05
    return {"design": design, "coverage, %": 100 * covered.mean(), "test rejects, %": 100 * rejected}


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--runs", type=int, default=500)
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    tasks = (delayed(one_run)(design, seed) for design in DESIGNS for seed in range(arguments.runs))
    results = pd.DataFrame(Parallel(arguments.jobs)(tasks))
    print(results.groupby("design", sort=False).mean().round(1).to_string())


if __name__ == "__main__":
    main()
