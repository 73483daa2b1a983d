"""Survey a workbook's sheets before they are read.

The library that reads a sheet, calamine, allocates its whole rectangle, so one far cell in a tiny file can take
gigabytes. It also shows a spreadsheet error, and a formula with no saved value, as an empty cell. The survey
measures the rectangle and finds those cells.
"""

import io
import posixpath
import re
import struct
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from html import unescape
from pathlib import Path

from m5c._utils import limits
from m5c.data.files.formats import CHUNK_BYTES, ZIP_SIGNATURE
from m5c.data.files.request import SAVE_LESS

# Stands in for a formula with no saved value. It is spelled like a spreadsheet error, so it is a missing value.
UNSAVED_FORMULA = "#UNSAVED!"

# The start of a cell in an xlsx sheet, with the letters of its column and the number of its row.
_XLSX_CELL = rb'<(?:\w+:)?c\b[^>]*?\br="([A-Z]{1,3})(\d{1,9})"'
# A cell that is only formatted closes its own tag, and takes no room.
_XLSX_FILLED_CELL = re.compile(_XLSX_CELL + rb"[^>/]*>")
# A cell whose value is an error or is absent. The further groups are its attributes, its formula and its error.
_XLSX_CELL_WITHOUT_VALUE = re.compile(
    _XLSX_CELL + rb"([^>]*)>" + rb"(<f\b[^>]*(?:/>|>[^<]*</f>))?" + rb"(?:<v>(#[^<]*)</v>|<v\s*/>|<v></v>)?</c>"
)
# The record BrtWsDim, near the start of an xlsb sheet, holds its first and last row and its first and last column.
_XLSB_DIMENSIONS = re.compile(rb"\x94\x01\x10(.{16})", re.DOTALL)
_XLSB_HEADER_BYTES = 4096
_ODS_TABLE = re.compile(
    rb'(?P<opening_tag><table:table [^>]*?table:name="(?P<name>[^"]*)"[^>]*?(?<!/)>)(?P<rows>.*?)(?=</table:table>)',
    re.DOTALL,
)
_ODS_ROW_OR_CELL = re.compile(rb"<table:(table-row|(?:covered-)?table-cell)\b([^>]*)>")


@dataclass(frozen=True)
class SheetSurvey:
    """The size of a sheet's rectangle, and the errors in it by (row, column) from 0."""

    n_cells: int
    errors: dict[tuple[int, int], str] = field(default_factory=dict)


@dataclass(frozen=True)
class SurveyedWorkbook:
    """A workbook's bytes, made safe to open, and a function that surveys a sheet by its name."""

    content: bytes
    survey_sheet: Callable[[str], SheetSurvey]


def survey_workbook(file: Path) -> SurveyedWorkbook:
    """Return the workbook with the means to survey its sheets, whether it is xls, ods, xlsb or xlsx."""
    content = file.read_bytes()
    # `zipfile.is_zipfile` would not do: it also finds the zipped theme that Excel embeds in an xls file.
    if not content.startswith(ZIP_SIGNATURE):
        # An xls sheet cannot hold more cells than the limit.
        return SurveyedWorkbook(content, lambda name: SheetSurvey(n_cells=0))

    archive = zipfile.ZipFile(io.BytesIO(content))
    unzipped_bytes = sum(member.file_size for member in archive.infolist())
    limits.check(unzipped_bytes, limits.UNZIPPED_BYTES, "bytes unzipped", SAVE_LESS)
    if "content.xml" in archive.namelist():
        return _survey_ods(archive)
    if "xl/workbook.bin" in archive.namelist():
        largest = SheetSurvey(_largest_xlsb_sheet(archive))
        return SurveyedWorkbook(content, lambda name: largest)
    paths = _xlsx_sheet_paths(archive)
    return SurveyedWorkbook(content, lambda name: _survey_xlsx_sheet(archive, paths[name]))


def _xlsx_sheet_paths(archive: zipfile.ZipFile) -> dict[str, str]:
    """Return the path inside the archive of each sheet, by the sheet's name."""
    from lxml import etree

    parser = etree.XMLParser(resolve_entities=False, no_network=True)
    book = etree.fromstring(archive.read("xl/workbook.xml"), parser)
    links = etree.fromstring(archive.read("xl/_rels/workbook.xml.rels"), parser)
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    paths = {}
    for sheet in book.iter("{*}sheet"):
        link_id = next(value for key, value in sheet.items() if str(key).endswith("}id"))
        paths[sheet.get("name")] = posixpath.join("/xl", targets[link_id]).lstrip("/")
    return paths


