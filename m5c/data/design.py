"""Check a table once, and keep what the method needs of it. Every way into m5c passes through here."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np
import pandas as pd

from m5c._utils import limits
from m5c._utils.errors import InputError, listed, quoted
from m5c._utils.threads import parallel_map
from m5c.data import roles as reading
from m5c.data.columns.cells import read_column
from m5c.data.columns.column import Column, describe_row, from_numbers
from m5c.data.columns.kinds import read_if_usable
from m5c.data.columns.names import find_column, is_row_names
from m5c.data.columns.spelling import tidy
from m5c.data.copies import check_copies, lone_levels, repeats
from m5c.data.encoding import Feature, encode, source_columns
from m5c.settings import Roles, Settings, named_columns, of_kind


@dataclass(frozen=True, eq=False)
class Design:
    """A checked table: the rows in use, their labels, and the columns in their parts."""

    frame: pd.DataFrame
    roles: Roles
    labels: pd.Index
    is_treated: np.ndarray
    outcome: Column
    features: list[Feature]
    exact: list[Column]
    calipers: list[tuple[Column, float]]
    cluster: Column | None
    weights: np.ndarray | None
    notices: tuple[str, ...]
    set_aside: dict[str, tuple[int, int, int]]  # for each reason: the treated, the controls, and rows that are neither
    words: Mapping[str, str] = field(default_factory=dict)  # labels, by column name
    subgroups: Column | None = None  # a category, each level of which is matched separately

    @property
    def treatment_title(self) -> str:
        name = tidy(self.roles.treatment)
        title = self.words.get(name, name)
        return title if self.roles.treated is None else f"{title} = {self.roles.treated}"

    @property
    def has_outcome(self) -> bool:
        """If not, `outcome` is a column of zeros."""
        return self.roles.outcome is not None

    @property
    def is_binary(self) -> bool:
        return self.outcome.levels.tolist() == [0, 1]

    def need_outcome(self, what: str) -> None:
        if not self.has_outcome:
            raise InputError(
                f"{what} needs an outcome, and this match has none. Use effect_on(column) once it is known."
            )

    def fingerprints(self) -> np.ndarray:
        """A number for each row that does not depend on its position: from its id, or else from all its cells."""
        cells = self.frame if self.roles.id is None else self.frame[[self.roles.id]]
        texts = cells.apply(lambda column: column.map(str) if column.dtype == object else column)
        return pd.util.hash_pandas_object(texts, index=False).to_numpy()


def prepare(frame: pd.DataFrame, roles: Roles) -> Design:
    """Check `frame` against `roles`. Raises `InputError` for anything that could give a wrong answer."""
    check_frame(frame)
    roles = find_roles(frame, roles)
    _check_faults(frame, roles)
    labels, notes = _labels(frame, roles.id)
    if roles.cluster is None and roles.id is not None and _repeats(frame[roles.id]):
        roles = replace(roles, cluster=roles.id)
        notes.append(f"The id column {quoted(roles.id)} repeats, so the rows that share an id form a cluster.")
    arms = reading.read_arms(frame[roles.treatment])
    arm, said = reading.arm_of_each_row(arms, roles.treated, roles.control, _label_codes(frame, roles.treatment))
    set_aside: dict[str, tuple[int, int, int]] = {}

    def keep(rows: np.ndarray, reason: str) -> None:
        nonlocal frame, labels, arm
        treated, controls, neither = (int((arm[~rows] == code).sum()) for code in (1, 0, -1))
        set_aside[reason] = treated, controls, neither
        frame, labels, arm = frame[rows], labels[rows], arm[rows]

    if (other := (arm < 0) & (arms.codes >= 0)).any():
        notes.append(f"Set aside {other.sum():,} of {len(other):,} rows, which are neither treated nor controls.")
        keep(~other, "in another arm")
        arms = arms.take(~other)
    exact, caliper = roles.exact or (), roles.column_calipers
    parts = {role: getattr(roles, role) for role in of_kind("column")}
    covariates, left_out = read_covariates(frame, roles.covariates, list(parts.values()), roles.categorical or ())
    numbers = [label for label in (roles.outcome, roles.weights, *caliper) if label is not None]
    columns = {roles.treatment: arms} | {label: read_column(frame[label]) for label in numbers}
    columns |= {label: read_column(frame[label], categorical=True) for label in exact if label not in columns}
    columns |= covariates
    if roles.subgroups is not None and roles.subgroups not in columns:
        columns[roles.subgroups] = read_column(frame[roles.subgroups], categorical=True)
    if roles.cluster is not None and roles.cluster not in columns:
        columns[roles.cluster] = reading.read_arms(frame[roles.cluster])
    notes += reader_notes(frame, list(columns)) + left_out + [n for c in columns.values() for n in c.notes]

    kept = _rows_to_keep(frame, columns, roles.missing, set(columns) - {*parts.values(), *caliper})
    if kept is not None:
        notes.append(f"Dropped {(~kept).sum():,} of {len(kept):,} rows for blanks in {_blanks(columns)}.")
        columns = {label: column.take(kept) for label, column in columns.items()}
        keep(kept, "with a blank in a used column")
    weights = None if roles.weights is None else reading.as_weights(columns[roles.weights], frame[roles.weights])
    if weights is not None and not weights.all():
        kept = weights > 0
        notes.append(f"Set aside {(~kept).sum():,} of {len(kept):,} rows, whose weight is 0.")
        columns, weights = {label: column.take(kept) for label, column in columns.items()}, weights[kept]
        keep(kept, "with a weight of 0")
    used = []
    for column in (columns[label] for label in covariates):
        if column.n_missing:
            filled, note = reading.fill_missing(column)
            used += filled
            notes.append(note)
        else:
            used.append(column)

    is_treated = check_both_arms(arm == 1, roles.treatment)
    if roles.outcome is None:
        outcome = from_numbers("", np.zeros(len(frame), np.int8))
        notes.append("No outcome was named, so there is one leaf, and every covariate weighs the same in SD units.")
    else:
        outcome = reading.as_outcome(columns[roles.outcome], _label_codes(frame, roles.outcome))
    features, constant = encode(used)
    calipers, widths = reading.as_calipers({columns[label]: width for label, width in caliper.items()})
    notes += [*said, *outcome.notes, *constant, *repeats(features), *lone_levels(features), *widths]
    check_copies(features, is_treated, outcome)
    strata = [reading.fill_missing(c)[0][0] if c.n_missing else c for c in (columns[x].as_text() for x in exact)]
    cluster, notices = None if roles.cluster is None else columns[roles.cluster], tuple(dict.fromkeys(notes))
    # Later changes to the user's frame must not reach this one. From version 3, pandas sees to that.
    frame = frame.copy(deep=int(pd.__version__.split(".")[0]) < 3)
    return Design(
        frame,
        roles,
        labels,
        is_treated,
        outcome,
        features,
        strata,
        calipers,
        cluster,
        weights,
        notices,
        set_aside,
        subgroups=None if roles.subgroups is None else columns[roles.subgroups].as_text(),
    )


def check_design(design: Design, settings: Settings) -> None:
    """Refuse a study that this table is too small for."""
    check_group_sizes(design, settings, design.is_treated)


def check_group_sizes(design: Design, settings: Settings, is_treated: np.ndarray) -> None:
    """Refuse some rows, given by their treatment, if they are too few for the study."""
    check_both_arms(is_treated, design.roles.treatment)
    n_treated, p = int(is_treated.sum()), len(design.features)
    counts = {"treated units": n_treated, "controls": len(is_treated) - n_treated}
    for estimand, units, pool in (("att", "treated units", "controls"), ("atc", "controls", "treated units")):
        if settings.estimand not in (estimand, "ate"):
            continue
        if design.has_outcome:
            check_enough_controls(counts[pool], p, f", beside {counts[units]:,} {units}", pool)
        may_drop_units = (
            settings.max_smd is not None
            or settings.min_ratio is not None
            or design.roles.propensity_caliper is not None
        )
        if settings.ratio and not may_drop_units and settings.ratio * counts[units] > counts[pool]:
            raise InputError(
                f"ratio={settings.ratio} needs {settings.ratio * counts[units]:,} {pool} for the {counts[units]:,} "
                f"{units}, and there are {counts[pool]:,}. Lower ratio, leave it out to match with replacement, or "
                f"match for the smaller group with estimand={'atc' if estimand == 'att' else 'att'!r}."
            )


def with_outcome(design: Design, name: Hashable, rows: np.ndarray) -> Design:
    """The design with another outcome, which `rows` must have."""
    frame, roles = design.frame, design.roles
    label = find_column(frame, name, "outcome")
    column = read_column(frame[label])
    matched_on = [*source_columns(design.features), *design.exact, *(column for column, _ in design.calipers)]
    if label in (roles.treatment, roles.weights, roles.cluster) or column.name in [c.name for c in matched_on]:
        raise InputError(
            f"{quoted(label)} was used in the matching, so it cannot be an outcome. Match again, and name the "
            "covariates without it."
        )
    if len(blank := np.unique(rows[column.codes[rows] < 0])):
        raise InputError(
            f"Outcome {quoted(label)} is blank in {len(blank):,} matched rows; the first is "
            f"{describe_row(frame[label], int(blank[0]))}. Match again with it as the outcome and missing='drop'."
        )
    # The rows that are not used may hold anything.
    column = replace(column, codes=np.maximum(column.codes, 0))
    outcome = reading.as_outcome(column, _label_codes(frame, label))
    return replace(design, roles=replace(roles, outcome=label), outcome=outcome)


def _check_faults(frame: pd.DataFrame, roles: Roles) -> None:
    """Refuse a used column that `read_table` could not read."""
    named = [getattr(roles, role) for role in of_kind("column")]
    named += [label for role in of_kind("columns", "widths") for label in named_columns(vars(roles), [role])]
    for name, fault in frame.attrs.get("m5c", {}).get("faults", {}).items():
        if name in map(str, named):
            raise InputError(f"Column {quoted(name)} {fault}.")
        if roles.covariates is None and name in frame:
            raise InputError(f"Column {quoted(name)} {fault}, or name the covariates without it.")


def _repeats(ids: pd.Series) -> bool:
    """A blank id is no sign of a repeated person, and rules out clustering by it."""
    return not ids.is_unique and not ids.hasnans


def check_frame(frame: pd.DataFrame) -> None:
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"Expected a pandas DataFrame; got {type(frame).__name__}. read_table opens a file.")
    limits.check(len(frame), limits.ROWS, "rows", "Use a sample, or split the table.")
    if frame.empty:
        raise InputError(f"The table is empty: {len(frame):,} rows and {frame.shape[1]:,} columns.")


def read_covariates(
    frame: pd.DataFrame,
    named: Sequence[Hashable] | None,
    others: Sequence[Hashable],
    categorical: Sequence[Hashable] = (),
) -> tuple[dict[Hashable, Column], list[str]]:
    """The named covariates, or every usable column but `others`; and a note for each one left out."""
    if named is None:
        limits.check_shape(*frame.shape)
        labels = [label for label in frame.columns if label not in others]
        if repeated := list(dict.fromkeys(frame.columns[frame.columns.duplicated()])):
            raise InputError(f"Two columns share a name: {listed(map(quoted, repeated))}. Rename one.")
    else:
        labels = list(named)
        limits.check_shape(len(frame), len(labels))

    def read(series: pd.Series) -> Column | str:
        if named is None and series.name not in categorical:
            return read_if_usable(series)
        return read_column(series, series.name in categorical)

    found = dict(zip(labels, parallel_map(read, [frame[x] for x in labels], len(frame) * len(labels)), strict=True))
    notes = [f"Left out {quoted(label)}: {why}." for label, why in found.items() if isinstance(why, str)]
    return {label: column for label, column in found.items() if isinstance(column, Column)}, notes


def check_both_arms(flags: np.ndarray, label: Hashable) -> np.ndarray:
    if flags.all() or not flags.any():
        raise InputError(
            f"Treatment {quoted(label)} gives {flags.sum():,} treated units and {(~flags).sum():,} controls. "
            "Matching needs both."
        )
    return flags


def read_treatment(frame: pd.DataFrame, column: Column, label: Hashable, treated: object) -> np.ndarray:
    return check_both_arms(reading.arm_of_each_row(column, treated, None, _label_codes(frame, label))[0] == 1, label)


def reader_notes(frame: pd.DataFrame, labels: Sequence[Hashable]) -> list[str]:
    """What `read_table` did to the file and to these columns."""
    record = frame.attrs.get("m5c", {})
    return [*record.get("file", []), *(n for x in labels for n in record.get("columns", {}).get(str(x), []))]


def _label_codes(frame: pd.DataFrame, label: Hashable) -> dict[str, float]:
    return dict(frame.attrs.get("m5c", {}).get("codes", {}).get(str(label), {}))


def find_roles(frame: pd.DataFrame, roles: Roles) -> Roles:
    """The roles with each name replaced by the frame's own label for it."""
    single = {
        role: find_column(frame, getattr(roles, role), role)
        for role in of_kind("column")
        if getattr(roles, role) is not None
    }
    for first, second in combinations(single, 2):
        if single[first] == single[second] and (first, second) != ("id", "cluster"):
            raise InputError(f"Column {quoted(single[first])} cannot be both the {first} and the {second}.")
    several = {}
    for role in of_kind("columns", "widths"):
        if (names := getattr(roles, role)) is None or isinstance(names, float):
            continue
        labels = [find_column(frame, name, role) for name in names]
        for part in ("treatment", "outcome"):
            if part in single and single[part] in labels:
                raise InputError(f"{quoted(single[part])} is the {part}, so it cannot be in {role}. Remove it.")
        unique = tuple(dict.fromkeys(labels))
        several[role] = dict(zip(labels, names.values(), strict=True)) if role == "caliper" else unique
    return replace(roles, **single, **several)  # type: ignore[arg-type]


