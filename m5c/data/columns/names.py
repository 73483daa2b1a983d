"""Find the column that a user means, and choose names for the columns that m5c adds."""

import difflib
import re
from collections.abc import Collection, Hashable

import pandas as pd

from m5c._utils.errors import InputError, listed, quoted
from m5c.data.columns.spelling import fold
from m5c.data.record import record_of

# A name is suggested if at least half of its letters agree with the one that was asked for.
_LEAST_SIMILARITY = 0.5
_MOST_NAMES_LISTED = 12


def find_column(frame: pd.DataFrame, wanted: object, role: str) -> Hashable:
    """Return the label of the one column called `wanted`. `role` is the argument that named it, for the error.

    An exact match comes first. Then letter case and padding are ignored, and then the separators between words.
    """
    labels = list(frame.columns)
    for simplify in (str, fold, simplified):
        wanted_name = simplify(wanted)
        found = [label for label in labels if simplify(label) == wanted_name]
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(
                f"{role} {quoted(wanted)} fits {len(found)} columns: {listed(map(quoted, found))}. "
                "Give each column a name of its own, and use that name."
            )
    raise InputError(f"The table has no column {quoted(wanted)} (given as {role}). {_hint(frame, wanted)}")


def _hint(frame: pd.DataFrame, wanted: object) -> str:
    """Return sentences that help a user to find the column that they meant."""
    label_of_name = {fold(label): label for label in frame.columns}
    near_names = difflib.get_close_matches(fold(wanted), label_of_name, cutoff=_LEAST_SIMILARITY)
    if near_names:
        hint = f"Nearest names: {listed(quoted(label_of_name[name]) for name in near_names)}."
    else:
        hint = f"It has {listed(map(quoted, frame.columns), _MOST_NAMES_LISTED)}."
    sheet = record_of(frame).sheet
    if sheet:
        hint += f" This is sheet {quoted(sheet)}; to read another, give sheet (--sheet)."
    return hint


def free_name(name: str, taken: Collection[Hashable]) -> str:
    """Return a name for a column of ours that does not overwrite one of the user's."""
    while name in taken:
        name = f"m5c_{name}"
    return name


def is_row_names(label: object) -> bool:
    """Return whether this is the header that R or pandas leaves over saved row labels."""
    return fold(label) in ("", "unnamed: 0", "__index_level_0__")


def name_words(label: object) -> str:
    """Return a name as lower-case words, so that siteID and Site_Id are both "site id"."""
    return simplified(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(label)))


def simplified(label: object) -> str:
    """Return a name in lower case, with one space in place of each run of underscores, points or hyphens."""
    return " ".join(re.split(r"[\s_.-]+", fold(label))).strip()
