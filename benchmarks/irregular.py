"""Compare the refined method with BART on independent rows whose covariates have steep or irregular effects.

Usage: python benchmarks/irregular.py [--runs 20] [--first-seed 0] [--cache FILE.json] [--no-bart]

Each of three outcome surfaces is simulated on a narrow table (8 columns) and on a wide one (80 columns). The integer
covariates take many values, and they confound the treatment. The true effect is 1. The refined method's constants are
chosen with seeds from 1,000 up. BART takes some seconds for each table, so its estimates can be kept in a cache file.
"""

import argparse
import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

import m5c

N_ROWS = 3000
TRUE_EFFECT = 1.0
# The wide table has this many further columns of each kind: continuous, integer and 0/1.
EXTRA_COLUMNS_PER_KIND = 24
WIDTHS = ("narrow", "wide")


class Surface(NamedTuple):
    """Each row's log odds of treatment, and its mean outcome without treatment."""

    log_odds: np.ndarray
    untreated_mean: np.ndarray


def draw_covariates(rng: np.random.Generator, width: str) -> pd.DataFrame:
    """Return four integer covariates, two continuous ones and two 0/1 ones, with 72 more if the table is wide."""
    columns = {
        "hour": rng.integers(0, 24, N_ROWS),
        "week": rng.integers(1, 53, N_ROWS),
        "age": rng.integers(18, 91, N_ROWS),
        "visits": rng.negative_binomial(3, 0.3, N_ROWS),
        "score": rng.normal(size=N_ROWS),
        "dose": rng.normal(size=N_ROWS),
        "female": rng.binomial(1, 0.5, N_ROWS),
        "urban": rng.binomial(1, 0.3, N_ROWS),
    }
    if width == "wide":
        for number in range(EXTRA_COLUMNS_PER_KIND):
            columns[f"measure{number}"] = rng.normal(size=N_ROWS)
            columns[f"count{number}"] = rng.poisson(5 + 3 * number, N_ROWS)
            columns[f"flag{number}"] = rng.binomial(1, 0.3, N_ROWS)
    return pd.DataFrame(columns)


def irregular_calendar(rng: np.random.Generator, x: pd.DataFrame) -> Surface:
    """Give every hour and every week an effect of its own, which also moves the chance of treatment."""
    by_hour = rng.normal(size=24)[x["hour"]]
    by_week = rng.normal(size=53)[x["week"]]
    log_odds = -1.5 + 0.4 * by_hour + 0.3 * by_week + 0.5 * x["score"]
    mean = 1.2 * by_hour + 0.8 * by_week + 2 * x["score"].abs() + x["dose"] * x["female"]
    return Surface(log_odds.to_numpy(), mean.to_numpy())


def steep_thresholds(rng: np.random.Generator, x: pd.DataFrame) -> Surface:
    """Let the outcome jump at two ages, rise steeply in old age, and depend on visits only in towns."""
    is_retired = x["age"] >= 65
    is_young = x["age"] < 26
    frailty = np.exp((x["age"] - 90) / 6)
    log_odds = -2.2 + 0.7 * is_retired + 0.06 * x["visits"] + 0.4 * x["dose"]
    mean = 3 * is_retired + 2 * is_young + 5 * frailty + 0.4 * x["visits"] * x["urban"] + 2 * np.tanh(4 * x["dose"])
    return Surface(log_odds.to_numpy(), mean.to_numpy())


def random_steps(rng: np.random.Generator, x: pd.DataFrame) -> Surface:
    """Draw a new surface for each table: a staircase in each integer covariate, and two interactions of steps."""
    quantiles = x.rank(pct=True)
    terms = []
    for name in ("hour", "week", "age", "visits"):
        edges = np.sort(rng.uniform(size=5))
        heights = rng.normal(size=6)
        terms.append(heights[np.searchsorted(edges, quantiles[name])])
    for integer, other in (("age", "score"), ("week", "dose")):
        is_above = quantiles[integer] > rng.uniform(0.3, 0.7)
        terms.append((2 * is_above * x[other]).to_numpy())
    effects_on_log_odds = rng.uniform(-0.1, 0.4, len(terms))
    return Surface(-1.5 + effects_on_log_odds @ np.array(terms), np.sum(terms, axis=0))


SURFACES: dict[str, Callable[[np.random.Generator, pd.DataFrame], Surface]] = {
    "irregular_calendar": irregular_calendar,
    "steep_thresholds": steep_thresholds,
    "random_steps": random_steps,
}


def simulate(name: str, width: str, seed: int) -> pd.DataFrame:
    """Return the covariates with a treatment `t` and an outcome `y`."""
    rng = np.random.default_rng(seed)
    x = draw_covariates(rng, width)
    log_odds, mean = SURFACES[name](rng, x)
    if width == "wide":
        # Five of the further columns are weak confounders. The others are noise.
        weak = x[[f"measure{number}" for number in range(5)]].sum(axis=1).to_numpy()
        log_odds = log_odds + 0.15 * weak
        mean = mean + 0.2 * weak
    treated = rng.binomial(1, expit(log_odds))
    return x.assign(t=treated, y=mean + TRUE_EFFECT * treated + rng.normal(size=N_ROWS))


def bart_estimate(frame: pd.DataFrame, seed: int, key: str, cache: Path | None) -> float:
    """Return BART's estimate of the ATT, from the cache file if it is there under `key`."""
    known = json.loads(cache.read_text()) if cache and cache.exists() else {}
    if key not in known:
        from m5c.studies.baselines import bart

        x = frame.drop(columns=["t", "y"]).to_numpy(float)
        known[key] = bart.estimate(x, frame["t"].to_numpy() == 1, frame["y"].to_numpy(), seed)
        if cache:
            cache.write_text(json.dumps(known))
    return known[key]


def one_run(name: str, width: str, seed: int, with_bart: bool, cache: Path | None) -> dict[str, object]:
    """Return the errors of both methods on one simulated table."""
    frame = simulate(name, width, seed)
    result = m5c.match(frame, "t", "y", covariates=list(frame.columns.drop(["t", "y"])), method="refined")
    low, high = result.ci
    row = {
        "simulation": name,
        "width": width,
        "tree split, %": 100 * (result.tree.n_leaves > 1),
        "leaves": result.tree.n_leaves,
        "coverage, %": 100 * (low <= TRUE_EFFECT <= high),
        "refined error": abs(result.effect - TRUE_EFFECT),
    }
    if with_bart:
        row["BART error"] = abs(bart_estimate(frame, seed, f"{name} {width} {seed}", cache) - TRUE_EFFECT)
        row["difference"] = row["refined error"] - row["BART error"]
    return row


def main(runs: int, first_seed: int, cache: Path | None, no_bart: bool) -> None:
    os.environ["M5C_PROGRESS"] = "0"
    rows = []
    for name in SURFACES:
        for width in WIDTHS:
            for seed in range(first_seed, first_seed + runs):
                rows.append(one_run(name, width, seed, not no_bart, cache))
    by_simulation = pd.DataFrame(rows).groupby(["simulation", "width"], sort=False)
    table = by_simulation.mean()
    if not no_bart:
        table["SE of difference"] = by_simulation["difference"].sem()
    print(f"Means of {runs} runs. Errors are absolute.\n{table.round(3).to_string()}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--cache", type=Path)
    parser.add_argument("--no-bart", action="store_true")
    main(**vars(parser.parse_args()))