def _labels(frame: pd.DataFrame, id_column: Hashable | None) -> tuple[pd.Index, list[str]]:
    if id_column is None and frame.index.equals(pd.RangeIndex(len(frame))) and is_row_names(frame.columns[0]):
        labels = pd.Index(frame.iloc[:, 0], copy=True).rename(None)
    else:
        labels = frame.index.copy() if id_column is None else pd.Index(frame[id_column], copy=True)
    if labels.is_unique and (labels.nlevels > 1 or not labels.hasnans):
        return labels, []
    source = "The index" if id_column is None else f"The id column {quoted(id_column)}"
    return pd.RangeIndex(len(frame)), [f"{source} has repeated or blank labels, so rows are numbered from 0."]


def _blanks(columns: dict[Hashable, Column]) -> str:
    return ", ".join(f"{quoted(c.name)} ({c.n_missing:,})" for c in columns.values() if c.n_missing)


def _rows_to_keep(
    frame: pd.DataFrame, columns: dict[Hashable, Column], missing: str, fillable: set[Hashable]
) -> np.ndarray | None:
    """A mask of the rows without blanks, or None if no row has to go."""
    holed = {
        label: column
        for label, column in columns.items()
        if column.n_missing and not (missing == "indicator" and label in fillable and len(column.levels))
    }
    if not holed:
        return None
    kept = np.logical_and.reduce([column.codes >= 0 for column in holed.values()])
    if not kept.any():
        raise InputError(f"Every row has a blank in a used column: {_blanks(holed)}. Leave out the emptiest.")
    if missing == "drop":
        return kept
    way_out = (
        "Only covariates can be filled: remove those rows, or use missing='drop'."
        if missing == "indicator"
        else "Use missing='drop' (--missing drop) to drop those rows, or 'indicator' to fill covariates."
    )
    first = describe_row(frame.iloc[:, 0], int(np.argmin(kept)))
    said = [*reader_notes(frame, list(holed)), *(note for column in holed.values() for note in column.notes)]
    causes = "".join(f" {note}" for note in dict.fromkeys(said) if "as a blank" in note)
    raise InputError(f"Used columns have blanks: {_blanks(holed)}; the first is in {first}.{causes} {way_out}")


def check_enough_controls(n_control: int, n_columns: int, among: str = "", pool: str = "controls") -> None:
    if n_control < n_columns + 2:
        raise InputError(
            f"Too few {pool}: {n_control:,}{among}. A linear model of {n_columns} encoded columns needs "
            f"{n_columns + 2} or more. Use fewer covariates or more {pool}."
        )
