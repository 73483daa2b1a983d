"""The compiled inner loops. The steps that call them are the code to read first."""

import os
import shutil
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import event

from m5c.folders import cache_folder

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


class _FirstRunNotice(event.Listener):
    """Say why the first run waits. Loading from the cache raises no such event."""

    said = os.environ.get("M5C_PROGRESS") == "0"

    def on_start(self, started: event.Event) -> None:
        if not self.said and started.data["dispatcher"].py_func.__module__.startswith(__name__):
            self.said = True
            print("Compiling the fast code. Only the first run waits for this.", file=sys.stderr, flush=True)

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _FirstRunNotice())
