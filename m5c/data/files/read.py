"""Open a user's file, whatever its format, as a DataFrame."""

import lzma
import os
import zipfile
import zlib
from collections.abc import Callable, Hashable, Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from m5c._utils import limits
from m5c._utils.errors import InputError, check_choice, check_whole, quoted
from m5c._utils.folders import scratch_folder
from m5c.data.columns.names import find_column, is_row_names
from m5c.data.files import (
    arrow,
    conversion,
    delimited,
    formats,
    grid,
    html_table,
    json_table,
    labels,
    r_data,
    statistical,
    workbook,
)
from m5c.data.files.request import NO_CLEAN, Request
from m5c.data.record import Record, attach_record

_FORMATS_WITH_SEVERAL_TABLES = ("workbook", "html", "r", "json")
_FORMATS_WITH_NUMBERED_ROWS = ("workbook", "html", "text")


def read_table(
    path: str | os.PathLike[str],
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    *,
    na_values: Any = None,
    skiprows: int | Iterable[int] | Callable[[int], bool] | None = None,
    verbatim: str | Iterable[Hashable] | None = None,
    clean: bool = True,
    needs: Iterable[Hashable] = (),
    code_columns: Iterable[Hashable] = (),
) -> pd.DataFrame:
    """Read a table from a file.

    The file may be delimited text, a workbook, HTML, JSON, or a Stata, SPSS, SAS, R, Parquet or Feather file, and
    it may be compressed. Its content decides the format, not its extension.

    A column becomes numbers or dates where its spelling is certain. Otherwise it stays text, and `match` says what
    is wrong with it if it is used. Each repair leaves a notice, which `match` lists in its result.

    Parameters
    ----------
    path : str or path
        The file to read.
    sheet : str or int, optional
        A workbook's sheet or a page's table, by its name or its number from 1, or the name of a data frame in an
        R file. The default is the first that holds data.
    decimal : {".", ","}, optional
        The decimal mark, for numbers such as 1,234 that can be read in two ways.
    encoding : str, optional
        The encoding of the file's text, if it is guessed wrongly.
    na_values : value, list or dict, optional
        The codes that stand for a missing value, such as ``[-99, 999]``, or ``{"age": [-99]}`` for one column.
    skiprows : int, list of int or callable, optional
        The rows of a text file or a sheet to skip. As in pandas, this is a count, a list of row numbers from 0,
        or a function of the row number.
    verbatim : str or list of str, optional
        The columns to take as categories exactly as they are written. `match` does not merge their levels,
        convert them, or take any but an empty cell for a missing value.
    clean : bool, default True
        Whether to look for titles, further header rows, totals and footnotes, and leave them out. If False, the
        first row is the header and every other row is data.
    needs : list of str, optional
        The columns that the table must have. The first visible sheet that has them is read.
    code_columns : list of str, optional
        The columns that will serve as categories, clusters or IDs. They are not converted in any way that changes
        their spelling, so that the codes 1.1 and 1.10 stay apart. A name that the table lacks is ignored.

    Returns
    -------
    pandas.DataFrame
        The table. Its notices and labels are in ``frame.attrs["m5c"]``.

    Raises
    ------
    InputError
        If the file is missing, damaged, too large or not a table. The message names the cause and the way out.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> folder = tempfile.TemporaryDirectory()
    >>> path = pathlib.Path(folder.name, "wards.csv")
    >>> _ = path.write_text("room;cost\\n1.1;20,5\\n1.10;31,0\\n")
    >>> read_table(path, verbatim=["room"])
       room  cost
    0   1.1  20.5
    1  1.10  31.0
    >>> folder.cleanup()
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file; got {type(path).__name__}.")
    if decimal is not None:
        check_choice("decimal", decimal, (".", ","))
    if not isinstance(clean, bool):
        raise InputError(f"clean must be True or False; got {quoted(clean)}.")
    file = Path(path).expanduser()
    request = Request(sheet, encoding, _as_row_test(skiprows), _as_names(needs), clean)
    record = Record()

    try:
        frame = _read_cells(file, request, record)
        frame = grid.number_repeated_names(frame, record)
        if clean and is_row_names(frame.columns[0]) and frame.shape[1] > 1:
            frame = _with_row_labels(frame, record)
        record.verbatim = [str(find_column(frame, name, "verbatim")) for name in _as_names(verbatim)]
        if na_values is not None:
            labels.apply_na_values(frame, na_values, record)
    except InputError as error:
        raise InputError(f"Cannot read {file}: {error}") from None
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise InputError(f"Cannot read {file}: it is damaged or unreadable ({error}).") from None

    labels.apply_value_labels(frame, record)
    frame = conversion.convert_columns(frame, decimal, _as_names(code_columns), record)
    attach_record(frame, record)
    return frame


def _as_names(names: Any) -> list[Hashable]:
    """Return a list of column names, given none, one or several."""
    if names is None:
        return []
    if isinstance(names, str) or not isinstance(names, Iterable):
        return [names]
    return list(names)


def _as_row_test(skiprows: Any) -> Callable[[int], bool] | None:
    """Return `skiprows` as a function that says whether to skip a row."""
    if skiprows is None or callable(skiprows):
        return skiprows
    if isinstance(skiprows, Iterable) and not isinstance(skiprows, str):
        numbers = {check_whole("Each of skiprows", number) for number in skiprows}
        return lambda number: number in numbers
    count = check_whole("skiprows", skiprows)
    return lambda number: number < count


def _read_cells(file: Path, request: Request, record: Record) -> pd.DataFrame:
    """Return the file's table, with its cells as the format stores them."""
    if not file.exists():
        raise InputError("there is no such file.")
    if not file.is_file():
        raise InputError("it is not a file.")
    with scratch_folder() as scratch:
        unpacked = formats.unpack(file, Path(scratch))
        frame = _read_format(unpacked, formats.identify(unpacked), request, record)
    if frame.empty:
        raise InputError("it has a header but no rows of data.")
    limits.check_shape(*frame.shape)
    return frame


def _read_format(file: Path, kind: str, request: Request, record: Record) -> pd.DataFrame:
    """Hand the file to the reader of its format."""
    if request.sheet is not None and kind not in _FORMATS_WITH_SEVERAL_TABLES:
        raise InputError(f"sheet {quoted(request.sheet)} was asked for, but this is not a workbook.")
    if request.is_skipped is not None and kind not in _FORMATS_WITH_NUMBERED_ROWS:
        raise InputError(
            "skiprows is for text files and sheets. This format keeps its column names apart from its rows."
        )
    match kind:
        case "text":
            return delimited.read_text(file, request, record)
        case "workbook":
            return workbook.read_workbook(file, request, record)
        case "html":
            return html_table.read_html(file, request, record)
        case "json":
            return json_table.read_json(file, request, record)
        case "r":
            return r_data.read_r(file, request, record)
        case "parquet":
            return arrow.read_parquet(file)
        case "feather":
            return arrow.read_feather(file)
        case _:
            return statistical.read_statistical(file, kind, request, record)


def _with_row_labels(frame: pd.DataFrame, record: Record) -> pd.DataFrame:
    """Return the frame with its first column, in which R or pandas saved the row labels, as its index."""
    row_labels = conversion.convert_row_labels(frame.iloc[:, 0])
    record.file.append(f"The first column has no name, so it gives the row labels. {NO_CLEAN} keeps it as a column.")
    return frame.iloc[:, 1:].set_axis(pd.Index(row_labels.to_numpy()), axis="index")
