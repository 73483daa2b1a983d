"""What `read_table` learns about a file besides its cells, and how that travels with the DataFrame.

Notes and labels travel in `frame.attrs["m5c"]`. pandas drops `attrs` in `merge`, so the two facts that can change
an estimate also travel inside the column itself, as the type of its categories: the numeric code behind a value
label, and whether a text is to be taken verbatim.
"""

import dataclasses
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

ATTRS_KEY = "m5c"


@dataclass
class Record:
    """The reader's notes and a file's labels. Every mapping is keyed by the column's name, as text."""

    # Notices about the whole file.
    file: list[str] = field(default_factory=list)
    # Notices that matter only if their column is used.
    columns: dict[str, list[str]] = field(default_factory=dict)
    # Why a column cannot be used, worded to follow "Column 'x' ...".
    faults: dict[str, str] = field(default_factory=dict)
    # For a column in which different spellings became one number, such as 1.1 and 1.10, the notice that says so.
    merged_spellings: dict[str, str] = field(default_factory=dict)
    # Variable labels, such as "Age in years".
    labels: dict[str, str] = field(default_factory=dict)
    # The label of each numeric code. The codes are text, because Parquet stores `attrs` as JSON.
    value_labels: dict[str, dict[Any, str]] = field(default_factory=dict)
    # Where labels replaced a column's codes: the code behind each label, which is in lower case here.
    codes: dict[str, dict[str, float]] = field(default_factory=dict)
    # The columns that are categories exactly as they were written.
    verbatim: list[str] = field(default_factory=list)
    # The decimal mark for numbers that read two ways: ".", ",", "?" if it is in doubt, or None if nothing shows it.
    decimal: str | None = None
    # The separator of a text file.
    separator: str | None = None
    # The sheet or table that was read, if the file has several.
    sheet: str | None = None

    def add_column_note(self, name: Hashable, note: str) -> None:
        """Keep a notice that is to be shown if this column is used."""
        self.columns.setdefault(str(name), []).append(note)

    def notes_for(self, names: Iterable[Hashable]) -> list[str]:
        """Return the notices about the whole file, followed by those about the named columns."""
        notes = list(self.file)
        for name in names:
            notes += self.columns.get(str(name), [])
        return notes


class _SharedDict(dict[str, Any]):
    """A dict that is shared between frames instead of being copied.

    pandas deep-copies `attrs` whenever a column is taken from a frame. With the labels of 1,500 columns in an
    ordinary dict, that makes a small match take 5.7 s instead of 0.2 s.
    """

    def __deepcopy__(self, memo: dict[int, Any]) -> "_SharedDict":
        return self


class ValueLabel(str):
    """A category that a Stata, SPSS or SAS file stores as a number. `code` is that number."""

    code: float


class VerbatimText(str):
    """A category that must not be merged with another, converted, or taken for a missing value."""


def attach_record(frame: pd.DataFrame, record: Record) -> None:
    """Store the record on the frame, as a dict that can be saved as JSON."""
    frame.attrs[ATTRS_KEY] = _SharedDict(vars(record))


def record_of(table: pd.DataFrame | pd.Series) -> Record:
    """Return what the reader recorded for a frame or one of its columns, which may be nothing.

    This copies no labels, so it is quick, and the result must not be changed.
    """
    stored = table.attrs.get(ATTRS_KEY)
    if not isinstance(stored, dict):
        return Record()
    known_names = [known.name for known in dataclasses.fields(Record)]
    return Record(**{name: stored[name] for name in known_names if name in stored})


def as_categories(cells: pd.Series, values: Sequence[Any], categories: Sequence[str]) -> pd.Series:
    """Return the cells as a categorical column, in which `values[i]` becomes `categories[i]`."""
    positions = pd.Index(values, dtype=object).get_indexer(cells.astype(object))
    # With any dtype but `object`, pandas would turn a ValueLabel or a VerbatimText into a plain string.
    dtype = pd.CategoricalDtype(pd.Index(categories, dtype=object))
    return pd.Series(pd.Categorical.from_codes(positions, dtype=dtype), index=cells.index, name=cells.name)


def label_codes(column: pd.Series) -> dict[str, float]:
    """Return the numeric code behind each value label of a column, keyed by the label in lower case."""
    labels = [category for category in _categories(column) if isinstance(category, ValueLabel)]
    if labels:
        return {label.casefold(): label.code for label in labels}
    return dict(record_of(column).codes.get(str(column.name), {}))


def is_verbatim(column: pd.Series) -> bool:
    """Return whether the column's levels are to be taken exactly as they are written."""
    if any(isinstance(category, VerbatimText) for category in _categories(column)):
        return True
    # A user who has converted the column to numbers no longer means it as a category.
    return column.dtype.kind == "O" and str(column.name) in record_of(column).verbatim


def _categories(column: pd.Series) -> Iterable[Any]:
    """Return the categories of a column, if they are of a dtype that can hold our own types."""
    if isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.categories.dtype == object:
        return column.dtype.categories
    return ()
