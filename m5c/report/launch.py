"""Start a kernel of this very environment. This imports little, so that the kernel can load while its caller does."""

import atexit
import logging
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import KernelManager

from m5c._utils.folders import scratch_folder

QUIET = logging.getLogger("m5c.kernel")
QUIET.disabled = True
# The kernel does this before it answers. Collecting garbage would take a tenth of the time, and find none.
_WARM_UP = "import gc; gc.disable(); __import__('m5c.report.blocks'); gc.freeze(); gc.enable(); del gc"
_waiting: list["Kernel"] = []


class Kernel:
    def __init__(self, pictures: str, warm: bool = False) -> None:
        self.pictures, self.scratch = pictures, scratch_folder()
        # With no folders to search, "python3" can only mean this interpreter's ipykernel.
        options: dict[str, Any] = {"kernel_spec_manager": KernelSpecManager(kernel_dirs=[]), "log": QUIET}
        if os.name == "posix" and len(self.scratch.name) < 80:
            options |= {"transport": "ipc", "ip": f"{self.scratch.name}/kernel"}
        self.manager = KernelManager(
            client_class="jupyter_client.asynchronous.AsyncKernelClient",
            connection_file=f"{self.scratch.name}/kernel.json",
            **options,
        )
        flags = ["--log-level=ERROR", "--HistoryManager.enabled=False"]
        own = {"MPLBACKEND": "module://matplotlib_inline.backend_inline", "M5C_PROGRESS": "0", "M5C_PICTURES": pictures}
        # Without the second, the debugger of an old ipykernel prints a warning at every start.
        own |= {"IPYTHONDIR": self.scratch.name, "PYDEVD_DISABLE_FILE_VALIDATION": "1"}
        self.manager.start_kernel(
            extra_arguments=[*flags, f"--IPKernelApp.code_to_run={_WARM_UP}"] if warm else flags, env=os.environ | own
        )
        self.process = self.manager.provisioner.process  # type: ignore[union-attr]

    def close(self) -> None:
        self.process.kill()
        self.process.wait()
        self.manager.cleanup_resources()
        self.scratch.cleanup()


def start_early(pictures: str) -> None:
    """Start the kernel that the next report will use."""
    _waiting.append(Kernel(pictures, warm=True))
    atexit.register(close_waiting)


def close_waiting() -> None:
    while _waiting:
        _waiting.pop().close()


@contextmanager
def own_kernel(pictures: str) -> Iterator[KernelManager]:
    """A running kernel, which is dead when the block ends, however it ends."""
    kernel = _waiting.pop() if _waiting and _waiting[-1].pictures == pictures else Kernel(pictures)
    interrupted = threading.Event()

    def interrupt(*_: object) -> None:
        # Raising inside the event loop would leave its tasks hanging. A dead kernel is something it handles.
        interrupted.set()
        kernel.process.kill()

    caught = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    handlers = {number: signal.signal(number, interrupt) for number in caught}
    try:
        yield kernel.manager
    finally:
        kernel.close()
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if interrupted.is_set():
            raise KeyboardInterrupt
