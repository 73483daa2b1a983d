"""Run a function in a process of its own, so that it can be stopped at a time limit and its crash hurts no other."""

import multiprocessing
import os
import pickle
import signal
import threading
import time
import warnings
from importlib import import_module
from typing import Any, Literal, TypedDict

import loky
import psutil

from m5c._utils.errors import InputError

# Each run has one thread, so that CPU times are comparable and no result depends on the number of workers.
_WORKER_VARIABLES = {
    "M5C_THREADS": "1",
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "LOKY_MAX_CPU_COUNT": "1",
    "M5C_PROGRESS": "0",
}
_STDOUT_AND_STDERR = (1, 2)
SECONDS_BETWEEN_LOOKS_AT_PARENT = 0.5

# A pool can only be killed whole, so each calling thread has its own pool of one worker.
_pools: dict[int, loky.ProcessPoolExecutor] = {}

# loky renews a worker that has grown, as one does when it loads a baseline's library. No run is lost by that.
warnings.filterwarnings("ignore", "A worker (was restarted|stopped) while", module="loky")


class Outcome(TypedDict):
    """How a run ended. It is a dict because it is saved as JSON, in format 1 of the saved runs."""

    status: Literal["ok", "failed", "timed out", "not installed"]
    value: Any
    note: str


class NotInstalled(Exception):
    """A method's package is missing. The message gives the command that installs it."""


def call(payload: bytes, seconds: float | None, modules: tuple[str, ...] = ()) -> Outcome:
    """Call a pickled function that takes no arguments, and stop it after `seconds`.

    The clock starts once the worker is running, has unpickled the function, and has imported `modules`.
    """
    thread = threading.get_ident()
    if thread not in _pools:
        _pools[thread] = _new_pool()
    try:
        if seconds is not None:
            _pools[thread].submit(_prepare, payload, modules).result()
        return _pools[thread].submit(_attempt, payload).result(seconds)
    except TimeoutError:
        outcome = Outcome(status="timed out", value=None, note=f"stopped at the limit of {seconds:g} s")
    except loky.BrokenProcessPool:
        outcome = Outcome(status="failed", value=None, note="its process died")
    _pools.pop(thread).shutdown(kill_workers=True)
    return outcome


def close_all() -> None:
    """Kill every worker that this process started."""
    while _pools:
        _, pool = _pools.popitem()
        pool.shutdown(kill_workers=True)


def _new_pool() -> loky.ProcessPoolExecutor:
    # Dask marks its own workers as daemons, and a daemon may have no children.
    multiprocessing.current_process().daemon = False
    return loky.ProcessPoolExecutor(1, initializer=_set_up_worker, initargs=(os.getpid(),), env=_WORKER_VARIABLES)


def _set_up_worker(parent: int) -> None:
    """Leave Ctrl-C and all printing to the parent, and end as soon as the parent does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    for stream in _STDOUT_AND_STDERR:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    threading.Thread(target=_exit_with_parent, args=(parent,), daemon=True).start()


def _exit_with_parent(parent: int) -> None:
    try:
        while psutil.Process(parent).status() != psutil.STATUS_ZOMBIE:
            time.sleep(SECONDS_BETWEEN_LOOKS_AT_PARENT)
    finally:
        os._exit(0)


def _prepare(payload: bytes, modules: tuple[str, ...]) -> None:
    """Import what the run will need. An error is left for the run itself to meet and report."""
    try:
        pickle.loads(payload)
        for module in modules:
            import_module(module)
    except Exception:
        return


def _attempt(payload: bytes) -> Outcome:
    try:
        work = pickle.loads(payload)
        return Outcome(status="ok", value=work(), note="")
    except NotInstalled as error:
        return Outcome(status="not installed", value=None, note=str(error))
    except InputError as error:
        return Outcome(status="failed", value=None, note=str(error))
    except (Exception, SystemExit) as error:
        return Outcome(status="failed", value=None, note=f"{type(error).__name__}: {error}")
