"""Open a user's file, whatever its format, as a DataFrame."""

import lzma
import os
import zipfile
import zlib
from collections.abc import Callable, Iterable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from m5c._utils import limits
from m5c._utils.errors import InputError, check_choice, check_whole, quoted
from m5c._utils.folders import scratch_folder
from m5c.data.columns.cells import read_column
from m5c.data.columns.column import Column
from m5c.data.columns.names import is_row_names
from m5c.data.columns.spelling import UNSAVED_FORMULA
from m5c.data.files import delimited, formats, grid, labels, typed, workbook
from m5c.data.files.record import Record, Request

_READERS = {
    "text": delimited.read_text,
    "workbook": workbook.read_workbook,
    "html": workbook.read_html,
    "json": typed.read_json,
    "r": typed.read_r,
}


def read_table(
    path: str | os.PathLike[str],
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    *,
    na_values: Any = None,
    skiprows: int | Iterable[int] | Callable[[int], bool] | None = None,
    needs: Iterable[Any] = (),
) -> pd.DataFrame:
    """Read delimited text, a workbook, HTML, JSON, or a Stata, SPSS, SAS, R, Parquet or Feather file; zipped or not.

    A column becomes numbers or dates where its spelling is certain. Otherwise it stays text, and `match`
    says what is wrong with it if it is used. What was done to the file travels in `frame.attrs`.

    Parameters
    ----------
    sheet : name, or number from 1
        A workbook's sheet, a page's table, or an R file's data frame. By default, the first that holds data.
    decimal : {".", ","}
        The decimal mark, for numbers such as 1,234 that read two ways.
    encoding : str
        For a file whose encoding is guessed wrongly.
    na_values : value, list, or {column: value or list}
        Codes that stand for a blank.
    skiprows : count, list of row numbers from 0, or a function of the row number
        Rows of a text file or a sheet to pass over.
    needs : column names
        Read the first visible sheet that has these.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file; got {type(path).__name__}.")
    if decimal is not None:
        check_choice("decimal", decimal, (".", ","))
    file, request, record = Path(path).expanduser(), Request(sheet, encoding, _skips(skiprows), list(needs)), Record()
    try:
        if not file.is_file():
            raise InputError("it is not a file." if file.exists() else "there is no such file.")
        with scratch_folder() as scratch:
            frame = _read(formats.unpacked(file, Path(scratch)), request, record)
        if na_values is not None:
            labels.blank_out(frame, na_values, record)
    except InputError as error:
        raise InputError(f"Cannot read {file}: {error}") from None
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise InputError(f"Cannot read {file}: it is damaged or unreadable ({error}).") from None
    labels.apply_value_labels(frame, record)
    _type_columns(frame, decimal, record)
    frame.attrs = {"m5c": asdict(record)}
    return frame


def _skips(skiprows: Any) -> Callable[[int], bool] | None:
    if skiprows is None or callable(skiprows):
        return skiprows
    if isinstance(skiprows, Iterable) and not isinstance(skiprows, str):
        return {check_whole("Each of skiprows", row) for row in skiprows}.__contains__
    return range(check_whole("skiprows", skiprows)).__contains__


def _read(file: Path, request: Request, record: Record) -> pd.DataFrame:
    kind = formats.identify(file)
    if request.sheet is not None and kind not in ("workbook", "html", "r", "json"):
        raise InputError(f"sheet {quoted(request.sheet)} was asked for, but this is not a workbook.")
    if request.skips and kind not in ("workbook", "html", "text"):
        raise InputError(
            "skiprows is for text files and sheets. This format keeps its column names apart from its rows."
        )
    if kind in typed.STATISTICAL:
        frame = typed.read_statistical(file, kind, request, record)
    else:
        frame = _READERS[kind](file, request, record) if kind in _READERS else typed.read_arrow(file, kind)
    if frame.empty:
        raise InputError("it has a header but no rows of data.")
    limits.check_shape(*frame.shape)
    frame = grid.number_repeats(frame, record)
    if is_row_names(frame.columns[0]):
        names = frame.pop(frame.columns[0])
        frame.index = pd.Index(_typed(names, _try(names, ".")).to_numpy())
        record.file.append("The first column has no name, so it gives the row labels.")
    for name in frame if kind == "workbook" else ():
        if count := int(frame[name].isin([UNSAVED_FORMULA]).sum()):
            record.faults[str(name)] = (
                f"has {count:,} formulas with no saved values. Open the workbook in a spreadsheet program and save it"
            )
    return frame


def _try(series: pd.Series, decimal: str | None) -> Column | None:
    try:
        return read_column(series, decimal=decimal)
    except InputError:
        return None


def _type_columns(frame: pd.DataFrame, decimal: str | None, record: Record) -> None:
    """Turn text into numbers and dates. Columns that show their decimal mark settle it for the others."""
    texts, separator = [name for name in frame if frame[name].dtype in ("str", object)], record.separator
    columns = {name: _try(frame[name], decimal or "?") for name in texts}
    if decimal is None:
        shown = {column.decimal for column in columns.values() if column and column.decimal}
        if len(shown) == 2 or (separator == ";" and not shown):
            decimal = "?"
        elif shown and (shown, separator) != ({"."}, ";"):
            decimal = shown.pop()
        columns = {name: column or _try(frame[name], decimal) for name, column in columns.items()}
    record.decimal = decimal
    for name, column in columns.items():
        frame[name] = _typed(frame[name], column)
        if column and column.notes and frame[name].dtype.kind in "if":
            record.columns.setdefault(str(name), []).extend(column.notes)


def _typed(series: pd.Series, column: Column | None) -> pd.Series:
    if column is None or column.kind == "text" or _holds_codes(series, column):
        if series.dtype == object:
            series = series.map(lambda cell: cell.strip() if isinstance(cell, str) else cell).infer_objects()
        series = series.str.strip() if isinstance(series.dtype, pd.StringDtype) else series
        return series.mask(series.map(type).eq(str) & series.eq("") if series.dtype == object else series.isin([""]))
    values = column.values()
    if column.kind == "date":
        return pd.Series(pd.to_datetime(np.round(values * 86_400), unit="s"), index=series.index)
    whole = not column.n_missing and column.is_whole and np.abs(column.levels).max() < 2**53
    return pd.Series(values.astype(np.int64) if whole else values, index=series.index)


def _holds_codes(series: pd.Series, column: Column) -> bool:
    """Whether numbers would lose something here: the zeros of 007, or the last digits of a long ID."""
    if column.kind != "number" or not column.is_whole:
        return False
    texts = series.unique() if series.dtype != object else [cell for cell in series.unique() if isinstance(cell, str)]
    return bool(pd.Series(texts, dtype="string[pyarrow]").str.fullmatch(r"0\d+|\d{16,}").any())
