"""Simulate the bias, and the coverage of the 95% confidence interval, of each design. `designs.py` runs this."""

from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.special import expit

import m5c

COVARIATES = ["a", "b", "c"]
ROWS = 2000
SITES = 100
# The true effects of the population are averages over this many simulated people.
POPULATION_SIZE = 2_000_000


class Design(NamedTuple):
    outcome: str
    options: dict


ESTIMAND_DESIGNS = {
    "ATE": Design("y", {"estimand": "ate"}),
    "ATC": Design("y", {"estimand": "atc"}),
    "weighted ATT": Design("y", {"weights": "w"}),
    "weighted ATE, clusters": Design("y_site", {"estimand": "ate", "weights": "w", "cluster": "site"}),
    "ratios, ATT": Design("event", {}),
    "ratios, ATE": Design("event", {"estimand": "ate"}),
}

# For each 1:k design: how strongly the covariates drive the treatment, and the arguments of `match`.
# With weak selection nearly every treated unit can be kept, and with strong selection many cannot.
WEAK = 0.5
STRONG = 1.5
ONE_TO_K_DESIGNS = {
    "max_smd=0.05, weak selection": (WEAK, {"ratio": 1, "max_smd": 0.05}),
    "max_smd=0.05": (STRONG, {"ratio": 1, "max_smd": 0.05}),
    "max_smd=0.01": (STRONG, {"ratio": 1, "max_smd": 0.01}),
    "max_smd=0.05, 1:2": (STRONG, {"ratio": 2, "max_smd": 0.05}),
    "max_smd=0.05, subgroups": (STRONG, {"ratio": 1, "max_smd": 0.05, "subgroups": "region"}),
    "subgroups, with replacement": (STRONG, {"subgroups": "region"}),
    "caliper=0.2": (STRONG, {"ratio": 1, "caliper": 0.2}),
    "caliper=0.2, ratio=2, min_ratio=1": (STRONG, {"ratio": 2, "min_ratio": 1, "caliper": 0.2}),
}


def population(rng, n_rows, selection=WEAK):
    """Return people whose effect varies with two covariates, which also drive the treatment."""
    a = rng.normal(size=n_rows)
    b = rng.normal(size=n_rows)
    c = rng.binomial(1, 0.4, n_rows)
    untreated = a + 0.4 * b**2 + b * c
    effect = 1 + 0.8 * a + c
    columns = {
        "a": a,
        "b": b,
        "c": c,
        "untreated": untreated,
        "effect": effect,
        "propensity": expit(-0.8 + selection * (a + 0.6 * b + 0.8 * c)),
        "untreated_risk": expit(0.6 * untreated - 1.5),
        "treated_risk": expit(0.6 * untreated - 1.5 + 0.4 * effect),
    }
    return pd.DataFrame(columns)


@cache
def population_effects(estimand):
    """Return the true effect, risk ratio and odds ratio in the estimand's population."""
    people = population(np.random.default_rng(0), POPULATION_SIZE)
    weights = {"att": people["propensity"], "atc": 1 - people["propensity"], "ate": None}[estimand]
    treated_risk = np.average(people["treated_risk"], weights=weights)
    untreated_risk = np.average(people["untreated_risk"], weights=weights)
    return {
        "effect": np.average(people["effect"], weights=weights),
        "risk_ratio": treated_risk / untreated_risk,
        "odds_ratio": (treated_risk / (1 - treated_risk)) / (untreated_risk / (1 - untreated_risk)),
    }


def draw_table(seed, is_weighted):
    """Return a table. A weighted one favours people with a large effect, so that ignoring its weights is biased."""
    rng = np.random.default_rng(seed)
    people = population(rng, 2 * ROWS if is_weighted else ROWS)
    if is_weighted:
        inclusion = 0.2 + 0.6 * expit(2 * people["a"])
        people = people.assign(w=1 / inclusion)[rng.random(len(people)) < inclusion]
    t = rng.binomial(1, people["propensity"])
    site = rng.integers(0, SITES, len(people))
    y = people["untreated"] + t * people["effect"] + rng.normal(size=len(people))
    event = rng.binomial(1, np.where(t == 1, people["treated_risk"], people["untreated_risk"]))
    site_noise = rng.normal(0, 0.5, (SITES, 2))[site, t]
    return people.assign(t=t, y=y, event=event, site=site, y_site=y + site_noise)


