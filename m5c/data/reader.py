"""Read a frame's columns with the help of what `read_table` recorded about the file, if the frame came from one."""

from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from m5c._utils.errors import InputError, quoted
from m5c.data.columns.cells import read_column
from m5c.data.columns.column import Column
from m5c.data.treatment import read_arms


class ColumnReader:
    """Reads the columns of one frame. A column that plays two roles is read only once."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self.frame = frame
        self._record = frame.attrs.get("m5c", {})
        self._already_read: dict[tuple[Hashable, bool], Column] = {}

    def read(self, label: Hashable, categorical: bool = False) -> Column:
        """Return a column as numbers, dates or levels. With `categorical`, it is never converted."""
        key = (label, categorical)
        if key not in self._already_read:
            self._check_readable(label)
            self._already_read[key] = read_column(
                self.frame[label], categorical, self._record.get("decimal"), verbatim=self.is_verbatim(label)
            )
        return self._already_read[key]

    def read_treatment(self, label: Hashable) -> Column:
        """Return the treatment column, in which numbers and words may be mixed."""
        self._check_readable(label)
        return read_arms(self.frame[label], self._record.get("decimal"), self.is_verbatim(label))

    def read_identifiers(self, label: Hashable) -> Column:
        """Return a column of IDs. Numbers stay numbers, which is faster, and text such as 1.1 and 1.10 stays text."""
        return self.read(label, categorical=not pd.api.types.is_numeric_dtype(self.frame[label]))

    def is_verbatim(self, label: Hashable) -> bool:
        """Return whether the user asked for this column to be taken exactly as it is written."""
        return str(label) in self._record.get("verbatim", ())

    def label_codes(self, label: Hashable) -> dict[str, float]:
        """Return the number behind each of the column's value labels, which are in lower case."""
        return dict(self._record.get("codes", {}).get(str(label), {}))

    def file_notes(self) -> list[str]:
        """Return what `read_table` did to the file as a whole."""
        return list(self._record.get("file", []))

    def column_notes(self, labels: Iterable[Hashable]) -> list[str]:
        """Return what `read_table` did to these columns."""
        by_column = self._record.get("columns", {})
        return [note for label in labels for note in by_column.get(str(label), [])]

    def _check_readable(self, label: Hashable) -> None:
        fault = self._record.get("faults", {}).get(str(label))
        if fault:
            raise InputError(f"Column {quoted(label)} {fault}, or leave the column out.")


def row_fingerprints(frame: pd.DataFrame) -> np.ndarray:
    """Return a hash of each row's cells. It gives the rows an order that does not depend on their positions."""
    hashable = frame.apply(lambda cells: cells.map(str) if cells.dtype == object else cells)
    return pd.util.hash_pandas_object(hashable, index=False).to_numpy()
