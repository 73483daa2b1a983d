"""Run a function in a process of its own, so that it can be stopped at a time limit and its crash hurts no other."""

import multiprocessing
import os
import pickle
import signal
import threading
import warnings
from typing import Any

import loky
import psutil

from m5c._utils.errors import InputError

Outcome = dict[str, Any]  # status ("ok", "failed", "timed out" or "not installed"), value and note

# One thread a run: CPU times are then comparable, and no result depends on the number of workers.
_ONE_THREAD = ("M5C_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "LOKY_MAX_CPU_COUNT")
# A pool can only be killed whole, so each calling thread has a pool of one.
_pools: dict[int, loky.ProcessPoolExecutor] = {}
# loky renews a worker that has grown, as one does when it loads a baseline's library. No run is lost.
warnings.filterwarnings("ignore", "A worker (was restarted|stopped) while", module="loky")


class NotInstalled(Exception):
    """A method's package is missing. The message gives the install command."""


def call(payload: bytes, seconds: float | None) -> Outcome:
    """The outcome of a pickled function without arguments."""
    if (thread := threading.get_ident()) not in _pools:
        # Dask marks its workers as daemons, which may have no children.
        multiprocessing.current_process().daemon = False
        settings = dict.fromkeys(_ONE_THREAD, "1") | {"M5C_PROGRESS": "0"}
        _pools[thread] = loky.ProcessPoolExecutor(1, initializer=_begin, initargs=(os.getpid(),), env=settings)
    try:
        return _pools[thread].submit(_attempt, payload).result(seconds)
    except TimeoutError:
        outcome = {"status": "timed out", "value": None, "note": f"stopped at the limit of {seconds:g} s"}
    except loky.BrokenProcessPool:
        outcome = {"status": "failed", "value": None, "note": "its process died"}
    _pools.pop(thread).shutdown(kill_workers=True)
    return outcome


def close_all() -> None:
    while _pools:
        _pools.popitem()[1].shutdown(kill_workers=True)


def _begin(parent: int) -> None:
    """Leave Ctrl-C and all printing to the parent, and end as soon as it does."""

    def follow() -> None:
        try:
            while psutil.Process(parent).status() != psutil.STATUS_ZOMBIE:
                threading.Event().wait(0.5)
        finally:
            os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    for stream in (1, 2):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    threading.Thread(target=follow, daemon=True).start()


def _attempt(payload: bytes) -> Outcome:
    try:
        return {"status": "ok", "value": pickle.loads(payload)(), "note": ""}
    except NotInstalled as error:
        return {"status": "not installed", "value": None, "note": str(error)}
    except (Exception, SystemExit) as error:
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        return {"status": "failed", "value": None, "note": f"{kind}{error}"}
