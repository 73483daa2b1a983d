"""Impute a checked table several times, for missing="impute", and keep only the cells that were imputed."""

import zlib
from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from m5c._utils import limits
from m5c._utils.errors import InputError, quoted
from m5c._utils.threads import progress, quiet_blas
from m5c._utils.words import joined
from m5c.data.checked_table import CheckedTable
from m5c.data.columns.column import Column, from_numbers
from m5c.data.design import Design, design_of
from m5c.data.followup import expected_events
from m5c.data.imputation.chain import N_ROUNDS, Chain
from m5c.data.imputation.donors import N_CANDIDATE_DONORS
from m5c.data.missing import list_missing
from m5c.data.problems import Problems
from m5c.data.reader import row_fingerprints
from m5c.data.treatment import CONTROL, TREATED
from m5c.data.used_columns import Use

# A group must have observed this many values of a column before the others are imputed from them.
FEWEST_OBSERVED = N_CANDIDATE_DONORS
# The roles whose columns the imputation model holds. A column with several roles is read as it is in the first of them.
_MODELLED_ROLES = ("outcome", "covariate", "caliper", "exact")


class ChainedImputations:
    """The completed versions of one table.

    Each imputed cell is stored as the position of its donor, which is the row that its value is copied from. A
    completed table is built only when `design` is called.
    """

    imputed_here = True

    def __init__(self, table: CheckedTable) -> None:
        self._table = table
        self.labels = tuple(str(number + 1) for number in range(table.roles.imputations))
        self._modelled = _modelled_columns(table)
        self._incomplete = {label: column for label, column in self._modelled.items() if column.n_missing}
        # For each incomplete column, an array of shape (imputations, missing rows).
        self._donors = self._draw_donors()

    def design(self, number: int) -> Design:
        """Return the design of one completed table. `number` counts from 0."""
        table = self._table
        frame = table.selection.frame.copy(deep=False)
        source_rows = {}
        for label, column in self._incomplete.items():
            source = np.arange(len(frame))
            source[column.is_missing] = self._donors[label][number]
            source_rows[label] = source
            frame.isetitem(list(frame.columns).index(label), frame[label].array.take(source))

        def completed(use: Use) -> Column:
            if use.label not in source_rows:
                return use.column
            return use.column.take(source_rows[use.label])

        notice = (
            f"Imputed the missing values in {list_missing(list(self._incomplete.values()))}, {len(self.labels)} times "
            "over. The estimates are pooled, and the tree and the matched sets are those of the first imputation."
        )
        return design_of(
            replace(
                table,
                selection=replace(table.selection, frame=frame),
                columns=table.columns.changed(completed),
                notices=(*table.notices, notice),
            )
        )

    @property
    def description(self) -> str:
        """Sentences for a methods paragraph, on the imputation model and what it assumes."""
        roles = self._table.roles
        predictors = ["the covariates"]
        if roles.followup is not None and self._table.outcome_kind == "event":
            predictors += ["the event indicator", "the Nelson–Aalen cumulative hazard"]
        elif roles.followup is not None:
            predictors += ["the count of events", "the time at risk"]
        elif roles.outcome is not None:
            predictors.append("the outcome")
        if roles.weights is not None:
            predictors.append("the sampling weight")
        if roles.cluster is not None:
            predictors.append("the variable's mean in the rest of the cluster")
        groups = "each treatment group" if roles.subgroups is None else "each treatment group of each subgroup"
        rounds = f" in {N_ROUNDS} rounds" if len(self._incomplete) > 1 else ""
        sentences = [
            f"We imputed missing values {len(self.labels)} times by chained equations{rounds}, with predictive mean "
            "matching for numbers and logistic regression for categories, assuming that they were missing at random.",
            f"The imputation models were fitted separately in {groups}, and included {joined(predictors)}.",
        ]
        if roles.outcome is not None and set(self._incomplete) != {roles.outcome}:
            sentences.append("Through the imputed covariates, both groups' outcomes could influence the matches.")
        return " ".join(sentences)

    def _draw_donors(self) -> dict[Hashable, np.ndarray]:
        """Run one chain for each imputation in each group."""
        table = self._table
        labels = list(self._modelled)
        columns = [*self._modelled.values(), *_other_predictors(table)]
        cluster = table.columns.only("cluster")
        groups = _groups_in_fixed_order(table, columns)
        _check_enough_observed(groups, list(self._incomplete.values()))

        n_imputations = len(self.labels)
        donors = {}
        for label, column in self._incomplete.items():
            donors[label] = np.empty((n_imputations, column.n_missing), dtype=np.int32)
        # scikit-learn loads SciPy's own BLAS, which must be loaded before its threads can be limited.
        import sklearn.linear_model  # noqa: F401

        with quiet_blas(since="sklearn"), progress("Imputing", n_imputations * len(groups)) as bar:
            for rows in groups.values():
                chain = Chain(
                    [column.take(rows) for column in columns], None if cluster is None else cluster.codes[rows]
                )
                seed = _seed_from_contents(chain.columns[: len(labels)])
                # Where each of the group's missing rows comes among all the missing rows of its column.
                places = {}
                for index in chain.incomplete:
                    missing_rows = rows[chain.columns[index].is_missing]
                    places[index] = np.searchsorted(np.flatnonzero(columns[index].is_missing), missing_rows)
                for number in range(n_imputations):
                    for index, group_donors in chain.draw(np.random.default_rng([seed, number])).items():
                        donors[labels[index]][number, places[index]] = rows[group_donors]
                    bar.update(1)
        return donors


