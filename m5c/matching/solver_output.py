"""Keep the compiled solvers from printing.

On some programs CBC prints lines such as "Orbit 0:", and HiGHS prints traces of its own, whatever their settings say.
They write to the process's standard output directly, so replacing `sys.stdout` does not stop them.
"""

import ctypes
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

STANDARD_OUTPUT = 1
# Standard output belongs to the whole process, and CBC is not thread-safe, so only one solver runs at a time.
_ONE_SOLVER = threading.RLock()


def _flush_c_streams() -> None:
    """Write out whatever compiled code has printed but the C library still holds in its buffers."""
    c_library = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
    c_library.fflush(None)


@contextmanager
def silenced_solver() -> Iterator[None]:
    """Discard whatever is written to the process's standard output inside this block."""
    with _ONE_SOLVER:
        try:
            original = os.dup(STANDARD_OUTPUT)
        except OSError:
            original = None  # A process without a console has no standard output to protect.
        if original is None:
            yield
            return
        _flush_c_streams()
        try:
            with open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), STANDARD_OUTPUT)
            yield
        finally:
            _flush_c_streams()
            os.dup2(original, STANDARD_OUTPUT)
            os.close(original)
