"""Run the lessons and save their outputs in them. Usage: python tests/refresh_lessons.py [START OF A NAME ...]

Afterwards, read the text beside each output that changed. `tests/classroom/test_lessons.py` checks the figures that the
text quotes, but not what it says about them.
"""

import base64
import os
import sys
import tempfile

import nbformat
from nbclient import NotebookClient

from m5c._utils.assets import NOTEBOOKS
from m5c.classroom import course
from m5c.report.launch import own_kernel

LESSONS = [*course.lesson_paths(), course.EXPLORER]
PICTURES = NOTEBOOKS.parent / "docs" / "images"
SECONDS_PER_CELL = 600

# Starting a kernel takes longer than most lessons do, so they share one, and this cell clears what the last one left.
FRESH_START = """\
%reset -f
import os, pandas
pandas.reset_option("display.max_colwidth")
os.chdir({folder!r})
os.environ.update({variables!r})
del os, pandas"""


def execute(notebook, kernel_manager, folder):
    """Run every cell in a running kernel, with `folder` as the working directory, and put the outputs in `notebook`."""
    variables = {name: value for name, value in os.environ.items() if name == "M5C_DATA_DIR"}
    notebook.cells.insert(0, nbformat.v4.new_code_cell(FRESH_START.format(folder=str(folder), variables=variables)))
    client = NotebookClient(
        notebook,
        kernel_manager,
        timeout=SECONDS_PER_CELL,
        store_widget_state=False,
        record_timing=False,
        coalesce_streams=True,
    )
    client.reset_execution_trackers()
    client.start_new_kernel_client()
    try:
        for position, cell in enumerate(notebook.cells):
            client.execute_cell(cell, position)
    finally:
        client.kc.stop_channels()
        del notebook.cells[0]


def still_of(cell):
    """Return the picture that stands for a cell's widget, which cannot be saved. The tag still-NAME names it."""
    for tag in cell.metadata.get("tags", []):
        if tag.startswith("still-"):
            return PICTURES / f"{tag.removeprefix('still-')}.png"
    return None


def refresh(path, kernel_manager, folder):
    """Run a notebook, and save it with its new outputs."""
    notebook = nbformat.read(path, as_version=4)
    execute(notebook, kernel_manager, folder)
    code_cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    for number, cell in enumerate(code_cells, 1):
        # The kernel's own count runs on from one lesson to the next.
        cell.execution_count = number
        for output in cell.outputs:
            if "execution_count" in output:
                output.execution_count = number
        still = still_of(cell)
        if still:
            picture = base64.b64encode(still.read_bytes()).decode()
            data = {"image/png": picture, "text/plain": "A still picture of the widget"}
            cell.outputs = [nbformat.v4.new_output("display_data", data)]
    nbformat.write(notebook, path)


def main(beginnings):
    with tempfile.TemporaryDirectory() as folder, own_kernel("svg", stop_gently=False) as kernel_manager:
        for path in LESSONS:
            if not beginnings or path.stem.startswith(tuple(beginnings)):
                refresh(path, kernel_manager, folder)


if __name__ == "__main__":
    main(sys.argv[1:])
