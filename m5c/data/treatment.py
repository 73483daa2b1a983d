"""Read the treatment column, and say which group each row is in."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from m5c._utils.errors import InputError, listed, quoted
from m5c.data.columns.cells import read_column
from m5c.data.columns.column import Column
from m5c.data.columns.values import YES_OR_NO, Pair, codes_as_text, describe_levels, levels_meaning_yes, levels_named

# The groups. A row is in neither if its treatment is missing, or if `treated` and `control` name two other values.
TREATED = 1
CONTROL = 0
NEITHER = -1

_GROUP_NAMES = (Pair("control", "treated"), Pair("control", "treatment"), Pair("untreated", "treated"), Pair("c", "t"))


class GroupValues(NamedTuple):
    """The values of the treatment column that make up each group, as the user sees them."""

    treated: tuple[str, ...]
    control: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Assignment:
    """Each row's group (TREATED, CONTROL or NEITHER), and a notice unless the column's coding is self-evident."""

    groups: np.ndarray
    values: GroupValues
    notices: tuple[str, ...]


def read_arms(series: pd.Series) -> Column:
    """Read a column whose values only name groups, so that 1, 2 and "other" may stand side by side."""
    try:
        return read_column(series)
    except InputError:
        return read_column(series, categorical=True)


def assign_groups(column: Column, treated: Any, control: Any, label_codes: Mapping[str, float]) -> Assignment:
    """Put each row in a group, given the arguments `treated` and `control`, either of which may be None.

    `label_codes` holds the numbers behind the column's value labels, if it came from a Stata or SPSS file.
    """
    texts = column.level_texts()
    control_levels = None if control is None else _levels_having(column, control, label_codes, "controls")
    needs_notice = True
    if treated is not None:
        treated_levels = _levels_having(column, treated, label_codes, "treated units")
    elif control_levels is not None and len(texts) == 2:
        treated_levels = ~control_levels
    else:
        self_evident = levels_meaning_yes(texts, YES_OR_NO + _GROUP_NAMES)
        needs_notice = self_evident is None
        treated_levels = _levels_coded_one(column, label_codes) if self_evident is None else self_evident
    if control_levels is None:
        control_levels = ~treated_levels
    if (treated_levels & control_levels).any():
        raise InputError(
            f"treated and control both name {quoted(control)} in {quoted(column.name)}. "
            f"Its values are {describe_levels(column)}."
        )

    values = GroupValues(
        treated=tuple(texts[level] for level in np.flatnonzero(treated_levels)),
        control=tuple(texts[level] for level in np.flatnonzero(control_levels)),
    )
    notice = (
        f"Treated means {quoted(column.name)} = {listed(map(quoted, values.treated))}; "
        f"controls have {listed(map(quoted, values.control))}."
    )
    group_of_level = np.select([treated_levels, control_levels], [TREATED, CONTROL], NEITHER).astype(np.int8)
    groups = column.per_row(group_of_level, if_missing=NEITHER)
    return Assignment(groups, values, (notice,) if needs_notice else ())


def _levels_having(column: Column, value: Any, label_codes: Mapping[str, float], group: str) -> np.ndarray:
    """Return whether each level is the named one, and refuse a value that no row has."""
    is_named = levels_named(column, value, label_codes)
    if not is_named.any():
        raise InputError(
            f"No {group}: no row has {quoted(value)} in {quoted(column.name)}. "
            f"Its values are {describe_levels(column)}."
        )
    return is_named


def _levels_coded_one(column: Column, label_codes: Mapping[str, float]) -> np.ndarray:
    """Return whether each level is the label of a 1 in a 0/1 column. For any other coding, ask the user."""
    is_one = levels_meaning_yes(codes_as_text(column.level_texts(), label_codes))
    if is_one is None:
        raise InputError(
            f"Treatment {quoted(column.name)} is not 0/1, true/false, yes/no or treated/control. Its values are "
            f"{describe_levels(column)}. Say which one means treated: treated=... in Python, --treated in a command."
        )
    return is_one


def check_both_groups(is_treated: np.ndarray, label: Hashable) -> None:
    """Refuse rows that are all treated or all controls."""
    n_treated = int(is_treated.sum())
    n_controls = len(is_treated) - n_treated
    if n_treated == 0 or n_controls == 0:
        raise InputError(
            f"Treatment {quoted(label)} gives {n_treated:,} treated units and {n_controls:,} controls. "
            "Matching needs both."
        )
