"""Execute a notebook, with papermill's parameters, in a kernel of this very environment."""

import re
from pathlib import Path
from typing import Any

import nbformat
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, CellTimeoutError, DeadKernelError
from papermill.parameterize import parameterize_notebook

from m5c._utils.errors import InputError, RunError, listed, quoted
from m5c._utils.threads import progress
from m5c.report.launch import QUIET, own_kernel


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
    number = 1
    try:
        with own_kernel(pictures) as manager, progress("Report", len(notebook.cells)) as bar:
            client = NotebookClient(
                notebook, manager, timeout=timeout, startup_timeout=120, log=QUIET, coalesce_streams=True
            )
            client.reset_execution_trackers()
            try:
                client.start_new_kernel_client()
                for at, cell in enumerate(notebook.cells):
                    number = cell.metadata.pop("number", number)
                    client.execute_cell(cell, at)
                    bar.update()
                client.set_widgets_metadata()
            finally:
                if client.kc:
                    client.kc.stop_channels()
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
