"""Run a command in its own process, under a time cap and a memory cap."""

import contextlib
import json
import subprocess
import tempfile
import time
from pathlib import Path

SECONDS, MEGABYTES = 120, 8_000


def run_capped(command, **options):
    """The JSON on the last line that it prints, with `peak_mb`; or `problem`."""
    with tempfile.TemporaryFile("w+") as out:
        process = subprocess.Popen([str(word) for word in command], stdout=out, stderr=subprocess.STDOUT, **options)
        deadline, peak, problem = time.monotonic() + SECONDS, 0, None
        while process.poll() is None and not problem:
            # The kernel keeps the high-water mark. Unlike getrusage's, it leaves out the parent's memory.
            with contextlib.suppress(OSError, IndexError):
                peak = int(Path(f"/proc/{process.pid}/status").read_text().split("VmHWM:")[1].split()[0]) / 1000
            if peak > MEGABYTES:
                problem = f"over {MEGABYTES:,} MB"
            elif time.monotonic() > deadline:
                problem = f"over {SECONDS} s"
            time.sleep(0.02)
        process.kill()
        if process.wait() and not problem:
            out.seek(0)
            problem = f"failed: {out.read()[-200:].strip()}"
        out.seek(0)
        return {"problem": problem} if problem else json.loads(out.read().splitlines()[-1]) | {"peak_mb": peak}
