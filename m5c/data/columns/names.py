"""Find the column that a user means."""

import difflib
import re
from collections.abc import Collection, Hashable

import pandas as pd

from m5c._utils.errors import InputError, listed, quoted
from m5c.data.columns.spelling import fold


def find_column(frame: pd.DataFrame, wanted: object, role: str) -> Hashable:
    """The label of the one column called `wanted`, allowing for case, padding and word separators."""
    labels = list(frame.columns)
    for simplify in (str, fold, simplified):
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
    if sheet := frame.attrs.get("m5c", {}).get("sheet"):
        hint += f". This is sheet {quoted(sheet)}; to read another, give sheet (--sheet)"
    raise InputError(f"The table has no column {quoted(wanted)} (given as {role}). {hint}.")


def free_name(name: str, taken: Collection[Hashable]) -> str:
    """A name for a column of ours that overwrites none of the user's."""
    while name in taken:
        name = f"m5c_{name}"
    return name


def is_row_names(label: object) -> bool:
    """Whether this is the header that R and pandas leave over saved row labels."""
    return fold(label) in ("", "unnamed: 0", "__index_level_0__")


def name_words(label: object) -> str:
    """A name in small words: siteID and Site_Id are both "site id"."""
    return simplified(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(label)))


def simplified(label: object) -> str:
    return " ".join(re.split(r"[\s_.-]+", fold(label))).strip()
