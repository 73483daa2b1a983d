"""Find the column that a user means."""

import difflib
import re
from collections.abc import Collection, Hashable

import pandas as pd

from m5c.columns.spelling import fold
from m5c.errors import InputError, listed, quoted


def find_column(frame: pd.DataFrame, wanted: object, role: str) -> Hashable:
    """The label of the one column called `wanted`, allowing for case, padding and word separators."""
    labels = list(frame.columns)
    for simplify in (str, fold, _words):
        found = [label for label in labels if simplify(label) == simplify(wanted)]
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(
                f"{role} {quoted(wanted)} fits {len(found)} columns: {listed(map(quoted, found))}. "
                "Give each column a name of its own, and use that name."
            )
    folded = {fold(label): label for label in labels}
    near = [folded[key] for key in difflib.get_close_matches(fold(wanted), folded, cutoff=0.5)]
    hint = f"Nearest names: {listed(map(quoted, near))}" if near else f"It has {listed(map(quoted, labels), 12)}"
    raise InputError(f"The table has no column {quoted(wanted)} (given as {role}). {hint}.")


def free_name(name: str, taken: Collection[Hashable]) -> str:
    """A name for a column of ours that overwrites none of the user's."""
    while name in taken:
        name = f"m5c_{name}"
    return name


def is_row_names(label: object) -> bool:
    """Whether this is the header that R and pandas leave over saved row labels."""
    return fold(label) in ("", "unnamed: 0", "__index_level_0__")


def sounds_like_id(name: str) -> bool:
    words = _words(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)).split()
    return bool(words) and (
        words[-1] in ("id", "uuid", "guid", "seqn", "mrn", "rowid", "pid", "caseid", "idx", "rownames")
        or words[0] in ("id", "unnamed:")
        or " ".join(words) in ("index", "row", "row number", "record", "record number", "case number")
    )


def _words(label: object) -> str:
    return " ".join(re.split(r"[\s_.-]+", fold(label))).strip()
