"""Bias, coverage and speed for outcomes with follow-up time.

Usage: python benchmarks/follow_up.py {proportional,crossing,count,designs,speed} [--runs 500] [--jobs 2]

The first three estimate the ATT by both methods: under proportional hazards, under hazards that cross, and for a count.
`designs` tries the other estimands and options. `speed` times 250,000 rows against the same match with a 0/1 outcome.
Seeds run from 0. Every true value comes from numerical integration, without m5c.
"""

import argparse
import time
from functools import cache

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import special
from scipy.optimize import brentq

import m5c

N_PEOPLE = 2000
HORIZON = 2.0
COVARIATES = ["age", "severity", "female"]
# Follow-up ends at a time that is uniform between FIRST_EXIT and the last exit, which is earlier for the treated.
FIRST_EXIT = 0.5
LAST_EXIT = {1: 3.0, 0: 6.0}
# Event times are Weibull. These are each arm's cumulative hazard at time 1, and its shape.
WEIBULL = {
    "proportional": {1: (0.14, 1.0), 0: (0.2, 1.0)},
    "crossing": {1: (0.3, 0.6), 0: (0.15, 1.5)},
}
EVENTS_PER_YEAR = {1: 0.8, 0: 1.0}
PEOPLE_PER_CLUSTER = 10
# People in one cluster share a frailty, which multiplies their hazard by one of these with equal chance.
FRAILTIES = (0.5, 1.5)
DESIGNS = {
    "ATC": {"estimand": "atc"},
    "ATE": {"estimand": "ate"},
    "sampling weights": {"weights": "w"},
    "clusters": {"cluster": "cluster"},
    "1:1": {"ratio": 1},
    "subgroups": {"subgroups": "female"},
}


def people(rng, n):
    """Return the covariates, the log relative hazard, the chance of treatment and the sampling weight of n people."""
    age = rng.normal(60, 10, n).round()
    severity = rng.normal(size=n)
    female = rng.integers(0, 2, n)
    return pd.DataFrame(
        {
            "age": age,
            "severity": severity,
            "female": female,
            "log_hazard": 0.04 * (age - 60) + 0.6 * severity - 0.3 * female,
            "propensity": special.expit(-1.2 + 0.03 * (age - 60) + 0.5 * severity + 0.2 * female),
            "w": np.where(severity > 0, 1.0, 3.0),
        }
    )


