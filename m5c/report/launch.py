"""Start and stop the Jupyter kernel in which a report's notebook runs.

nbclient can start a kernel by itself, but only once the notebook is ready to run. This module imports little, so that
the command can start the kernel first, and the two processes load pandas and numba at the same time.
In `benchmarks/plumbing.py`, a report on NHEFS takes 8.5 s this way, and 10.6 s with a kernel that starts late.
"""

import atexit
import logging
import os
import signal
import subprocess
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import KernelManager

from m5c._utils.folders import scratch_folder

SILENT_LOG = logging.getLogger("m5c.kernel")
SILENT_LOG.disabled = True

# The path of a Unix socket is limited to about 100 characters, and the kernel adds a name to that of its folder.
LONGEST_SOCKET_FOLDER = 80
# A kernel that has been asked to stop gets this long to flush the files that a user's cell left open.
SECONDS_TO_STOP = 10

# A kernel that starts early runs this while it waits. The imports make no garbage, so the collector is paused.
_WARM_UP = "import gc; gc.disable(); __import__('m5c.report.blocks'); gc.freeze(); gc.enable(); del gc"

_started_early: list["Kernel"] = []


def picture_format(output: str | os.PathLike[str]) -> str:
    """Return the format of the pictures in a report: "png" for a Word file, which cannot hold SVG, or else "svg"."""
    return "png" if os.fspath(output).lower().endswith(".docx") else "svg"


class Kernel:
    """A running kernel of this very Python environment, whatever other kernels the user has installed."""

    def __init__(self, pictures: str, warm_up: bool = False) -> None:
        self.pictures = pictures
        self._scratch = scratch_folder()
        folder = self._scratch.name
        self.manager = KernelManager(
            client_class="jupyter_client.asynchronous.AsyncKernelClient",
            connection_file=f"{folder}/kernel.json",
            # With no folders to search, the name "python3" can only mean this interpreter's ipykernel.
            kernel_spec_manager=KernelSpecManager(kernel_dirs=[]),
            log=SILENT_LOG,
            **_transport(folder),
        )
        flags = ["--log-level=ERROR", "--HistoryManager.enabled=False"]
        if warm_up:
            flags.append(f"--IPKernelApp.code_to_run={_WARM_UP}")
        variables = {
            "MPLBACKEND": "module://matplotlib_inline.backend_inline",
            "M5C_PROGRESS": "0",
            "M5C_PICTURES": pictures,
            "IPYTHONDIR": folder,
            # Without this, the debugger of an old ipykernel prints a warning at every start.
            "PYDEVD_DISABLE_FILE_VALIDATION": "1",
        }
        self.manager.start_kernel(extra_arguments=flags, env=os.environ | variables)
        self.process = self.manager.provisioner.process  # type: ignore[union-attr]

    def stop_gently(self) -> None:
        """Ask the kernel to exit as Python normally does, which flushes any file that a cell left open."""
        self.manager.request_shutdown()
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(SECONDS_TO_STOP)

    def close(self) -> None:
        """Kill the kernel if it is still running, and remove its files."""
        self.process.kill()
        self.process.wait()
        self.manager.cleanup_resources()
        self._scratch.cleanup()


def _transport(folder: str) -> dict[str, Any]:
    """Return the settings for Unix sockets where they can be used, since those open no port."""
    if os.name == "posix" and len(folder) < LONGEST_SOCKET_FOLDER:
        return {"transport": "ipc", "ip": f"{folder}/kernel"}
    return {}


def start_early(pictures: str) -> None:
    """Start the kernel that the next report will use. If no report uses it, it is closed when Python exits."""
    _started_early.append(Kernel(pictures, warm_up=True))
    atexit.register(_close_unused)


def _close_unused() -> None:
    while _started_early:
        _started_early.pop().close()


@contextmanager
def own_kernel(pictures: str, stop_gently: bool = True) -> Iterator[KernelManager]:
    """Yield the manager of a running kernel. The kernel is dead when the block ends, however it ends.

    After a block that succeeds, the kernel is given time to exit by itself, unless `stop_gently` is false.
    """
    if _started_early and _started_early[-1].pictures == pictures:
        kernel = _started_early.pop()
    else:
        kernel = Kernel(pictures)
    try:
        with _killed_on_interrupt(kernel):
            yield kernel.manager
            if stop_gently:
                kernel.stop_gently()
    finally:
        kernel.close()


@contextmanager
def _killed_on_interrupt(kernel: Kernel) -> Iterator[None]:
    """Make Ctrl-C kill the kernel, and raise KeyboardInterrupt only when the block has ended.

    Raising it inside nbclient's event loop would leave tasks hanging, whereas a dead kernel is something it handles.
    """
    if threading.current_thread() is not threading.main_thread():
        yield  # Only the main thread receives signals.
        return
    interrupted = threading.Event()

    def kill_kernel(*_: object) -> None:
        interrupted.set()
        kernel.process.kill()

    previous_handlers = {number: signal.signal(number, kill_kernel) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, handler in previous_handlers.items():
            signal.signal(number, handler)
        if interrupted.is_set():
            raise KeyboardInterrupt