def _modelled_columns(table: CheckedTable) -> dict[Hashable, Column]:
    """Return the columns of the imputation model by label, each one once."""
    modelled: dict[Hashable, Column] = {}
    for role in _MODELLED_ROLES:
        for label, column in table.columns.in_role(role).items():
            if label in modelled and column.n_missing <= modelled[label].n_missing:
                continue
            has_too_many_levels = column.kind == "text" and len(column.levels) > limits.LEVELS
            if has_too_many_levels and column.n_missing:
                raise InputError(
                    f"{quoted(column.name)} has {len(column.levels):,} levels, which is too many to impute. Merge rare "
                    f"levels, or remove the {column.n_missing:,} rows in which it is missing."
                )
            if not has_too_many_levels:
                modelled[label] = column
    return modelled


def _other_predictors(table: CheckedTable) -> list[Column]:
    """Return the complete columns that are not matched on, but that help to predict the incomplete ones."""
    predictors = []
    followup = table.columns.only("followup")
    outcome = table.columns.only("outcome")
    if followup is not None and outcome is not None:
        # With the event indicator, this is what the follow-up says about a person's covariates.
        expected = expected_events(table.outcome_kind, outcome, followup, np.arange(len(followup.codes)))
        predictors.append(from_numbers("expected events", expected))
    weights = table.columns.only("weights")
    if weights is not None:
        predictors.append(weights)
    return predictors


def _groups_in_fixed_order(table: CheckedTable, columns: list[Column]) -> dict[str, np.ndarray]:
    """Return the positions of each group that has its own model, by a description of the group.

    Rows are sorted by their contents, so the order of the user's table cannot change which donors are drawn.
    """
    # The last key counts most. The hash of all the cells only orders rows that agree in every used column.
    other_used = [use.column for use in table.columns if use.role in ("followup", "cluster")]
    keys = [row_fingerprints(table.selection.frame), *(column.codes for column in (*other_used, *columns))]
    order = np.lexsort(keys)
    subgroups = table.columns.only("subgroups")
    groups = {}
    for group, noun in ((TREATED, "treated units"), (CONTROL, "controls")):
        rows = order[table.selection.groups[order] == group]
        if subgroups is None:
            groups[noun] = rows
            continue
        for code, level in enumerate(subgroups.levels):
            groups[f"{noun} where {quoted(subgroups.name)} is {quoted(level)}"] = rows[subgroups.codes[rows] == code]
    return {description: rows for description, rows in groups.items() if len(rows)}


def _check_enough_observed(groups: dict[str, np.ndarray], incomplete: list[Column]) -> None:
    problems = Problems()
    for column in incomplete:
        for description, rows in groups.items():
            n_observed = int((~column.is_missing[rows]).sum())
            if n_observed < min(FEWEST_OBSERVED, len(rows)):
                problems.add(
                    f"{quoted(column.name)} is known for only {n_observed:,} of the {len(rows):,} {description}. Each "
                    f"group is imputed from its own values, and needs {FEWEST_OBSERVED} or more. Leave the column out, "
                    "or remove the rows in which it is missing."
                )
    problems.raise_if_any()


def _seed_from_contents(columns: Sequence[Column]) -> int:
    """Return a seed that differs between groups, and does not depend on which of them is called treated."""
    checksum = 0
    for column in columns:
        checksum = zlib.crc32(column.codes.astype("<i4").tobytes(), checksum)
    return checksum
