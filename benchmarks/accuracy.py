"""Balance, error and coverage of both methods.

Usage: python benchmarks/accuracy.py DATA_FOLDER [--runs 500] [--against PYTHON]

The folder holds the files in data/README.md. Seeds run from 0. PYTHON is an interpreter with another release of m5c,
whose refined method is run on the same tables.
"""

import argparse
import inspect
import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import simulations
import statsmodels.api as sm
from joblib import Parallel, delayed
from tables import clustered_tables, ihdp, ihdp_redrawn, real_tables

import m5c

KNOWS_CLUSTERS = "cluster" in inspect.signature(m5c.match).parameters
UNNAMED_RUNS = 100


def one_run(make, source, name, seed, methods, **options):
    data, rows = make(source, seed), []
    for method in methods:
        result = m5c.match(data.frame, **data.arguments, method=method, **options)
        covered = result.ci[0] <= data.true_att <= result.ci[1]
        rows.append({"name": name, "method": method, "error": abs(result.att - data.true_att), "covered": covered})
    return rows


def simulated(folder, runs, methods):
    jobs = [(m5c.datasets.load, name, name, runs, {}) for name in ("hyb20var", "hyb20var_confounded")]
    jobs += [(ihdp, folder, "ihdp", 10, {}), (ihdp_redrawn, folder, "ihdp, noise redrawn", runs, {})]
    jobs += [(simulations.simulate, name, name, runs, {}) for name in simulations.ROWS]
    for name in simulations.CLUSTERED:
        jobs += [(simulations.simulate, name, name, runs, {"cluster": "cluster"} if KNOWS_CLUSTERS else {})]
        jobs += [(simulations.simulate, name, f"{name}, not named", min(runs, UNNAMED_RUNS), {})]
    found = Parallel(-1)(
        delayed(one_run)(make, source, name, seed, methods, **options)
        for make, source, name, count, options in jobs
        for seed in range(count)
    )
    return pd.DataFrame([row for rows in found for row in rows])


def real(folder, methods):
    rows = {}
    for name, (frame, arguments) in real_tables(folder).items():
        for method in methods:
            result = m5c.match(frame, **arguments, method=method)
            sets = result.sample.focal.count @ (result.matches.weight_matrix > 0).sum(axis=1) / result.n_treated
            figures = (result.worst_smd, result.effective_controls, sets, result.att, result.se)
            rows[name, method] = dict(zip(("smd", "effective", "set size", "att", "se"), figures, strict=True))
    return pd.DataFrame.from_dict(rows, orient="index")


def cluster_robust(folder):
    """Our standard error, beside statsmodels' for the same weights, without and with the covariates."""
    rows = {}
    for name, (frame, arguments) in clustered_tables(folder).items():
        for method in ("paper", "refined"):
            result = m5c.match(frame, **arguments, method=method)
            data, used = result.matched_data(), result.matched_rows
            arm = result.design.is_treated[used].astype(float)
            x = np.column_stack([feature.values[feature.ranks(used)] for feature in result.design.features])
            robust = {"cov_type": "cluster", "cov_kwds": {"groups": pd.factorize(data[arguments["cluster"]])[0]}}
            errors = [
                sm.WLS(data[arguments["outcome"]].to_numpy(), sm.add_constant(design), data["weight"]).fit(**robust)
                for design in (arm, np.column_stack([arm, x]))
            ]
            naive = m5c.match(frame, **arguments | {"cluster": None}, method=method).se
            figures = (result.att, result.se, errors[0].bse[1], errors[1].bse[1], naive)
            names = ("att", "se", "statsmodels", "with covariates", "ours, no cluster")
            rows[name, method] = dict(zip(names, figures, strict=True))
    return pd.DataFrame.from_dict(rows, orient="index")


def from_other_release(python, folder, runs):
    with tempfile.TemporaryDirectory() as scratch:
        subprocess.run([python, __file__, folder, f"--runs={runs}", f"--save={scratch}"], check=True)
        tables = pd.read_csv(Path(scratch, "real.csv"), index_col=[0, 1]).rename(index={"refined": "other"})
        return tables, pd.read_csv(Path(scratch, "runs.csv")).assign(method="other")


def main(folder, runs, against, save):
    os.environ |= {"M5C_PROGRESS": "0", "M5C_DATA_DIR": str(folder)}
    methods = ("refined",) if save else ("paper", "refined")
    tables = real(folder, methods)
    os.environ["M5C_THREADS"] = "1"
    found = simulated(folder, runs, methods)
    if save:
        tables.to_csv(save / "real.csv")
        found.to_csv(save / "runs.csv", index=False)
        return
    if against:
        other = from_other_release(against, folder, runs)
        tables, found = pd.concat([tables, other[0]]).sort_index(), pd.concat([found, other[1]])
    print(f"Real tables\n{tables.round(4).to_string()}\n\nClusters\n{cluster_robust(folder).round(3).to_string()}")
    groups = found.groupby(["name", "method"], sort=False)
    errors = groups["error"].mean().unstack(sort=False)
    if against:
        errors["refined / other"] = errors["refined"] / errors["other"]
    print(f"\nMean absolute error\n{errors.round(4).to_string()}")
    print(f"\nCoverage of 95% intervals, in %\n{(100 * groups['covered'].mean()).unstack(sort=False).round(1)}")
    print(f"\nLargest error\n{groups['error'].max().unstack(sort=False).filter(like='not named', axis=0).round(2)}")
    print(f"\nHeld out from all tuning: {', '.join(simulations.HELD_OUT)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--runs", type=int, default=500)
    parser.add_argument("--against")
    parser.add_argument("--save", type=Path, help=argparse.SUPPRESS)
    main(**vars(parser.parse_args()))
