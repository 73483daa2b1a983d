"""Measure time and memory. Usage: python benchmarks/speed.py [PART ...]

The parts are cdc, wide, scaling, cores, startup and solver, and all are run by default. They need Linux, the CDC file
and the extra "bench". The rows for MatchIt need R with that package. Set RSCRIPT to use an Rscript that is not on the
path.
"""

import os
import platform
import sys

import peers
import scaling
import solver

PARTS = {
    "cdc": peers.on_cdc,
    "wide": peers.on_wide_table,
    "scaling": scaling.more_rows,
    "cores": scaling.more_cores,
    "startup": scaling.startup,
    "solver": solver.against_cbc,
}


def main(names):
    unknown = [name for name in names if name not in PARTS]
    if unknown:
        sys.exit(f"There is no part called {unknown[0]}. {__doc__}")
    os.environ["M5C_PROGRESS"] = "0"
    print(f"Python {platform.python_version()}, {platform.machine()}, {len(os.sched_getaffinity(0))} cores")
    for name in names:
        print(f"\n## {name}", flush=True)
        PARTS[name]()


if __name__ == "__main__":
    main(sys.argv[1:] or list(PARTS))
