"""Execute a notebook with papermill, in a kernel of this very environment."""

import logging
import os
import re
import signal
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient.exceptions import CellTimeoutError, DeadKernelError

from m5c.errors import InputError, RunError, listed, quoted


def read_notebook(path: Path) -> nbformat.NotebookNode:
    try:
        notebook = nbformat.read(path, as_version=4)
    except OSError as error:
        raise InputError(f"Cannot read the notebook {path}: {error.strerror}.") from None
    except (ValueError, AttributeError, nbformat.ValidationError):
        raise InputError(f"{path} is not a Jupyter notebook.") from None
    notebook.metadata.kernelspec = {"name": "python3", "language": "python", "display_name": "Python 3"}
    return notebook


def execute(path: Path, parameters: dict[str, Any], timeout: int | None, users_own: bool = False) -> Any:
    """The executed notebook. `timeout` limits each cell, in seconds."""
    notebook = read_notebook(path)
    declared = "\n".join(cell.source for cell in notebook.cells if "parameters" in cell.metadata.get("tags", []))
    # papermill only warns of a parameter that the notebook lacks, and the report would then ignore it.
    if unknown := [name for name in parameters if not re.search(rf"^{name}\b", declared, re.MULTILINE)]:
        raise InputError(f"{path} has no cell tagged 'parameters' that sets {listed(map(quoted, unknown))}.")
    quiet = logging.getLogger("m5c.kernel")
    quiet.disabled = True
    try:
        with _own_kernel(quiet) as manager:
            return papermill.execute_notebook(
                notebook,
                None,
                parameters,
                kernel_name="python3",
                progress_bar=os.environ.get("M5C_PROGRESS") != "0" and {"desc": "Report", "leave": False},
                start_timeout=120,
                execution_timeout=timeout,
                kernel_manager_class=manager,
                shutdown_kernel="immediate",
                extra_arguments=["--log-level=ERROR", "--HistoryManager.enabled=False"],
            )
    except papermill.PapermillExecutionError as error:
        if error.ename == "InputError":
            raise InputError(error.evalue) from None
        failure = InputError if users_own else RunError
        raise failure(f"Cell {error.cell_index + 1} of {path.name} failed: {error.ename}: {error.evalue}") from error
    except CellTimeoutError:
        raise InputError(f"A cell of {path.name} ran past the limit of {timeout} s. Raise timeout.") from None
    except DeadKernelError:
        raise RunError("The report's kernel died, perhaps for lack of memory. No file was changed.") from None


@contextmanager
def _own_kernel(log: logging.Logger) -> Iterator[type[AsyncKernelManager]]:
    """A manager class whose kernel runs this interpreter, and is dead when the block ends, however it ends."""
    processes: list[Any] = []
    interrupted = threading.Event()

    def interrupt(*_: object) -> None:
        # Raising inside the event loop would leave its tasks hanging. A dead kernel is something it handles.
        interrupted.set()
        for process in processes:
            process.kill()

    class Manager(AsyncKernelManager):
        def __init__(self, **options: Any) -> None:
            # With no folders to search, "python3" can only mean this interpreter's ipykernel.
            options |= {"kernel_spec_manager": KernelSpecManager(kernel_dirs=[]), "log": log}
            if os.name == "posix" and len(scratch) < 80:
                options |= {"transport": "ipc", "ip": f"{scratch}/kernel"}
            super().__init__(**options)

        async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
            inline = {"MPLBACKEND": "module://matplotlib_inline.backend_inline", "M5C_PROGRESS": "0"}
            await super().start_kernel(**options, env=os.environ | inline)
            processes.append(self.provisioner.process)  # type: ignore[union-attr]
            if interrupted.is_set():
                interrupt()

    with tempfile.TemporaryDirectory(prefix="m5c-") as scratch:
        caught = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
        handlers = {number: signal.signal(number, interrupt) for number in caught}
        try:
            yield Manager
        finally:
            for process in processes:
                process.kill()
                process.wait()
            for number, handler in handlers.items():
                signal.signal(number, handler)
            if interrupted.is_set():
                raise KeyboardInterrupt
