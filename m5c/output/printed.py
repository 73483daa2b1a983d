"""A table that is ready to print, from which the HTML, Word and LaTeX versions are all made."""

from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import pandas as pd

# A row whose label starts with this em space belongs under the row above it, as a level does under its category.
INDENT = "\u2003"


@dataclass(frozen=True, eq=False)
class PrintedTable:
    """A table whose cells are all text.

    Attributes
    ----------
    cells
        The cells. If the columns have two levels, the first is printed as headings that span the second.
    caption, note
        The title above the table, and the explanation under it.
    flags
        Which cells to print in bold. It has the index of `cells`, and some of its columns.
    text_columns
        The headings of the columns that hold words, which align left. All others align right.
    """

    cells: pd.DataFrame
    caption: str
    note: str = ""
    flags: pd.DataFrame | None = None
    text_columns: tuple[str, ...] = ()

    def flag_of_each_cell(self) -> pd.DataFrame:
        """Return a frame of booleans with the shape of `cells`."""
        return aligned_flags(self.cells, self.flags)


def aligned_flags(cells: pd.DataFrame, flags: pd.DataFrame | None) -> pd.DataFrame:
    """Return a flag for each of `cells`. `flags` may lack some of their rows and columns."""
    if flags is None:
        return pd.DataFrame(False, cells.index, cells.columns)
    if not flags.index.equals(cells.index):
        flags = flags.reindex(index=cells.index)
    return flags.reindex(columns=cells.columns).eq(True)


class ColumnGroup(NamedTuple):
    """A heading that spans several columns."""

    title: str
    span: int


def column_groups(cells: pd.DataFrame) -> list[ColumnGroup]:
    """Return the upper row of headings, which is empty if the columns have only one level."""
    if cells.columns.nlevels == 1:
        return []
    titles = cells.columns.get_level_values(0)
    return [ColumnGroup(str(title), len(list(run))) for title, run in groupby(titles)]


def column_headings(cells: pd.DataFrame) -> list[str]:
    """Return the lower row of headings, one for each column."""
    return [str(name) for name in cells.columns.get_level_values(-1)]
