"""A column as codes into its distinct values, and how notes speak of its rows and cells."""

import re
from dataclasses import InitVar, dataclass, field, replace

import numpy as np
import pandas as pd

from m5c._utils.errors import quoted
from m5c.data.columns.sorting import sort_with_order


@dataclass(frozen=True, eq=False)
class Column:
    """A column as its distinct values in ascending order, and each row's place among them (-1 if blank)."""

    name: str
    kind: str  # "number", "date" (days since 1970) or "text"
    levels: np.ndarray
    codes: np.ndarray
    notes: tuple[str, ...] = ()
    # The decimal mark, where the column's own spelling settles it.
    decimal: str | None = None
    label: str = ""  # what a report calls it
    counts: np.ndarray = field(init=False)
    known_counts: InitVar[np.ndarray | None] = None

    def __post_init__(self, known_counts: np.ndarray | None) -> None:
        object.__setattr__(self, "codes", self.codes.astype(_narrow(len(self.levels)), copy=False))
        counts = tally(self.codes, len(self.levels)) if known_counts is None else known_counts
        object.__setattr__(self, "counts", counts)

    @property
    def title(self) -> str:
        return self.label or self.name

    @property
    def n_missing(self) -> int:
        return len(self.codes) - int(self.counts.sum())

    @property
    def is_whole(self) -> bool:
        return bool((np.rint(self.levels) == self.levels).all())

    def values(self) -> np.ndarray:
        """A value a row, NaN where blank."""
        return np.append(self.levels, np.nan)[self.codes]

    def take(self, rows: np.ndarray) -> "Column":
        """These rows only, without the levels that they do not use."""
        part = replace(self, codes=self.codes[rows])
        used = part.counts > 0
        return replace(part, levels=self.levels[used], codes=recode(part.codes, np.cumsum(used) - 1))

    def as_text(self) -> "Column":
        """Numeric codes as the levels of a category."""
        if self.kind == "text":
            return self
        return replace(self, kind="text", levels=np.array([self.show(v) for v in self.levels], dtype=object))

    def show(self, value: object) -> str:
        if self.kind == "date":
            moment = np.datetime64(round(float(str(value)) * 86400), "s")
            return str(moment).removesuffix("T00:00:00").replace("T", " ")
        return str(value) if self.kind == "text" else f"{value:.15g}"


def from_numbers(name: str, values: np.ndarray) -> Column:
    if values.dtype.kind == "i" and len(values) and (span := int(values.max()) - (lowest := int(values.min()))) < 2**16:
        steps = np.subtract(values, lowest, dtype=np.int64).astype(_narrow(span + 1), copy=False)
        counts = tally(steps, span + 1)
        seen = np.flatnonzero(counts)
        codes = steps if len(seen) == len(counts) else recode(steps, np.cumsum(counts > 0) - 1)
        return Column(name, "number", seen + float(lowest), codes, known_counts=counts[seen])
    # Hashing is faster for few distinct values, sorting for many.
    if len(pd.unique(values[:2000])) <= 1000:
        codes, levels = pd.factorize(values)
        order = np.argsort(levels)
        return Column(name, "number", levels[order].astype(float) + 0.0, recode(codes, np.argsort(order)))
    ordered, order = sort_with_order(values)
    filled = len(values) - int(np.isnan(values).sum())
    is_new, codes = np.append(True, ordered[1:filled] != ordered[: filled - 1]), np.full(len(values), -1, np.int32)
    codes[order[:filled]] = np.cumsum(is_new, dtype=np.int32) - 1
    if is_new.all():
        levels, counts = ordered[:filled], np.broadcast_to(1, len(is_new))
    else:
        levels, counts = ordered[:filled][is_new], np.diff(np.flatnonzero(np.append(is_new, True)))
    return Column(name, "number", np.add(levels, 0.0, dtype=float), codes, known_counts=counts)


def describe_row(series: pd.Series, at: int) -> str:
    """A row by its number from 1, and by its label where that differs from its position."""
    label = series.index[at]
    return f"data row {at + 1}" + ("" if str(label) == str(at) else f" (labelled {quoted(label)})")


def _narrow(n_levels: int) -> type[np.signedinteger]:
    """Narrow codes stay in the processor's cache when rows are picked at random."""
    return np.int8 if n_levels < 60 else np.int32


def tally(codes: np.ndarray, n_levels: int) -> np.ndarray:
    if n_levels <= 16:
        return np.array([np.count_nonzero(codes == level) for level in range(n_levels)], dtype=np.intp)
    return np.bincount(codes + 1, minlength=n_levels + 1)[1:]


def recode(codes: np.ndarray, new: np.ndarray) -> np.ndarray:
    return np.append(new, -1).astype(np.int32).take(codes)


def example(example: str) -> str:
    """Quote cells in a note, in a form that `without_examples` can take out again."""
    return f" (as in: {example})"


def without_examples(note: str) -> str:
    """A note with no cell of the table in it."""
    return re.sub(r" \(as in: .*\)\.$", ".", note)
