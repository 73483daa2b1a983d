"""Time `read_table` on a long CSV file, and a small match on a wide, labelled SPSS file.

python benchmarks/reading_speed.py
"""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat

import m5c

REPEATS = 3


def least_cpu_time(work):
    """Return the shortest CPU time of several calls, in seconds."""
    times = []
    for _ in range(REPEATS):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def time_long_csv(folder, rng):
    """Print how long m5c and pandas take to read 200,000 rows of codes, measurements and text."""
    n_rows = 200_000
    columns = {f"code{j}": rng.integers(0, 10, n_rows) for j in range(8)}
    columns |= {f"measure{j}": rng.normal(size=n_rows).round(5) for j in range(3)}
    columns["city"] = rng.choice(["Lyon", "Oslo", "Porto"], n_rows)
    path = folder / "long.csv"
    pd.DataFrame(columns).to_csv(path, index=False)
    print(f"read_table, 200,000 x 12 CSV: {least_cpu_time(lambda: m5c.read_table(path)):.2f} s")
    print(f"pandas.read_csv, the same file: {least_cpu_time(lambda: pd.read_csv(path)):.2f} s")


def time_wide_spss(folder, rng):
    """Print how long a match on 10 covariates takes, with and without the labels of 1,500 columns."""
    n_rows = 500
    questions = [f"q{j}" for j in range(1500)]
    table = pd.DataFrame(rng.integers(1, 6, (n_rows, len(questions))), columns=questions)
    table = table.assign(t=rng.binomial(1, 0.3, n_rows), y=rng.normal(size=n_rows))
    answers = {code: f"Answer {code}" for code in range(1, 6)}
    path = folder / "wide.sav"
    pyreadstat.write_sav(
        table,
        str(path),
        column_labels={name: f"The text of question {name}" for name in questions},
        variable_value_labels=dict.fromkeys(questions, answers),
    )
    print(f"read_table, 500 x 1,502 SPSS: {least_cpu_time(lambda: m5c.read_table(path)):.2f} s")

    labelled = m5c.read_table(path)
    unlabelled = labelled.copy()
    unlabelled.attrs = {}
    print(f"match with the labels: {least_cpu_time(lambda: m5c.match(labelled, 't', 'y', questions[:10])):.2f} s")
    print(f"match without them: {least_cpu_time(lambda: m5c.match(unlabelled, 't', 'y', questions[:10])):.2f} s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        generator = np.random.default_rng(0)
        time_long_csv(Path(scratch), generator)
        time_wide_spss(Path(scratch), generator)
