"""Choose one of the sheets of a workbook, the tables of an HTML page, or the data frames of an R or JSON file."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import pandas as pd

from m5c._utils.errors import InputError, listed, quoted
from m5c.data.columns.names import simplified
from m5c.data.columns.spelling import fold
from m5c.data.files.grid import frame_from_rows
from m5c.data.files.request import Request, Row
from m5c.data.record import Record

# A sheet's cells, as a list of rows of equal length.
Cells = list[list[Any]]

# A smaller sheet is probably a note. A study needs a treatment, an outcome and a covariate.
_MIN_DATA_ROWS = 10
_MIN_DATA_COLUMNS = 3
# A codebook lists the names of another sheet's columns in one of its first columns.
_CODEBOOK_COLUMNS = 3
_CODEBOOK_ROWS = 5000


@dataclass(frozen=True)
class _Candidate:
    """What is needed of one sheet to tell whether it holds the data."""

    name: str
    n_rows: int
    n_columns: int
    column_names: set[str]
    first_entries: set[str]

    @property
    def is_large(self) -> bool:
        """Whether the sheet is too large to be a note."""
        return self.n_rows >= _MIN_DATA_ROWS and self.n_columns >= _MIN_DATA_COLUMNS

    def is_codebook_of(self, other: "_Candidate") -> bool:
        """Return whether this sheet lists most of the other's column names."""
        listed_names = self.first_entries & other.column_names
        return other is not self and 2 * len(listed_names) > len(other.column_names)


def read_one_sheet(
    names: list[str], hidden: Collection[str], load: Callable[[str], Cells], request: Request, record: Record
) -> pd.DataFrame:
    """Return the table in the sheet that was asked for, or else in the one that holds the data."""
    if not names:
        raise InputError("it has no sheet of cells.")
    if request.sheet is not None:
        name = _find_sheet(names, request.sheet)
    else:
        visible = [name for name in names if name not in hidden]
        name = _choose_sheet(visible or names, load, request)
    if len(names) == 1:
        return _frame_from_cells(load(name), request, record)

    record.sheet = name
    shown = [f"{quoted(other)} (hidden)" if other in hidden else quoted(other) for other in names]
    way_out = "To read another, give sheet (--sheet)."
    record.file.append(f"Read sheet {quoted(name)}, one of {listed(shown)}. {way_out}")
    try:
        return _frame_from_cells(load(name), request, record)
    except InputError as error:
        raise InputError(f"in sheet {quoted(name)}, {error} {way_out}") from None


def _frame_from_cells(cells: Cells, request: Request, record: Record) -> pd.DataFrame:
    """Return the table in one sheet."""
    rows = (Row(line, row_cells) for line, row_cells in enumerate(cells, start=1))
    return frame_from_rows(rows, object, request, record)


def _find_sheet(names: list[str], wanted: str | int) -> str:
    """Return the sheet with this name, or else with this number from 1."""
    for name in names:
        if fold(name) == fold(wanted):
            return name
    for number, name in enumerate(names, start=1):
        if str(number) == str(wanted):
            return name
    raise InputError(f"it has no sheet {quoted(wanted)}. Its sheets are {listed(map(quoted, names))}.")


def _choose_sheet(names: list[str], load: Callable[[str], Cells], request: Request) -> str:
    """Return the first sheet with the needed columns, or else the first that is neither a note nor a codebook."""
    if len(names) == 1:
        return names[0]
    needs = set(map(simplified, request.needs))
    candidates: list[_Candidate] = []
    too_large = []
    for name in names:
        try:
            candidate = _describe(name, _frame_from_cells(load(name), request, Record()))
        except InputError as error:
            if str(error).startswith("Too many") and not any(earlier.is_large for earlier in candidates):
                too_large.append(name)
            continue
        if needs and needs <= candidate.column_names:
            return name
        candidates.append(candidate)
    if too_large:
        return too_large[0]  # It may be the sheet that is meant, so the user must hear why it is refused.

    tables = [sheet for sheet in candidates if not any(map(sheet.is_codebook_of, candidates))]
    for sheet in tables:
        if sheet.is_large:
            return sheet.name
    return max(tables, key=lambda sheet: sheet.n_rows).name if tables else names[0]


def _describe(name: str, frame: pd.DataFrame) -> _Candidate:
    """Return a sheet's size, its column names, and the entries of its first columns."""
    first_cells = frame.iloc[:_CODEBOOK_ROWS, :_CODEBOOK_COLUMNS].to_numpy().ravel()
    return _Candidate(
        name=name,
        n_rows=frame.shape[0],
        n_columns=frame.shape[1],
        column_names=set(map(simplified, frame.columns)),
        first_entries=set(map(simplified, first_cells)),
    )


def choose_frame(frames: dict[str, pd.DataFrame], request: Request, record: Record) -> pd.DataFrame:
    """Return the data frame that was asked for, or else the first with the most of the needed columns."""
    if not frames:
        raise InputError("it holds no table.")
    all_names = listed(map(quoted, frames))
    fitting = [name for name in frames if request.sheet is None or fold(name) == fold(request.sheet)]
    if not fitting:
        raise InputError(f"it has no table {quoted(request.sheet)}; it has {all_names}.")
    needs = set(map(fold, request.needs))
    chosen = max(fitting, key=lambda name: len(needs & set(map(fold, frames[name].columns))))
    if len(frames) > 1:
        record.sheet = chosen
        record.file.append(
            f"Read the table {quoted(chosen)}, one of {all_names}. To read another, give sheet (--sheet)."
        )
    return frames[chosen]
