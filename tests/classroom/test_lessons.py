"""The lessons run, their solutions are accepted, and their text agrees with their outputs.

Only numbers are compared, and with some tolerance, so that another machine or another way of printing a table does not
fail a test. A cell that is tagged "varies" depends on how a library breaks ties. It must run, but is not compared.
"""

import copy
import re
from typing import NamedTuple

import nbformat
import pytest
from refresh_lessons import execute, still_of

from m5c.classroom import course
from m5c.classroom.exercises import EXERCISES
from m5c.cli import main
from m5c.report.launch import own_kernel

START_PAGE, *LESSONS = course.lesson_paths()
EVERY_NOTEBOOK = [START_PAGE, *LESSONS, course.EXPLORER]

# A figure has a decimal point or a thousands separator, or it is a whole number of at least three digits.
FIGURE = re.compile(r"(?<![\w.])(?:\d[\d,]*\.\d+|\d{1,3}(?:,\d{3})+|\d{3,})")
ANY_NUMBER = re.compile(r"\d+(?:,\d{3})*(?:\.\d+)?")
FORMULA = re.compile(r"\$\$.*?\$\$|\$.*?\$", re.DOTALL)
YEAR = re.compile(r"\b(?:19|20)\d\d")
# The text of these lessons may quote these figures without an output. They are conventional limits, the sizes of the
# tables, figures from an earlier lesson, or round numbers that follow the word "about".
NEEDS_NO_OUTPUT = {
    "01": {"0.1"},
    "04": {"0.1", "1,000", "1,500"},
    "05": {"700"},
    "06": {"700", "20,000"},
    "09": {"0.1"},
    "10": {"185", "500", "700"},
    "12": {"0.5"},
    "13": {"100", "3,000"},
    "16": {"240,000"},
}
# A saved number may differ from a fresh one by this fraction, or by one in its last digit.
RELATIVE_TOLERANCE = 0.02


class Number(NamedTuple):
    """A number as it was written, without its sign, and the size of its last digit."""

    text: str
    value: float
    last_digit: float


def numbers(pattern, text):
    found = []
    for written in pattern.findall(text):
        _, _, decimals = written.partition(".")
        found.append(Number(written, float(written.replace(",", "")), 10.0 ** -len(decimals)))
    return found


def read(path):
    return nbformat.read(path, as_version=4)


def has_tag(cell, *tags):
    return not set(tags).isdisjoint(cell.metadata.get("tags", []))


def printed(cell):
    """Return the text of a cell's outputs, leaving out the captions of pictures and widgets."""
    texts = []
    for output in cell.get("outputs", []):
        if output.output_type == "stream":
            texts.append(output.text)
        elif "image/png" not in output.data:
            texts.append(output.data["text/plain"])
    return "\n".join(texts)


def solved_exercises(notebook):
    """Return each exercise's answer cell, with its solution in place of the three dots."""
    answers = [cell for cell in notebook.cells if has_tag(cell, "answer")]
    solutions = [cell for cell in notebook.cells if has_tag(cell, "solution")]
    cells = []
    for answer, solution in zip(answers, solutions, strict=True):
        code = re.search(r"```python\n(.*?)\n```", solution.source, re.DOTALL)[1]
        cells.append(nbformat.v4.new_code_cell(answer.source.replace("answer = ...", code)))
    return cells


@pytest.fixture(scope="module")
def shared_kernel():
    with own_kernel("svg", stop_gently=False) as manager:
        yield manager


