"""Read a sheet of a workbook, or a table of an HTML page."""

import io
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

from m5c._utils import limits
from m5c._utils.errors import InputError, listed, quoted
from m5c.data.columns.names import simplified
from m5c.data.columns.spelling import UNSAVED_FORMULA, fold
from m5c.data.files import extents
from m5c.data.files.code_pages import decode_error, detect_encoding
from m5c.data.files.grid import frame_from_rows
from m5c.data.files.request import SAVE_LESS, Request, Row, refusing
from m5c.data.record import Record

Cells = list[list[Any]]


def read_workbook(file: Path, request: Request, record: Record) -> pd.DataFrame:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    with refusing("a workbook"):
        content, surveys = extents.survey(file)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]

        def load(name: str) -> Cells:
            size, faults = surveys(name)
            limits.check(size, limits.SHEET_CELLS, f"cells in a sheet ({quoted(name)})", SAVE_LESS)
            sheet = book.get_sheet_by_name(name)
            cells: Cells = sheet.to_python(skip_empty_area=False)
            for (row, column), text in faults.items():
                if row < len(cells) and column < len(cells[row]):
                    cells[row][column] = text or UNSAVED_FORMULA
            for start, end in sheet.merged_cell_ranges or ():
                _fill_down(cells, start, end[0])
                if end[0] > start[0] > 1:
                    filled.add(name)
            return cells

        filled, hidden = set[str](), {sheet.name for sheet in sheets if sheet.visible != SheetVisibleEnum.Visible}
        frame = _read_one([sheet.name for sheet in sheets], hidden, cache(load), request, record)
    for name, column in frame.items():
        if count := int(column.isin([UNSAVED_FORMULA]).sum()):
            record.faults[str(name)] = (
                f"has {count:,} formulas with no saved values. Open the workbook in a spreadsheet program and save it"
            )
    if (record.sheet or sheets[0].name) in filled:
        record.file.append("A cell that is merged down several rows gives its value to each of them.")
    return frame


def _fill_down(cells: Cells, start: tuple[int, int], last: int) -> None:
    """A merged cell's value belongs to every row that it covers. Across columns it is a title, and stays one."""
    row, column = start
    if row < len(cells) and column < len(cells[row]):
        for below in cells[row + 1 : last + 1]:
            below[column] = cells[row][column]


def read_html(file: Path, request: Request, record: Record) -> pd.DataFrame:
    """Many web services send an HTML table under the name .xls."""
    from lxml import html

    with file.open("rb") as stream:
        tags = sum(chunk.count(b"<") for chunk in iter(lambda: stream.read(1 << 22), b""))
    limits.check(tags, limits.SHEET_CELLS // 2, "tags in an HTML page", SAVE_LESS)
    with decode_error(encoding := request.encoding or detect_encoding(file, record.file)):
        text = file.read_text(encoding).lstrip("\ufeff")
    with refusing("an HTML page"):
        page = html.document_fromstring(text.encode(), html.HTMLParser(encoding="utf-8", no_network=True))
        tables = {f"table {number}": table for number, table in enumerate(page.xpath("//table[not(.//table)]"), 1)}
    if not tables:
        raise InputError("it is not a table, but an HTML page with none in it.")

    def load(name: str) -> Cells:
        rows, found, width = tables[name].xpath(".//tr"), dict[tuple[int, int], str](), 0
        for row, cells in enumerate(rows):
            column = 0
            for cell in cells.xpath("./td|./th"):
                while (row, column) in found:
                    column += 1
                down, across = (
                    max(int(n), 1) if n.isdecimal() else 1 for n in (cell.get(f"{k}span", "") for k in ("row", "col"))
                )
                limits.check_shape(len(rows), width := max(width, column + across))
                limits.check(len(rows) * width, limits.SHEET_CELLS, "cells in a table", SAVE_LESS)
                found |= {
                    (below, column): cell.text_content().strip() for below in range(row, min(row + down, len(rows)))
                }
                column += across
        return [[found.get((row, column), "") for column in range(width)] for row in range(len(rows))]

    return _read_one(list(tables), set(), load, request, record)


def _read_one(
    names: list[str], hidden: set[str], load: Callable[[str], Cells], request: Request, record: Record
) -> pd.DataFrame:
    if request.sheet is None:
        name = _choose([name for name in names if name not in hidden] or names, load, request)
    else:
        found = [name for name in names if fold(name) == fold(request.sheet)]
        found += [name for number, name in enumerate(names, 1) if str(number) == str(request.sheet)]
        if not found:
            raise InputError(f"it has no sheet {quoted(request.sheet)}. Its sheets are {listed(map(quoted, names))}.")
        name = found[0]
    if len(names) > 1:
        record.sheet = name
        shown = (f"{quoted(other)} (hidden)" if other in hidden else quoted(other) for other in names)
        record.file.append(f"Read sheet {quoted(name)}, one of {listed(shown)}.")
    try:
        return frame_from_rows(request.without_skipped(map(Row._make, enumerate(load(name), 1))), object, record)
    except InputError as error:
        if len(names) == 1:
            raise
        raise InputError(f"in sheet {quoted(name)}, {error} To read another, give sheet (--sheet).") from None


def _choose(names: list[str], load: Callable[[str], Cells], request: Request) -> str:
    """The first sheet with the needed columns; or else the first table that is neither a note nor a codebook."""
    if not names:
        raise InputError("it has no sheet of cells.")
    needs, headers, entries, sizes = set(map(simplified, request.needs)), {}, {}, dict[str, tuple[int, int]]()
    too_large = None
    for name in names if len(names) > 1 else ():
        try:
            frame = frame_from_rows(request.without_skipped(map(Row._make, enumerate(load(name), 1))), object, Record())
        except InputError as error:
            if str(error).startswith("Too many") and not any(rows >= 10 for rows, _ in sizes.values()):
                too_large = too_large or name
            continue
        headers[name], sizes[name] = set(map(simplified, frame.columns)), frame.shape
        if needs and needs <= headers[name]:
            return name
        entries[name] = set(map(simplified, frame.iloc[:5000, :3].to_numpy().ravel()))
    if too_large:
        return too_large  # it may be the one that is meant, so its refusal must be heard
    tables = [
        name
        for name in headers
        if not any(2 * len(entries[name] & headers[other]) > len(headers[other]) for other in headers if other != name)
    ]
    large = [name for name in tables if sizes[name][0] >= 10 and sizes[name][1] >= 3]
    return (large or sorted(tables, key=lambda name: -sizes[name][0]) or names)[0]
