"""`Design`, a checked table in the form that the method needs. Every way into m5c passes through `prepare`."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from m5c._utils.errors import InputError, quoted
from m5c._utils.words import counted
from m5c.data.checked_table import CheckedTable, check_table
from m5c.data.columns.column import Column, describe_row, from_numbers
from m5c.data.columns.names import find_column
from m5c.data.columns.spelling import tidy
from m5c.data.copies import note_lone_levels, note_repeated_columns
from m5c.data.covariates import LeftOut, choose_covariates
from m5c.data.encoding import Feature, encode, source_columns, undo_float32
from m5c.data.followup import expected_events
from m5c.data.missing import MissingCount
from m5c.data.outcome import OutcomeKind, read_outcome
from m5c.data.problems import Problems
from m5c.data.reader import ColumnReader, row_fingerprints
from m5c.data.record import label_codes
from m5c.data.selection import MISSING_VALUE, RowCounts, Selection
from m5c.data.treatment import TREATED, GroupValues, assign_groups, check_both_groups
from m5c.settings import Roles, Settings

# A linear model needs a row for each column, one for its intercept, and one more to estimate its error.
ROWS_NEEDED_BEYOND_COLUMNS = 2


@dataclass(frozen=True, eq=False)
class Design:
    """A checked table. Every array and `Column` has one entry for each row in use, and none has a missing value.

    Attributes
    ----------
    roles
        The arguments that say how the table was read, with the frame's own labels for the columns.
    selection
        Which of the user's rows are in use, and why the others were set aside.
    labels
        The labels by which results name the rows.
    is_treated, group_values
        Whether each row is treated, and the values of the treatment column that make up each group.
    outcome, outcome_kind, event_value
        The outcome as numbers, which are all 0 if none was named. Its kind is "none", "continuous", "binary", or with
        follow-up time "event" or "count". For a 0/1 outcome, `event_value` is the user's word for the 1.
    followup
        Each row's time at risk, or None.
    features
        The covariates, encoded as columns between 0 and 1.
    exact, calipers
        The categories on which matched units must agree, and the numbers on which they must be close. Each caliper's
        width is in its column's own units.
    cluster, weights, subgroups
        The groups of dependent rows, the sampling weights, and the category whose levels are matched separately. Each
        may be None.
    left_out
        The columns that were left out of the default covariates, and why.
    missing
        How many values each incomplete column lacked, before they were dropped, filled or imputed.
    notices, warnings
        What was done to the data, and any reading of a column that is in real doubt.
    words
        The labels that a report shows in place of column names, by name.
    """

    roles: Roles
    selection: Selection
    labels: pd.Index
    is_treated: np.ndarray
    group_values: GroupValues
    outcome: Column
    outcome_kind: OutcomeKind
    event_value: str | None
    followup: Column | None
    features: list[Feature]
    exact: list[Column]
    calipers: list[tuple[Column, float]]
    cluster: Column | None
    weights: np.ndarray | None
    subgroups: Column | None
    left_out: tuple[LeftOut, ...]
    missing: tuple[MissingCount, ...]
    notices: tuple[str, ...]
    warnings: tuple[str, ...]
    words: Mapping[str, str] = field(default_factory=dict)

    @property
    def frame(self) -> pd.DataFrame:
        """The rows in use, with all of the user's columns."""
        return self.selection.frame

    @property
    def original_frame(self) -> pd.DataFrame:
        """The user's table, before any row was set aside."""
        return self.selection.original_frame

    @property
    def original_rows(self) -> np.ndarray:
        """The position in `original_frame` of each row in use."""
        return self.selection.positions

    @property
    def original_groups(self) -> np.ndarray:
        """The group of each row of `original_frame`: TREATED, CONTROL or NEITHER, as `treatment` defines them."""
        return self.selection.original_groups

    @property
    def dropped_rows(self) -> np.ndarray:
        """The positions in `original_frame` of the rows that missing="drop" removed."""
        return self.selection.removed.get(MISSING_VALUE, np.empty(0, dtype=np.intp))

    @property
    def set_aside(self) -> dict[str, RowCounts]:
        """For each reason, the number of rows that were set aside for it."""
        return self.selection.set_aside

    @property
    def treatment_title(self) -> str:
        """The treatment's name or label, with the value that means treated if the user gave one."""
        name = tidy(self.roles.treatment)
        title = self.words.get(name, name)
        return title if self.roles.treated is None else f"{title} = {self.roles.treated}"

    @property
    def has_outcome(self) -> bool:
        """Whether an outcome was named."""
        return self.roles.outcome is not None

    @property
    def is_binary(self) -> bool:
        """Whether the outcome is 0/1, with both values present and no follow-up time."""
        return self.followup is None and len(self.outcome.levels) == 2 and self.outcome.levels.tolist() == [0, 1]

    def need_outcome(self, what: str) -> None:
        """Refuse a request, described by `what`, if no outcome was named."""
        if not self.has_outcome:
            raise InputError(
                f"{what} needs an outcome, and this match has none. Use effect_on(column) once it is known."
            )

    def tree_outcome(self, comparison_rows: np.ndarray) -> np.ndarray:
        """Return the number that the tree models, for every row in use.

        Without follow-up time, it is the outcome. With it, it is the martingale residual: the row's events minus those
        expected in its time at risk. The expectation uses only `comparison_rows`, so the tree never sees the outcomes
        of the group that is being matched.
        """
        if self.followup is None:
            return self.outcome.values()
        return self.outcome.values() - expected_events(self.outcome_kind, self.outcome, self.followup, comparison_rows)

    def fingerprints(self) -> np.ndarray:
        """Return a number for each row that does not depend on its position: from its ID, or else from its cells."""
        return row_fingerprints(self.frame if self.roles.id is None else self.frame[[self.roles.id]])


