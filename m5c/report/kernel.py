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
from m5c.report.launch import SILENT_LOG, own_kernel

# A kernel normally answers within seconds, but a busy machine with a slow disk can take a minute.
SECONDS_TO_START = 120


def read_notebook(path: Path) -> nbformat.NotebookNode:
    """Return a notebook with the metadata that papermill expects."""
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
    """Return whether a cell that is tagged "parameters" sets this name."""
    sources = [cell.source for cell in notebook.cells if "parameters" in cell.metadata.tags]
    return any(re.search(rf"^{name}\b", source, re.MULTILINE) for source in sources)


def execute(
    path: Path,
    parameters: dict[str, Any],
    timeout: int | None,
    users_own: bool = False,
    pictures: str = "svg",
) -> nbformat.NotebookNode:
    """Return the executed notebook. `timeout` limits each cell, in seconds.

    If the notebook is the user's own, a failing cell is an `InputError`, because the user can fix it.
    """
    notebook = _with_parameters(path, parameters)
    # Our own notebooks leave no file open, so their kernel can be killed at once.
    with own_kernel(pictures, stop_gently=users_own) as manager:
        # papermill's own runner takes sys.exit() for success, and fails on a cell tagged "raises-exception".
        client = NotebookClient(
            notebook,
            manager,
            timeout=timeout,
            startup_timeout=SECONDS_TO_START,
            log=SILENT_LOG,
            coalesce_streams=True,
        )
        client.reset_execution_trackers()
        try:
            client.start_new_kernel_client()
            _execute_cells(client, path.name, users_own)
            client.set_widgets_metadata()
        except DeadKernelError:
            raise RunError("The report's kernel died, perhaps for lack of memory. No file was changed.") from None
        finally:
            if client.kc:
                client.kc.stop_channels()
    return notebook


def _with_parameters(path: Path, parameters: dict[str, Any]) -> nbformat.NotebookNode:
    notebook = read_notebook(path)
    # papermill only warns about a parameter that the notebook lacks, and the report would then ignore it.
    unknown = [quoted(name) for name in parameters if not declares(notebook, name)]
    if unknown:
        raise InputError(f"{path} has no cell tagged 'parameters' that sets {listed(unknown)}.")
    # papermill inserts a cell, and an error must give the number that the cell has in the user's file.
    for number, cell in enumerate(notebook.cells, 1):
        cell.metadata.number = number
    if not parameters:
        return notebook
    return parameterize_notebook(notebook, parameters)


def _execute_cells(client: NotebookClient, notebook_name: str, users_own: bool) -> None:
    number = 1
    with progress("Report", len(client.nb.cells)) as bar:
        for position, cell in enumerate(client.nb.cells):
            number = cell.metadata.pop("number", number)
            where = f"Cell {number} of {notebook_name}"
            try:
                client.execute_cell(cell, position)
            except CellTimeoutError:
                raise InputError(f"{where} ran past the limit of {client.timeout} s. Raise timeout.") from None
            except CellExecutionError as error:
                if error.ename == "InputError":
                    raise InputError(error.evalue) from None
                failure = InputError if users_own else RunError
                raise failure(f"{where} failed: {error.ename}: {error.evalue}") from error
            bar.update()
