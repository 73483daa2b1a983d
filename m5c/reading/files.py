"""Open a user's file, whatever its format, as a DataFrame."""

import bz2
import gzip
import lzma
import os
import shutil
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from m5c import limits
from m5c.columns.column import Column, read_column
from m5c.columns.names import is_row_names
from m5c.errors import InputError, check_choice, listed, quoted
from m5c.folders import scratch_folder
from m5c.reading import binary, delimited

_STREAMS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh9": bz2.open, b"\xfd7zXZ": lzma.open}
_SPLIT_IT = "Keep only the rows and columns you need."


def read_table(
    path: str | os.PathLike[str],
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read delimited text, a workbook, or a Stata, SPSS, SAS or Parquet file; zipped or not.

    A column becomes numbers or dates where its spelling is certain. Otherwise it stays text, and `match`
    says what is wrong with it if it is used. What was done to the file travels in `frame.attrs`.

    Parameters
    ----------
    sheet : name, or number from 1
        For a workbook. By default, the first sheet that holds a table.
    decimal : {".", ","}
        The decimal mark, for numbers such as 1,234 that read two ways.
    encoding : str
        For a text file whose encoding is detected wrongly.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file; got {type(path).__name__}.")
    if decimal is not None:
        check_choice("decimal", decimal, (".", ","))
    file = Path(path).expanduser()
    try:
        if not file.is_file():
            raise InputError("it is not a file." if file.exists() else "there is no such file.")
        with scratch_folder() as scratch:
            frame = _read(_unpacked(file, Path(scratch)), sheet, decimal, encoding)
    except InputError as error:
        raise InputError(f"Cannot read {file}: {error}") from None
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise InputError(f"Cannot read {file}: it is damaged or unreadable ({error}).") from None
    return frame


def _magic(file: Path) -> bytes:
    with file.open("rb") as stream:
        return stream.read(64)


def _unpacked(file: Path, scratch: Path) -> Path:
    """The file itself, or the one table inside it."""
    magic = _magic(file)
    for start, opener in _STREAMS.items():
        if magic.startswith(start):
            with opener(file) as stream:
                return _copy(stream, scratch / f"table{Path(file.stem).suffix}")
    if not magic.startswith(b"PK\x03\x04") or binary.is_workbook(file, magic):
        return file
    with binary.refusing("a zip archive"), zipfile.ZipFile(file) as archive:
        names = [n for n in archive.namelist() if not n.endswith("/") and not Path(n).name.startswith(".")]
        if len(names) > 1:
            names = [n for n in names if not Path(n).stem.lower().startswith(("readme", "licen"))]
        if len(names) != 1:
            raise InputError(f"the archive must hold one table; it has {listed(map(quoted, names)) or 'none'}.")
        limits.check(archive.getinfo(names[0]).file_size, limits.UNZIPPED_BYTES, "bytes unzipped", _SPLIT_IT)
        with archive.open(names[0]) as stream:
            return _copy(stream, scratch / f"table{Path(names[0]).suffix}")


def _copy(stream: IO[bytes], target: Path) -> Path:
    # A stream does not say how long it is, so it is measured before anything is written.
    size = 0
    while chunk := stream.read(1 << 22):
        size += len(chunk)
        limits.check(size, limits.UNZIPPED_BYTES, "bytes unzipped", _SPLIT_IT)
    stream.seek(0)
    with target.open("wb") as out:
        shutil.copyfileobj(stream, out)
    return target


def _read(file: Path, sheet: str | int | None, decimal: str | None, encoding: str | None) -> pd.DataFrame:
    magic, notes, separator = _magic(file), list[str](), None
    if not magic:
        raise InputError("the file is empty.")
    limits.check(file.stat().st_size, limits.UNZIPPED_BYTES, "bytes", _SPLIT_IT)
    codes: dict[str, dict[str, float]] = {}
    if binary.is_workbook(file, magic):
        frame = binary.read_sheet(file, sheet, notes)
    elif sheet is not None:
        raise InputError(f"sheet {quoted(sheet)} was asked for, but this is not a workbook.")
    elif typed := binary.read_typed(file, magic, notes):
        frame, codes = typed
    else:
        frame, separator = delimited.read_text(file, encoding, notes)
    if frame.empty:
        raise InputError("it has a header but no rows of data.")
    if is_row_names(frame.columns[0]):
        labels = frame.pop(frame.columns[0])
        frame.index = pd.Index(_typed(labels, _try(labels, ".")).to_numpy())
        notes.append("The first column has no name, so it gives the row labels.")
    frame, decimal, column_notes = _type_columns(frame, decimal, separator)
    frame.attrs = {"m5c": {"file": notes, "columns": column_notes, "codes": codes, "decimal": decimal}}
    return frame


def _try(series: pd.Series, decimal: str | None) -> Column | None:
    try:
        return read_column(series, decimal=decimal)
    except InputError:
        return None


def _type_columns(
    frame: pd.DataFrame, decimal: str | None, separator: str | None
) -> tuple[pd.DataFrame, str | None, dict[str, list[str]]]:
    """Turn text into numbers and dates. Columns that show their decimal mark settle it for the others."""
    texts = [name for name in frame if frame[name].dtype in ("str", object)]
    columns = {name: _try(frame[name], decimal or "?") for name in texts}
    if decimal is None:
        shown = {column.decimal for column in columns.values() if column and column.decimal}
        if len(shown) == 2 or (separator == ";" and not shown):
            decimal = "?"
        elif shown and (shown, separator) != ({"."}, ";"):
            decimal = shown.pop()
        columns = {name: column or _try(frame[name], decimal) for name, column in columns.items()}
    notes = {}
    for name, column in columns.items():
        frame[name] = _typed(frame[name], column)
        if column and column.notes and frame[name].dtype.kind in "if":
            notes[str(name)] = list(column.notes)
    return frame, decimal, notes


def _typed(series: pd.Series, column: Column | None) -> pd.Series:
    if column is None or column.kind == "text" or _holds_codes(series, column):
        if series.dtype == object:
            series = series.map(lambda cell: cell.strip() if isinstance(cell, str) else cell).infer_objects()
        series = series.str.strip() if series.dtype == "str" else series
        return series.mask(series.isin([""]))
    values = column.values()
    if column.kind == "date":
        return pd.Series(pd.to_datetime(np.round(values * 86_400), unit="s"), index=series.index)
    whole = not column.n_blank and column.is_whole and np.abs(column.levels).max() < 2**53
    return pd.Series(values.astype(np.int64) if whole else values, index=series.index)


def _holds_codes(series: pd.Series, column: Column) -> bool:
    """Whether numbers would lose something here: the zeros of 007, or the last digits of a long ID."""
    if column.kind != "number" or not column.is_whole:
        return False
    return any(
        isinstance(cell, str) and cell.isdigit() and len(cell) > 1 and (cell[0] == "0" or len(cell) > 15)
        for cell in series.unique().tolist()
    )
