"""What the user waits for, in turns with another release. Usage: python benchmarks/commands.py PYTHON

PYTHON is an interpreter with the other release. Install both alike, each with `pip install .` in an environment of its
own.
"""

import os
import subprocess
import sys
import tempfile
import time

import pandas as pd

EXAMPLE = ["--example", "nhefs", "--method", "refined"]
SLIDERS = """
import statistics, time, m5c
widget, times = m5c.explore(example="nhefs"), []
for name, value in 2 * [("psi", 10), ("psi", 20), ("lambda_", 0.5), ("lambda_", 0.1), ("theta", 100), ("theta", 34)]:
    start = time.perf_counter()
    setattr(widget, name, value)
    times.append(time.perf_counter() - start)
print(statistics.median(times))
"""


def timed(python, words, folder, cache):
    start, own = time.perf_counter(), {"NUMBA_CACHE_DIR": cache}
    done = subprocess.run(
        [python, *words], cwd=folder, env=os.environ | own, check=True, capture_output=True, text=True
    )
    return float(done.stdout) if SLIDERS in words else time.perf_counter() - start


def main(other):
    work = {
        "first match": (["-m", "m5c", "match", *EXAMPLE], 3),
        "later match": (["-m", "m5c", "match", *EXAMPLE], 15),
        "report": (["-m", "m5c", "report", *EXAMPLE], 5),
        "slider": (["-c", SLIDERS], 3),
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, (words, rounds) in work.items():
            caches = [os.path.join(folder, str(at if name == "first match" else 0)) for at in range(rounds)]
            if name == "report":
                # The report also runs the published method, and compiling that is no part of this figure.
                for python in (sys.executable, other):
                    timed(python, words, folder, caches[0])
            times = pd.DataFrame(
                [[timed(python, words, folder, cache) for python in (sys.executable, other)] for cache in caches]
            )
            ratios, (ours, theirs) = times[0] / times[1], times.median()
            print(
                f"{name}: {ours:.3f} s against {theirs:.3f} s; {ratios.median():.2f} ({ratios.min():.2f} to "
                f"{ratios.max():.2f})",
                flush=True,
            )


if __name__ == "__main__":
    main(sys.argv[1]) if len(sys.argv) == 2 else sys.exit(__doc__)
