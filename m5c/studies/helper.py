"""Run a function in a helper process, so that it can be stopped at a time limit and its crash hurts no other.

Python's own pools cannot stop one task, and a Dask worker may not start one.
"""

import atexit
import os
import pickle
import queue
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import cloudpickle

from m5c.errors import InputError

Outcome = dict[str, Any]  # status ("ok", "failed", "timed out" or "not installed"), value and note

# One thread a run: CPU times are then comparable, and no result depends on the number of workers.
_ONE_THREAD = dict.fromkeys(
    ("M5C_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "LOKY_MAX_CPU_COUNT"), "1"
)
_idle: queue.SimpleQueue["_Helper"] = queue.SimpleQueue()
_alive: set["_Helper"] = set()


class NotInstalled(Exception):
    """A method's package is missing. The message gives the install command."""


class _Helper:
    def __init__(self) -> None:
        # Whatever a killed run leaves in its temporary folder goes with the helper.
        self.scratch = tempfile.TemporaryDirectory(prefix="m5c-", ignore_cleanup_errors=True)
        own = {
            "M5C_PROGRESS": "0",
            "TMPDIR": self.scratch.name,
            "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
        }
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | _ONE_THREAD | own,
        )
        _alive.add(self)

    def close(self) -> None:
        _alive.discard(self)
        self.process.kill()
        self.process.wait()
        with suppress(OSError):
            self.process.stdin.close()  # type: ignore[union-attr]
        self.scratch.cleanup()


def call(payload: bytes, seconds: float | None) -> Outcome:
    """The outcome of a pickled function without arguments."""
    try:
        helper = _idle.get_nowait()
    except queue.Empty:
        helper = _Helper()
    if helper.process.poll() is not None:
        helper.close()
        return call(payload, seconds)
    process, late = helper.process, threading.Event()
    assert process.stdin and process.stdout

    def give_up() -> None:
        late.set()
        process.kill()

    timer = threading.Timer(seconds or threading.TIMEOUT_MAX, give_up)
    timer.daemon = True
    timer.start()
    try:
        pickle.dump(payload, process.stdin)
        process.stdin.flush()
        outcome = pickle.load(process.stdout)
    except (EOFError, OSError, ValueError, pickle.UnpicklingError):
        helper.close()
        if late.is_set():
            return {"status": "timed out", "value": None, "note": f"stopped at the limit of {seconds:g} s"}
        return {"status": "failed", "value": None, "note": f"its process died (status {process.returncode})"}
    finally:
        timer.cancel()
    _idle.put(helper)
    return outcome


def pack(work: Callable[[], Any]) -> bytes:
    return cloudpickle.dumps(work)


@atexit.register
def close_all() -> None:
    for helper in list(_alive):
        helper.close()


def serve() -> None:
    """The helper's own loop. It ends as soon as its parent does, even in the middle of a run."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    inbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                inbox.put(pickle.load(requests))
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        payload = inbox.get()
        try:
            outcome = {"status": "ok", "value": pickle.loads(payload)(), "note": ""}
        except NotInstalled as error:
            outcome = {"status": "not installed", "value": None, "note": str(error)}
        except Exception as error:
            kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
            outcome = {"status": "failed", "value": None, "note": f"{kind}{error}"}
        pickle.dump(outcome, answers)
        answers.flush()
