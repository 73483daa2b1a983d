"""Read workbooks, and the files of Stata, SPSS, SAS and Arrow."""

import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from m5c import limits
from m5c.columns.spelling import fold, tidy
from m5c.errors import InputError, listed, quoted
from m5c.reading.grid import frame_from_rows

_SMALLER = "Save the rows and columns you need as CSV."


@contextmanager
def refusing(kind: str) -> Iterator[None]:
    """Report a library's failure on a damaged file as the user's to mend."""
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in a Rust reader is not an Exception.
        raise InputError(f"it looks like {kind}, but is damaged or protected ({quoted(error)}).") from None


def is_workbook(file: Path, magic: bytes) -> bool:
    if not magic.startswith(b"PK\x03\x04"):
        return magic.startswith(b"\xd0\xcf\x11\xe0")
    with refusing("a workbook or zip archive"), zipfile.ZipFile(file) as archive:
        return any(name.startswith("xl/") or name == "content.xml" for name in archive.namelist())


def read_sheet(file: Path, sheet: str | int | None, notes: list[str]) -> pd.DataFrame:
    from python_calamine import CalamineWorkbook

    with refusing("a workbook"), file.open("rb") as stream:
        _check_workbook_size(file)
        book = CalamineWorkbook.from_filelike(stream)
        names = book.sheet_names
        if sheet is None:
            sizes = [(s.height - 1) * (s.width - 1) for s in map(book.get_sheet_by_name, names)]
            # A sheet of notes is small beside the data.
            found = [name for name, size in zip(names, sizes, strict=True) if size >= max(sizes) / 10]
        else:
            found = [name for name in names if fold(name) == fold(sheet)]
            found += [name for number, name in enumerate(names, 1) if str(number) == str(sheet)]
        if not found:
            raise InputError(f"it has no sheet {quoted(sheet)}. Its sheets are {listed(map(quoted, names))}.")
        if len(names) > 1:
            notes.append(f"Read sheet {quoted(found[0])}, one of {listed(map(quoted, names))}.")
        rows = book.get_sheet_by_name(found[0]).to_python(skip_empty_area=False)
    return frame_from_rows(enumerate(rows, 1), object, notes)


def _check_workbook_size(file: Path) -> None:
    """The reader allocates each sheet's whole rectangle, so one far cell in a tiny file can take gigabytes."""
    if not zipfile.is_zipfile(file):
        return
    with zipfile.ZipFile(file) as archive:
        limits.check(sum(i.file_size for i in archive.infolist()), limits.UNZIPPED_BYTES, "bytes unzipped", _SMALLER)
        for name in archive.namelist():
            if not name.startswith("xl/worksheets/") or not name.endswith(".xml"):
                continue
            rows = columns = 0
            with archive.open(name) as stream:
                for chunk in iter(lambda: stream.read(1 << 22), b""):
                    cells = re.findall(rb'<(?:\w+:)?c r="([A-Z]{1,3})(\d{1,9})"[^>/]*>', chunk)
                    rows = max(rows, int(cells[-1][1]) if cells else 0)
                    for letters in {letters for letters, _ in cells}:
                        columns = max(columns, sum((c - 64) * 26**at for at, c in enumerate(letters[::-1])))
                    limits.check(rows * columns, limits.SHEET_CELLS, "cells in a sheet", _SMALLER)


def read_typed(file: Path, magic: bytes, notes: list[str]) -> tuple[pd.DataFrame, dict[str, dict[str, float]]] | None:
    """The table of a file that stores its columns' types, with the codes behind its value labels."""
    suffix = file.suffix.lower()
    if magic.startswith(b"PAR1"):
        return _read_parquet(file), {}
    if magic.startswith(b"<stata_dta>") or (suffix == ".dta" and magic[1:3] in (b"\1\1", b"\2\1")):
        return _read_statistical(file, "dta", "a Stata file", notes)
    if magic.startswith((b"$FL2", b"$FL3")):
        return _read_statistical(file, "sav", "an SPSS file", notes)
    if magic.startswith(b"HEADER RECORD*"):
        return _read_statistical(file, "xport", "a SAS transport file", notes)
    if magic[12:16] == b"\xc2\xea\x81\x60":
        return _read_statistical(file, "sas7bdat", "a SAS file", notes)
    return None


def _read_parquet(file: Path) -> pd.DataFrame:
    from pyarrow import parquet

    with refusing("a Parquet file"), file.open("rb") as stream:
        source = parquet.ParquetFile(stream)
        facts = source.metadata
        limits.check_shape(facts.num_rows, facts.num_columns)
        size = sum(facts.row_group(at).total_byte_size for at in range(facts.num_row_groups))
        limits.check(size, limits.UNZIPPED_BYTES, "bytes unzipped", _SMALLER)
        table = source.read(use_pandas_metadata=True)
        # Damaged text would otherwise pass here, and fail wherever it is first looked at.
        table.validate(full=True)
        frame = table.to_pandas()
    if not frame.columns.is_unique:
        raise InputError("two columns share a name. Rename one.")
    return frame


def _read_statistical(
    file: Path, extension: str, kind: str, notes: list[str]
) -> tuple[pd.DataFrame, dict[str, dict[str, float]]]:
    import pyreadstat

    read, codes = getattr(pyreadstat, f"read_{extension}"), {}
    with refusing(kind):
        facts = read(str(file), metadataonly=True)[1]
        limits.check_shape(facts.number_rows or 1, facts.number_columns)
        frame, facts = read(str(file))
    for name, labels in facts.variable_value_labels.items():
        present = frame[name].dropna().unique().tolist()
        words = [tidy(labels.get(value, "")) for value in present]
        if all(words) and len(set(map(fold, words))) == len(words):
            frame[name] = frame[name].map(dict(zip(present, words, strict=True))).astype("category")
            codes[name] = {fold(w): float(v) for w, v in zip(words, present, strict=True) if not isinstance(v, str)}
        elif any(words):
            partial = listed(f"{value} = {quoted(word)}" for value, word in zip(present, words, strict=True) if word)
            notes.append(f"{quoted(name)} keeps its numbers, as not all have a label of their own: {partial}.")
    if codes:
        notes.append(f"Value labels replace the codes in {listed(map(quoted, codes))}; they are categories.")
    return frame, codes
