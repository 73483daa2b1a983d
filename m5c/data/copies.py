"""Spot covariates that copy the treatment, the outcome or each other, and levels that look like typing slips."""

from collections.abc import Sequence

import numpy as np

from m5c._utils.errors import InputError, listed, quoted
from m5c.data.columns.column import Column, example

# Two columns that differ nearly always do so within their first rows, which saves comparing the rest.
_ROWS_COMPARED_FIRST = 200
# A change of units leaves a correlation of 1, apart from rounding error.
_CORRELATION_OF_A_COPY = 1 - 1e-9
_MOST_LEVELS_QUOTED = 4


def check_not_a_copy(covariate: Column, is_treated: np.ndarray, outcome: Column | None) -> None:
    """Refuse a covariate that is the treatment or the outcome under another name. Neither column may be incomplete."""
    if _copies_treatment(covariate, is_treated):
        raise InputError(f"Covariate {quoted(covariate.name)} is a copy of the treatment. Leave it out.")
    if outcome is not None and _is_copy(covariate, outcome):
        raise InputError(f"Covariate {quoted(covariate.name)} is a copy of the outcome. Leave it out.")


def note_repeated_columns(covariates: Sequence[Column]) -> list[str]:
    """Return a notice for each covariate that is a copy of an earlier one."""
    notices = []
    # Copies have the same number of levels and the same largest count, so only such columns are compared.
    earlier_by_shape: dict[tuple[int, int], list[Column]] = {}
    for column in covariates:
        earlier = earlier_by_shape.setdefault((len(column.levels), int(column.counts.max())), [])
        for other in earlier:
            if _is_copy(column, other):
                notices.append(f"{quoted(column.name)} repeats {quoted(other.name)}; the two share one weight.")
                break
        earlier.append(column)
    return notices


def note_lone_levels(covariates: Sequence[Column]) -> list[str]:
    """Return a notice for each category with a level that only one row has, which is often a typing slip."""
    notices = []
    for column in covariates:
        if column.kind == "text" and (column.counts == 1).any():
            lone = listed(map(quoted, column.levels[column.counts == 1]), _MOST_LEVELS_QUOTED)
            notices.append(f"{quoted(column.name)} has a level that only one row has{example(lone)}.")
    return notices


def _copies_treatment(column: Column, is_treated: np.ndarray) -> bool:
    """Return whether one level of a category, or of a number with two values, is held by exactly one whole group."""
    if len(column.levels) < 2 or (column.kind != "text" and len(column.levels) > 2):
        return False
    n_treated = int(is_treated.sum())
    group_sizes = (n_treated, len(is_treated) - n_treated)
    for level in np.flatnonzero(np.isin(column.counts, group_sizes)):
        agrees = (column.codes == level) == is_treated
        if agrees.all() or not agrees.any():
            return True
    return False


def _is_copy(column: Column, other: Column) -> bool:
    """Return whether one column is the other with new labels, or in another unit."""
    n_levels = len(column.levels)
    if n_levels < 2 or n_levels != len(other.levels):
        return False
    for rows in (slice(_ROWS_COMPARED_FIRST), slice(None)):
        has_same_order = (column.codes[rows] == other.codes[rows]).all()
        if not has_same_order and not (column.codes[rows] + other.codes[rows] == n_levels - 1).all():
            return False
    if n_levels == 2 or "text" in (column.kind, other.kind):
        return True
    return bool(abs(np.corrcoef(column.values(), other.values())[0, 1]) > _CORRELATION_OF_A_COPY)