def run_estimand_design(name, method, seed):
    """Return a record for each measure of the effect. The error of a ratio is on the log scale."""
    design = ESTIMAND_DESIGNS[name]
    table = draw_table(seed, is_weighted="weights" in design.options)
    result = m5c.match(table, "t", design.outcome, COVARIATES, method=method, **design.options)
    truth = population_effects(result.estimand)
    labels = {"design": name, "method": method}
    if design.outcome != "event":
        low, high = result.ci
        is_covered = low <= truth["effect"] <= high
        return [labels | {"measure": "effect", "error": result.effect - truth["effect"], "covered": is_covered}]
    records = []
    for measure in ("risk_ratio", "odds_ratio"):
        found = result.contrasts.loc[measure]
        error = np.log(found["estimate"] / truth[measure])
        is_covered = found["ci_low"] <= truth[measure] <= found["ci_high"]
        records.append(labels | {"measure": measure, "error": error, "covered": is_covered})
    return records


def run_one_to_k_design(name, seed):
    """Return a record for the whole table and for each subgroup. The truth is the mean effect of the units kept."""
    selection, options = ONE_TO_K_DESIGNS[name]
    rng = np.random.default_rng(seed)
    people = population(rng, ROWS // 2, selection)
    people["region"] = rng.choice(["north", "south"], len(people))
    if "subgroups" in options:
        # The two regions select in opposite directions, so balance overall does not give balance within them.
        people["propensity"] = people["propensity"].where(people["region"] == "north", 1 - people["propensity"])
        people["propensity"] *= 0.7
    people["t"] = rng.binomial(1, people["propensity"])
    # The effect varies little, because the interval is for a population and the truth here is for the sample.
    people["effect"] = 1 + 0.2 * people["a"]
    people["y"] = people["untreated"] + people["t"] * people["effect"] + rng.normal(size=len(people))

    result = m5c.match(people, "t", "y", COVARIATES, method="refined", **options)
    treated = people[people["t"] == 1]
    kept = treated.drop(result.unmatched.index)
    estimates = [("all", result.effect, *result.ci, kept["effect"].mean())]
    if "subgroups" in options:
        for region, found in result.effects_by("region").iterrows():
            truth = kept.loc[kept["region"] == region, "effect"].mean()
            estimates.append((region, found["att"], found["ci_low"], found["ci_high"], truth))
    records = []
    for group, effect, low, high, truth in estimates:
        records.append(
            {
                "design": name,
                "group": group,
                "error": effect - truth,
                "covered": low <= truth <= high,
                "half_width": (high - low) / 2,
                "kept": len(kept) / len(treated),
            }
        )
    return records


def summarize(jobs, keys, **more_columns):
    """Run the jobs on all cores, and return the bias and the coverage for each combination of `keys`."""
    records = []
    for job_records in Parallel(n_jobs=-1, backend="multiprocessing")(jobs):
        records.extend(job_records)
    groups = pd.DataFrame(records).groupby(keys, sort=False)
    return groups.agg(
        bias=("error", "mean"),
        se_of_bias=("error", "sem"),
        sd=("error", "std"),
        coverage=("covered", "mean"),
        **more_columns,
    )


def estimand_coverage(n_runs):
    jobs = []
    for name in ESTIMAND_DESIGNS:
        for method in ("paper", "refined"):
            jobs.extend(delayed(run_estimand_design)(name, method, seed) for seed in range(n_runs))
    return summarize(jobs, ["design", "measure", "method"])


def one_to_k_coverage(n_runs, names=tuple(ONE_TO_K_DESIGNS)):
    jobs = [delayed(run_one_to_k_design)(name, seed) for name in names for seed in range(n_runs)]
    return summarize(jobs, ["design", "group"], half_width=("half_width", "mean"), kept=("kept", "mean"))
