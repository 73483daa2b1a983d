"""Read a sheet of an Excel or OpenDocument workbook."""

import io
from functools import cache
from pathlib import Path

import pandas as pd

from m5c._utils import limits
from m5c._utils.errors import quoted
from m5c.data.files import extents
from m5c.data.files.request import NO_CLEAN, SAVE_LESS, Request, refusing
from m5c.data.files.sheets import Cells, read_one_sheet
from m5c.data.record import Record


def read_workbook(file: Path, request: Request, record: Record) -> pd.DataFrame:
    """Return the table in one sheet, with each cell as the text, number or date that the sheet stores."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    sheets_with_filled_cells: set[str] = set()

    @cache
    def load(name: str) -> Cells:
        survey = surveyed.survey_sheet(name)
        limits.check(survey.n_cells, limits.SHEET_CELLS, f"cells in a sheet ({quoted(name)})", SAVE_LESS)
        sheet = book.get_sheet_by_name(name)
        cells: Cells = sheet.to_python(skip_empty_area=False)
        for (row, column), text in survey.errors.items():
            if _has_cell(cells, row, column):
                cells[row][column] = text
        merged_ranges = sheet.merged_cell_ranges if request.clean else None
        for (first_row, column), (last_row, _) in merged_ranges or ():
            _fill_down(cells, column, first_row, last_row)
            if last_row > first_row:
                sheets_with_filled_cells.add(name)
        return cells

    with refusing("a workbook"):
        surveyed = extents.survey_workbook(file)
        book = CalamineWorkbook.from_filelike(io.BytesIO(surveyed.content))
        sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        names = [sheet.name for sheet in sheets]
        hidden = {sheet.name for sheet in sheets if sheet.visible != SheetVisibleEnum.Visible}
        frame = read_one_sheet(names, hidden, load, request, record)

    if (record.sheet or names[0]) in sheets_with_filled_cells:
        record.file.append(
            "A cell that is merged down several rows gives its value to each of them. To leave the lower rows empty, "
            f"use {NO_CLEAN}."
        )
    _note_unsaved_formulas(frame, record)
    return frame


def _has_cell(cells: Cells, row: int, column: int) -> bool:
    """Return whether the position lies inside the sheet's filled rectangle."""
    return row < len(cells) and column < len(cells[row])


def _fill_down(cells: Cells, column: int, first_row: int, last_row: int) -> None:
    """Give a merged cell's value to every row that it covers. Across columns it is a title, and is not repeated."""
    if _has_cell(cells, first_row, column):
        for row_below in cells[first_row + 1 : last_row + 1]:
            row_below[column] = cells[first_row][column]


def _note_unsaved_formulas(frame: pd.DataFrame, record: Record) -> None:
    """Record a fault for each column with formulas that a program wrote but never calculated."""
    for name, cells in frame.items():
        count = int(cells.isin([extents.UNSAVED_FORMULA]).sum())
        if count:
            record.faults[str(name)] = (
                f"has {count:,} formulas with no saved values. Open the workbook in a spreadsheet program and save it"
            )
