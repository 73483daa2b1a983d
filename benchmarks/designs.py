"""The other designs: bias and coverage, and MatchIt beside them. Usage: python benchmarks/designs.py DATA_FOLDER [PART
...]

Parts: coverage, matchit; both by default. Seeds run from 0. The second needs R with MatchIt.
"""

import os
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.special import expit
from tables import real_tables

import m5c

RUNS = 500
DESIGNS = {
    "ATE": ("y", {"estimand": "ate"}),
    "ATC": ("y", {"estimand": "atc"}),
    "weighted ATT": ("y", {"weights": "w"}),
    "weighted ATE, clusters": ("y_site", {"estimand": "ate", "weights": "w", "cluster": "site"}),
    "ratios, ATT": ("event", {}),
    "ratios, ATE": ("event", {"estimand": "ate"}),
}


def population(rng, n):
    """The effect varies with two covariates, which also drive the treatment."""
    frame = pd.DataFrame({"a": rng.normal(size=n), "b": rng.normal(size=n), "c": rng.binomial(1, 0.4, n)})
    a, b, c = frame.to_numpy().T
    untreated, effect = a + 0.4 * b**2 + b * c, 1 + 0.8 * a + c
    chances = {"chance": expit(-0.8 + 0.5 * a + 0.3 * b + 0.4 * c), "risk0": expit(0.6 * untreated - 1.5)}
    return frame.assign(
        untreated=untreated, effect=effect, risk1=expit(0.6 * untreated - 1.5 + 0.4 * effect), **chances
    )


@cache
def truth(estimand):
    people = population(np.random.default_rng(0), 2_000_000)
    weights = {"att": people["chance"], "atc": 1 - people["chance"], "ate": None}[estimand]
    effect, one, zero = np.average(people[["effect", "risk1", "risk0"]], axis=0, weights=weights)
    return {"effect": effect, "risk_ratio": one / zero, "odds_ratio": one / (1 - one) * (1 - zero) / zero}


def draw(seed, weighted):
    """A weighted sample favours those with a large effect, so that ignoring its weights is biased."""
    rng = np.random.default_rng(seed)
    rows = population(rng, 4000 if weighted else 2000)
    if weighted:
        chance = 0.2 + 0.6 * expit(2 * rows["a"])
        rows = rows.assign(w=1 / chance)[rng.random(len(rows)) < chance]
    t, site = rng.binomial(1, rows["chance"]), rng.integers(0, 100, len(rows))
    y = rows["untreated"] + t * rows["effect"] + rng.normal(size=len(rows))
    event = rng.binomial(1, np.where(t, rows["risk1"], rows["risk0"]))
    return rows.assign(t=t, y=y, event=event, site=site, y_site=y + rng.normal(0, 0.5, (100, 2))[site, t])


def one_run(design, method, seed):
    outcome, options = DESIGNS[design]
    result = m5c.match(draw(seed, "weights" in options), "t", outcome, ["a", "b", "c"], method=method, **options)
    found = {"effect": (result.effect, *result.ci)}
    if outcome == "event":
        found = {name: tuple(result.contrasts.loc[name]) for name in ("risk_ratio", "odds_ratio")}
    true, scale = truth(result.estimand), np.log if outcome == "event" else float
    return [
        (design, name, method, scale(value) - scale(true[name]), low <= true[name] <= high)
        for name, (value, low, high) in found.items()
    ]


def coverage(_):
    jobs = (
        delayed(one_run)(d, method, seed) for d in DESIGNS for method in ("paper", "refined") for seed in range(RUNS)
    )
    runs = pd.DataFrame(
        sum(Parallel(-1, "multiprocessing")(jobs), []), columns=["design", "measure", "method", "error", "covered"]
    )
    table = runs.groupby(["design", "measure", "method"], sort=False).agg(
        bias=("error", "mean"), its_se=("error", "sem"), sd=("error", "std"), covered=("covered", "mean")
    )
    print(f"Ratios are on the log scale.\n{table.round(4).to_string()}")


def matchit(folder):
    """MatchIt uses a logistic propensity score: nearest neighbours, or for the ATE, 20 subclasses."""
    rows = {}
    for name, (frame, arguments) in list(real_tables(folder).items())[3:]:
        smaller = "atc" if frame[arguments["treatment"]].mean() > 0.5 else "att"
        for estimand, ratio in (("att", None), ("atc", None), ("ate", None), (smaller, 1)):
            row = rows[name, estimand, "1:1" if ratio else "replace"] = {}
            for method in ("paper", "refined"):
                result = m5c.match(frame, **arguments, method=method, estimand=estimand, ratio=ratio)
                row |= {method: result.effect, f"{method} se": result.se, f"{method} smd": result.worst_smd}
            table = pd.DataFrame({f"x{j}": f.values[f.ranks()] for j, f in enumerate(result.design.features)})
            arm, y = result.design.is_treated, result.design.outcome.values()
            with tempfile.TemporaryDirectory() as scratch:
                files = [Path(scratch, "table.csv"), Path(scratch, "weights.csv")]
                table.assign(t=arm * 1).to_csv(files[0], index=False)
                script = Path(__file__).with_name("one_match.R")
                subprocess.run(
                    ["Rscript", script, "cohort" if ratio else "glm", *files, estimand], check=True, capture_output=True
                )
                w = pd.read_csv(files[1])["weight"].to_numpy()
            row["MatchIt"] = np.average(y[arm], weights=w[arm]) - np.average(y[~arm], weights=w[~arm])
            row["MatchIt smd"] = m5c.balance_table(table.assign(t=arm), "t", weights=w)["smd_after"].abs().max()
    print(pd.DataFrame.from_dict(rows, orient="index").round(3).to_string())


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    os.environ |= {"M5C_PROGRESS": "0", "M5C_THREADS": "1", "M5C_DATA_DIR": sys.argv[1]}
    for part in sys.argv[2:] or ("coverage", "matchit"):
        {"coverage": coverage, "matchit": matchit}[part](Path(sys.argv[1]))
