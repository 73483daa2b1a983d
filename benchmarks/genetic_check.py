"""Our Genetic Matching beside R's Matching package. Usage: python benchmarks/genetic_check.py TABLE

TABLE is lalonde.tab; R needs Matching and rgenoud. Both searches are random, so each runs with five seeds.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import m5c
from m5c.studies.baselines import genetic
from m5c.studies.compare import arrays

SEEDS = range(1, 6)
IN_R = """
given <- commandArgs(trailingOnly = TRUE)
table <- as.matrix(read.csv(given[1], header = FALSE))
seed <- as.integer(given[2])
set.seed(seed)
t <- table[, 1]
x <- table[, -1]
found <- Matching::GenMatch(t, x, ties = FALSE, print.level = 0, unif.seed = seed, int.seed = seed)
cat(Matching::Match(Tr = t, X = x, Weight.matrix = found, ties = FALSE)$index.control - 1)
"""


def matches_in_r(x, treated, seed):
    """Return the row of each treated unit's match, as R's Matching package finds it."""
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder, "table.csv")
        np.savetxt(table, np.column_stack([treated, x]), delimiter=",")
        script = Path(folder, "match.R")
        script.write_text(IN_R)
        done = subprocess.run(["Rscript", script, table, str(seed)], capture_output=True, text=True, check=True)
    return np.array(done.stdout.split(), dtype=int)


def our_matches(x, treated, seed):
    """Return the row of each treated unit's match, as our baseline finds it."""
    return np.flatnonzero(~treated)[genetic.search(x, treated, seed)]


def main(path):
    frame = m5c.read_table(path)
    covariates = [name for name in frame if name not in ("treat", "re78")]
    x, treated, y = arrays(m5c.datasets.Dataset(frame, "treat", "re78", covariates))
    rows = []
    for seed in SEEDS:
        for tool, find_matches in (("ours", our_matches), ("R", matches_in_r)):
            controls = find_matches(x, treated, seed)
            weights = treated + np.bincount(controls, minlength=len(y))
            balance = m5c.balance_table(frame, "treat", covariates, weights)
            rows.append(
                {
                    "tool": tool,
                    "att": np.mean(y[treated] - y[controls]),
                    "worst_smd": balance["smd_after"].abs().max(),
                    "smallest_p": genetic.smallest_p_value(x[treated], x[controls]),
                }
            )
    print(pd.DataFrame(rows).groupby("tool").agg(["min", "mean", "max"]).round(3).to_string())


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(sys.argv[1])
