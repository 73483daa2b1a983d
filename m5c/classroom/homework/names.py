"""Keep students' names as text: read them from a roster, and make them safe in paths and spreadsheets."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

from m5c._utils.errors import InputError, listed, quoted
from m5c.data.columns.names import find_column
from m5c.data.files.code_pages import read_whole_text
from m5c.data.files.read import read_table

NAME_COLUMN = "student"
# At four bytes for each character, this stays inside the usual limit of 255 bytes on a file's name.
LONGEST_FOLDER_NAME = 50
# Windows takes these for devices, whatever follows a dot.
WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com[\d¹²³]|lpt[\d¹²³]) *(\..*)?", re.IGNORECASE)
# A spreadsheet runs a cell that starts with one of these signs. A name that already has apostrophes before such a
# sign gets one more, so that the escape can always be undone.
FORMULA = re.compile(r"'*[=+\-@]")


def read_roster(path: Path) -> list[str]:
    """Return the names in the column `student`, as they are written. Rows without a name are skipped."""
    cells = _read_single_column(path)
    if cells is None:
        roster = read_table(path, verbatim=[NAME_COLUMN], clean=False)
        cells = roster[find_column(roster, NAME_COLUMN, "the students' names")].dropna().astype(str).tolist()
    names = [" ".join(cell.split()) for cell in cells]
    names = [unicodedata.normalize("NFC", name) for name in names if name]
    if not names:
        raise InputError(f"The column 'student' of {path} has no names.")
    repeated = [quoted(name) for name, count in Counter(names).items() if count > 1]
    if repeated:
        raise InputError(
            f"{path} lists {listed(repeated)} more than once, so their marks could not be told apart. "
            "Remove the repeat, or add something to each name, such as a student number."
        )
    return names


def _read_single_column(path: Path) -> list[str] | None:
    """Return the names in a text file whose only column is `student`, or None for any other file.

    `read_table` refuses such a file, because a table of data always has several columns.
    """
    try:
        lines = read_whole_text(path, None, []).splitlines()
    except (InputError, OSError):
        return None
    if not lines or lines[0].strip('\ufeff" ').lower() != NAME_COLUMN:
        return None
    # With one column, a comma that is not in quotes can only be part of a name.
    return [",".join(next(csv.reader([line]), [])) for line in lines[1:]]


def folder_name(student: str, taken: Iterable[str]) -> str:
    """Return a folder name like the student's name that is valid on every system, and differs from those taken.

    Windows and macOS ignore case, so names that differ only in case count as the same.
    """
    name = "".join(character if _is_safe(character) else "_" for character in student)
    # A leading dot hides a folder, a leading hyphen reads as an option, and Windows drops a final dot or space.
    name = name[:LONGEST_FOLDER_NAME].strip(" .-") or "student"
    if WINDOWS_DEVICE.fullmatch(name):
        name = f"_{name}"

    used = {_caseless(folder) for folder in taken}
    candidate = name
    number = 1
    while _caseless(candidate) in used:
        number += 1
        candidate = f"{name}-{number}"
    return candidate


def _is_safe(character: str) -> bool:
    """Return whether a character is a letter, an accent or a digit in any script, or harmless punctuation."""
    return unicodedata.category(character)[0] in "LMN" or character in " ._-"


def _caseless(name: str) -> str:
    return unicodedata.normalize("NFKC", name.upper().casefold())


def to_cell(text: str) -> str:
    """Return text that a spreadsheet will not take for a formula."""
    return f"'{text}" if FORMULA.match(text) else text


def from_cell(cell: str) -> str:
    """Return the text that `to_cell` was given."""
    return cell.removeprefix("'") if FORMULA.match(cell) else cell
