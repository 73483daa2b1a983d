"""Time and memory, beside the peers. Usage: python benchmarks/speed.py [PART ...]

Parts: peers, cohorts, propensity, scaling, cores, startup, solver; all by default. Needs Linux, the CDC file and the
extra "bench"; the MatchIt rows need R with MatchIt.
"""

import os
import platform
import sys

import peers
import scaling
import solver

PARTS = {
    "peers": peers.side_by_side,
    "cohorts": peers.cohorts,
    "propensity": scaling.against_propensity,
    "scaling": scaling.more_rows,
    "cores": scaling.more_cores,
    "startup": scaling.startup,
    "solver": solver.against_cbc,
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"Unknown part {sorted(unknown)}. {__doc__}")
    os.environ["M5C_PROGRESS"] = "0"
    print(f"Python {platform.python_version()}, {platform.machine()}, {len(os.sched_getaffinity(0))} cores")
    for name in sys.argv[1:] or PARTS:
        print(f"\n## {name}", flush=True)
        PARTS[name]()
