"""Divide rows into named groups by any one column, so that the effect can be shown within each group."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from m5c._utils import limits
from m5c._utils.errors import InputError, quoted
from m5c.data.columns.column import Column, recode
from m5c.data.columns.names import find_column
from m5c.data.encoding import Feature
from m5c.data.missing import with_missing_level
from m5c.data.reader import ColumnReader
from m5c.settings import Roles

# A numeric column with more values than this is cut at its quartiles, since a group for each value would be too small.
MOST_VALUES_KEPT_APART = 8
_QUARTILES = np.array([0.25, 0.5, 0.75])


def cut_into_groups(frame: pd.DataFrame, name: Hashable, roles: Roles, rows: np.ndarray | None = None) -> Column:
    """Return the group of each row, for the positions in `rows` or for all. Missing values form their own group."""
    label = find_column(frame, name, "a group")
    if label == roles.outcome:
        raise InputError(f"Grouping by the outcome, {quoted(label)}, would bias every group's effect.")
    if label == roles.followup:
        raise InputError(f"Grouping by the follow-up time, {quoted(label)}, would bias every group's effect.")
    column = _read(frame, label, roles)
    if rows is not None:
        column = column.take(rows)
    groups = _cut_at_quartiles(column) if _has_many_numbers(column) else column.as_text()
    limits.check(len(groups.levels), limits.LEVELS, f"groups in {quoted(label)}", "Merge rare levels.")
    return with_missing_level(groups)


def is_cut_at_quartiles(frame: pd.DataFrame, label: Hashable, roles: Roles) -> bool:
    """Return whether the groups of a column are bands of numbers, and not its own values."""
    return _has_many_numbers(_read(frame, label, roles))


def _read(frame: pd.DataFrame, label: Hashable, roles: Roles) -> Column:
    is_category = label in (*(roles.categorical or ()), roles.subgroups)
    return ColumnReader(frame).read(label, categorical=is_category)


def _has_many_numbers(column: Column) -> bool:
    return column.kind != "text" and len(column.levels) > MOST_VALUES_KEPT_APART


def _cut_at_quartiles(column: Column) -> Column:
    """Return up to four bands, named like "30 < age ≤ 45". Tied quartiles make fewer bands, and none is empty."""
    n_levels = len(column.levels)
    quartile_levels = np.searchsorted(np.cumsum(column.counts), _QUARTILES * column.counts.sum())
    # A band ends at each of these levels. None may be the highest level, or the last band would be empty.
    cuts = np.unique(np.minimum(quartile_levels, n_levels - 2)).tolist()
    feature = Feature(column.name, column)
    names = [feature.condition(above, up_to) for above, up_to in zip([None, *cuts], [*cuts, None], strict=True)]
    band_of_level = np.searchsorted(cuts, np.arange(n_levels))
    return replace(column, kind="text", levels=np.array(names, dtype=object), codes=recode(column.codes, band_of_level))
