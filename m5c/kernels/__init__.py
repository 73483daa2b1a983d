"""The compiled inner loops. The steps that call them are the code to read first."""

import os
import sys

from numba import njit
from numba.core import event

# Kernels release the GIL, so plain threads use every core, and are cached, so only the first run compiles.
kernel = njit(cache=True, nogil=True, error_model="numpy")

# For long sums: reordering lets them use vector instructions.
summing_kernel = njit(cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract", "nsz"})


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
