"""`UsedColumns`, the columns that a study uses, each one read in the way that its role requires."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from m5c._utils.errors import quoted
from m5c._utils.words import counted
from m5c.data.columns.column import Column
from m5c.data.covariates import LeftOut, choose_covariates
from m5c.data.problems import Problems
from m5c.data.reader import ColumnReader, row_fingerprints
from m5c.settings import Roles, of_kind


class Use(NamedTuple):
    """One column in one role. The role is "covariate", or else the name of the argument of `match`."""

    role: str
    label: Hashable
    column: Column


@dataclass(frozen=True, eq=False)
class UsedColumns:
    """The columns that a study uses, all over the same rows. A column appears once for each role that it plays."""

    uses: tuple[Use, ...]
    left_out: tuple[LeftOut, ...] = ()

    def __iter__(self) -> Iterator[Use]:
        return iter(self.uses)

    def in_role(self, role: str) -> dict[Hashable, Column]:
        """Return the columns that play a role, by label."""
        return {use.label: use.column for use in self.uses if use.role == role}

    def only(self, role: str) -> Column | None:
        """Return the column in a role that takes just one, or None if no column plays it."""
        return next(iter(self.in_role(role).values()), None)

    def changed(self, change: Callable[[Use], Column]) -> "UsedColumns":
        """Return the same uses, each with the column that `change` gives for it."""
        return replace(self, uses=tuple(use._replace(column=change(use)) for use in self.uses))

    def take(self, rows: np.ndarray) -> "UsedColumns":
        """Return these rows of every column."""
        left_out = [replace(left, column=left.column and left.column.take(rows)) for left in self.left_out]
        return replace(self.changed(lambda use: use.column.take(rows)), left_out=tuple(left_out))


def read_used_columns(reader: ColumnReader, roles: Roles, problems: Problems) -> UsedColumns:
    """Read every column that has a role, except the treatment. One that cannot be read goes to `problems`."""
    uses = []

    def add(role: str, label: Hashable | None, categorical: bool = False) -> None:
        if label is not None:
            with problems.collecting():
                uses.append(Use(role, label, reader.read(label, categorical)))

    add("outcome", roles.outcome)
    add("followup", roles.followup)
    add("weights", roles.weights)
    single_roles = [getattr(roles, role) for role in of_kind("column")]
    covariates, left_out = choose_covariates(reader, roles.covariates, single_roles, roles.categorical or (), problems)
    uses.extend(Use("covariate", label, column) for label, column in covariates.items())
    for label in roles.column_calipers:
        add("caliper", label)
    for label in roles.exact or ():
        add("exact", label, categorical=True)
    add("subgroups", roles.subgroups, categorical=True)
    if roles.cluster is not None:
        with problems.collecting():
            uses.append(Use("cluster", roles.cluster, reader.read_identifiers(roles.cluster)))
    return UsedColumns(tuple(uses), tuple(left_out))


def clusters_from_ids(reader: ColumnReader, id_label: Hashable) -> Column | None:
    """Return the clusters that a repeating ID implies, with a note, or None if no ID repeats.

    Nothing says who a row without an ID belongs to, so each such row is a cluster of its own.
    """
    if reader.frame[id_label].is_unique:
        return None
    ids = reader.read_identifiers(id_label)
    if not (ids.counts > 1).any():
        return None
    note = (
        f"The id column {quoted(id_label)} repeats, so the rows that share an id form a cluster. If they are "
        "independent, leave id out and name the covariates."
    )
    if ids.n_missing == 0:
        return ids.with_note(note)

    ids = ids.as_text()
    rows_without_id = np.flatnonzero(ids.is_missing)
    in_fixed_order = rows_without_id[np.argsort(row_fingerprints(reader.frame.iloc[rows_without_id]))]
    codes = ids.codes.astype(np.int32)
    codes[in_fixed_order] = len(ids.levels) + np.arange(len(rows_without_id))
    new_levels = [f"(no id {number + 1})" for number in range(len(rows_without_id))]
    rows = counted(len(rows_without_id), "row")
    note += f" The id is missing in {rows}, and a row without an id is taken as a cluster of its own."
    return replace(ids, levels=np.append(ids.levels, new_levels), codes=codes).with_note(note)
