"""Read a table of an HTML page. Many web services send one under the name .xls."""

from pathlib import Path
from typing import Any

import pandas as pd

from m5c._utils import limits
from m5c._utils.errors import InputError
from m5c.data.files.code_pages import read_whole_text
from m5c.data.files.formats import count_in_file
from m5c.data.files.request import SAVE_LESS, Request, refusing
from m5c.data.files.sheets import Cells, read_one_sheet
from m5c.data.record import Record


def read_html(file: Path, request: Request, record: Record) -> pd.DataFrame:
    """Return one of the page's tables, with every cell as text."""
    from lxml import html

    limits.check(count_in_file(file, b"<"), limits.SHEET_CELLS // 2, "tags in an HTML page", SAVE_LESS)
    text = read_whole_text(file, request.encoding, record.file)
    with refusing("an HTML page"):
        page = html.document_fromstring(text.encode(), html.HTMLParser(encoding="utf-8", no_network=True))
        # A table that holds another only lays out the page.
        innermost = page.xpath("//table[not(.//table)]")
    if not innermost:
        raise InputError("it is not a table, but an HTML page with none in it.")
    tables = {f"table {number}": table for number, table in enumerate(innermost, start=1)}
    return read_one_sheet(list(tables), (), lambda name: _cells(tables[name]), request, record)


def _cells(table: Any) -> Cells:
    """Return the cells of a <table>. A cell that spans several rows gives its text to each of them."""
    rows = table.xpath(".//tr")
    texts: dict[tuple[int, int], str] = {}
    width = 0
    for row, element in enumerate(rows):
        column = 0
        for cell in element.xpath("./td|./th"):
            while (row, column) in texts:
                column += 1
            next_column = column + _span(cell, "colspan")
            width = max(width, next_column)
            limits.check_shape(len(rows), width)
            limits.check(len(rows) * width, limits.SHEET_CELLS, "cells in a table", SAVE_LESS)
            text = cell.text_content().strip()
            for covered_row in range(row, min(row + _span(cell, "rowspan"), len(rows))):
                texts[covered_row, column] = text
            column = next_column
    return [[texts.get((row, column), "") for column in range(width)] for row in range(len(rows))]


def _span(cell: Any, attribute: str) -> int:
    """Return how many rows or columns a cell covers."""
    given = cell.get(attribute, "")
    return max(int(given), 1) if given.isdecimal() else 1
