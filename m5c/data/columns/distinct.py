"""`DistinctCells`, a column of text or mixed objects. Each distinct cell is examined only once."""

from functools import cached_property

import numpy as np
import pandas as pd

from m5c._utils.errors import InputError, quoted
from m5c.data.columns import spelling
from m5c.data.columns.column import Column, describe_row, from_numbers, recode, tally

# How a notice names the option that turns off every repair of a column.
VERBATIM = "verbatim in read_table (--verbatim)"
# This many different numbers or dates settle a column's type, even if one common word fills most of its rows.
_DISTINCT_VALUES_THAT_SETTLE_A_TYPE = 10


class DistinctCells:
    """The distinct cells of a column. Every mask that its methods take or return has one entry for each of them.

    Attributes
    ----------
    cells, counts
        The distinct cells, and the number of rows that have each.
    codes
        Each row's index into `cells`, or -1 where pandas finds a missing value.
    """

    def __init__(self, name: str, series: pd.Series) -> None:
        self.name = name
        self.series = series
        try:
            self.codes, distinct = pd.factorize(series)
        except (TypeError, NotImplementedError):
            raise self.error("holds lists or other nested values. Flatten it, or leave it out.") from None
        self.cells = distinct.tolist()
        self.counts = tally(self.codes, len(self.cells))

    @cached_property
    def texts(self) -> list[str]:
        """Each cell as text, without padding or invisible characters."""
        decoded = [cell.decode(errors="replace") if isinstance(cell, bytes) else cell for cell in self.cells]
        return [spelling.tidy(cell) for cell in decoded]

    def remove_spreadsheet_errors(self) -> list[str]:
        """Empty the cells that hold an error such as #REF!, and return those errors. Call this before using `texts`."""
        errors = []
        for index, cell in enumerate(self.cells):
            # Every error starts with # or Err. Testing that first is much faster than the pattern.
            if type(cell) is str and cell.lstrip()[:1] in "#E" and spelling.is_error(cell.strip()):
                errors.append(cell.strip())
                self.cells[index] = ""
        return sorted(set(errors))

    def are_observed(self, missing_words: frozenset[str]) -> np.ndarray:
        """Return whether each cell holds a value, and not one of the words for a missing one."""
        return np.array([text.casefold() not in missing_words for text in self.texts], dtype=bool)

    def words_among(self, mask: np.ndarray) -> list[str]:
        """Return the texts of some cells in alphabetical order, leaving out the empty one."""
        return sorted({self.texts[index] for index in np.flatnonzero(mask)} - {""})

    def mostly_fit(self, fits: np.ndarray, is_observed: np.ndarray) -> bool:
        """Return whether so many cells fit a type that the column has that type, and the other cells are mistakes."""
        if not fits.any():
            return False
        most_rows_fit = 2 * self.counts[fits].sum() >= self.counts[is_observed].sum()
        n_others = (is_observed & ~fits).sum()
        return bool(most_rows_fit or fits.sum() >= max(_DISTINCT_VALUES_THAT_SETTLE_A_TYPE, n_others))

    def as_numbers(self, values: np.ndarray) -> Column:
        """Return the column in which each cell is replaced by its entry in `values`, where NaN means missing."""
        by_cell = from_numbers(self.name, values)
        return Column(self.name, "number", by_cell.levels, recode(self.codes, by_cell.codes))

    def first_example(self, mask: np.ndarray) -> str:
        """Return the first row that has one of these cells, in words: "'refused' in data row 4"."""
        row = int(np.argmax(np.isin(self.codes, np.flatnonzero(mask))))
        return f"{quoted(self.texts[self.codes[row]])} in {describe_row(self.series, row)}"

    def error(self, problem: str) -> InputError:
        """Return an error whose message is the column's name followed by `problem`."""
        return InputError(f"Column {quoted(self.name)} {problem}")