def _survey_xlsx_sheet(archive: zipfile.ZipFile, path: str) -> SheetSurvey:
    """Return the size and the errors of one xlsx sheet."""
    n_rows = 0
    n_columns = 0
    errors = {}
    for xml in _chunks_of_whole_rows(archive, path):
        cells = _XLSX_FILLED_CELL.findall(xml)
        row_numbers = {row for _, row in cells}
        column_letters = {letters for letters, _ in cells}
        n_rows = max([n_rows, *map(int, row_numbers)])
        n_columns = max([n_columns, *map(_column_number, column_letters)])

        has_formulas_or_errors = b"<f" in xml or b'"e"' in xml
        if not has_formulas_or_errors:
            continue
        for letters, row, attributes, formula, error in _XLSX_CELL_WITHOUT_VALUE.findall(xml):
            position = (int(row) - 1, _column_number(letters) - 1)
            if error:
                errors[position] = error.decode(errors="replace")
            elif formula and b'"str"' not in attributes:  # A formula of the type "str" was saved as empty text.
                errors[position] = UNSAVED_FORMULA
    return SheetSurvey(n_rows * n_columns, errors)


def _chunks_of_whole_rows(archive: zipfile.ZipFile, path: str) -> Iterator[bytes]:
    """Yield a sheet's XML a few megabytes at a time, cut only where a row ends."""
    with archive.open(path) as stream:
        unfinished_row = b""
        while chunk := stream.read(CHUNK_BYTES):
            rows, end_of_row, unfinished_row = (unfinished_row + chunk).rpartition(b"row>")
            yield rows + end_of_row


def _column_number(letters: bytes) -> int:
    """Return the number from 1 of a column such as b"AB"."""
    number = 0
    for letter in letters:
        number = 26 * number + letter - ord("A") + 1
    return number


def _largest_xlsb_sheet(archive: zipfile.ZipFile) -> int:
    """Return the number of cells in the largest sheet of an xlsb workbook, as the sheets declare it."""
    largest = 0
    for name in archive.namelist():
        if not re.fullmatch(r"xl/worksheets/[^/]*\.bin", name):
            continue
        with archive.open(name) as stream:
            dimensions = _XLSB_DIMENSIONS.search(stream.read(_XLSB_HEADER_BYTES))
        if dimensions:
            _, last_row, _, last_column = struct.unpack("<4I", dimensions[1])
            largest = max(largest, (last_row + 1) * (last_column + 1))
    return largest


def _survey_ods(archive: zipfile.ZipFile) -> SurveyedWorkbook:
    """Return an ods workbook in which the sheets that are too large are empty, as calamine loads them all at once."""
    sizes = {}

    def emptied_if_too_large(table: re.Match[bytes]) -> bytes:
        n_cells = _count_ods_cells(table["rows"])
        sizes[unescape(table["name"].decode())] = n_cells
        return table["opening_tag"] if n_cells > limits.SHEET_CELLS else table[0]

    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as copy:
        for name in archive.namelist():
            member = archive.read(name)
            if name == "content.xml":
                member = _ODS_TABLE.sub(emptied_if_too_large, member)
            copy.writestr(name, member)
    return SurveyedWorkbook(content.getvalue(), lambda name: SheetSurvey(sizes.get(name, 0)))


def _count_ods_cells(xml: bytes) -> int:
    """Return the size of the rectangle that holds a sheet's values. One tag can stand for many rows or cells."""
    row = 0
    column = 0
    n_rows = 0
    n_columns = 0
    for tag, attributes in _ODS_ROW_OR_CELL.findall(xml):
        repeated = re.search(rb'-repeated="(\d{1,12})"', attributes)
        count = int(repeated[1]) if repeated else 1
        if tag == b"table-row":
            row += count
            column = 0
        else:
            column += count
            if b"value-type" in attributes or b"formula" in attributes:
                n_rows = row
                n_columns = max(n_columns, column)
    return n_rows * n_columns
