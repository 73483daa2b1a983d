"""`Column`, the one form in which m5c holds a column: its distinct values, and a code for each row."""

import re
from dataclasses import InitVar, dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from m5c._utils.errors import quoted
from m5c.data.columns.sorting import sort_with_order

# The code of a row whose value is missing.
MISSING_CODE = -1
SECONDS_PER_DAY = 86_400

# One-byte codes stay in the processor's cache when rows are picked at random. With fewer levels than this, the sum of
# two codes still fits in a byte.
_MOST_LEVELS_IN_A_BYTE = 60
# Up to this many levels, comparing the codes with each level in turn is faster than `np.bincount`.
_FEW_LEVELS = 16
# Whole numbers within a range this wide are counted directly, with no hashing or sorting.
_WIDEST_COUNTED_RANGE = 2**16
# Hashing is faster than sorting when values repeat often. The first rows show whether they do.
_ROWS_SAMPLED = 2_000
_MOST_DISTINCT_FOR_HASHING = 1_000


@dataclass(frozen=True, eq=False)
class Column:
    """A column as its distinct values, and each row's place among them.

    Attributes
    ----------
    name
        The column's name in the user's table.
    kind
        "number", "date" (as days since 1970) or "text".
    levels
        The distinct values, shape (n_levels,). Numbers and dates are floats in ascending order.
    codes
        Each row's index into `levels`, or MISSING_CODE, shape (n_rows,).
    notes
        Sentences on what was done to the cells while they were read.
    decimal
        The decimal mark, if the column's own spelling settles it.
    label
        What a report calls the column, if that is not its name.
    warnings
        Sentences on any reading of the cells that is in real doubt.
    counts
        The number of rows at each level. Pass `known_counts` to save counting them again.
    """

    name: str
    kind: str
    levels: np.ndarray
    codes: np.ndarray
    notes: tuple[str, ...] = ()
    decimal: str | None = None
    label: str = ""
    warnings: tuple[str, ...] = ()
    counts: np.ndarray = field(init=False)
    known_counts: InitVar[np.ndarray | None] = None

    def __post_init__(self, known_counts: np.ndarray | None) -> None:
        codes = self.codes.astype(_code_type(len(self.levels)), copy=False)
        counts = tally(codes, len(self.levels)) if known_counts is None else known_counts
        object.__setattr__(self, "codes", codes)
        object.__setattr__(self, "counts", counts)

    @property
    def title(self) -> str:
        """The column's label, or else its name."""
        return self.label or self.name

    @property
    def n_missing(self) -> int:
        """The number of rows whose value is missing."""
        return len(self.codes) - int(self.counts.sum())

    @property
    def is_missing(self) -> np.ndarray:
        """Whether each row's value is missing."""
        return self.codes == MISSING_CODE

    @property
    def is_whole(self) -> bool:
        """Whether a numeric column holds only whole numbers."""
        return bool((np.rint(self.levels) == self.levels).all())

    def values(self) -> np.ndarray:
        """Return each row's value, with NaN where it is missing."""
        return self.per_row(self.levels, if_missing=np.nan)

    def per_row(self, per_level: np.ndarray, if_missing: Any) -> np.ndarray:
        """Turn an array with one entry for each level into an array with one entry for each row."""
        # MISSING_CODE is -1, so it picks the entry that is appended here.
        return np.append(per_level, np.array(if_missing, dtype=per_level.dtype))[self.codes]

    def take(self, rows: np.ndarray) -> "Column":
        """Return these rows only, without the levels that they do not use. `rows` is a mask or a list of positions."""
        part = replace(self, codes=self.codes[rows])
        is_used = part.counts > 0
        new_codes = np.cumsum(is_used) - 1
        return replace(part, levels=self.levels[is_used], codes=recode(part.codes, new_codes))

    def as_text(self) -> "Column":
        """Return the column as a category, with each number written out as a level."""
        if self.kind == "text":
            return self
        return replace(self, kind="text", levels=np.array(self.level_texts(), dtype=object))

    def with_numbers(self, numbers: np.ndarray) -> "Column":
        """Return a numeric column in which each level is replaced by a number, or by NaN to make it missing."""
        by_level = from_numbers(self.name, numbers)
        return replace(self, kind="number", levels=by_level.levels, codes=recode(self.codes, by_level.codes))

    def with_note(self, note: str) -> "Column":
        """Return the same column with one more note."""
        return replace(self, notes=(*self.notes, note), known_counts=self.counts)

    def level_texts(self) -> list[str]:
        """Return each level as a message would show it."""
        return [self.show(level) for level in self.levels]

    def show(self, value: object) -> str:
        """Return one of the column's values as a message would show it."""
        if self.kind == "text":
            return str(value)
        if self.kind == "date":
            moment = np.datetime64(round(float(str(value)) * SECONDS_PER_DAY), "s")
            return str(moment).removesuffix("T00:00:00").replace("T", " ")
        return f"{value:.15g}"


