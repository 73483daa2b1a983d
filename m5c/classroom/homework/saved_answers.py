"""Read the answers that are saved in a notebook. It is read as text, and none of its code is run."""

import math
import re
from pathlib import Path
from typing import NamedTuple

import nbformat

# An answer that the student typed or printed, such as -4.25 or 1e-3.
NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
UNANSWERED = "..."


class DamagedNotebook(Exception):
    """The file cannot be read as a notebook."""


class Submission(NamedTuple):
    """What marking needs from a notebook: its code, what that printed, and whom it was issued to, if it says."""

    code: str
    printed: str
    issued_to: str | None

    def answer(self, question: int) -> float | None:
        """Return the saved answer to a question, or None if there is no number.

        A number that was typed into the code counts even if its cell was never run. Any other answer is taken from
        the line "Answer 1: …" that its cell printed.
        """
        assigned = re.findall(rf"^answer_{question} *([-+*/]?=[^#\n]*)", self.code, re.MULTILINE)
        expressions = [text.removeprefix("=").strip() for text in assigned]
        attempts = [expression for expression in expressions if expression != UNANSWERED]
        if attempts and NUMBER.fullmatch(attempts[-1]):
            return _as_number(attempts[-1])
        printed = re.findall(rf"^Answer {question}: (.*)", self.printed, re.MULTILINE)
        return _as_number(printed[-1].strip()) if printed else None


def read_submission(path: Path) -> Submission:
    """Return the contents of a notebook that was handed in."""
    try:
        notebook = nbformat.v4.reads(path.read_text(encoding="utf-8-sig"))
        cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
        streams = [output for cell in cells for output in cell.get("outputs", []) if output.output_type == "stream"]
        return Submission(
            code="\n".join(cell.source for cell in cells),
            printed="".join(stream.text for stream in streams),
            issued_to=notebook.metadata.get("papermill", {}).get("parameters", {}).get("student"),
        )
    # The file may be anything, from a truncated download to JSON of another shape.
    except (OSError, ValueError, AttributeError, LookupError, TypeError, RecursionError) as error:
        raise DamagedNotebook from error


def _as_number(text: str) -> float | None:
    if NUMBER.fullmatch(text) and math.isfinite(float(text)):
        return float(text)
    return None
