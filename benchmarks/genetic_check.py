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


def main(path):
    frame = m5c.read_table(path)
    x, treated, y = arrays(m5c.datasets.Dataset(frame, "treat", "re78", list(frame.columns[1:-1])))
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(table := Path(folder, "t.csv"), np.column_stack([treated, x]), delimiter=",")
        (script := Path(folder, "match.R")).write_text(IN_R)
        for seed in SEEDS:
            printed = subprocess.run(["Rscript", script, table, str(seed)], capture_output=True, text=True, check=True)
            ours = np.flatnonzero(~treated)[genetic.search(x, treated, seed)]
            for tool, controls in (("ours", ours), ("R", np.array(printed.stdout.split(), dtype=int))):
                weights = treated + np.bincount(controls, minlength=len(y))
                smd = m5c.balance_table(frame.drop(columns="re78"), "treat", weights=weights)["smd_after"].abs().max()
                rows.append(
                    (tool, np.mean(y[treated] - y[controls]), smd, genetic.smallest_p_value(x[treated], x[controls]))
                )
    table = pd.DataFrame(rows, columns=["tool", "att", "worst_smd", "smallest_p"])
    print(table.groupby("tool").agg(["min", "mean", "max"]).round(3).to_string())


if __name__ == "__main__":
    main(sys.argv[1]) if len(sys.argv) == 2 else sys.exit(__doc__)
