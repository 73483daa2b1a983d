"""Check a table against the roles of its columns, and list all of its problems in one error.

The steps are: find the columns, put each row in a group, read the columns, deal with missing values, and check each
column in its role. A step that fails records its problem, and the later steps go on with whatever could be read.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from m5c._utils import limits
from m5c._utils.errors import InputError, quoted
from m5c.data.columns.column import Column, describe_row
from m5c.data.copies import check_not_a_copy
from m5c.data.encoding import check_levels
from m5c.data.followup import check_events, check_times
from m5c.data.missing import (
    FILLABLE_ROLES,
    MissingCount,
    count_missing,
    fill_with_indicator,
    list_missing,
    ways_out,
    with_missing_level,
)
from m5c.data.outcome import Outcome, OutcomeKind, read_outcome
from m5c.data.problems import Problems
from m5c.data.reader import ColumnReader
from m5c.data.record import label_codes
from m5c.data.roles import check_frame, find_roles, row_labels
from m5c.data.selection import ANOTHER_ARM, MISSING_VALUE, ZERO_WEIGHT, Selection
from m5c.data.treatment import NEITHER, TREATED, Assignment, GroupValues, assign_groups, check_both_groups
from m5c.data.used_columns import Use, UsedColumns, clusters_from_ids, read_used_columns
from m5c.settings import Roles


@dataclass(frozen=True, eq=False)
class CheckedTable:
    """A table that has passed every check. Its columns hold missing values only if those are still to be imputed.

    `labels` and `columns` cover the rows in use, and the outcome among the columns is numeric. `Design` documents the
    other attributes.
    """

    roles: Roles
    selection: Selection
    labels: pd.Index
    columns: UsedColumns
    group_values: GroupValues
    outcome_kind: OutcomeKind
    event_value: str | None
    missing: tuple[MissingCount, ...]
    notices: tuple[str, ...]

    @property
    def is_complete(self) -> bool:
        """Whether no value is left to be imputed."""
        return not any(use.column.n_missing for use in self.columns)


def check_table(frame: pd.DataFrame, roles: Roles) -> CheckedTable:
    """Check a table, and raise one `InputError` that lists everything that could give a wrong answer."""
    check_frame(frame)
    roles = find_roles(frame, roles)
    return _Checker(private_copy(frame), roles).run()


def private_copy(frame: pd.DataFrame) -> pd.DataFrame:
    """Return a frame that the user's later changes cannot reach. From version 3, pandas does that without copying."""
    return frame.copy(deep=int(pd.__version__.split(".")[0]) < 3)


