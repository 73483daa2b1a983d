"""Compile the kernels in another process, so that they are in numba's cache by the time that they are needed."""

import os
import subprocess
import sys

# Two small tables reach every kernel. The tree's kernels are compiled once for covariates that all have at most 256
# values, and once for others.
_MATCH_SMALL_TABLES = """
import os
if hasattr(os, "nice"):
    os.nice(10)
import numpy, pandas, m5c
rng = numpy.random.default_rng(0)
x = rng.normal(size=400)
table = pandas.DataFrame({"x": x, "t": rng.random(400) < 0.2, "y": 9 * abs(x) + rng.normal(size=400)})
for ratio in (None, 1):
    for frame in (table, table.round({"x": 1})):
        for method in ("paper", "refined"):
            m5c.match(frame, "t", "y", method=method, ratio=ratio)
"""


def compile_in_background() -> subprocess.Popen[bytes] | None:
    """Start a silent process of low priority that compiles every kernel, and return it without waiting.

    It ends by itself, at once if the kernels are compiled already. The result is None if no process can be started.
    """
    return start_python(_MATCH_SMALL_TABLES)


def start_python(code: str) -> subprocess.Popen[bytes] | None:
    """Run some code in a silent interpreter that imports this same m5c. Return None if none can be started."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    try:
        return subprocess.Popen(
            [sys.executable, "-P", "-c", code],
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
    except OSError:
        return None
