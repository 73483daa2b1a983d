"""The compiled inner loops. The steps that call them are the code to read first."""

import os
import shutil
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import event

from m5c._utils.folders import cache_folder
from m5c._utils.threads import cores

_BUILT = Path(__file__).with_name("__pycache__")


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Kernels release the GIL, so plain threads use every core, and are cached, so only the first run compiles."""
    config: Any = numba.config
    usual = config.CACHE_DIR
    if read_only := not usual and not os.access(_BUILT if _BUILT.exists() else _BUILT.parent, os.W_OK):
        config.CACHE_DIR = str(cache_folder() / "kernels")
    compiled: Any = numba.njit(function, cache=True, nogil=True, error_model="numpy", **options)
    config.CACHE_DIR = usual
    # numba ignores a cache that it cannot write to, so a user starts from a copy of what the installer compiled.
    for built in _BUILT.glob(f"*.{function.__name__}-*.nb?") if read_only else ():
        with suppress(OSError):
            if not (own := Path(compiled.stats.cache_path, built.name)).exists():
                shutil.copyfile(built, own)
    return compiled


def summing_kernel(function: Callable[..., Any]) -> Any:
    """For long sums: reordering lets them use vector instructions."""
    return kernel(function, fastmath={"reassoc", "contract", "nsz"})


class _FirstRun(event.Listener):
    """Loading from the cache raises no event, so one means that this is a first run. Say so, and use a second core."""

    begun = bool(os.environ.get("M5C_COMPILING"))
    helper: subprocess.Popen[bytes] | None = None

    def on_start(self, started: event.Event) -> None:
        module = started.data["dispatcher"].py_func.__module__
        if self.begun or not module.startswith(__name__):
            return
        self.begun = True
        if os.environ.get("M5C_PROGRESS") != "0":
            print(
                "Compiling the fast code, for some 15 seconds. Only the first run waits for this.",
                file=sys.stderr,
                flush=True,
            )
        # numba compiles on one thread, so the solver, which is a third of the work, goes to another process.
        if cores() > 1 and not module.endswith("subsets"):
            own = {"M5C_COMPILING": "1", "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
            streams: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
            with suppress(OSError):
                self.helper = subprocess.Popen(
                    [sys.executable, "-P", "-c", _COMPILE_SOLVER], env=os.environ | own, **streams
                )

    def on_end(self, ended: event.Event) -> None:
        pass


_COMPILE_SOLVER = """
import gc; gc.disable()
import numpy, os
from m5c.matching.kernels.subsets import choose
choose(numpy.zeros((1, 1, 1)), numpy.ones(1, numpy.int64), 1, 0.0)
os._exit(0)
"""
_first_run = _FirstRun()
event.register("numba:compile", _first_run)


def wait_for_solver() -> None:
    """Return once the other process, if there is one, has put the solver in the cache."""
    if _first_run.helper:
        _first_run.helper.wait()
