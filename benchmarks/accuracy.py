"""The balance, error and coverage of both methods.

Usage: python benchmarks/accuracy.py DATA_FOLDER [--runs 500] [--only NAME ...] [--method paper] [--jobs 2]

The folder holds the files in docs/data.md. Seeds run from 0. With --only, just the named simulations are run.
"""

import argparse
import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import simulations
import statsmodels.api as sm
from joblib import Parallel, delayed
from tables import clustered_tables, ihdp, ihdp_redrawn, real_tables

import m5c

METHODS = ("paper", "refined")
IHDP_FILES = 10
# With the clusters not named, the intervals are known to be too short. Fewer runs are enough to see the largest error.
RUNS_WITH_UNNAMED_CLUSTERS = 100


class Study(NamedTuple):
    """A simulation to repeat. `make_table` turns a seed into a `Dataset`."""

    name: str
    make_table: Callable
    runs: int
    cluster: str | None = None


def studies(folder, runs):
    found = [Study(name, partial(m5c.datasets.load, name), runs) for name in ("hyb20var", "hyb20var_confounded")]
    found.append(Study("ihdp", partial(ihdp, folder), IHDP_FILES))
    found.append(Study("ihdp_redrawn", partial(ihdp_redrawn, folder), runs))
    for name in simulations.INDEPENDENT:
        found.append(Study(name, partial(simulations.simulate, name), runs))
    for name in simulations.CLUSTERED:
        make_table = partial(simulations.simulate, name)
        found.append(Study(name, make_table, runs, cluster="cluster"))
        found.append(Study(f"{name}_not_named", make_table, min(runs, RUNS_WITH_UNNAMED_CLUSTERS)))
    return found


def one_run(study, seed, methods):
    """Return each method's error and confidence interval on one simulated table."""
    data = study.make_table(seed)
    rows = []
    for method in methods:
        result = m5c.match(data.frame, **data.arguments, method=method, cluster=study.cluster)
        low, high = result.ci
        rows.append(
            {
                "name": study.name,
                "method": method,
                "error": result.effect - data.true_att,
                "estimated bias": result.bias,
                "covered": low <= data.true_att <= high,
                "width": high - low,
            }
        )
    return rows


def simulated(chosen, methods, jobs):
    """Return one row for each simulation and method."""
    tasks = (delayed(one_run)(study, seed, methods) for study in chosen for seed in range(study.runs))
    results = pd.DataFrame([row for rows in Parallel(jobs)(tasks) for row in rows])
    groups = results.assign(absolute_error=results["error"].abs()).groupby(["name", "method"], sort=False)
    return pd.DataFrame(
        {
            "runs": groups.size(),
            "mean absolute error": groups["absolute_error"].mean(),
            "largest error": groups["absolute_error"].max(),
            "bias": groups["error"].mean(),
            "estimated bias": groups["estimated bias"].mean(),
            "coverage, %": 100 * groups["covered"].mean(),
            "mean width": groups["width"].mean(),
        }
    )


def real(folder, methods):
    """Return the balance and the estimate on each real table."""
    rows = {}
    for name, (frame, arguments) in real_tables(folder).items():
        for method in methods:
            result = m5c.match(frame, **arguments, method=method)
            # Exact ties share one place in a matched set, so a set's size is counted in covariate patterns.
            patterns_in_set = (result.fit.matches.weight_matrix > 0).sum(axis=1)
            rows[name, method] = {
                "worst smd": result.worst_smd,
                "effective controls": result.effective_controls,
                "set size": np.average(patterns_in_set, weights=result.fit.sample.focal.count),
                "att": result.att,
                "se": result.se,
                "estimated bias": result.bias,
            }
    return pd.DataFrame.from_dict(rows, orient="index")


def cluster_robust(folder, methods):
    """Return our standard error beside statsmodels' for the same weights, without and with the covariates."""
    rows = {}
    for name, (frame, arguments) in clustered_tables(folder).items():
        for method in methods:
            fit = m5c.match(frame, **arguments, method=method).fit
            is_treated = fit.design.is_treated[fit.matched_rows].astype(float)
            covariates = [feature.values[feature.ranks(fit.matched_rows)] for feature in fit.design.features]
            without_cluster = m5c.match(frame, **{**arguments, "cluster": None}, method=method)
            rows[name, method] = {
                "att": fit.effect,
                "se": fit.se,
                "statsmodels": _statsmodels_se(fit, arguments, [is_treated]),
                "with covariates": _statsmodels_se(fit, arguments, [is_treated, *covariates]),
                "ours, no cluster": without_cluster.se,
            }
    return pd.DataFrame.from_dict(rows, orient="index")


def _statsmodels_se(fit, arguments, regressors):
    """Return the cluster-robust standard error of the first regressor in a weighted regression on the matched data."""
    data = fit.matched_data()
    clusters = pd.factorize(data[arguments["cluster"]])[0]
    model = sm.WLS(data[arguments["outcome"]].to_numpy(), sm.add_constant(np.column_stack(regressors)), data["weight"])
    return model.fit(cov_type="cluster", cov_kwds={"groups": clusters}).bse[1]


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--runs", type=int, default=500)
    parser.add_argument("--only", nargs="+")
    parser.add_argument("--method", choices=METHODS)
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    os.environ.update(M5C_PROGRESS="0", M5C_THREADS="1", M5C_DATA_DIR=str(arguments.folder))
    methods = [arguments.method] if arguments.method else METHODS

    chosen = studies(arguments.folder, arguments.runs)
    if arguments.only:
        chosen = [study for study in chosen if study.name in arguments.only]
    else:
        print(f"Real tables\n{real(arguments.folder, methods).round(4).to_string()}\n")
        print(f"Clusters\n{cluster_robust(arguments.folder, methods).round(3).to_string()}\n")
    print(f"Simulations\n{simulated(chosen, methods, arguments.jobs).round(4).to_string()}\n")
    print(f"Held out from all tuning: {', '.join(simulations.HELD_OUT)}")


if __name__ == "__main__":
    main()
