"""Measure what the command's two start-up measures save. Usage: python benchmarks/plumbing.py

One pauses the garbage collector, and the other starts a report's kernel early. Each is compared with the same command
without it, in turns, on NHEFS.
"""

import statistics
import subprocess
import sys
import tempfile
import time

ROUNDS = 5
AS_SHIPPED = "from m5c.cli import run; run()"
WITH_THE_USUAL_COLLECTOR = "from m5c.cli import main; main(head_start=True)"
WITH_A_LATE_KERNEL = "from m5c.cli import main, program; program.main = lambda head_start: main(); program.run()"
COMPARISONS = [
    ("match", "the usual garbage collector", WITH_THE_USUAL_COLLECTOR),
    ("report", "a kernel that starts after the table is checked", WITH_A_LATE_KERNEL),
]


def seconds(program, command, folder):
    """Return the time that one run of an m5c command takes."""
    start = time.perf_counter()
    words = [sys.executable, "-c", program, command, "--example", "nhefs"]
    subprocess.run(words, cwd=folder, check=True, capture_output=True)
    return time.perf_counter() - start


def main():
    with tempfile.TemporaryDirectory() as folder:
        # The first run may have to compile the kernels.
        seconds(AS_SHIPPED, "report", folder)
        for command, change, program in COMPARISONS:
            shipped = []
            changed = []
            for _ in range(ROUNDS):
                shipped.append(seconds(AS_SHIPPED, command, folder))
                changed.append(seconds(program, command, folder))
            print(
                f"m5c {command}: {statistics.median(shipped):.2f} s as shipped, "
                f"and {statistics.median(changed):.2f} s with {change}"
            )


if __name__ == "__main__":
    main()
