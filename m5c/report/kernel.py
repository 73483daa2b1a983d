"""Execute a notebook, with papermill's parameters, in a kernel of this very environment."""

import logging
import os
import re
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import nbformat
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, CellTimeoutError, DeadKernelError
from papermill.parameterize import parameterize_notebook

from m5c.errors import InputError, RunError, listed, quoted
from m5c.folders import scratch_folder
from m5c.threads import progress


def read_notebook(path: Path) -> nbformat.NotebookNode:
    try:
        notebook = nbformat.read(path, as_version=4)
    except OSError as error:
        raise InputError(f"Cannot read the notebook {path}: {error.strerror}.") from None
    except (ValueError, AttributeError, nbformat.ValidationError):
        raise InputError(f"{path} is not a Jupyter notebook.") from None
    notebook.metadata.kernelspec = {"name": "python3", "language": "python", "display_name": "Python 3"}
    notebook.metadata.papermill = {}
    for cell in notebook.cells:
        cell.metadata.setdefault("tags", [])
    return notebook


def declares(notebook: nbformat.NotebookNode, name: str) -> bool:
    cells = (cell.source for cell in notebook.cells if "parameters" in cell.metadata.tags)
    return any(re.search(rf"^{name}\b", source, re.MULTILINE) for source in cells)


def execute(
    path: Path, parameters: dict[str, Any], timeout: int | None, users_own: bool = False, pictures: str = "svg"
) -> Any:
    """The executed notebook. `timeout` limits each cell, in seconds.

    nbclient runs it, because papermill's own runner takes `sys.exit()` for success and fails on `raises-exception`.
    """
    written = read_notebook(path)
    # papermill only warns of a parameter that the notebook lacks, and the report would then ignore it.
    if unknown := [name for name in parameters if not declares(written, name)]:
        raise InputError(f"{path} has no cell tagged 'parameters' that sets {listed(map(quoted, unknown))}.")
    for number, cell in enumerate(written.cells, 1):
        cell.metadata.number = number
    notebook = parameterize_notebook(written, parameters) if parameters else written
    quiet, number = logging.getLogger("m5c.kernel"), 1
    quiet.disabled = True
    flags = ["--log-level=ERROR", "--HistoryManager.enabled=False"]
    try:
        with _own_kernel(quiet, pictures) as manager, progress("Report", len(notebook.cells)) as bar:
            options: dict[str, Any] = {
                "kernel_manager_class": manager,
                "shutdown_kernel": "immediate",
                "extra_arguments": flags,
            }
            client = NotebookClient(notebook, timeout=timeout, startup_timeout=120, log=quiet, **options)
            with client.setup_kernel():
                for at, cell in enumerate(notebook.cells):
                    number = cell.metadata.pop("number", number)
                    client.execute_cell(cell, at)
                    bar.update()
                client.set_widgets_metadata()
            return notebook
    except CellExecutionError as error:
        if error.ename == "InputError":
            raise InputError(error.evalue) from None
        failure = InputError if users_own else RunError
        raise failure(f"Cell {number} of {path.name} failed: {error.ename}: {error.evalue}") from error
    except CellTimeoutError:
        raise InputError(f"Cell {number} of {path.name} ran past the limit of {timeout} s. Raise timeout.") from None
    except DeadKernelError:
        raise RunError("The report's kernel died, perhaps for lack of memory. No file was changed.") from None


@contextmanager
def _own_kernel(log: logging.Logger, pictures: str) -> Iterator[type[AsyncKernelManager]]:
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
            inline = {
                "MPLBACKEND": "module://matplotlib_inline.backend_inline",
                "M5C_PROGRESS": "0",
                "M5C_PICTURES": pictures,
            }
            await super().start_kernel(**options, env=os.environ | inline)
            processes.append(self.provisioner.process)  # type: ignore[union-attr]
            if interrupted.is_set():
                interrupt()

    with scratch_folder() as scratch:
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