def simulate(scenario, seed, n=N_PEOPLE, clustered=False):
    """Return one table. In a clustered one, each cluster's people share their covariates, treatment and frailty."""
    rng = np.random.default_rng(seed)
    copies = PEOPLE_PER_CLUSTER if clustered else 1
    frame = people(rng, n // copies).rename_axis("cluster").reset_index()
    frame["t"] = rng.binomial(1, frame["propensity"])
    frame["frailty"] = rng.choice(FRAILTIES, len(frame)) if clustered else 1.0
    frame = frame.loc[frame.index.repeat(copies)].reset_index(drop=True)

    relative_hazard = frame["frailty"] * np.exp(frame["log_hazard"])
    exit_time = rng.uniform(FIRST_EXIT, frame["t"].map(LAST_EXIT))
    if scenario == "count":
        overdispersion = rng.gamma(shape=2, scale=0.5, size=len(frame))
        rate = frame["t"].map(EVENTS_PER_YEAR) * relative_hazard * overdispersion
        return frame.assign(time=exit_time, y=rng.poisson(rate * exit_time))
    level, shape = np.array([WEIBULL[scenario][arm] for arm in (0, 1)])[frame["t"]].T
    event_time = (rng.exponential(size=len(frame)) / (level * relative_hazard)) ** (1 / shape)
    return frame.assign(time=np.minimum(event_time, exit_time), y=(event_time <= exit_time).astype(int))


@cache
def hazards_in_population(estimand, weighted, clustered, n_bins=400):
    """Return a grid of relative hazards, and the share of the estimand's population at each."""
    population = people(np.random.default_rng(0), 2_000_000)
    membership = {"att": population["propensity"], "atc": 1 - population["propensity"], "ate": 1.0}[estimand]
    weights = membership * (population["w"] if weighted else np.ones(len(population)))
    totals, edges = np.histogram(population["log_hazard"], n_bins, weights=weights)
    hazards = np.exp((edges[:-1] + edges[1:]) / 2)
    frailties = FRAILTIES if clustered else (1.0,)
    shares = np.tile(totals, len(frailties))
    return np.outer(frailties, hazards).ravel(), shares / shares.sum()


def true_values(scenario, design):
    """Return each contrast in the population. The hazard ratio and the rates depend on each arm's censoring."""
    options = DESIGNS.get(design, {})
    hazards, shares = hazards_in_population(options.get("estimand", "att"), "weights" in options, "cluster" in options)
    if scenario == "count":
        rate = {arm: EVENTS_PER_YEAR[arm] * (shares @ hazards) for arm in (0, 1)}
        return {"rate_ratio": rate[1] / rate[0], "rate_difference": rate[1] - rate[0]}

    edges = np.linspace(0, max(LAST_EXIT.values()), 6001)
    midpoints = (edges[:-1] + edges[1:]) / 2
    step = edges[1]
    risk = {}
    restricted_mean = {}
    events = {}
    person_time = {}
    for arm, (level, shape) in WEIBULL[scenario].items():
        survival = np.exp(-np.outer(level * edges**shape, hazards)) @ shares
        surviving = (survival[:-1] + survival[1:]) / 2
        uncensored = np.clip((LAST_EXIT[arm] - midpoints) / (LAST_EXIT[arm] - FIRST_EXIT), 0, 1)
        risk[arm] = 1 - np.interp(HORIZON, edges, survival)
        restricted_mean[arm] = step * surviving[midpoints < HORIZON].sum()
        events[arm] = -np.diff(survival) * uncensored
        person_time[arm] = step * surviving * uncensored

    def cox_score(ratio):
        chance_treated = ratio * person_time[1] / (ratio * person_time[1] + person_time[0])
        return (events[1] - chance_treated * (events[1] + events[0])).sum()

    rate = {arm: events[arm].sum() / person_time[arm].sum() for arm in (0, 1)}
    return {
        "risk_difference": risk[1] - risk[0],
        "risk_ratio": risk[1] / risk[0],
        "odds_ratio": risk[1] / (1 - risk[1]) / (risk[0] / (1 - risk[0])),
        "hazard_ratio": brentq(cox_score, 0.01, 100),
        "rmst_difference": restricted_mean[1] - restricted_mean[0],
        "rate_ratio": rate[1] / rate[0],
        "rate_difference": rate[1] - rate[0],
        "control_survival": 1 - risk[0],
    }


def one_run(scenario, design, method, truth, seed):
    """Return each contrast's error and whether its interval covers the truth. A ratio's error is on the log scale."""
    options = DESIGNS.get(design, {})
    frame = simulate(scenario, seed, clustered="cluster" in options)
    horizon = None if scenario == "count" else HORIZON
    fit = m5c.match(frame, "t", "y", COVARIATES, followup="time", horizon=horizon, method=method, **options).fit

    rows = []
    for name, found in fit.contrast_table.iterrows():
        error = np.log(found["estimate"] / truth[name]) if found["is_ratio"] else found["estimate"] - truth[name]
        covered = found["ci_low"] <= truth[name] <= found["ci_high"]
        rows.append({"contrast": name, "error": error, "se": found["se"], "covered": covered})
    if scenario == "crossing" and design == "ATT":
        band = fit.survival.query("time <= @HORIZON").iloc[-1]
        covered = band["control_low"] <= truth["control_survival"] <= band["control_high"]
        error = band["control"] - truth["control_survival"]
        rows.append({"contrast": "control_survival", "error": error, "se": band["control_se"], "covered": covered})
    return [{"scenario": scenario, "design": design, "method": method, **row} for row in rows]


def coverage(cases, runs, jobs):
    """Print the bias in standard errors, the ratio of the standard error to the true spread, and the coverage."""
    tasks = []
    for scenario, design, method in cases:
        truth = true_values(scenario, design)
        tasks += [delayed(one_run)(scenario, design, method, truth, seed) for seed in range(runs)]
    results = pd.DataFrame([row for rows in Parallel(jobs)(tasks) for row in rows])
    groups = results.groupby(["scenario", "design", "contrast", "method"], sort=False)
    summary = pd.DataFrame(
        {
            "bias / SE": groups["error"].mean() / groups["se"].mean(),
            "SE / SD": groups["se"].mean() / groups["error"].std(),
            "coverage, %": 100 * groups["covered"].mean(),
        }
    )
    print(summary.unstack().round(2).to_string())


def speed(n_rows=250_000, rounds=3):
    """Print the seconds of processor time that a match and its contrasts take, with and without follow-up time."""
    frame = simulate("proportional", 0, n_rows)
    frame["time"] = np.ceil(365 * frame["time"])
    for method in ("paper", "refined"):
        m5c.match(frame.head(N_PEOPLE), "t", "y", COVARIATES, followup="time", method=method).contrasts  # noqa: B018
        seconds = {"time": [], None: []}
        for _ in range(rounds):
            for followup, timings in seconds.items():
                start = time.process_time()
                m5c.match(frame, "t", "y", COVARIATES, followup=followup, method=method).contrasts  # noqa: B018
                timings.append(time.process_time() - start)
        with_time = np.median(seconds["time"])
        without = np.median(seconds[None])
        print(f"{method}: {with_time:.2f} s with followup, {without:.2f} s without, ratio {with_time / without:.2f}")


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("part", choices=[*WEIBULL, "count", "designs", "speed"])
    parser.add_argument("--runs", type=int, default=500)
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    methods = ("paper", "refined")
    if arguments.part == "speed":
        speed()
    elif arguments.part == "designs":
        cases = [("crossing", design, method) for design in DESIGNS for method in methods]
        coverage(cases, arguments.runs, arguments.jobs)
    else:
        coverage([(arguments.part, "ATT", method) for method in methods], arguments.runs, arguments.jobs)


if __name__ == "__main__":
    main()
