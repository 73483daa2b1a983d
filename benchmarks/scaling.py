"""How time and memory change with the rows and the cores, and what starting up costs."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from peers import cdc_table, python_tool


def table(kind, n):
    """About 2% treated. The heavy tail is log-normal, which the published rule cuts again and again."""
    rng = np.random.default_rng(0)
    x = rng.binomial(1, 0.4, (n, 5)).astype(float)
    if kind != "all ties":
        x = np.column_stack([rng.normal(size=(n, 5)), x])
    treated = rng.random(n) < 0.04 / (1 + np.exp(-0.5 * x[:, 0]))
    y = x[:, 0] + 0.5 * x[:, 1] + 0.3 * x.sum(axis=1) + rng.normal(0, 0.5, n)
    y = np.exp(y) if kind == "heavy tail" else y + 0.5 * x[:, 1] ** 2
    return pd.DataFrame(x).add_prefix("x").assign(t=treated, y=y + treated)


def more_rows():
    with tempfile.TemporaryDirectory() as folder:
        for kind in ("mixed", "all ties", "heavy tail"):
            found = []
            for n in (250_000, 2_500_000):
                table(kind, n).to_parquet(path := Path(folder, "t.parquet"))
                found.append(python_tool("m5c", "paper", path))
                print(f"{kind}, {n:,} rows: {found[-1]}")
            if not any("problem" in row for row in found):
                ratios = [found[1][measure] / found[0][measure] for measure in ("seconds", "peak_mb")]
                print(f"{kind}: {ratios[0]:.1f} times the time, {ratios[1]:.1f} times the memory", flush=True)


def more_cores():
    cores = sorted(os.sched_getaffinity(0))
    with tempfile.TemporaryDirectory() as folder:
        cdc_table().to_parquet(path := Path(folder, "t.parquet"))

        def seconds(method, count):
            return python_tool("m5c", method, path, preexec_fn=lambda: os.sched_setaffinity(0, cores[:count]))[
                "seconds"
            ]

        for method in ("paper", "refined"):
            one, two = np.median([[seconds(method, count) for count in (1, 2)] for _ in range(3)], axis=0)
            print(f"{method}: {one:.2f} s on one core, {two:.2f} s on two: {one / two:.2f} times", flush=True)


def _wall(*words, repeats=7, **options):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        subprocess.run([sys.executable, *words], check=True, capture_output=True, **options)
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def startup():
    pandas = _wall("-c", "import pandas")
    for label, words in {"import m5c": ("-c", "import m5c"), "m5c --help": ("-m", "m5c", "--help")}.items():
        seconds = _wall(*words)
        print(f"{label}: {seconds:.3f} s, {seconds / pandas:.2f} times import pandas ({pandas:.3f} s)")
    with tempfile.TemporaryDirectory() as cache:
        words, env = ("-m", "m5c", "match", "--example", "nhefs"), os.environ | {"NUMBA_CACHE_DIR": cache}
        for method in ("paper", "refined"):
            first, later = (_wall(*words, "--method", method, repeats=n, env=env) for n in (1, 3))
            print(f"m5c match on NHEFS, {method}: {later:.1f} s, and {first - later:.1f} s more the first time")
