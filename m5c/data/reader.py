"""Read a frame's columns with the help of what `read_table` recorded about the file, if the frame came from one."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from m5c._utils.errors import InputError, quoted
from m5c.data.columns.cells import read_column
from m5c.data.columns.column import Column
from m5c.data.record import record_of
from m5c.data.treatment import read_arms


class ColumnReader:
    """Reads the columns of one frame. A column that plays two roles is read only once."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self.frame = frame
        self.record = record_of(frame)
        self._already_read: dict[tuple[Hashable, bool], Column] = {}

    def read(self, label: Hashable, categorical: bool = False) -> Column:
        """Return a column as numbers, dates or levels. With `categorical`, it is never converted."""
        key = (label, categorical)
        if key not in self._already_read:
            self._check_readable(label)
            self._already_read[key] = read_column(self.frame[label], categorical)
        column = self._already_read[key]
        return self._warn_of_merged_codes(column, label) if categorical else column

    def read_treatment(self, label: Hashable) -> Column:
        """Return the treatment column, in which numbers and words may be mixed."""
        self._check_readable(label)
        return read_arms(self.frame[label])

    def read_identifiers(self, label: Hashable) -> Column:
        """Return a column of IDs. Numbers stay numbers, which is faster, and text such as 1.1 and 1.10 stays text."""
        if pd.api.types.is_numeric_dtype(self.frame[label]):
            return self._warn_of_merged_codes(self.read(label), label)
        return self.read(label, categorical=True)

    def _check_readable(self, label: Hashable) -> None:
        fault = self.record.faults.get(str(label))
        if fault:
            raise InputError(f"Column {quoted(label)} {fault}, or name the covariates without it.")

    def _warn_of_merged_codes(self, column: Column, label: Hashable) -> Column:
        """Add a warning to a column of codes if `read_table` has turned two of them into one number."""
        notice = self.record.merged_spellings.get(str(label))
        if notice is None or not pd.api.types.is_numeric_dtype(self.frame[label]):
            return column
        warning = f"{quoted(label)} is used as a set of codes, but different codes may have become one. {notice}"
        return replace(column, warnings=(*column.warnings, warning))


def row_fingerprints(frame: pd.DataFrame) -> np.ndarray:
    """Return a hash of each row's cells. It gives the rows an order that does not depend on their positions."""
    hashable = frame.apply(lambda cells: cells.map(str) if cells.dtype == object else cells)
    return pd.util.hash_pandas_object(hashable, index=False).to_numpy()
