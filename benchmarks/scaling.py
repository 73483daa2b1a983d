"""Measure how time and memory change with the rows and with the cores, and what starting up costs."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from peers import cdc_table, describe_ratio, in_turns, run_python_tool

FEW_ROWS = 250_000
MANY_ROWS = 2_500_000
N_ROUNDS = 3
N_STARTS = 7


def table(kind, n_rows):
    """Return a table with five 0/1 covariates and about 2% treated. The kind "mixed" adds five continuous ones."""
    rng = np.random.default_rng(0)
    x = rng.binomial(1, 0.4, (n_rows, 5)).astype(float)
    if kind == "mixed":
        x = np.column_stack([rng.normal(size=(n_rows, 5)), x])
    treated = rng.random(n_rows) < 0.04 / (1 + np.exp(-0.5 * x[:, 0]))
    mean = x[:, 0] + 0.5 * x[:, 1] + 0.5 * x[:, 1] ** 2 + 0.3 * x.sum(axis=1)
    return pd.DataFrame(x).add_prefix("x").assign(t=treated, y=mean + treated + rng.normal(0, 0.5, n_rows))


def more_rows():
    """Print the time and memory of the default method, with its standard error, on ten times as many rows."""
    for kind in ("mixed", "all ties"):
        with tempfile.TemporaryDirectory() as folder:
            runs = {}
            for n_rows in (FEW_ROWS, MANY_ROWS):
                table_file = Path(folder, f"{n_rows}.parquet")
                table(kind, n_rows).to_parquet(table_file)
                runs[n_rows] = partial(run_python_tool, "m5c", "paper", table_file)
            rounds = in_turns(runs, N_ROUNDS)
        for n_rows, rows in rounds.items():
            medians = rows[["seconds", "peak_mb", "leaves", "depth"]].median().round(2)
            print(f"{kind}, {n_rows:,} rows: {medians.to_dict()}")
        for measure in ("seconds", "peak_mb"):
            ratio = describe_ratio(rounds[MANY_ROWS][measure], rounds[FEW_ROWS][measure])
            print(f"{kind}, {measure}: {ratio}", flush=True)


def more_cores():
    """Print both methods' times on the CDC table, on one core and on two."""
    cores = sorted(os.sched_getaffinity(0))
    with tempfile.TemporaryDirectory() as folder:
        table_file = Path(folder, "table.parquet")
        cdc_table().to_parquet(table_file)
        for method in ("paper", "refined"):
            runs = {}
            for n_cores in (1, 2):
                pin_to_cores = partial(os.sched_setaffinity, 0, cores[:n_cores])
                runs[n_cores] = partial(run_python_tool, "m5c", method, table_file, preexec_fn=pin_to_cores)
            rounds = in_turns(runs, N_ROUNDS)
            on_one = rounds[1]["seconds"]
            on_two = rounds[2]["seconds"]
            print(
                f"{method}: {on_one.median():.2f} s on one core and {on_two.median():.2f} s on two, "
                f"{describe_ratio(on_one, on_two)}",
                flush=True,
            )


def seconds_to_run(arguments):
    """Return the median time that Python takes with these command-line arguments."""
    seconds = []
    for _ in range(N_STARTS):
        start = time.perf_counter()
        subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds)


def startup():
    """Print the time to import m5c and to print its help, beside the time to import pandas."""
    commands = {
        "import pandas": ["-c", "import pandas"],
        "import m5c": ["-c", "import m5c"],
        "m5c --help": ["-m", "m5c", "--help"],
    }
    for label, arguments in commands.items():
        print(f"{label}: {seconds_to_run(arguments):.3f} s")
