"""Tell a file's format by its content, and unpack it if it is compressed."""

import bz2
import codecs
import gzip
import lzma
import re
import shutil
import zipfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import IO, Any, NoReturn, TypeVar

from m5c._utils import limits
from m5c._utils.errors import InputError, listed, quoted
from m5c.data.files.request import SAVE_LESS, refusing

T = TypeVar("T")

CHUNK_BYTES = 4 * 1024 * 1024
ZIP_SIGNATURE = b"PK\x03\x04"
# Every signature below lies within this many bytes of the start.
_SIGNATURE_BYTES = 4096

# Each key is a regular expression for the first bytes of a file.
_COMPRESSED_STREAMS: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
# A signature of plain letters could be a column's name, such as the gene PAR1. This matches only where the file
# also has a control character, as these formats do and text does not.
_BINARY = rb"(?=.*[\x00-\x08])"
_READABLE_FORMATS = {
    rb"\xd0\xcf\x11\xe0": "workbook",
    _BINARY + rb"PAR1": "parquet",
    _BINARY + rb"(ARROW1|FEA1)": "feather",
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\x00": "dta",
    _BINARY + rb"\$FL[23]": "sav",
    rb"HEADER RECORD\*": "xport",
    rb".{12}\xc2\xea\x81\x60": "sas7bdat",
    rb".{0,500}(SPSS PORT FILE|SPSSPORT)": "por",
    rb"(RD[ABX][23]\n)?([XB]\n[\x00\x02\x03]{4}|A\r?\n[23]\r?\n\d{6})": "r",
}
_OTHER_FORMATS = {
    rb"%PDF-": "a PDF",
    rb"SQLite format 3": "an SQLite database",
    _BINARY + rb"....Standard (Jet|ACE) DB": "an Access database",
    rb"\x89HDF": "an HDF5 file",
    _BINARY + rb"MATLAB ": "a MATLAB file",
    rb"\x80[\x02-\x05]": "a Python pickle, which could run code",
    rb"\x93NUMPY": "a NumPy array",
    rb"\x28\xb5\x2f\xfd": "a Zstandard archive",
    _BINARY + rb"(7z\xbc\xaf|Rar!|.{257}ustar)": "a 7z, RAR or tar archive",
    _BINARY + rb"(\x89PNG|\xff\xd8\xff|GIF8)": "a picture",
    rb"\{\\rtf": "an RTF document",
    rb"\*\*COMPRESSED\*\*": "a SAS CPORT file",
    _BINARY + rb"(ORC[\x00-\x1f]|Obj\x01)": "an ORC or Avro file",
}
# Other documents that are zip archives, by a folder that they hold.
_OTHER_ZIPPED_FORMATS = {"word/": "a Word document", "ppt/": "a slide show", "Index/Doc": "a Numbers file"}

_HTML_START = r"(<\?xml[^>]*>\s*)?<(!doctype html|html|table|head|body|meta|style|div|!--)"
_JSON_START = r'\[\s*(\{\s*"|\[|\])|\{\s*("[^"\n]*"\s*:|\})'


def first_bytes(file: Path) -> bytes:
    """Return enough of the file's start to tell its format and its encoding."""
    with file.open("rb") as stream:
        return stream.read(_SIGNATURE_BYTES)


def read_in_chunks(file: Path) -> Iterator[bytes]:
    """Yield the file's bytes, a few megabytes at a time."""
    with file.open("rb") as stream:
        while chunk := stream.read(CHUNK_BYTES):
            yield chunk


def count_in_file(file: Path, byte: bytes) -> int:
    """Return how often a byte occurs in the file, without holding the file in memory."""
    return sum(chunk.count(byte) for chunk in read_in_chunks(file))


def identify(file: Path) -> str:
    """Return the file's format: "text", "html", "json", or a value of `_READABLE_FORMATS`."""
    start = first_bytes(file)
    if not start:
        raise InputError("the file is empty.")
    limits.check(file.stat().st_size, limits.UNZIPPED_BYTES, "bytes", SAVE_LESS)
    if start.startswith(ZIP_SIGNATURE) and _is_zipped_workbook(file):
        return "workbook"
    if kind := _by_signature(_READABLE_FORMATS, start):
        return kind
    if description := _by_signature(_OTHER_FORMATS, start):
        _refuse(description)

    is_utf16 = start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = start.decode("utf-16" if is_utf16 else "utf-8-sig", errors="ignore").lstrip().lower()
    if re.match(_HTML_START, text):
        return "html"
    if text.startswith("<?xml"):
        _refuse("an XML file")
    return "json" if re.match(_JSON_START, text) else "text"


def _by_signature(table: Mapping[bytes, T], start: bytes) -> T | None:
    """Return the table's entry for a file that starts with these bytes, if it has one."""
    for signature, entry in table.items():
        if re.match(signature, start, re.DOTALL):
            return entry
    return None


def _refuse(description: str) -> NoReturn:
    """Refuse a file of a format that is known but not read."""
    raise InputError(f"it is not a table that m5c reads, but {description}. Save it as CSV or xlsx.")


def _is_zipped_workbook(file: Path) -> bool:
    """Return whether a zip archive is an Excel or OpenDocument workbook, and refuse any other document."""
    with refusing("a workbook or zip archive"), zipfile.ZipFile(file) as archive:
        names = archive.namelist()
    for folder, description in _OTHER_ZIPPED_FORMATS.items():
        if any(name.startswith(folder) for name in names):
            _refuse(description)
    return any(name.startswith("xl/") or name == "content.xml" for name in names)


def unpack(file: Path, scratch: Path) -> Path:
    """Return the file itself, or if it is compressed, a copy in `scratch` of the one table inside it."""
    if first_bytes(file).startswith(ZIP_SIGNATURE) and not _is_zipped_workbook(file):
        with refusing("a zip archive"), zipfile.ZipFile(file) as archive:
            member = _only_table(archive)
            limits.check(member.file_size, limits.UNZIPPED_BYTES, "bytes unzipped", SAVE_LESS)
            with archive.open(member) as stream:
                file = _copy(stream, scratch / "member")
    # The member of an archive may itself be compressed, as an R file is.
    if open_stream := _by_signature(_COMPRESSED_STREAMS, first_bytes(file)):
        with open_stream(file) as stream:
            file = _copy(stream, scratch / "table")
    return file


def _only_table(archive: zipfile.ZipFile) -> zipfile.ZipInfo:
    """Return the archive's one member that is neither a folder, a hidden file, a README nor a licence."""
    names = [name for name in archive.namelist() if not name.endswith("/") and not Path(name).name.startswith(".")]
    if len(names) > 1:
        names = [name for name in names if not Path(name).stem.lower().startswith(("readme", "licen"))]
    if len(names) != 1:
        raise InputError(f"the archive must hold one table; it has {listed(map(quoted, names)) or 'none'}.")
    return archive.getinfo(names[0])


def _copy(stream: IO[bytes], target: Path) -> Path:
    """Write the stream to `target`. A stream does not say how long it is, so it is measured first."""
    size = 0
    while chunk := stream.read(CHUNK_BYTES):
        size += len(chunk)
        limits.check(size, limits.UNZIPPED_BYTES, "bytes unzipped", SAVE_LESS)
    stream.seek(0)
    with target.open("wb") as copy:
        shutil.copyfileobj(stream, copy)
    return target
