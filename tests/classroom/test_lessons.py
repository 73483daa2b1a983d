"""The lessons run, their saved outputs are current, and their exercises answer back."""

import math
import re

import nbformat
import pytest
from refresh_lessons import LESSONS, still_of

from m5c._utils.assets import NOTEBOOKS
from m5c.classroom.exercises import EXERCISES, verdict
from m5c.cli import main
from m5c.report import kernel

NUMBER = r"-?\d[\d,]*(?:\.\d+)?"


def tagged(notebook, tag):
    return [cell for cell in notebook.cells if tag in cell.metadata.get("tags", [])]


def shown(cell):
    """A cell's words, its numbers, and how many pictures it has."""
    outputs = [(output.get("text"), output.get("data", {})) for output in cell.outputs]
    text = "".join(text or data["text/plain"] for text, data in outputs if "image/png" not in data)
    return re.sub(NUMBER, " ", text).split(), re.findall(NUMBER, text), sum("image/png" in data for _, data in outputs)


@pytest.mark.parametrize("path", LESSONS, ids=lambda path: path.stem)
def test_saved_outputs_are_current_and_the_solutions_are_accepted(path, tmp_path, monkeypatch, request):
    if "cdc" in path.stem:
        request.getfixturevalue("cdc")
    saved, notebook = nbformat.read(path, 4), nbformat.read(path, 4)
    for answer, solution in zip(tagged(saved, "answer"), tagged(saved, "solution"), strict=True):
        code = re.search(r"```python\n(.*?)\n```", solution.source, re.DOTALL)[1]
        notebook.cells.append(nbformat.v4.new_code_cell(answer.source.replace("answer = ...", code)))
    nbformat.write(notebook, tmp_path / path.name)
    monkeypatch.chdir(tmp_path)
    cells = kernel.execute(tmp_path / path.name, {}, 600).cells
    assert [cell.outputs[0].text for cell in cells[len(saved.cells) :]] == ["Right.\n"] * len(tagged(saved, "exercise"))
    for old, new in zip(saved.cells, cells, strict=False):
        if old.cell_type == "code" and not still_of(old):
            assert not any(output.get("name") == "stderr" for output in new.outputs), old.source
            (words, numbers, pictures), now = shown(old), shown(new)
            stale = f"Run python tests/refresh_lessons.py {path.stem}"
            assert (words, pictures, len(numbers)) == (now[0], now[2], len(now[1])), stale
            for then, today in zip(numbers, now[1], strict=True):
                last_digit = 10.0 ** -len(then.partition(".")[2]) if "." in then else 0
                assert math.isclose(*(float(n.replace(",", "")) for n in (then, today)), abs_tol=1.01 * last_digit), (
                    stale
                )


@pytest.mark.parametrize("name", EXERCISES)
def test_a_check_names_each_usual_mistake(name):
    right, mistakes = EXERCISES[name]()
    for words, value in mistakes.items():
        assert verdict(name, value) == f"Not yet. {words}"
    assert verdict(name, "seven" if isinstance(right, str) else 7.77 * right + 1).startswith("Not yet")


def test_a_check_is_patient():
    assert verdict("e-value", ...).startswith("Not answered") and "one number" in verdict("e-value", [1, 2])
    assert verdict("e-value", 3.41) == "Right." and "sign is turned" in verdict("e-value", -3.41)


def test_the_course_is_whole_and_small():
    texts = [path.read_text("utf-8") for path in LESSONS]
    assert sorted(re.findall(r'check\(\\"([\w-]+)\\", answer', "".join(texts))) == sorted(EXERCISES)
    assert all(f"{path.name})" in texts[0] for path in LESSONS[1:]) and sum(map(len, texts)) < 3_000_000
    assert all("*Goals:*" in text and "Further reading" in text for text in texts[1:-1])


def test_offline_the_case_study_says_how_to_get_the_file():
    executed = kernel.execute(
        NOTEBOOKS / "lessons" / "07-cdc-case-study.ipynb", {"repeats": 1, "methods": ["iptw"]}, 600
    )
    assert "cdc_diabetes.csv" in str([cell.get("outputs") for cell in executed.cells])


def test_students_get_fresh_copies_without_solutions(tmp_path):
    assert main(["lab", str(tmp_path), "--no-launch", "--student"]) == 0
    notebook = nbformat.read(tmp_path / "lessons" / "01-why-match.ipynb", 4)
    assert len(tagged(notebook, "answer")) == 2 and not any(cell.get("outputs") for cell in notebook.cells)
    assert not any("Solution" in path.read_text("utf-8") for path in tmp_path.rglob("*.ipynb"))
