"""Tell a file's format by its content, and unpack it if it is compressed."""

import bz2
import codecs
import gzip
import lzma
import re
import shutil
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

from m5c._utils import limits
from m5c._utils.errors import InputError, listed, quoted
from m5c.data.files.request import SAVE_LESS, refusing

_STREAMS: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_READ = {
    rb"\xd0\xcf\x11\xe0": "workbook",
    rb"PAR1": "parquet",
    rb"ARROW1|FEA1": "feather",
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\x00": "dta",
    rb"\$FL[23]": "sav",
    rb"HEADER RECORD\*": "xport",
    rb".{12}\xc2\xea\x81\x60": "sas7bdat",
    rb".{0,500}(SPSS PORT FILE|SPSSPORT)": "por",
    rb"(RD[ABX][23]\n)?([XB]\n[\x00\x02\x03]{4}|A\r?\n[23]\r?\n)": "r",
}
_NOT_READ = {
    rb"%PDF": "a PDF",
    rb"SQLite format 3": "an SQLite database",
    rb"....Standard (Jet|ACE) DB": "an Access database",
    rb"\x89HDF": "an HDF5 file",
    rb"MATLAB ": "a MATLAB file",
    rb"\x80[\x02-\x05]": "a Python pickle, which could run code",
    rb"\x93NUMPY": "a NumPy array",
    rb"\x28\xb5\x2f\xfd": "a Zstandard archive",
    rb"7z\xbc\xaf|Rar!|.{257}ustar": "a 7z, RAR or tar archive",
    rb"\x89PNG|\xff\xd8\xff|GIF8": "a picture",
    rb"\{\\rtf": "an RTF document",
    rb"\*\*COMPRESSED\*\*": "a SAS CPORT file",
    rb"ORC[\x00-\x1f]|Obj\x01": "an ORC or Avro file",
}
_JSON = r'\[\s*(\{\s*"|\[|\])|\{\s*("[^"\n]*"\s*:|\})'


def _start(file: Path) -> bytes:
    with file.open("rb") as stream:
        return stream.read(4096)


def identify(file: Path) -> str:
    """A key of the readers' table: "workbook", "html", "json", "text", or one of the formats that store types."""
    start = _start(file)
    if not start:
        raise InputError("the file is empty.")
    limits.check(file.stat().st_size, limits.UNZIPPED_BYTES, "bytes", SAVE_LESS)
    if start.startswith(b"PK\x03\x04") and _is_workbook(file):
        return "workbook"
    if found := next((name for pattern, name in _READ.items() if re.match(pattern, start, re.DOTALL)), None):
        return found
    wide = start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = start.decode("utf-16" if wide else "utf-8-sig", errors="ignore").lstrip().lower()
    other = next((name for pattern, name in _NOT_READ.items() if re.match(pattern, start, re.DOTALL)), None)
    if re.match(r"(<\?xml[^>]*>\s*)?<(!doctype html|html|table|head|body|meta|style|div|!--)", text):
        return "html"
    if other or text.startswith("<?xml"):
        raise InputError(f"it is not a table that m5c reads, but {other or 'an XML file'}. Save it as CSV or xlsx.")
    return "json" if re.match(_JSON, text) else "text"


def _is_workbook(file: Path) -> bool:
    with refusing("a workbook or zip archive"), zipfile.ZipFile(file) as archive:
        names = archive.namelist()
    for folder, kind in {"word/": "a Word document", "ppt/": "a slide show", "Index/Doc": "a Numbers file"}.items():
        if any(name.startswith(folder) for name in names):
            raise InputError(f"it is not a table that m5c reads, but {kind}. Save it as CSV or xlsx.")
    return any(name.startswith("xl/") or name == "content.xml" for name in names)


def unpack(file: Path, scratch: Path) -> Path:
    """The file itself, or the one table inside it."""
    start = _start(file)
    for pattern, opener in _STREAMS.items():
        if re.match(pattern, start):
            with opener(file) as stream:
                return _copy(stream, scratch / "table")
    if not start.startswith(b"PK\x03\x04") or _is_workbook(file):
        return file
    with refusing("a zip archive"), zipfile.ZipFile(file) as archive:
        names = [n for n in archive.namelist() if not n.endswith("/") and not Path(n).name.startswith(".")]
        if len(names) > 1:
            names = [n for n in names if not Path(n).stem.lower().startswith(("readme", "licen"))]
        if len(names) != 1:
            raise InputError(f"the archive must hold one table; it has {listed(map(quoted, names)) or 'none'}.")
        limits.check(archive.getinfo(names[0]).file_size, limits.UNZIPPED_BYTES, "bytes unzipped", SAVE_LESS)
        with archive.open(names[0]) as stream:
            return unpack(_copy(stream, scratch / "member"), scratch) if scratch != file.parent else file


def _copy(stream: IO[bytes], target: Path) -> Path:
    # A stream does not say how long it is, so it is measured before anything is written.
    size = 0
    while chunk := stream.read(1 << 22):
        size += len(chunk)
        limits.check(size, limits.UNZIPPED_BYTES, "bytes unzipped", SAVE_LESS)
    stream.seek(0)
    with target.open("wb") as out:
        shutil.copyfileobj(stream, out)
    return target
