"""Measure a workbook's sheets before they are read.

The reader allocates each sheet's whole rectangle, so one far cell in a tiny file can take gigabytes. It also shows a
spreadsheet error, and a formula with no saved value, as an empty cell; those are found on the way.
"""

import io
import posixpath
import re
import struct
import zipfile
from collections.abc import Callable, Iterator
from html import unescape
from pathlib import Path

from m5c._utils import limits
from m5c.data.files.request import SAVE_LESS

# A sheet's cells, and for each cell that only looks empty, its error or "".
Survey = tuple[int, dict[tuple[int, int], str]]

_CELL = rb'<(?:\w+:)?c\b[^>]*?\br="([A-Z]{1,3})(\d{1,9})"'
_FAULT = _CELL + rb"([^>]*)>(<f\b[^>]*(?:/>|>[^<]*</f>))?(?:<v>(#[^<]*)</v>|<v\s*/>|<v></v>)?</c>"
_ODS_TABLE = re.compile(rb'(<table:table [^>]*?table:name="([^"]*)"[^>]*?(?<!/)>)(.*?)(?=</table:table>)', re.DOTALL)


def survey(file: Path) -> tuple[bytes, Callable[[str], Survey]]:
    """The workbook, made safe to open, and a function that surveys a sheet by its name."""
    if not zipfile.is_zipfile(file):
        # An xls sheet cannot hold more cells than the limit.
        return file.read_bytes(), lambda _: (0, {})
    archive = zipfile.ZipFile(io.BytesIO(content := file.read_bytes()))
    limits.check(sum(i.file_size for i in archive.infolist()), limits.UNZIPPED_BYTES, "bytes unzipped", SAVE_LESS)
    if "content.xml" in archive.namelist():
        return _survey_ods(archive)
    if "xl/workbook.bin" in archive.namelist():
        sheets = (name for name in archive.namelist() if re.fullmatch(r"xl/worksheets/[^/]*\.bin", name))
        largest = max((_xlsb_cells(archive.open(name).read(4096)) for name in sheets), default=0)
        return content, lambda _: (largest, {})
    from lxml import etree

    parser = etree.XMLParser(resolve_entities=False, no_network=True)
    book, links = (
        etree.fromstring(archive.read(f"xl/{n}"), parser) for n in ("workbook.xml", "_rels/workbook.xml.rels")
    )
    targets = {link.get("Id"): posixpath.join("/xl", link.get("Target", "")).lstrip("/") for link in links}
    paths = {
        sheet.get("name"): targets[next(value for key, value in sheet.items() if str(key).endswith("}id"))]
        for sheet in book.iter("{*}sheet")
    }
    return content, lambda name: _survey_xlsx(archive, paths[name])


def _column(letters: bytes) -> int:
    return sum((letter - 64) * 26**at for at, letter in enumerate(letters[::-1]))


def _whole_rows(archive: zipfile.ZipFile, path: str) -> Iterator[bytes]:
    with archive.open(path) as stream:
        rest = b""
        while chunk := stream.read(1 << 22):
            rows, end, rest = (rest + chunk).rpartition(b"row>")
            yield rows + end


def _survey_xlsx(archive: zipfile.ZipFile, path: str) -> Survey:
    rows, columns, faults = 0, 0, {}
    for chunk in _whole_rows(archive, path):
        cells = re.findall(_CELL + rb"[^>/]*>", chunk)
        rows = max([rows, *map(int, {number for _, number in cells})])
        columns = max([columns, *map(_column, {letters for letters, _ in cells})])
        for letters, row, kind, formula, error in (
            re.findall(_FAULT, chunk) if b"<f" in chunk or b'"e"' in chunk else ()
        ):
            if error or (formula and b'"str"' not in kind):
                faults[int(row) - 1, _column(letters) - 1] = error.decode(errors="replace")
    return rows * columns, faults


def _xlsb_cells(start: bytes) -> int:
    """From the record of the sheet's dimensions."""
    found = re.search(rb"\x94\x01\x10(.{16})", start, re.DOTALL)
    _, rows, _, columns = struct.unpack("<4I", found[1]) if found else (0, 0, 0, 0)
    return int((rows + 1) * (columns + 1))


def _survey_ods(archive: zipfile.ZipFile) -> tuple[bytes, Callable[[str], Survey]]:
    """The reader loads every sheet of an ods file at once, so those that are too large are emptied first."""
    sizes = {}

    def emptied(table: re.Match[bytes]) -> bytes:
        row = column = span = height = width = 0
        for tag, attributes in re.findall(rb"<table:(table-row|(?:covered-)?table-cell)\b([^>]*)>", table[3]):
            repeated = re.search(rb'-repeated="(\d{1,12})"', attributes)
            count = int(repeated[1]) if repeated else 1
            if tag == b"table-row":
                row, column, span = row + span, 0, count
                continue
            column += count
            if b"value-type" in attributes or b"formula" in attributes:
                height, width = row + span, max(width, column)
        sizes[unescape(table[2].decode())] = height * width
        return table[1] if height * width > limits.SHEET_CELLS else table[0]

    with zipfile.ZipFile(out := io.BytesIO(), "w") as copy:
        for name in archive.namelist():
            copy.writestr(
                name, _ODS_TABLE.sub(emptied, archive.read(name)) if name == "content.xml" else archive.read(name)
            )
    return out.getvalue(), lambda name: (sizes.get(name, 0), {})
