"""Homework is private to each student, and is marked from what is saved, whatever the names and files are like."""

import re

import nbformat
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import m5c
from m5c.classroom.homework import key, names, questions
from m5c.classroom.homework.assignment import assign
from m5c.classroom.homework.marking import mark
from m5c.classroom.homework.saved_answers import Submission
from m5c.report import kernel

# A student's solution, written without the code that makes the key.
SOLUTION = {
    '["age"]': '["age", "bmi", "smoker", "pressure_before"]',
    "answer_1 = ...": "answer_1 = patients.groupby('programme').pressure_after.mean().diff()[1]",
    "answer_2 = ...": "answer_2 = m5c.balance_table(patients, 'programme').smd_before['pressure_before']",
    "answer_3 = ...": "answer_3 = round(result.effect, 2)",
    "answer_4 = ...": "w = result.matched_data().query('programme == 0').weight\nanswer_4 = w.sum() ** 2 / (w @ w)",
    "answer_5 = ...": "everything = [*covariates, 'weight_lost']\n"
    "answer_5 = m5c.match(patients, 'programme', 'pressure_after', everything, method='refined').effect",
}


def assigned(folder, students):
    """Assign homework to these students, and return their entries in the key by name."""
    pd.DataFrame({"student": students}).to_csv(folder / "roster.csv", index=False)
    return {entry.student: entry for entry in key.read_key(assign(folder / "roster.csv", folder))}


def notebook_of(folder, entry):
    return folder / "students" / entry.folder / "homework.ipynb"


def edit(path, replacements):
    notebook = nbformat.read(path, 4)
    for cell in notebook.cells:
        for old, new in replacements.items():
            cell.source = cell.source.replace(old, new)
    nbformat.write(notebook, path)


def marks(folder):
    return pd.read_csv(mark(folder), dtype={"student": str}, keep_default_na=False).set_index("student")


def test_a_solved_notebook_gets_full_marks_and_a_copy_of_it_does_not(tmp_path, monkeypatch):
    entries = assigned(tmp_path, ['Zoë "Z" O\'Neil\\', "Copier"])
    solver, copier = entries.values()
    path = notebook_of(tmp_path, solver)
    edit(path, SOLUTION)
    monkeypatch.chdir(path.parent)
    # Jupyter saves the outputs and keeps the metadata, which `execute` would reset.
    saved = nbformat.read(path, 4)
    saved.cells = kernel.execute(path, {}, 300).cells
    nbformat.write(saved, path)
    notebook_of(tmp_path, copier).write_bytes(path.read_bytes())

    table = marks(tmp_path)
    assert table.loc[solver.student, ["score", "note"]].tolist() == [5, ""]
    assert table.at["Copier", "score"] < 5
    assert "was issued to" in table.at["Copier", "note"]


def test_students_get_different_data_and_notebooks_that_differ_only_in_the_name(tmp_path):
    entries = assigned(tmp_path, ["Ann", "Bob"])
    sources = []
    for student, entry in entries.items():
        path = notebook_of(tmp_path, entry)
        assert sorted(file.name for file in path.parent.iterdir()) == ["data.csv", "homework.ipynb"]
        notebook = nbformat.read(path, 4)
        assert notebook.metadata.papermill == {"parameters": {"student": student}}
        assert not any(cell.get("outputs") for cell in notebook.cells)
        sources.append([cell.source.replace(student, "") for cell in notebook.cells])
    assert sources[0] == sources[1]
    assert entries["Ann"].answers != entries["Bob"].answers


