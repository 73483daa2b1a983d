"""Turn covariates into columns between 0 and 1, and describe those columns in the user's own words and units."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from m5c._utils import limits
from m5c._utils.errors import InputError, quoted
from m5c.data.columns.column import Column
from m5c.data.columns.names import free_name
from m5c.data.columns.spelling import fold

# A threshold that has no more significant digits than this is shown as it is. A longer one is rounded.
_DIGITS_OF_A_SHORT_NUMBER = 7
_DIGITS_TRIED_IN_ROUNDING = range(4, 17)
# Any decimal number with this many significant digits survives being stored in single precision.
_DIGITS_OF_SINGLE_PRECISION = 6


@dataclass(frozen=True, eq=False)
class Feature:
    """One encoded column. If `level` is None it is a number scaled to [0, 1], and otherwise that level's indicator."""

    name: str
    column: Column
    level: int | None = None

    @property
    def values(self) -> np.ndarray:
        """The distinct values in ascending order, in the data's own units."""
        return self.column.levels if self.level is None else np.array([0.0, 1.0])

    @property
    def span(self) -> float:
        """The largest value minus the smallest."""
        return float(self.values[-1] - self.values[0])

    def scale(self, values: np.ndarray) -> np.ndarray:
        """Return values in the data's own units on the scale that runs from 0 to 1."""
        return (values - self.values[0]) / self.span

    def ranks(self, rows: np.ndarray | None = None) -> np.ndarray:
        """Return each row's index into `values`, for the given positions or for all rows."""
        codes = self.column.codes if rows is None else self.column.codes.take(rows)
        return codes if self.level is None else (codes == self.level).view(np.int8)

    def encode(self, column: Column) -> np.ndarray:
        """Return this feature for new rows, given their column."""
        if column.n_missing or (self.level is None and column.kind == "text"):
            raise InputError(f"Column {quoted(column.name)} has missing values, or text where numbers were fitted.")
        if self.level is None:
            return self.scale(undo_float32(column).values())
        wanted = self.column.levels[self.level]
        is_wanted = []
        for text in column.level_texts():
            # Letter case is ignored unless the fitted column has that very spelling, as a verbatim one may.
            is_fitted_level = text in self.column.levels
            is_wanted.append(text == wanted if is_fitted_level else fold(text) == fold(wanted))
        return np.array(is_wanted, dtype=float)[column.codes]

    def condition(self, above: int | None, up_to: int | None) -> str:
        """Return in words the condition that a row's rank is greater than `above` and at most `up_to`.

        None means that there is no such bound. The result is text such as "30 < age ≤ 45" or "city ≠ Lyon".
        """
        column = self.column
        name = column.title
        is_upper_side = above is not None
        if len(column.levels) == 2:
            # The upper side of a feature holds the level that it indicates. For a number, that is the higher value.
            upper_level = 1 if self.level is None else self.level
            level = upper_level if is_upper_side else 1 - upper_level
            return f"{name} = {column.show(column.levels[level])}"
        if self.level is not None:
            relation = "=" if is_upper_side else "≠"
            return f"{name} {relation} {column.levels[self.level]}"
        if up_to is None:
            return f"{name} > {self._threshold(above or 0)}"
        if above is None:
            return f"{name} ≤ {self._threshold(up_to)}"
        return f"{self._threshold(above)} < {name} ≤ {self._threshold(up_to)}"

    def _threshold(self, rank: int) -> str:
        """Return a short number that divides the table's rows exactly as a split after this rank does."""
        value = self.values[rank]
        next_value = self.values[rank + 1]
        if self.column.kind == "date" or _rounded(value, _DIGITS_OF_A_SHORT_NUMBER) == value:
            return self.column.show(value)
        midpoint = (value + next_value) / 2
        for digits in _DIGITS_TRIED_IN_ROUNDING:
            for candidate in (_rounded(value, digits), _rounded(midpoint, digits)):
                if value <= candidate < next_value:
                    return repr(candidate).removesuffix(".0")
        return repr(float(value))


def encode(columns: Sequence[Column]) -> tuple[list[Feature], list[str]]:
    """Return the features of these covariates, and a notice for each constant covariate, which has none."""
    features: list[Feature] = []
    notices = []
    names_taken: set[str] = set()
    for column in columns:
        if len(column.levels) < 2:
            notices.append(f"Left out {quoted(column.name)}: it is constant.")
            continue
        for feature in _features_of(column):
            name = free_name(feature.name, names_taken)
            names_taken.add(name)
            features.append(replace(feature, name=name))
    if not features:
        raise InputError(" ".join(["No usable covariate is left to match on.", *notices]))
    limits.check(len(features), limits.ENCODED_COLUMNS, "encoded columns", "Name fewer covariates.")
    n_cells = len(features) * len(features[0].column.codes)
    limits.check(n_cells, limits.CELLS, "cells (rows times encoded columns)", "Name fewer covariates.")
    return features, notices


def _features_of(column: Column) -> list[Feature]:
    """Return one feature for a number or for a category with two levels, and otherwise one for each level."""
    if column.kind != "text":
        return [Feature(column.title, undo_float32(column))]
    check_levels(column)
    levels = [1] if len(column.levels) == 2 else range(len(column.levels))
    return [Feature(f"{column.title} = {column.levels[level]}", column, level) for level in levels]


def check_levels(column: Column) -> None:
    """Refuse a categorical covariate that has too many levels to encode."""
    if column.kind == "text":
        way_out = "Merge rare levels, or leave the column out of covariates and match on it with exact."
        limits.check(len(column.levels), limits.LEVELS, f"levels in {quoted(column.name)}", way_out)


def undo_float32(column: Column) -> Column:
    """Return a column that was stored in single precision with its original decimals: 0.1 for 0.10000000149.

    Equal gaps between values are then equal again, so that tied distances stay tied.
    """
    with np.errstate(over="ignore"):
        single = column.levels.astype(np.float32)
    if (single != column.levels).any() or column.is_whole:
        return column
    decimals = []
    for value in single:
        decimal = _rounded(value, _DIGITS_OF_SINGLE_PRECISION)
        if np.float32(decimal) != value:
            return column
        decimals.append(decimal)
    return replace(column, levels=np.array(decimals))


def source_columns(features: Sequence[Feature]) -> list[Column]:
    """Return the covariates behind the features, once each and in order."""
    return list(dict.fromkeys(feature.column for feature in features))


def _rounded(value: float, significant_digits: int) -> float:
    return float(f"{value:.{significant_digits}g}")
