"""The files of a homework folder, and its key, which lists each student's folder and right answers."""

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from m5c._utils.errors import InputError
from m5c._utils.saving import write_text
from m5c.classroom.homework.names import from_cell, to_cell
from m5c.classroom.homework.questions import N_QUESTIONS

KEY_FILE = "key.csv"
MARKS_FILE = "marks.csv"
STUDENTS_FOLDER = "students"
DATA_FILE = "data.csv"
NOTEBOOK_FILE = "homework.ipynb"

ANSWER_COLUMNS = [f"answer_{number}" for number in range(1, N_QUESTIONS + 1)]
# Without this mark at the start of a file, Excel misreads names that are not ASCII.
BYTE_ORDER_MARK = "\ufeff"


class KeyEntry(NamedTuple):
    """One student's row of the key. `folder` is the name of their folder inside `students`."""

    student: str
    folder: str
    answers: list[float]


def write_key(path: Path, entries: Iterable[KeyEntry]) -> None:
    """Write the key as a CSV file."""
    rows = [[entry.student, f"{STUDENTS_FOLDER}/{entry.folder}", *entry.answers] for entry in entries]
    write_sheet(path, ["student", "folder", *ANSWER_COLUMNS], rows)


def read_key(path: Path) -> list[KeyEntry]:
    """Return the entries of a key that `write_key` wrote."""
    try:
        with path.open(encoding="utf-8-sig", newline="") as stream:
            return [_entry(row) for row in csv.DictReader(stream, restval="")]
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Give the folder that m5c assign wrote.") from None
    except (KeyError, ValueError, csv.Error):
        raise InputError(
            f"{path} is not as m5c assign wrote it. It must be comma-separated UTF-8, with the columns student, "
            f"folder, and {ANSWER_COLUMNS[0]} to {ANSWER_COLUMNS[-1]}. Restore it from a copy."
        ) from None


def _entry(row: dict[str, str]) -> KeyEntry:
    answers = [float(row[column]) for column in ANSWER_COLUMNS]
    return KeyEntry(from_cell(row["student"]), Path(row["folder"]).name, answers)


def write_sheet(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write a CSV file in which no text can act as a formula."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(header)
    for row in rows:
        writer.writerow([to_cell(cell) if isinstance(cell, str) else cell for cell in row])
    write_text(path, BYTE_ORDER_MARK + text.getvalue())
