"""Run the lessons and save their outputs in them. Usage: python tests/refresh_lessons.py [NAME ...]

A widget cannot be saved, so a cell tagged still-NAME gets the picture docs/images/NAME.png.
"""

import base64
import contextlib
import sys
import tempfile

import nbformat

from m5c._utils.assets import NOTEBOOKS
from m5c.classroom import course
from m5c.report import kernel

LESSONS = [*course.lesson_paths(), course.EXPLORER]


def still_of(cell):
    return next((tag.removeprefix("still-") for tag in cell.metadata.get("tags", []) if tag.startswith("still-")), None)


def refresh(path):
    notebook = nbformat.read(path, 4)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        executed = kernel.execute(path, {}, 600)
    for cell, run in zip(notebook.cells, executed.cells, strict=True):
        if cell.cell_type == "code":
            cell.outputs, cell.execution_count = run.outputs, run.execution_count
        if name := still_of(cell):
            picture = base64.b64encode((NOTEBOOKS.parent / "docs" / "images" / f"{name}.png").read_bytes()).decode()
            cell.outputs = [
                nbformat.v4.new_output(
                    "display_data", {"image/png": picture, "text/plain": "A still picture of the widget"}
                )
            ]
    nbformat.write(notebook, path)


if __name__ == "__main__":
    for lesson in LESSONS:
        if not sys.argv[1:] or lesson.stem in sys.argv[1:]:
            refresh(lesson)