@pytest.mark.parametrize("path", EVERY_NOTEBOOK, ids=lambda path: path.stem)
def test_the_saved_numbers_are_current_and_the_solutions_are_accepted(path, shared_kernel, tmp_path, request):
    if "cdc" in path.stem:
        request.getfixturevalue("cdc")
    saved = read(path)
    fresh = copy.deepcopy(saved)
    solved = solved_exercises(saved)
    fresh.cells += solved
    execute(fresh, shared_kernel, tmp_path)

    for cell in solved:
        assert printed(cell).endswith("Right.\n"), cell.source
    for saved_cell, fresh_cell in zip(saved.cells, fresh.cells, strict=False):
        if saved_cell.cell_type != "code" or still_of(saved_cell) or has_tag(saved_cell, "varies"):
            continue
        advice = f"Run python tests/refresh_lessons.py {path.stem}, and reread the text.\n{printed(fresh_cell)}"
        assert bool(saved_cell.outputs) or not printed(fresh_cell), advice
        fresh_values = [number.value for number in numbers(ANY_NUMBER, printed(fresh_cell))]
        for number in numbers(FIGURE, printed(saved_cell)):
            tolerance = max(1.01 * number.last_digit, RELATIVE_TOLERANCE * number.value)
            assert any(abs(value - number.value) <= tolerance for value in fresh_values), f"{number.text}? {advice}"


@pytest.mark.parametrize("path", LESSONS, ids=lambda path: path.stem)
def test_each_figure_in_the_text_is_a_rounding_of_one_in_the_code_or_its_output(path):
    cells = read(path).cells
    shown = "\n".join(f"{cell.source}\n{printed(cell)}" for cell in cells if cell.cell_type == "code")
    values = [number.value for number in numbers(ANY_NUMBER, shown)]
    percentages = [100 * value for value in values if value < 1]

    text = "\n".join(cell.source for cell in cells if cell.cell_type == "markdown")
    text, _, _ = text.partition("## Exercises")
    text = YEAR.sub("", FORMULA.sub("", text))
    unsupported = set()
    for number in numbers(FIGURE, text):
        if not any(abs(value - number.value) <= 0.501 * number.last_digit for value in values + percentages):
            unsupported.add(number.text)
    assert unsupported <= NEEDS_NO_OUTPUT.get(path.stem[:2], set())


@pytest.mark.parametrize("path", EVERY_NOTEBOOK, ids=lambda path: path.stem)
def test_no_saved_output_is_a_warning_and_every_link_leads_somewhere(path):
    for cell in read(path).cells:
        assert not any(output.get("name") == "stderr" for output in cell.get("outputs", [])), cell.source
        for target in re.findall(r"\]\(([^)]+\.ipynb)\)", cell.source):
            assert (path.parent / target).is_file(), target


def test_every_lesson_is_listed_and_every_exercise_is_set_once():
    contents = START_PAGE.read_text("utf-8")
    exercises = []
    for number, path in enumerate(LESSONS, 1):
        assert path.name.startswith(f"{number:02d}-")
        assert f"({path.name})" in contents
        text = "\n".join(cell.source for cell in read(path).cells)
        for part in ("*Goals:*", "## Summary", "## Exercises", "## Further reading"):
            assert part in text, (path.name, part)
        exercises += re.findall(r'check\("([\w-]+)", answer\)', text)
    assert sorted(exercises) == sorted(EXERCISES)


def lessons_needed_by(step):
    """Return the numbers of the lessons that must come before one step of a route."""
    if step == "the explorer":
        return {path.name[:2].lstrip("0") for path in LESSONS if path.stem.endswith("the-tree")}
    opening = read(LESSONS[int(step) - 1]).cells[0].source
    sentence = re.search(r"\*Before you start:\*.*", opening)[0]
    return set(re.findall(r"\(0?(\d+)-", sentence))


def test_each_route_has_what_its_lessons_need():
    _, _, table = read(START_PAGE).cells[0].source.partition("## Shorter routes")
    routes = re.findall(r"\| (1, .*) \|", table)
    assert routes
    for route in routes:
        steps = route.split(", ")
        for position, step in enumerate(steps):
            assert lessons_needed_by(step) <= set(steps[:position]), (route, step)


def test_students_get_fresh_copies_without_solutions(tmp_path):
    assert main(["lab", str(tmp_path), "--no-launch", "--student"]) == 0
    cells = read(tmp_path / "lessons" / "01-why-match.ipynb").cells
    assert sum(has_tag(cell, "answer") for cell in cells) == 2
    assert not any(cell.get("outputs") for cell in cells)
    assert not any("Solution" in path.read_text("utf-8") for path in tmp_path.rglob("*.ipynb"))
