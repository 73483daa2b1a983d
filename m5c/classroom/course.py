"""Find the notebooks of the course, and read them for an instructor or for a student."""

from pathlib import Path

import nbformat

from m5c._utils.assets import NOTEBOOKS

LESSON_FOLDER = NOTEBOOKS / "lessons"
START_PAGE = LESSON_FOLDER / "00-start.ipynb"
EXPLORER = NOTEBOOKS / "explorer.ipynb"


def lesson_paths() -> list[Path]:
    """Return the path of each lesson, in the order of their numbers. The start page comes first."""
    return sorted(LESSON_FOLDER.glob("*.ipynb"))


def notebook_paths() -> list[Path]:
    """Return every notebook that `m5c lab` hands out: the lessons, the explorer and the sources of the reports."""
    return lesson_paths() + sorted(NOTEBOOKS.glob("*.ipynb"))


def read_lesson(path: Path, student: bool) -> nbformat.NotebookNode:
    """Return a notebook. A student's copy leaves out the cells that are tagged "solution"."""
    notebook = nbformat.read(path, as_version=4)
    if student:
        notebook.cells = [cell for cell in notebook.cells if "solution" not in cell.metadata.get("tags", [])]
    return notebook
