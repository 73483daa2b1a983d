"""Cut rows into named groups by one column, for effects by subgroup."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from m5c._utils import limits
from m5c._utils.errors import InputError, quoted
from m5c.data.columns.cells import read_column
from m5c.data.columns.column import Column
from m5c.data.columns.names import find_column
from m5c.data.encoding import Feature
from m5c.data.roles import fill_missing
from m5c.settings import Roles

# A numeric column with more values than this is cut at its quartiles.
_FEW = 8


def cut_into_groups(frame: pd.DataFrame, name: Hashable, roles: Roles, rows: np.ndarray | None = None) -> Column:
    """The group of each of `rows` (all by default), as a text column without blanks."""
    label = find_column(frame, name, "a group")
    if label == roles.outcome:
        raise InputError(f"Grouping by the outcome, {quoted(label)}, would bias every group's effect.")
    column = read_column(frame[label], label in (roles.categorical or ()))
    column = column if rows is None else column.take(rows)
    column = column.as_text() if column.kind == "text" or len(column.levels) <= _FEW else _quartiles(column)
    limits.check(len(column.levels), limits.LEVELS, f"groups in {quoted(label)}", "Merge rare levels.")
    return fill_missing(column)[0][0] if column.n_missing else column


def _quartiles(column: Column) -> Column:
    ends = np.searchsorted(np.cumsum(column.counts), np.arange(1, 4) / 4 * column.counts.sum())
    cuts = sorted(set(np.minimum(ends, len(column.levels) - 2).tolist()))
    feature = Feature(column.name, column)
    names = [feature.condition(above, up_to) for above, up_to in zip([None, *cuts], [*cuts, None], strict=True)]
    codes = np.where(column.codes < 0, -1, np.searchsorted(cuts, column.codes))
    return replace(column, kind="text", levels=np.array(names, dtype=object), codes=codes)