def from_numbers(name: str, values: np.ndarray) -> Column:
    """Return an array of numbers, with NaN for a missing value, as a column. The three routes differ only in speed."""
    if values.dtype.kind == "i" and len(values):
        lowest = int(values.min())
        span = int(values.max()) - lowest
        if span < _WIDEST_COUNTED_RANGE:
            return _by_counting(name, values, lowest, span)
    if len(pd.unique(values[:_ROWS_SAMPLED])) <= _MOST_DISTINCT_FOR_HASHING:
        return _by_hashing(name, values)
    return _by_sorting(name, values)


def _by_counting(name: str, values: np.ndarray, lowest: int, span: int) -> Column:
    steps = np.subtract(values, lowest, dtype=np.int64).astype(_code_type(span + 1), copy=False)
    counts = tally(steps, span + 1)
    is_present = counts > 0
    codes = steps if is_present.all() else recode(steps, np.cumsum(is_present) - 1)
    levels = np.flatnonzero(is_present) + float(lowest)
    return Column(name, "number", levels, codes, known_counts=counts[is_present])


def _by_hashing(name: str, values: np.ndarray) -> Column:
    codes, distinct = pd.factorize(values)
    order = np.argsort(distinct)
    return Column(name, "number", _as_floats(distinct[order]), recode(codes, np.argsort(order)))


def _by_sorting(name: str, values: np.ndarray) -> Column:
    ordered, order = sort_with_order(values)
    n_observed = len(values) - int(np.isnan(values).sum())
    observed = ordered[:n_observed]
    starts_level = np.append(True, observed[1:] != observed[:-1])
    codes = np.full(len(values), MISSING_CODE, np.int32)
    codes[order[:n_observed]] = np.cumsum(starts_level, dtype=np.int32) - 1
    if starts_level.all():
        # A broadcast array of ones takes no memory.
        return Column(name, "number", _as_floats(observed), codes, known_counts=np.broadcast_to(1, n_observed))
    counts = np.diff(np.flatnonzero(np.append(starts_level, True)))
    return Column(name, "number", _as_floats(observed[starts_level]), codes, known_counts=counts)


def _as_floats(levels: np.ndarray) -> np.ndarray:
    """Return the levels in double precision. Adding zero turns -0.0 into 0.0."""
    return np.add(levels, 0.0, dtype=float)


def _code_type(n_levels: int) -> type[np.signedinteger]:
    return np.int8 if n_levels < _MOST_LEVELS_IN_A_BYTE else np.int32


def tally(codes: np.ndarray, n_levels: int) -> np.ndarray:
    """Return the number of rows at each level, leaving out the missing ones."""
    if n_levels <= _FEW_LEVELS:
        return np.array([np.count_nonzero(codes == level) for level in range(n_levels)], dtype=np.intp)
    return np.bincount(codes - MISSING_CODE, minlength=n_levels + 1)[1:]


def recode(codes: np.ndarray, new_codes: np.ndarray) -> np.ndarray:
    """Return the codes with each level replaced by its entry in `new_codes`. Missing rows stay missing."""
    return np.append(new_codes, MISSING_CODE).astype(np.int32).take(codes)


def describe_row(table: pd.Series | pd.DataFrame, position: int) -> str:
    """Return a row's number from 1, and also its label if that differs from its position."""
    label = table.index[position]
    if str(label) == str(position):
        return f"data row {position + 1}"
    return f"data row {position + 1} (labelled {quoted(label)})"


def example(cells: str) -> str:
    """Return the words that quote some cells at the end of a note's sentence, in a form that can be taken out."""
    return f" (as in: {cells})"


def without_examples(note: str) -> str:
    """Return a note without the cells that it quotes, for a report that must hold no row-level data."""
    return re.sub(r" \(as in: .*\)\.", ".", note)
