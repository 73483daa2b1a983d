"""Build a Word table in the style of a journal, with rules above it, under its headings and below it.

python-docx has no public way to repeat a heading row, to keep a row on one page or to draw a rule, so the table is
written as WordprocessingML. Its elements must come in the order that the standard (ECMA-376) gives.
"""

from typing import Any, NamedTuple

import numpy as np
from docx.oxml import OxmlElement
from docx.oxml.ns import qn

TABLE_TEXT_STYLE = "Table Text"
# Word measures widths in twentieths of a point, rules in eighths of a point, and fonts in half points.
TWIPS_PER_INCH = 1440
CELL_MARGIN_TWIPS = 50
RULE_EIGHTHS = 6
LARGE_FONT_HALF_POINTS = 26
# An average character of 8-point Arial is about this many inches wide, and a cell's margins take two more.
CHARACTER_WIDTH = 0.058
MARGIN_CHARACTERS = 2
# The bold letters of a heading are this much wider.
BOLD_WIDTH = 1.08
# Text longer than this may wrap, so that one long cell does not take the whole width.
LONGEST_UNWRAPPED_TEXT = 60
# A word longer than this may be broken.
LONGEST_UNBROKEN_WORD = 16
# A table of this many rows fits on one page, and is kept on one. A longer one keeps only its first rows together.
MOST_ROWS_ON_ONE_PAGE = 36
FIRST_ROWS_KEPT_TOGETHER = 8
FLAG_SHADING = "FBEBC8"


class Cell(NamedTuple):
    """A table's cell. A number aligns right, a flagged cell is bold and shaded, and `span` counts its columns."""

    text: str
    is_number: bool = False
    is_flagged: bool = False
    is_large: bool = False
    span: int = 1


def add_element(parent: Any, tag: str, **attributes: object) -> Any:
    """Append a WordprocessingML element to `parent`, and return it."""
    element = OxmlElement(f"w:{tag}")
    for name, value in attributes.items():
        element.set(qn(f"w:{name}"), str(value))
    parent.append(element)
    return element


def table_element(rows: list[list[Cell]], n_heading_rows: int, width: float, keep_with_note: bool) -> Any:
    """Return a table that is `width` inches wide, whose first `n_heading_rows` rows repeat on every page."""
    column_widths = np.rint(TWIPS_PER_INCH * _column_widths(rows, n_heading_rows, width)).astype(int)
    table = OxmlElement("w:tbl")
    _add_table_properties(table, column_widths)
    fits_one_page = len(rows) <= MOST_ROWS_ON_ONE_PAGE
    for position, cells in enumerate(rows):
        is_heading = position < n_heading_rows
        if position == len(rows) - 1:
            keep_with_next = keep_with_note
        else:
            keep_with_next = fits_one_page or position < FIRST_ROWS_KEPT_TOGETHER
        row = add_element(table, "tr")
        row_properties = add_element(row, "trPr")
        add_element(row_properties, "cantSplit")
        if is_heading:
            add_element(row_properties, "tblHeader")
        first_column = 0
        for cell in cells:
            cell_width = column_widths[first_column : first_column + cell.span].sum()
            has_rule = position == n_heading_rows - 1 or (is_heading and cell.span > 1)
            element = add_element(row, "tc")
            _add_cell_properties(element, cell, cell_width, is_heading, has_rule)
            _add_cell_text(element, cell, is_heading, keep_with_next)
            first_column += cell.span
    return table


def _column_widths(rows: list[list[Cell]], n_heading_rows: int, width: float) -> np.ndarray:
    """Return each column's width in inches. Numbers stay on one line, and text wraps if there is too little room."""
    n_columns = max(sum(cell.span for cell in row) for row in rows)
    if any(cell.is_large for row in rows for cell in row):
        return np.full(n_columns, width / n_columns)
    least = np.ones(n_columns)
    wanted = np.ones(n_columns)
    for position, row in enumerate(rows):
        column = 0
        for cell in row:
            if cell.span == 1:
                longest_word = min(max(map(len, cell.text.split(" "))), LONGEST_UNBROKEN_WORD)
                is_heading = position < n_heading_rows
                if is_heading:
                    must_fit = BOLD_WIDTH * longest_word
                else:
                    must_fit = len(cell.text) if cell.is_number else longest_word
                least[column] = max(least[column], must_fit)
                if not is_heading:
                    wanted[column] = max(wanted[column], min(len(cell.text), LONGEST_UNWRAPPED_TEXT))
            column += cell.span
    wanted = CHARACTER_WIDTH * (np.maximum(wanted, least) + MARGIN_CHARACTERS)
    least = CHARACTER_WIDTH * (least + MARGIN_CHARACTERS)
    if wanted.sum() <= width:
        return wanted * width / wanted.sum()
    if least.sum() >= width:
        return least * width / least.sum()
    extra = wanted - least
    return least + extra * (width - least.sum()) / extra.sum()


def _add_rule(borders: Any, edge: str) -> None:
    add_element(borders, edge, val="single", sz=RULE_EIGHTHS, color="52606D")


def _add_table_properties(table: Any, column_widths: np.ndarray) -> None:
    properties = add_element(table, "tblPr")
    add_element(properties, "tblW", w=column_widths.sum(), type="dxa")
    borders = add_element(properties, "tblBorders")
    _add_rule(borders, "top")
    _add_rule(borders, "bottom")
    add_element(properties, "tblLayout", type="fixed")
    margins = add_element(properties, "tblCellMar")
    add_element(margins, "left", w=CELL_MARGIN_TWIPS, type="dxa")
    add_element(margins, "right", w=CELL_MARGIN_TWIPS, type="dxa")
    grid = add_element(table, "tblGrid")
    for column_width in column_widths:
        add_element(grid, "gridCol", w=column_width)


def _add_cell_properties(element: Any, cell: Cell, width: int, is_heading: bool, has_rule: bool) -> None:
    properties = add_element(element, "tcPr")
    add_element(properties, "tcW", w=width, type="dxa")
    if cell.span > 1:
        add_element(properties, "gridSpan", val=cell.span)
    if has_rule:
        _add_rule(add_element(properties, "tcBorders"), "bottom")
    if cell.is_flagged:
        add_element(properties, "shd", val="clear", color="auto", fill=FLAG_SHADING)
    if is_heading:
        add_element(properties, "vAlign", val="bottom")


def _add_cell_text(element: Any, cell: Cell, is_heading: bool, keep_with_next: bool) -> None:
    paragraph = add_element(element, "p")
    paragraph_properties = add_element(paragraph, "pPr")
    # A style's identifier is its name without the spaces.
    add_element(paragraph_properties, "pStyle", val=TABLE_TEXT_STYLE.replace(" ", ""))
    if keep_with_next:
        add_element(paragraph_properties, "keepNext")
    if cell.span > 1:
        add_element(paragraph_properties, "jc", val="center")
    elif cell.is_number:
        add_element(paragraph_properties, "jc", val="right")
    run = add_element(paragraph, "r")
    run_properties = add_element(run, "rPr")
    if is_heading or cell.is_flagged or cell.is_large:
        add_element(run_properties, "b")
    if cell.is_large:
        add_element(run_properties, "sz", val=LARGE_FONT_HALF_POINTS)
    text = add_element(run, "t")
    text.set(qn("xml:space"), "preserve")
    text.text = cell.text