class _Checker:
    """The state of one check. `selection` and `columns` always cover the same rows."""

    def __init__(self, frame: pd.DataFrame, roles: Roles) -> None:
        self.roles = roles
        self.problems = Problems()
        self.reader = ColumnReader(frame)
        self.selection = Selection.of_all(frame, np.full(len(frame), NEITHER, dtype=np.int8))
        self.columns = UsedColumns(())
        self.assignment: Assignment | None = None
        self.outcome: Outcome | None = None
        self.notices: list[str] = []

    def run(self) -> CheckedTable:
        """Take the steps in order, and return the checked table."""
        labels, self.notices = row_labels(self.selection.frame, self.roles.id)
        with self.problems.collecting():
            self._read_treatment()
        self._read_other_columns()
        missing = tuple(count_missing(use.column, use.role, self.selection.groups) for use in self._incomplete())
        self._handle_missing_values()
        with self.problems.collecting():
            self._check_weights()
        # No row is set aside after this point, so what follows describes the rows that will be matched.
        if self.roles.missing == "indicator":
            self._fill_with_indicators()
        for step in (self._read_outcome, self._check_followup, self._check_groups, self._check_subgroups):
            with self.problems.collecting():
                step()
        self._check_matching_columns()
        self.problems.raise_if_any(self.selection.describe_dropped())

        assert self.assignment is not None
        return CheckedTable(
            roles=self.roles,
            selection=self.selection,
            labels=labels[self.selection.positions] if self.selection.removed else labels,
            columns=self.columns,
            group_values=self.assignment.values,
            outcome_kind="none" if self.outcome is None else self.outcome.kind,
            event_value=None if self.outcome is None else self.outcome.event_value,
            missing=missing,
            notices=(*self.notices, *self.assignment.notices),
        )

    def _keep(self, is_kept: np.ndarray, reason: str) -> None:
        self.selection = self.selection.keep(is_kept, reason)
        self.columns = self.columns.take(is_kept)

    # Reading

    def _read_treatment(self) -> None:
        """Put each row in a group, and set aside the rows of any other arm before their cells are read."""
        roles = self.roles
        column = self.reader.read_treatment(roles.treatment)
        self.columns = UsedColumns((Use("treatment", roles.treatment, column),))
        codes = label_codes(self.reader.frame[roles.treatment])
        self.assignment = assign_groups(column, roles.treated, roles.control, codes)
        self.selection = Selection.of_all(self.selection.frame, self.assignment.groups)
        in_other_arm = (self.assignment.groups == NEITHER) & ~column.is_missing
        if in_other_arm.any():
            self.notices.append(
                f"Set aside {in_other_arm.sum():,} of {len(in_other_arm):,} rows, which are neither treated nor "
                "controls."
            )
            self._keep(~in_other_arm, ANOTHER_ARM)
            self.reader = ColumnReader(self.selection.frame)

    def _read_other_columns(self) -> None:
        others = read_used_columns(self.reader, self.roles, self.problems)
        uses = [*self.columns, *others]
        if self.roles.id is not None and self.roles.cluster is None:
            with self.problems.collecting():
                clusters = clusters_from_ids(self.reader, self.roles.id)
                if clusters is not None:
                    uses.append(Use("cluster", self.roles.id, clusters))
                    self.roles = replace(self.roles, cluster=self.roles.id)
        self.columns = replace(others, uses=tuple(uses))
        self.notices += self.reader.record.notes_for(use.label for use in self.columns)
        self.notices += [left.notice for left in self.columns.left_out]

    def _read_outcome(self) -> None:
        """Replace the outcome column by its numbers."""
        column = self.columns.only("outcome")
        if column is None or len(column.levels) == 0:
            return
        codes = label_codes(self.reader.frame[self.roles.outcome])
        outcome = read_outcome(column, codes, self.roles.event, has_followup=self.roles.followup is not None)
        self.outcome = outcome
        self.columns = self.columns.changed(lambda use: outcome.column if use.role == "outcome" else use.column)

    # Missing values

    def _incomplete(self) -> list[Use]:
        """Return one use of each column that has missing values."""
        return _once_each([use for use in self.columns if use.column.n_missing])

    def _can_fill(self, use: Use, missing: str) -> bool:
        """Return whether this choice of `missing` can fill a column in this role."""
        is_status = use.role == "outcome" and self.roles.followup is not None
        has_observed_values = len(use.column.levels) > 0
        return use.role in FILLABLE_ROLES.get(missing, ()) and has_observed_values and not is_status

    def _handle_missing_values(self) -> None:
        """Drop the incomplete rows if the user asked for that. Otherwise, refuse what cannot be filled later."""
        missing = self.roles.missing
        unfilled = [use for use in self.columns if use.column.n_missing and not self._can_fill(use, missing)]
        if not unfilled:
            return
        is_incomplete = np.logical_or.reduce([use.column.is_missing for use in unfilled])
        counts = list_missing([use.column for use in _once_each(unfilled)])
        can_impute = all(self._can_fill(use, "impute") for use in unfilled)
        if is_incomplete.all():
            way_out = "Use missing='impute', or leave out the emptiest." if can_impute else "Leave out the emptiest."
            self.problems.add(f"Every row has a missing value in a used column: {counts}. {way_out}")
        elif missing == "drop":
            self.notices.append(
                f"Dropped {is_incomplete.sum():,} of {len(is_incomplete):,} rows for missing values in {counts}."
            )
            self._keep(~is_incomplete, MISSING_VALUE)
        else:
            first_position = int(self.selection.positions[np.argmax(is_incomplete)])
            first = describe_row(self.selection.original_frame, first_position)
            sentences = [
                f"Used columns have missing values: {counts}; the first is in {first}.",
                *self._causes_of_missing_values(unfilled),
                ways_out(self.roles, int(is_incomplete.sum()), len(is_incomplete), can_impute),
            ]
            self.problems.add(" ".join(sentences))

    def _causes_of_missing_values(self, uses: list[Use]) -> list[str]:
        """Return the notes that say which words or codes in these columns were taken to be missing."""
        notes = self.reader.record.notes_for(use.label for use in uses)
        for use in uses:
            notes += use.column.notes
        return [note for note in dict.fromkeys(notes) if "as a missing value" in note]

    def _fill_with_indicators(self) -> None:
        uses = []
        for use in self.columns:
            if not self._can_fill(use, "indicator"):
                uses.append(use)
            elif use.role == "exact":
                uses.append(use._replace(column=with_missing_level(use.column)))
            else:
                filled, *flags = fill_with_indicator(use.column)
                uses.append(use._replace(column=filled))
                # A flag is no column of the user's, so its label must not equal any of theirs.
                uses.extend(Use("covariate", (use.label, "was missing"), flag) for flag in flags)
        self.columns = replace(self.columns, uses=tuple(uses))

    # Each column in its role

    def _check_weights(self) -> None:
        """Refuse weights that are not numbers of 0 or more, and set aside the rows whose weight is 0."""
        column = self.columns.only("weights")
        if column is None:
            return
        if column.kind != "number":
            raise InputError(f"The weights {quoted(column.name)} must be numbers.")
        weights = column.values()
        is_negative = weights < 0
        if is_negative.any():
            first = describe_row(self.selection.frame, int(np.argmax(is_negative)))
            raise InputError(
                f"The weights {quoted(column.name)} are negative in {is_negative.sum():,} rows; the first is {first}."
            )
        is_zero = weights == 0
        if is_zero.all():
            raise InputError(f"The weights {quoted(column.name)} are all 0.")
        if is_zero.any():
            self.notices.append(f"Set aside {is_zero.sum():,} of {len(is_zero):,} rows, whose weight is 0.")
            self._keep(~is_zero, ZERO_WEIGHT)

    def _check_subgroups(self) -> None:
        column = self.columns.only("subgroups")
        if column is not None:
            way_out = "Each level is matched separately. Merge rare levels, or cut a measurement into a few bands."
            limits.check(len(column.levels), limits.LEVELS, f"subgroups in {quoted(column.name)}", way_out)

    def _check_followup(self) -> None:
        followup = self.columns.only("followup")
        if followup is None:
            return
        cells = self.selection.frame[self.roles.followup]
        check_times(followup, cells)
        is_treated = self.selection.groups == TREATED
        if self.outcome is not None and is_treated.any() and not is_treated.all():
            check_events(self.outcome, followup, is_treated, cells)

    def _check_groups(self) -> None:
        if self.assignment is not None:
            groups = self.selection.groups
            check_both_groups(groups[groups != NEITHER] == TREATED, self.roles.treatment)

    def _check_matching_columns(self) -> None:
        """Refuse a caliper on a category, a category with too many levels, and a copy of the treatment or outcome."""
        for column in self.columns.in_role("caliper").values():
            if column.kind == "text":
                self.problems.add(
                    f"caliper needs numbers, but {quoted(column.name)} holds categories. Use exact for it."
                )
        is_treated = self.selection.groups == TREATED
        for column in self.columns.in_role("covariate").values():
            with self.problems.collecting():
                check_levels(column)
                self._check_not_a_copy(column, is_treated)

    def _check_not_a_copy(self, covariate: Column, is_treated: np.ndarray) -> None:
        """Compare a covariate with the treatment and the outcome, on the rows where the values are known."""
        outcome = None if self.outcome is None else self.outcome.column
        is_complete = covariate.n_missing == 0 and (outcome is None or outcome.n_missing == 0)
        if is_complete:
            check_not_a_copy(covariate, is_treated, outcome)
        elif self.roles.missing == "impute":
            is_known = ~covariate.is_missing if outcome is None else ~covariate.is_missing & ~outcome.is_missing
            check_not_a_copy(covariate.take(is_known), is_treated[is_known], outcome and outcome.take(is_known))


def _once_each(uses: list[Use]) -> list[Use]:
    """Return only the first use of each column."""
    first_uses: dict[Hashable, Use] = {}
    for use in uses:
        first_uses.setdefault(use.label, use)
    return list(first_uses.values())
