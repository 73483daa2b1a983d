"""`m5c assign`: give each student their own simulated data and notebook, and write the key."""

import io
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
from papermill.parameterize import parameterize_notebook

from m5c._utils.assets import TEMPLATES
from m5c._utils.errors import InputError
from m5c._utils.saving import check_target, write_text
from m5c._utils.words import counted
from m5c.classroom.homework import key, names, questions
from m5c.report.kernel import read_notebook


def assign(roster: str | Path, output: str | Path) -> Path:
    """Write a folder of homework for each student on a roster, and return the path of the key.

    A student who is already in the key is left alone, so running this again only adds those who joined late.

    Parameters
    ----------
    roster : path
        A table with the column `student`, in any format that `read_table` reads.
    output : path
        The folder to write. It gets `students/NAME/` for each student, and `key.csv`, which is for the instructor.

    Returns
    -------
    Path
        The key.
    """
    roster = Path(roster).expanduser()
    output = Path(output).expanduser()
    key_path = output / key.KEY_FILE
    students_folder = output / key.STUDENTS_FOLDER
    students = names.read_roster(roster)
    check_target(key_path, [roster])

    existing_folders = [path.name for path in students_folder.glob("*/")]
    if existing_folders and not key_path.exists():
        raise InputError(
            f"{students_folder} already holds folders, but {key_path} is missing. They may hold students' work, so "
            "nothing was changed. Put the key back, or choose another output folder."
        )
    entries = key.read_key(key_path) if key_path.exists() else []
    assigned = {entry.student for entry in entries}
    new_students = [student for student in students if student not in assigned]

    for student in new_students:
        folder = names.folder_name(student, existing_folders + [entry.folder for entry in entries])
        # The operating system seeds the generator, so there is no seed from which a student could rebuild the key.
        data = questions.simulate(np.random.default_rng()).to_csv(index=False, lineterminator="\n")
        # The answers come from the text that the student will read, so that they agree to the last digit.
        answers = questions.right_answers(pd.read_csv(io.StringIO(data)))
        entries.append(key.KeyEntry(student, folder, answers))
        write_text(students_folder / folder / key.DATA_FILE, data)
        write_text(students_folder / folder / key.NOTEBOOK_FILE, _notebook_for(student))
        # The key is saved after each student, so that an interrupted run can be resumed.
        key.write_key(key_path, entries)

    print(f"Wrote homework for {counted(len(new_students), 'student')} in {students_folder}.")
    if assigned:
        print(f"Left the work of {counted(len(assigned), 'student')} in the key as it was.")
    print(f"Give each student their own folder, and keep {key_path} to yourself.")
    return key_path


def _notebook_for(student: str) -> str:
    """Return the text of the homework notebook, with the student's name as its parameter."""
    notebook = read_notebook(TEMPLATES / key.NOTEBOOK_FILE)
    return nbformat.writes(parameterize_notebook(notebook, {"student": student}))
