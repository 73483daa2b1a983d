"""Find the columns that the arguments of `match` name, and check the table's shape and its row labels."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from itertools import combinations
from typing import Any

import pandas as pd

from m5c._utils import limits
from m5c._utils.errors import InputError, quoted
from m5c.data.columns.names import find_column, is_row_names
from m5c.data.problems import Problems
from m5c.settings import Roles, of_kind

# A person's ID may also be the cluster, and each cluster may be a subgroup.
_ROLES_THAT_MAY_SHARE_A_COLUMN = ({"id", "cluster"}, {"cluster", "subgroups"})
# Matching on any of these would build the answer into the matches, or match within nothing.
_ROLES_NEVER_MATCHED_ON = ("treatment", "outcome", "followup", "imputation_id")


def check_frame(frame: pd.DataFrame) -> None:
    """Refuse anything but a DataFrame that has some rows, and not too many."""
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"Expected a pandas DataFrame; got {type(frame).__name__}. read_table opens a file.")
    limits.check(len(frame), limits.ROWS, "rows", "Use a sample, or split the table.")
    if frame.empty:
        raise InputError(f"The table is empty: {len(frame):,} rows and {frame.shape[1]:,} columns.")


def find_roles(frame: pd.DataFrame, roles: Roles) -> Roles:
    """Return the roles with each name replaced by the frame's own label for it. One error lists every wrong name."""
    problems = Problems()
    single: dict[str, Hashable] = {}
    for role in of_kind("column"):
        name = getattr(roles, role)
        if name is not None:
            with problems.collecting():
                single[role] = find_column(frame, name, role)
    for first, second in combinations(single, 2):
        if single[first] == single[second] and {first, second} not in _ROLES_THAT_MAY_SHARE_A_COLUMN:
            problems.add(f"Column {quoted(single[first])} cannot be both the {first} and the {second}.")

    several: dict[str, Any] = {}
    for role in of_kind("columns", "widths"):
        names = getattr(roles, role)
        if not isinstance(names, tuple | Mapping):
            continue  # The argument was left out, or it is a caliper on the propensity score.
        name_of_label = {}
        for name in names:
            with problems.collecting():
                name_of_label[find_column(frame, name, role)] = name
        for reserved in _ROLES_NEVER_MATCHED_ON:
            if reserved in single and single[reserved] in name_of_label:
                problems.add(f"{quoted(single[reserved])} is the {reserved}, so it cannot be in {role}. Remove it.")
        if isinstance(names, Mapping):
            several[role] = {label: names[name] for label, name in name_of_label.items()}
        else:
            several[role] = tuple(name_of_label)
    problems.raise_if_any()
    found: dict[str, Any] = single | several
    return replace(roles, **found)


def row_labels(frame: pd.DataFrame, id_label: Hashable | None) -> tuple[pd.Index, list[str]]:
    """Return the labels by which results name the rows, and a notice if the rows have to be numbered instead."""
    has_default_index = frame.index.equals(pd.RangeIndex(len(frame)))
    if id_label is not None:
        labels = pd.Index(frame[id_label], copy=True)
    elif has_default_index and is_row_names(frame.columns[0]):
        labels = pd.Index(frame.iloc[:, 0], copy=True).rename(None)
    else:
        labels = frame.index.copy()
    if labels.is_unique and (labels.nlevels > 1 or not labels.hasnans):
        return labels, []
    source = "The index" if id_label is None else f"The id column {quoted(id_label)}"
    return pd.RangeIndex(len(frame)), [f"{source} has repeated or missing labels, so rows are numbered from 0."]
