"""Balance, error and coverage of both methods. Usage: python benchmarks/accuracy.py DATA_FOLDER

The folder holds lalonde.tab and ihdp/ (see data/README.md). Seeds run from 0. BART is run on IHDP if
stochtree is installed; `m5c report simulation --full` has it on hyb20var.
"""

import os
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
import simulations
from joblib import Parallel, delayed

import m5c
from m5c.datasets import Dataset

METHODS = ("paper", "refined")


def ihdp(folder, number):
    """With the outcome in standard deviations."""
    table = np.loadtxt(folder / "ihdp" / f"ihdp_npci_{number + 1}.csv", delimiter=",")
    frame, treated, sd = pd.DataFrame(table[:, 5:]).add_prefix("x"), table[:, 0], table[:, 1].std()
    truth = (table[:, 4] - table[:, 3])[treated == 1].mean() / sd
    return Dataset(frame.assign(t=treated, y=table[:, 1] / sd), "t", "y", list(frame.columns), truth)


def one_run(make, name, seed):
    data, rows = make(name, seed), []
    for method in METHODS:
        result = m5c.match(data.frame, **data.arguments, method=method)
        for estimate, row in result.estimates.iterrows():
            covered = row["ci_low"] <= data.true_att <= row["ci_high"]
            rows.append((method, estimate, abs(row["att"] - data.true_att), covered, result.worst_smd))
    return pd.DataFrame(rows, columns=["method", "estimate", "error", "covered", "worst_smd"])


def many_runs(make, name, count):
    runs = pd.concat(Parallel(-1)(delayed(one_run)(make, name, seed) for seed in range(count)))
    return runs.groupby(["method", "estimate"], sort=False).mean()


def main(folder):
    real = {name: m5c.datasets.load(name) for name in ("cdc", "nhefs", "nsw_cps")}
    lalonde = m5c.read_table(folder / "lalonde.tab")
    real["lalonde.tab"] = Dataset(lalonde, "treat", "re78", list(lalonde.columns[1:-1]))
    print("Largest |SMD| after matching, and the estimate")
    for name, data in real.items():
        for method in METHODS:
            result = m5c.match(data.frame, **data.arguments, method=method)
            estimate = f"{result.att:.4g} (SE {result.se:.3g})"
            print(f"  {name}, {method}: {result.worst_smd:.3f}; {estimate}, {result.tree.n_leaves} leaves")

    found = {name: many_runs(m5c.datasets.load, name, 100) for name in ("hyb20var", "hyb20var_confounded")}
    found["ihdp"] = many_runs(ihdp, folder, 10)
    for name in simulations.ROWS:
        found[name] = many_runs(simulations.simulate, name, 300 if name in simulations.COVERAGE else 100)
    errors, coverage, smd = (
        pd.DataFrame({name: t[column] for name, t in found.items()}).T for column in ("error", "covered", "worst_smd")
    )
    errors["refined / paper", ""] = errors["refined", "m5c_bc"] / errors["paper", "m5c_mf"]
    print(f"\nMean absolute error\n{errors.round(4).to_string()}")
    print(f"\nCoverage of 95% intervals, in %\n{(100 * coverage).round(1).to_string()}")
    print(f"\nMean largest |SMD|\n{smd.xs('m5c_mf', axis='columns', level=1).round(3).to_string()}")
    print(f"\nHeld out from all tuning: {', '.join(simulations.HELD_OUT)}")
    if find_spec("stochtree"):
        bart = pd.concat(m5c.compare(ihdp(folder, number), ["bart"], 1) for number in range(10))
        print(f"BART on IHDP: {(bart['att'] - bart['true_att']).abs().mean(skipna=False):.4f}")


if __name__ == "__main__":
    os.environ["M5C_PROGRESS"] = "0"
    main(Path(sys.argv[1])) if len(sys.argv) == 2 else sys.exit(__doc__)