def prepare(frame: pd.DataFrame, roles: Roles) -> Design:
    """Check a table and return its design. Raise `InputError` for anything that could give a wrong answer."""
    table = check_table(frame, roles)
    if not table.is_complete:
        raise InputError("A table with missing='impute' has one design for each imputation, so it needs match.")
    return design_of(table)


def design_of(table: CheckedTable) -> Design:
    """Encode a checked table that has no missing values."""
    columns = table.columns
    notices = [*table.notices]
    warnings: list[str] = []
    for use in columns:
        notices += use.column.notes
        warnings += use.column.warnings

    outcome = columns.only("outcome")
    if outcome is None:
        outcome = from_numbers("", np.zeros(len(table.labels), np.int8))
        notices.append("No outcome was named, so there is one leaf, and every covariate weighs the same in SD units.")
    try:
        features, constant_notices = encode(list(columns.in_role("covariate").values()))
    except InputError as error:
        raise _mentioning_dropped_rows(error, table.selection) from None
    covariates = source_columns(features)
    notices += constant_notices + note_repeated_columns(covariates) + note_lone_levels(covariates)

    calipers = []
    for label, column in columns.in_role("caliper").items():
        column = undo_float32(column)
        asked = table.roles.column_calipers[label]
        width = _caliper_width(column, asked)
        calipers.append((column, width))
        if isinstance(asked, str):
            notices.append(f"The caliper of {asked} on {quoted(column.name)} is {width:.4g} in its own units.")

    weights = columns.only("weights")
    return Design(
        roles=table.roles,
        selection=table.selection,
        labels=table.labels,
        is_treated=table.selection.groups == TREATED,
        group_values=table.group_values,
        outcome=outcome,
        outcome_kind=table.outcome_kind,
        event_value=table.event_value,
        followup=columns.only("followup"),
        features=features,
        exact=list(columns.in_role("exact").values()),
        calipers=calipers,
        cluster=columns.only("cluster"),
        weights=None if weights is None else weights.values(),
        subgroups=columns.only("subgroups"),
        left_out=columns.left_out,
        missing=table.missing,
        notices=tuple(dict.fromkeys(notices)),
        warnings=tuple(dict.fromkeys(warnings)),
    )


def _caliper_width(column: Column, asked: float | str) -> float:
    """Return a caliper in its column's own units. `asked` is in those units already, or is text such as "0.2 sd"."""
    if not isinstance(asked, str):
        return asked
    standard_deviation = float(np.sqrt(np.cov(column.levels, fweights=column.counts)))
    return float(asked.removesuffix(" sd")) * standard_deviation