def test_rounded_answers_count_bad_files_get_notes_and_no_code_is_run(tmp_path):
    damage = {"cut": '{"cells": [', "list": "[1]", "empty": "", "odd": '{"cells": [{}], "metadata": 3}'}
    entries = assigned(tmp_path, ["rounded", "off", "missing", *damage])
    for student, error in {"rounded": 0, "off": 0.011}.items():
        typed = {}
        for question, answer in enumerate(entries[student].answers, start=1):
            typed[f"answer_{question} = ..."] = f"answer_{question} = {answer + error:.2f}"
        typed["import m5c"] = f"open({str(tmp_path / 'ran')!r}, 'w')"
        edit(notebook_of(tmp_path, entries[student]), typed)
    missing = notebook_of(tmp_path, entries["missing"])
    missing.rename(missing.with_name("homework (1).ipynb"))
    for student, text in damage.items():
        notebook_of(tmp_path, entries[student]).write_text(text)

    table = marks(tmp_path)
    assert table["score"].tolist() == [5, 0, 0, 0, 0, 0, 0]
    assert re.search(r"is missing.*homework \(1\)", table.at["missing", "note"])
    assert table.loc[list(damage), "note"].str.contains("damaged").all()
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("code", "printed", "expected"),
    [
        ("answer_1 = ...", "Answer 1: Ellipsis", None),
        ("answer_1 = -2.5  # mm Hg", "Answer 1: 7", -2.5),
        ("answer_1 = 2\nanswer_1 *= 3", "Answer 1: 6", 6),
        ("answer_1 = 4\nanswer_1 = ...", "", 4),
        ("answer_1 = x.mean()", "", None),
        ("answer_1 = x.mean()", "Answer 1: nan", None),
        ("answer_1 = 1e999", "", None),
        ("answer_10 = 3", "Answer 10: 3", None),
    ],
)
def test_a_typed_number_comes_before_what_was_printed(code, printed, expected):
    assert Submission(code, printed, None).answer(1) == expected


def test_awkward_names_stay_text(tmp_path):
    students = ["../up", "..", "=1+1", "'=1", "NA", "007", "7", "ann", "Ann", "CON", "nul.txt", "Li, 李", "Total"]
    entries = assigned(tmp_path, students)
    assert list(entries) == students
    folders = [path.name for path in (tmp_path / "students").iterdir()]
    assert len({folder.lower() for folder in folders}) == len(students)
    assert {"_CON", "_nul.txt", "007", "Ann-2"} <= set(folders)
    assert marks(tmp_path).index.tolist() == ["../up", "..", "'=1+1", "''=1", *students[4:]]


@settings(max_examples=200)
@given(st.text(min_size=1))
def test_any_name_gives_a_valid_folder_and_survives_the_spreadsheet(name):
    folder = names.folder_name(name, [])
    assert not re.search(r'[<>:"/\\|?*\x00-\x1f]|^[. -]|[. ]$', folder)
    assert 0 < len(folder.encode()) < 255
    assert names.folder_name(name, [folder]) != folder
    assert names.to_cell(name)[0] not in "=+-@"
    assert names.from_cell(names.to_cell(name)) == name


@pytest.mark.parametrize("file_name", ["roster.csv", "roster.xlsx"])
def test_a_roster_with_other_columns_keeps_its_names_as_written(tmp_path, file_name):
    students = ["007", "1.10", "NA", "Müller, Jö", "Total"]
    roster = pd.DataFrame({"year": 1, "student": students})
    if file_name.endswith(".csv"):
        roster.to_csv(tmp_path / file_name, index=False, sep=";", encoding="cp1252")
    else:
        roster.to_excel(tmp_path / file_name, index=False)
    assert names.read_roster(tmp_path / file_name) == students


def test_assigning_again_only_adds_new_students(tmp_path):
    first = assigned(tmp_path, ["Ann"])["Ann"]
    notebook_of(tmp_path, first).write_text("handed in")
    entries = assigned(tmp_path, ["ann", "Ann"])
    assert entries["Ann"] == first
    assert entries["ann"].folder == "ann-2"

    (tmp_path / "key.csv").unlink()
    with pytest.raises(m5c.InputError, match="key.csv is missing"):
        assigned(tmp_path, ["Ann"])
    with pytest.raises(m5c.InputError, match="folder that m5c assign wrote"):
        mark(tmp_path)
    assert notebook_of(tmp_path, first).read_text() == "handed in"


@pytest.mark.parametrize(
    ("roster", "message"), [("student\nAnn\nAnn \n", "more than once"), ("name,year\nAnn,1\nBob,2\n", "student")]
)
def test_a_bad_roster_is_refused_before_anything_is_written(tmp_path, roster, message):
    (tmp_path / "roster.csv").write_text(roster)
    with pytest.raises(m5c.InputError, match=message):
        assign(tmp_path / "roster.csv", tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_the_simulated_study_shows_confounding_and_overadjustment():
    tables = [questions.simulate(np.random.default_rng(seed)) for seed in range(10)]
    unadjusted, smd, matched, _, overadjusted = np.transpose([questions.right_answers(table) for table in tables])
    assert (smd > 0.1).all()
    assert (unadjusted > matched).all()
    assert (overadjusted > matched).all()
