"""Time what a user waits for on NHEFS: a first match, a later match, a report, and a move of a slider.

Usage: python benchmarks/commands.py [--against FOLDER] [--first-rounds 3]

FOLDER is a checkout of another version of m5c, which then takes turns with this one, in the same environment.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

from peers import describe_ratio, in_turns

THIS_CHECKOUT = Path(__file__).parents[1]
MATCH = ["-m", "m5c", "match", "--example", "nhefs", "--method", "refined"]
REPORT = ["-m", "m5c", "report", "--example", "nhefs", "--method", "refined"]
MOVE_SLIDERS = """
import statistics, time, m5c
explorer = m5c.explore(example="nhefs")
seconds = []
for name, value in 2 * [("psi", 10), ("psi", 20), ("lambda_", 0.5), ("lambda_", 0.1), ("theta", 100), ("theta", 34)]:
    start = time.perf_counter()
    setattr(explorer, name, value)
    seconds.append(time.perf_counter() - start)
print(statistics.median(seconds))
"""
SLIDER = ["-c", MOVE_SLIDERS]


def processor_seconds_of_children():
    """Return the processor time of all the child processes that have ended."""
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


class Version:
    """A checkout of m5c, with a cache of compiled code of its own inside a scratch folder."""

    def __init__(self, checkout, scratch):
        self.checkout = checkout.absolute()
        self.scratch = scratch
        self.cache = tempfile.mkdtemp(dir=scratch)

    def run(self, arguments):
        """Run Python with these arguments, and return its time and its processor time."""
        environment = os.environ | {"PYTHONPATH": str(self.checkout), "NUMBA_CACHE_DIR": self.cache}
        start = time.perf_counter()
        processor_start = processor_seconds_of_children()
        command = [sys.executable, *arguments]
        done = subprocess.run(command, cwd=self.scratch, env=environment, check=True, capture_output=True, text=True)
        if arguments is SLIDER:
            return {"seconds": float(done.stdout)}
        return {"seconds": time.perf_counter() - start, "processor": processor_seconds_of_children() - processor_start}

    def run_first_time(self, arguments):
        """Run Python with nothing compiled."""
        self.cache = tempfile.mkdtemp(dir=self.scratch)
        return self.run(arguments)


def print_times(label, rounds):
    """Print each measure's median for this version, and its ratio to the other version if there is one."""
    for measure, ours in rounds["this"].items():
        line = f"{label}, {measure}: {ours.median():.3f}"
        if "other" in rounds:
            theirs = rounds["other"][measure]
            line += f" against {theirs.median():.3f}, {describe_ratio(ours, theirs)}"
        print(line, flush=True)


def main(against, first_rounds):
    with tempfile.TemporaryDirectory() as scratch:
        versions = {"this": Version(THIS_CHECKOUT, scratch)}
        if against:
            versions["other"] = Version(against, scratch)
        first_runs = {name: partial(version.run_first_time, MATCH) for name, version in versions.items()}
        print_times("first match", in_turns(first_runs, first_rounds))

        # A report also runs the paper's method, and compiling that is no part of the figures below.
        for version in versions.values():
            version.run(REPORT)
        for label, arguments, n_rounds in (("later match", MATCH, 7), ("report", REPORT, 3), ("slider", SLIDER, 1)):
            runs = {name: partial(version.run, arguments) for name, version in versions.items()}
            print_times(label, in_turns(runs, n_rounds))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--against", type=Path)
    parser.add_argument("--first-rounds", type=int, default=3)
    main(**vars(parser.parse_args()))
