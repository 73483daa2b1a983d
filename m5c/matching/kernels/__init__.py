"""The inner loops, compiled by numba. Read the steps that call them first, and `plain.py` before those.

This module holds the decorators that make a function a kernel, and looks after the cache of compiled code.
"""

import hashlib
import os
import shutil
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba

from m5c._utils.folders import cache_folder, can_write_in
from m5c._utils.threads import cores
from m5c.matching.precompile import start_python

_SOURCES = Path(__file__).parent
_INSTALLED_CACHE = _SOURCES / "__pycache__"

# A small table needs nearly every kernel: those of the tree, of the search for candidates, and of the solver. On a
# first run, the last two are compiled by calling them in processes of their own.
COMPILE_ELSEWHERE = {
    "search": (
        "from numpy import arange, ones; from m5c.matching.candidates import LeafIndex; "
        "LeafIndex(ones((1, 1)), ones(1, int), arange(1), ones(1), ones(0)).nearest(ones((1, 1)), ones(1), 1)"
    ),
    "solver": "import m5c; m5c.select_controls(0, [1])",
}
_compilers: dict[str, subprocess.Popen[bytes] | None] = {}


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a function on its first call, and keep the result on disk for later runs.

    A kernel releases the GIL, so that ordinary threads can run it on every core.
    """
    # numba names its cache files after the function, so a new fingerprint means new files.
    function.__qualname__ = f"{function.__name__}_{_fingerprint()}"
    config: Any = numba.config
    chosen_by_user = config.CACHE_DIR
    uses_own_cache = not chosen_by_user and _is_read_only()
    if uses_own_cache:
        config.CACHE_DIR = str(cache_folder() / "kernels")
    compiled: Any = numba.njit(function, cache=True, nogil=True, error_model="numpy", **options)
    config.CACHE_DIR = chosen_by_user
    if uses_own_cache:
        _copy_installed_cache(Path(compiled.stats.cache_path))
    return compiled


def summing_kernel(function: Callable[..., Any]) -> Any:
    """Compile a kernel whose sums may be reordered, which lets long ones use vector instructions."""
    return kernel(function, fastmath={"reassoc", "contract", "nsz"})


@cache
def _fingerprint() -> str:
    """Return a short hash of everything that the compiled code depends on.

    numba itself checks only a kernel's own file. It would keep stale code when a kernel or a constant that is imported
    from another file changes.
    """
    digest = hashlib.sha256(f"{sys.version_info[:2]} {numba.__version__}".encode())
    for source in sorted(_SOURCES.glob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:8]


@cache
def _is_read_only() -> bool:
    """Return whether this user cannot write to the installed package, as on a machine that a class shares."""
    return not can_write_in(_INSTALLED_CACHE if _INSTALLED_CACHE.exists() else _SOURCES)


@cache
def _copy_installed_cache(own_cache: Path) -> None:
    """Copy what the installer compiled into the user's own cache.

    numba ignores a cache that it cannot write to, so without this every student would wait 10 to 15 s on a first run.
    """
    for installed in _INSTALLED_CACHE.glob(f"*{_fingerprint()}*"):
        with suppress(OSError):
            if not (own_cache / installed.name).exists():
                shutil.copyfile(installed, own_cache / installed.name)


@cache
def prepare_first_run(first_kernel: Any) -> None:
    """If nothing is compiled yet, say so, and start the processes of COMPILE_ELSEWHERE.

    `first_kernel` is the kernel that is about to be called. numba compiles on one thread, and needs 18 s of processor
    time for a first match, of which these two processes take over 13 s.
    """
    if any(Path(first_kernel.stats.cache_path).glob(f"*{_fingerprint()}*")):
        return
    if os.environ.get("M5C_PROGRESS") != "0":
        message = "Compiling the fast code, which takes 10 to 15 seconds. Only the first run waits for this."
        print(message, file=sys.stderr, flush=True)
    if cores() > 1:
        for name, code in COMPILE_ELSEWHERE.items():
            _compilers[name] = start_python(code)


def wait_for_search() -> None:
    """Return once the process that compiles the search for candidates, if there is one, has finished."""
    if compiler := _compilers.get("search"):
        compiler.wait()


def wait_for_solver() -> None:
    """Return once the process that compiles the solver, if there is one, has finished."""
    if compiler := _compilers.get("solver"):
        compiler.wait()
