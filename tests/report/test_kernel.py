"""Executing a user's own notebook."""

import nbformat
import pytest

import m5c
from m5c.report import kernel


def execute(folder, last_cell):
    code = nbformat.v4.new_code_cell
    cells = [
        code("a = 1", metadata={"tags": ["parameters"]}),
        nbformat.v4.new_markdown_cell("Words"),
        code("1 / 0", metadata={"tags": ["raises-exception"]}),
        code(last_cell),
    ]
    nbformat.write(nbformat.v4.new_notebook(cells=cells), folder / "own.ipynb")
    return kernel.execute(folder / "own.ipynb", {"a": 2}, 60, users_own=True)


def test_a_file_that_a_cell_left_open_is_flushed(tmp_path):
    notes = tmp_path / "notes.txt"
    executed = execute(tmp_path, f"stream = open({str(notes)!r}, 'w')\nprint(a, file=stream)\nprint(a)")
    assert executed.cells[-1].outputs[0].text == "2\n"
    assert notes.read_text() == "2\n"


def test_an_exit_is_a_failure_that_gives_the_cells_number_in_the_users_file(tmp_path):
    with pytest.raises(m5c.InputError, match="Cell 4 of own.ipynb failed: SystemExit"):
        execute(tmp_path, "import sys; sys.exit()")
