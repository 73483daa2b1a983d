"""Turn covariates into columns between 0 and 1, and back into the words and units that people use."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from m5c._utils import limits
from m5c._utils.errors import InputError, quoted
from m5c.data.columns.column import Column
from m5c.data.columns.names import free_name
from m5c.data.columns.spelling import fold


@dataclass(frozen=True, eq=False)
class Feature:
    """One encoded column: a number scaled to [0, 1], or the indicator of one level of a category."""

    name: str
    column: Column
    level: int | None = None

    @property
    def values(self) -> np.ndarray:
        """The distinct values, ascending, in the data's own units."""
        return self.column.levels if self.level is None else np.array([0.0, 1.0])

    @property
    def span(self) -> float:
        return float(self.values[-1] - self.values[0])

    def scale(self, values: np.ndarray) -> np.ndarray:
        return (values - self.values[0]) / self.span

    def ranks(self, rows: np.ndarray | None = None) -> np.ndarray:
        """Each row's place in `values`."""
        codes = self.column.codes if rows is None else self.column.codes.take(rows)
        return codes if self.level is None else (codes == self.level).view(np.int8)

    def encode(self, column: Column) -> np.ndarray:
        """This feature for new rows."""
        if column.n_missing or (self.level is None and column.kind == "text"):
            raise InputError(f"Column {quoted(column.name)} has blanks, or text where numbers were fitted.")
        if self.level is None:
            return self.scale(undo_float32(column).values())
        wanted = fold(self.column.levels[self.level])
        return np.array([fold(text) == wanted for text in column.as_text().levels], dtype=float)[column.codes]

    def condition(self, above: int | None, up_to: int | None) -> str:
        """In words: the rank is greater than `above` and at most `up_to`."""
        column, name = self.column, self.column.title
        if len(column.levels) == 2:
            high = (above is not None) == (self.level != 0)
            return f"{name} = {column.show(column.levels[int(high)])}"
        if self.level is not None:
            return f"{name} {'≠' if above is None else '='} {column.levels[self.level]}"
        if up_to is None:
            return f"{name} > {self._threshold(above or 0)}"
        start = "" if above is None else f"{self._threshold(above)} < "
        return f"{start}{name} ≤ {self._threshold(up_to)}"

    def _threshold(self, rank: int) -> str:
        """A short number that parts the table's rows exactly as the split does."""
        value, following = self.values[rank : rank + 2]
        if self.column.kind == "date" or float(f"{value:.7g}") == value:
            return self.column.show(value)
        for digits in range(4, 17):
            for near in (value, (value + following) / 2):
                if value <= (short := float(f"{near:.{digits}g}")) < following:
                    return repr(short).removesuffix(".0")
        return repr(float(value))


def encode(columns: Sequence[Column]) -> tuple[list[Feature], list[str]]:
    """The features of these covariates, and a note for each constant one, which is dropped."""
    features: list[Feature] = []
    notes, taken = [], set[str]()
    for column in columns:
        count = len(column.levels)
        if count < 2:
            notes.append(f"Left out {quoted(column.name)}: it is constant.")
            continue
        if column.kind == "text":
            way_out = "Merge rare levels, or leave the column out of covariates and match on it with exact."
            limits.check(count, limits.LEVELS, f"levels in {quoted(column.name)}", way_out)
            levels = [1] if count == 2 else range(count)
            found = [Feature(f"{column.title} = {column.levels[at]}", column, at) for at in levels]
        else:
            found = [Feature(column.title, undo_float32(column))]
        for feature in found:
            features.append(replace(feature, name=free_name(feature.name, taken)))
            taken.add(features[-1].name)
    limits.check(len(features), limits.ENCODED_COLUMNS, "encoded columns", "Name fewer covariates.")
    if not features:
        raise InputError(" ".join(["No usable covariate is left to match on.", *notes]))
    cells = len(features) * len(features[0].column.codes)
    limits.check(cells, limits.CELLS, "cells (rows times encoded columns)", "Name fewer covariates.")
    return features, notes


def undo_float32(column: Column) -> Column:
    """Read 0.10000000149 as the 0.1 that it was before single precision, so that ties stay ties."""
    levels = column.levels
    with np.errstate(over="ignore"):
        single = levels.astype(np.float32)
    if (single != levels).any() or column.is_whole:
        return column
    if any(np.float32(f"{value:.6g}") != value for value in single):
        return column
    return replace(column, levels=np.array([float(f"{value:.6g}") for value in single]))


def source_columns(features: Sequence[Feature]) -> list[Column]:
    """The covariates behind the features, once each."""
    return list(dict.fromkeys(feature.column for feature in features))
