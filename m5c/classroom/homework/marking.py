"""`m5c mark`: compare the answers in the notebooks that were handed back with the key."""

from pathlib import Path
from typing import NamedTuple

from m5c._utils.words import counted
from m5c.classroom.homework import key
from m5c.classroom.homework.questions import DECIMAL_PLACES, N_QUESTIONS
from m5c.classroom.homework.saved_answers import DamagedNotebook, read_submission

# Correct rounding moves an answer by at most half of its last place. The small extra allows for binary fractions.
TOLERANCE = 0.5 * 10**-DECIMAL_PLACES + 1e-9
NO_ANSWERS: tuple[None, ...] = (None,) * N_QUESTIONS


class Mark(NamedTuple):
    """One student's score, the answers that were found, and any notes for the instructor."""

    score: int
    answers: tuple[float | None, ...]
    notes: list[str]


def mark(directory: str | Path) -> Path:
    """Mark the notebooks in a folder that `assign` wrote, and return the path of the marks.

    Each right answer scores 1. A missing or damaged notebook scores 0 and gets a note. No student's code is run.

    Parameters
    ----------
    directory : path
        The folder that holds `key.csv`, with each student's notebook saved as `students/NAME/homework.ipynb`.

    Returns
    -------
    Path
        `marks.csv`, with the columns `student`, `score`, `out_of`, `note`, and the answers that were given.
    """
    directory = Path(directory).expanduser()
    entries = key.read_key(directory / key.KEY_FILE)
    rows = []
    n_with_notes = 0
    for entry in entries:
        result = _mark_student(entry, directory / key.STUDENTS_FOLDER / entry.folder)
        rows.append([entry.student, result.score, N_QUESTIONS, " ".join(result.notes), *result.answers])
        if result.notes:
            n_with_notes += 1
    marks_path = directory / key.MARKS_FILE
    key.write_sheet(marks_path, ["student", "score", "out_of", "note", *key.ANSWER_COLUMNS], rows)
    print(f"Wrote {marks_path}: {counted(len(entries), 'student')}, {n_with_notes:,} with a note.")
    return marks_path


def _mark_student(entry: key.KeyEntry, folder: Path) -> Mark:
    path = folder / key.NOTEBOOK_FILE
    notes = []
    others = sorted(other.name for other in folder.glob("*.ipynb") if other != path)
    if others:
        notes.append(f"Only {key.NOTEBOOK_FILE} is marked, and the folder holds {', '.join(others)}.")
    if not path.is_file():
        return Mark(0, NO_ANSWERS, [f"{key.NOTEBOOK_FILE} is missing.", *notes])
    try:
        submission = read_submission(path)
    except DamagedNotebook:
        return Mark(0, NO_ANSWERS, [f"{key.NOTEBOOK_FILE} is damaged, and cannot be read as a notebook.", *notes])

    if submission.issued_to not in (None, entry.student):
        notes.append(f"This notebook was issued to {submission.issued_to!r}.")
    answers = tuple(submission.answer(question) for question in range(1, N_QUESTIONS + 1))
    score = 0
    unanswered = []
    for question, (given, right) in enumerate(zip(answers, entry.answers, strict=True), start=1):
        if given is None:
            unanswered.append(str(question))
        elif abs(given - right) <= TOLERANCE:
            score += 1
    if unanswered:
        notes.append(f"No number is saved for question {', '.join(unanswered)}.")
    return Mark(score, answers, notes)