def with_outcome(design: Design, name: Hashable, rows: np.ndarray) -> Design:
    """Return the design with another column as its outcome. Only the positions in `rows` need to have a value."""
    roles = design.roles
    label = find_column(design.frame, name, "outcome")
    if label == roles.outcome:
        return design
    column = ColumnReader(design.frame).read(label)
    matched_on = [*source_columns(design.features), *design.exact, *(column for column, _ in design.calipers)]
    other_roles = (roles.treatment, roles.weights, roles.cluster, roles.subgroups, roles.followup)
    if label in other_roles or column.name in [used.name for used in matched_on]:
        raise InputError(
            f"{quoted(label)} was used in the matching, so it cannot be an outcome. Match again, and name the "
            "covariates without it."
        )
    lacking = np.unique(rows[column.is_missing[rows]])
    if len(lacking):
        raise InputError(
            f"Outcome {quoted(label)} is missing in {counted(len(lacking), 'matched row')}; the first is "
            f"{describe_row(design.frame, int(lacking[0]))}. Match again with it as the outcome, and with "
            "missing='impute' or missing='drop'."
        )
    # The other rows are never looked at, so any level will do for their missing values.
    complete = replace(column, codes=np.maximum(column.codes, 0))
    outcome = read_outcome(complete, label_codes(design.frame[label]))
    return replace(
        design,
        roles=replace(roles, outcome=label, event=None, followup=None, horizon=None),
        outcome=outcome.column,
        outcome_kind=outcome.kind,
        event_value=outcome.event_value,
        followup=None,
    )


def check_design(design: Design, settings: Settings) -> None:
    """Refuse a study that this table is too small for."""
    check_group_sizes(design, settings, design.is_treated)


def check_group_sizes(design: Design, settings: Settings, is_treated: np.ndarray) -> None:
    """Refuse some rows, given by their treatment, if they are too few for the study."""
    n_treated = int(is_treated.sum())
    treated = _GroupSize("treated units", n_treated)
    controls = _GroupSize("controls", len(is_treated) - n_treated)
    try:
        check_both_groups(is_treated, design.roles.treatment)
        if settings.estimand in ("att", "ate"):
            _check_direction(design, settings, focal=treated, comparison=controls, other_estimand="atc")
        if settings.estimand in ("atc", "ate"):
            _check_direction(design, settings, focal=controls, comparison=treated, other_estimand="att")
    except InputError as error:
        raise _mentioning_dropped_rows(error, design.selection) from None


@dataclass(frozen=True)
class _GroupSize:
    noun: str
    size: int


def _check_direction(
    design: Design, settings: Settings, focal: _GroupSize, comparison: _GroupSize, other_estimand: str
) -> None:
    """Refuse a comparison group that is too small to grow a tree on, or to give each focal unit `ratio` matches."""
    if design.has_outcome:
        beside = f", beside {focal.size:,} {focal.noun}"
        check_enough_controls(comparison.size, len(design.features), beside, comparison.noun)
    limits_that_drop_units = (settings.max_smd, settings.min_ratio, design.roles.propensity_caliper)
    if settings.ratio is None or any(limit is not None for limit in limits_that_drop_units):
        return
    needed = settings.ratio * focal.size
    if needed > comparison.size:
        raise InputError(
            f"ratio={settings.ratio} needs {needed:,} {comparison.noun} for the {focal.size:,} {focal.noun}, and there "
            f"are {comparison.size:,}. Lower ratio, leave it out to match with replacement, or match for the smaller "
            f"group with estimand={other_estimand!r}."
        )


def check_enough_controls(n_controls: int, n_columns: int, beside: str = "", noun: str = "controls") -> None:
    """Refuse a comparison group that is too small for one linear model. `beside` and `noun` go into the message."""
    needed = n_columns + ROWS_NEEDED_BEYOND_COLUMNS
    if n_controls < needed:
        raise InputError(
            f"Too few {noun}: {n_controls:,}{beside}. A linear model of {n_columns} encoded columns needs "
            f"{needed} or more. Use fewer covariates or more {noun}."
        )


def _mentioning_dropped_rows(error: InputError, selection: Selection) -> InputError:
    return InputError(f"{error} {selection.describe_dropped()}".strip())


def read_covariates(
    frame: pd.DataFrame,
    named: Sequence[Hashable] | None,
    other_roles: Sequence[Hashable],
    categorical: Sequence[Hashable] = (),
) -> tuple[dict[Hashable, Column], list[str]]:
    """Return the covariates by label, and a notice for each column left out, for a table that is not matched."""
    problems = Problems()
    covariates, left_out = choose_covariates(ColumnReader(frame), named, other_roles, categorical, problems)
    problems.raise_if_any()
    return covariates, [left.notice for left in left_out]


def read_treatment(frame: pd.DataFrame, column: Column, label: Hashable, treated: object) -> np.ndarray:
    """Return whether each row is treated, for a table that is not matched. `column` is the treatment, already read."""
    is_treated = assign_groups(column, treated, None, label_codes(frame[label])).groups == TREATED
    check_both_groups(is_treated, label)
    return is_treated
