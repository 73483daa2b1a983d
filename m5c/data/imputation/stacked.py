"""Take apart a table that was imputed elsewhere and saved with its copies stacked, as mice, Stata and SPSS save it."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from m5c._utils import limits
from m5c._utils.errors import InputError, listed, quoted
from m5c._utils.words import counted
from m5c.data.checked_table import check_table, private_copy
from m5c.data.columns.spelling import fold
from m5c.data.design import Design, design_of
from m5c.data.missing import MissingCount, count_missing
from m5c.data.problems import Problems
from m5c.data.reader import ColumnReader
from m5c.data.record import label_codes
from m5c.data.roles import check_frame, find_roles
from m5c.data.treatment import NEITHER, assign_groups
from m5c.data.used_columns import read_used_columns
from m5c.settings import FEWEST_IMPUTATIONS, Roles

# The columns that number the copies in mice, Stata, SPSS and SAS, and the plain names that people give them.
COPY_COLUMN_NAMES = (".imp", "_mi_m", "_mj", "imputation_", "_imputation_", "imputation", "imp")
# The columns with which mice and Stata say which original row each row is a copy of.
ROW_COLUMN_NAMES = (".id", "_mi_id")
# How the copy that still has its missing values is numbered or labelled.
_ORIGINAL_COPY = ("0", "original", "original data")


class StackedImputations:
    """The completed copies in a stacked table. A copy is taken out and checked only when `design` is called."""

    imputed_here = False

    def __init__(self, frame: pd.DataFrame, roles: Roles) -> None:
        check_frame(frame)
        roles = find_roles(frame, roles)
        row_columns = [label for label in frame.columns if fold(label) in ROW_COLUMN_NAMES]
        if roles.id is None and row_columns:
            roles = find_roles(frame, replace(roles, id=row_columns[0]))
        self._frame = private_copy(frame)
        self._roles = roles
        self._copies = ColumnReader(frame).read(roles.imputation_id, categorical=True)

        is_original = np.array([fold(level) in _ORIGINAL_COPY for level in self._copies.levels], dtype=bool)
        self._completed_codes = np.flatnonzero(~is_original)
        self.labels = tuple(self._copies.levels[self._completed_codes])
        self._check_copies()
        self._notice = (
            f"The table holds {len(self.labels)} imputations, numbered by {quoted(roles.imputation_id)}. The estimates "
            f"are pooled, and the tree and the matched sets are those of imputation {self.labels[0]}."
        )
        self._missing: tuple[MissingCount, ...] = ()
        if is_original.any():
            self._notice += " Copy 0 is taken to be the table before imputation, and is not matched."
            self._missing = _missing_in_original(self._copy(int(np.argmax(is_original))), roles)

    def design(self, number: int) -> Design:
        """Return the design of one completed copy. `number` counts from 0."""
        try:
            table = check_table(self._copy(self._completed_codes[number]), self._roles)
            notices = (*table.notices, self._notice)
            return design_of(replace(table, missing=self._missing or table.missing, notices=notices))
        except InputError as error:
            raise InputError(f"In imputation {self.labels[number]}: {error}") from None

    @property
    def description(self) -> str:
        """Sentences for a methods paragraph. Only the user knows the imputation model."""
        return (
            f"Missing values had been imputed {len(self.labels)} times before matching, assuming that they were "
            "missing at random [describe the imputation model here]. If that model included the outcome, both groups' "
            "outcomes could influence the matches through the imputed covariates."
        )

    def _copy(self, code: int) -> pd.DataFrame:
        return self._frame[self._copies.codes == code]

    def _check_copies(self) -> None:
        copies = self._copies
        name = quoted(copies.name)
        if copies.n_missing:
            rows = counted(copies.n_missing, "row")
            raise InputError(f"imputation_id {name} is missing in {rows}. Each row needs its copy.")
        if len(self.labels) < FEWEST_IMPUTATIONS:
            raise InputError(
                f"Pooling needs {FEWEST_IMPUTATIONS} or more completed copies, and imputation_id {name} numbers "
                f"{len(self.labels)}, not counting copy 0. For a single complete table, leave imputation_id out."
            )
        way_out = "imputation_id must number the copies of the table, and not its rows."
        limits.check(len(self.labels), limits.IMPUTATIONS, f"imputations in {name}", way_out)
        if len(set(copies.counts)) > 1:
            sizes = listed(
                f"{count:,} in {quoted(copy)}" for copy, count in zip(copies.levels, copies.counts, strict=True)
            )
            raise InputError(
                f"The copies that {name} numbers have different numbers of rows: {sizes}. Each must hold the whole "
                "table. In Stata, run 'mi convert flong' before saving. If you left rows out by an imputed value, "
                "choose the same rows in every copy."
            )


def _missing_in_original(original: pd.DataFrame, roles: Roles) -> tuple[MissingCount, ...]:
    """Count the missing values in copy 0. It is never matched, so a problem with it is no reason to stop."""
    reader = ColumnReader(original)
    try:
        treatment = reader.read_treatment(roles.treatment)
        groups = assign_groups(treatment, roles.treated, roles.control, label_codes(original[roles.treatment])).groups
        columns = read_used_columns(reader, roles, Problems())
    except InputError:
        return ()
    counts: dict[Hashable, MissingCount] = {}
    for use in columns:
        if use.column.is_missing[groups != NEITHER].any():
            counts.setdefault(use.label, count_missing(use.column, use.role, groups))
    return tuple(counts.values())


def stacked_copy_column(frame: pd.DataFrame) -> Hashable | None:
    """Return the column that seems to number the stacked imputations of a table, or None if there is none.

    It has one of the usual names, and it counts up from 0 or 1 in copies of equal size. Copy 0 may be larger, because
    Stata can save only the incomplete rows of the others.
    """
    for position, label in enumerate(frame.columns):
        if fold(label) not in COPY_COLUMN_NAMES:
            continue
        sizes = frame.iloc[:, position].astype(str).str.removesuffix(".0").value_counts()
        completed = sizes[[fold(copy) not in _ORIGINAL_COPY for copy in sizes.index]]
        is_numbered = set(completed.index) == {str(number + 1) for number in range(len(completed))}
        if is_numbered and len(completed) >= FEWEST_IMPUTATIONS and completed.nunique() == 1:
            return label
    return None


def hint_if_stacked(frame: object) -> str:
    """Return a sentence to add to an error if the table seems to hold stacked imputations, and otherwise ""."""
    label = stacked_copy_column(frame) if isinstance(frame, pd.DataFrame) else None
    if label is None:
        return ""
    return f"If the table holds stacked imputations, say so with imputation_id={quoted(label)} (--imputation-id)."
