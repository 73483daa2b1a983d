"""Count missing values, explain them in an error, and fill them by the missing-indicator method."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from m5c._utils.errors import listed, quoted
from m5c.data.columns.column import Column, from_numbers
from m5c.data.treatment import CONTROL, TREATED
from m5c.settings import Roles

# The level that the missing-indicator method gives to the missing values of a category.
MISSING_LEVEL = "(was missing)"

# For each choice of `missing` that keeps incomplete rows, the roles whose columns it can fill.
FILLABLE_ROLES = {
    "indicator": ("covariate", "exact"),
    "impute": ("covariate", "exact", "caliper", "outcome"),
}
_MOST_COLUMNS_LISTED = 40


@dataclass(frozen=True)
class MissingCount:
    """How many treated units and controls lack a value in one column, before any was dropped, filled or imputed.

    `role` is "covariate", "outcome", "treatment" or the name of another argument of `match`. `n_treated` and
    `n_controls` are the sizes of the groups.
    """

    name: str
    role: str
    treated: int
    controls: int
    n_treated: int
    n_controls: int

    @property
    def share(self) -> float:
        """The fraction of the two groups' rows that lack the value."""
        return (self.treated + self.controls) / (self.n_treated + self.n_controls)


def count_missing(column: Column, role: str, groups: np.ndarray) -> MissingCount:
    """Count a column's missing values in each group."""
    groups_of_missing = groups[column.is_missing]
    return MissingCount(
        name=column.name,
        role=role,
        treated=int((groups_of_missing == TREATED).sum()),
        controls=int((groups_of_missing == CONTROL).sum()),
        n_treated=int((groups == TREATED).sum()),
        n_controls=int((groups == CONTROL).sum()),
    )


def list_missing(columns: Sequence[Column]) -> str:
    """Return the columns with their numbers of missing values, for a message: "'age' (3), 'income' (12)"."""
    return listed((f"{quoted(column.name)} ({column.n_missing:,})" for column in columns), _MOST_COLUMNS_LISTED)


def ways_out(roles: Roles, n_incomplete: int, n_rows: int, can_impute: bool) -> str:
    """Return the sentences that say what a user can do about missing values that `missing` has not dealt with."""
    dropping = f"missing='drop' (--missing drop), which would remove {n_incomplete:,} of the {n_rows:,} rows"
    if roles.imputation_id is not None:
        return f"Impute these columns too, or use {dropping}."
    if not can_impute:
        return (
            "Only covariates, and an outcome without followup, can be imputed, and only if some values were observed. "
            f"Correct or remove the other rows yourself, or use {dropping}."
        )
    if roles.missing == "indicator":
        return f"Only covariates can be filled by missing='indicator'. Use missing='impute', or {dropping}."
    return (
        "Use missing='impute' (--missing impute) for multiple imputation. The simpler choices can bias the estimate: "
        f"{dropping}, and missing='indicator', which fills covariates and flags them."
    )


def with_missing_level(column: Column) -> Column:
    """Return a category in which the missing values, if there are any, form a level of their own."""
    if column.n_missing == 0:
        return column
    codes = np.where(column.is_missing, len(column.levels), column.codes)
    return replace(column, levels=np.append(column.levels, MISSING_LEVEL), codes=codes)


def fill_with_indicator(column: Column) -> list[Column]:
    """Return a covariate with no missing values and a note, followed by the 0/1 column that flags them if it needs one.

    A category gains a level. A number is filled with its median.
    """
    if column.n_missing == 0:
        return [column]
    start = f"{quoted(column.name)} had {column.n_missing:,} missing values"
    if column.kind == "text":
        return [with_missing_level(column).with_note(f"{start}; they form the level {MISSING_LEVEL!r}.")]
    median_code = np.searchsorted(np.cumsum(column.counts), column.counts.sum() / 2)
    filled = replace(column, codes=np.where(column.is_missing, median_code, column.codes))
    flag = from_numbers(f"{column.name} was missing", column.is_missing.astype(np.int8))
    median = column.show(column.levels[median_code])
    note = f"{start}; they are filled with the median, {median}, and marked in {quoted(flag.name)}."
    return [filled.with_note(note), flag]
