"""Run a command in its own process, with a cap on its time and on its memory. This needs Linux."""

import json
import subprocess
import tempfile
import time
from pathlib import Path

MAX_SECONDS = 120
MAX_MEGABYTES = 8000
POLLING_SECONDS = 0.02


def run_capped(command, **options):
    """Return the JSON object on the command's last line of output, with its peak memory added as `peak_mb`.

    If the command fails or passes a cap, return a dictionary whose only key is `problem`. `options` go to `Popen`.
    """
    with tempfile.TemporaryFile("w+") as output:
        process = subprocess.Popen([str(word) for word in command], stdout=output, stderr=subprocess.STDOUT, **options)
        deadline = time.monotonic() + MAX_SECONDS
        peak_mb = 0
        while process.poll() is None and peak_mb <= MAX_MEGABYTES and time.monotonic() < deadline:
            peak_mb = max(peak_mb, peak_megabytes(process.pid))
            time.sleep(POLLING_SECONDS)
        was_stopped = process.poll() is None
        process.kill()
        process.wait()
        output.seek(0)
        printed = output.read()

    if peak_mb > MAX_MEGABYTES:
        return {"problem": f"over {MAX_MEGABYTES:,} MB"}
    if was_stopped:
        return {"problem": f"over {MAX_SECONDS} s"}
    if process.returncode != 0:
        return {"problem": f"failed: {printed[-200:].strip()}"}
    return json.loads(printed.splitlines()[-1]) | {"peak_mb": peak_mb}


def peak_megabytes(pid):
    """Return the most memory that a process has held so far, or 0 if it has ended.

    This is the kernel's own high-water mark. Unlike the one from `getrusage`, it leaves out the parent's memory.
    """
    try:
        status = Path(f"/proc/{pid}/status").read_text()
    except OSError:
        return 0
    for line in status.splitlines():
        if line.startswith("VmHWM:"):
            return int(line.split()[1]) * 1024 / 1e6
    return 0
