"""Read one column, of any dtype, as numbers, dates or levels. Files and frames both come through here."""

from dataclasses import replace

import numpy as np
import pandas as pd
from pandas.api import types

from m5c._utils.errors import InputError, listed, quoted
from m5c.data.columns import spelling
from m5c.data.columns.column import SECONDS_PER_DAY, Column, describe_row, from_numbers
from m5c.data.columns.distinct import VERBATIM, DistinctCells
from m5c.data.columns.levels import are_padded_codes, read_levels, read_verbatim
from m5c.data.columns.numbers import read_numbers, read_plain_numbers
from m5c.data.record import is_verbatim, record_of

# Squares and sums of anything larger would overflow.
LARGEST_NUMBER = 1e100
SECONDS_PER_MINUTE = 60

_TO_KEEP_AS_CATEGORY = "To use it as a category, name it in categorical."


def read_column(series: pd.Series, categorical: bool = False, decimal: str | None = None) -> Column:
    """Return a column as numbers, dates or levels, with a note on anything that was done to its cells.

    With `categorical`, nothing is converted to numbers or dates. A column that `read_table` took verbatim is not
    repaired in any way.

    `decimal` settles numbers that the column alone leaves open. By default it is the mark that `read_table` found in
    the file. If there is none, 1.234 has a decimal point and 1,234 is an error. With "?", both are errors.
    """
    name = spelling.tidy(series.name)
    if is_verbatim(series):
        return read_verbatim(DistinctCells(name, series))
    column = _read_typed(name, series)
    if column is None:
        column = _read_text(DistinctCells(name, series), categorical, decimal or record_of(series).decimal)
    if column.kind == "text":
        return column
    _check_finite(column, series)
    if categorical:
        return replace(column.as_text(), notes=())
    days = spelling.packed_dates(column.levels) if column.kind == "number" else None
    if days is None:
        return column
    note = (
        f"{quoted(name)} holds dates written as plain numbers; they are used as numbers of days. "
        f"{_TO_KEEP_AS_CATEGORY} If they are measurements, give them in another unit, such as thousands."
    )
    return replace(column, kind="date", levels=days).with_note(note)


def _read_typed(name: str, series: pd.Series) -> Column | None:
    """Return a column whose dtype says what it holds, or None for text, categories and mixed objects."""
    dtype = series.dtype
    if isinstance(dtype, pd.PeriodDtype):
        return _read_typed(name, series.dt.to_timestamp())
    if dtype.kind == "M":
        note = f"{quoted(name)} holds dates; they are used as numbers of days."
        return replace(from_numbers(name, spelling.days(series)), kind="date", notes=(note,))
    if dtype.kind == "m":
        days = (series / pd.Timedelta(days=1)).to_numpy(float, na_value=np.nan)
        return from_numbers(name, days).with_note(f"{quoted(name)} holds durations; they are used as days.")
    if isinstance(dtype, np.dtype) and dtype.kind in "iuf" and dtype != np.float16:
        return from_numbers(name, series.to_numpy())
    is_boolean = types.is_bool_dtype(series) and not isinstance(dtype, pd.CategoricalDtype)
    is_real_number = types.is_numeric_dtype(series) and dtype.kind != "c"
    if is_boolean or is_real_number:
        return from_numbers(name, series.to_numpy(float, na_value=np.nan))
    return None


def _read_text(cells: DistinctCells, categorical: bool, decimal: str | None) -> Column:
    """Return a column of text or mixed objects as the first type that most of its cells fit."""
    errors = cells.remove_spreadsheet_errors()
    if categorical:
        column = read_levels(cells)
    elif are_padded_codes(cells):
        column = read_levels(cells).with_note(
            f"{quoted(cells.name)} holds codes with leading zeros; it is used as a category. To use it as a number, "
            "remove the zeros."
        )
    else:
        column = (
            read_plain_numbers(cells, decimal)
            or read_numbers(cells, decimal)
            or _read_dates(cells)
            or _read_times(cells)
            or read_levels(cells)
        )
    if not errors:
        return column
    return column.with_note(
        f"{quoted(cells.name)}: the spreadsheet error {listed(map(quoted, errors))} counts as a missing value, unless "
        f"the column is named in {VERBATIM}."
    )


def _read_dates(cells: DistinctCells) -> Column | None:
    """Return the column as days since 1970, or None unless it mostly holds dates. Refuse dates that are in doubt."""
    is_observed = cells.are_observed(spelling.BLANKS_AMONG_NUMBERS)
    looks_like_date = np.array([spelling.looks_like_date(text) for text in cells.texts], dtype=bool)
    if not cells.mostly_fit(looks_like_date, is_observed):
        return None
    way_out = f"Write the dates as YYYY-MM-DD, or leave the column out. {_TO_KEEP_AS_CATEGORY}"
    # There are two readings, one with the day first and one with the month first.
    readings = list(spelling.read_dates(cells.texts))
    complete_readings = [days for days in readings if not np.isnan(days[is_observed]).any()]
    if not complete_readings:
        is_unread = min((is_observed & np.isnan(days) for days in readings), key=np.sum)
        raise cells.error(f"holds dates, but {cells.first_example(is_unread)} is not a certain one. {way_out}")
    reads_two_ways = is_observed & (complete_readings[0] != complete_readings[-1])
    if reads_two_ways.any():
        raise cells.error(f"reads two ways: {cells.first_example(reads_two_ways)} may be day or month first. {way_out}")
    note = f"{quoted(cells.name)} holds dates; they are used as numbers of days. {_TO_KEEP_AS_CATEGORY}"
    return replace(cells.as_numbers(complete_readings[0]), kind="date", notes=(note,))


def _read_times(cells: DistinctCells) -> Column | None:
    """Return clock times or durations as numbers, or None if the column does not mostly hold them."""
    is_observed = cells.are_observed(spelling.BLANKS_AMONG_NUMBERS)
    seconds, gives_seconds = spelling.read_times(cells.texts)
    if not cells.mostly_fit(~np.isnan(seconds), is_observed):
        return None
    is_stray = is_observed & np.isnan(seconds)
    if is_stray.any():
        stray = cells.first_example(is_stray)
        raise cells.error(f"holds times, but has {stray}. Correct it or leave it empty. {_TO_KEEP_AS_CATEGORY}")
    mixes_forms = gives_seconds == {True, False}
    if mixes_forms and np.nanmax(seconds) >= SECONDS_PER_DAY:
        raise cells.error("reads two ways: a time such as 45:30 may be hours or minutes. Write them all as H:MM:SS.")
    if True in gives_seconds:
        unit = "seconds"
        values = seconds
    else:
        unit = "minutes"
        values = seconds / SECONDS_PER_MINUTE
    return cells.as_numbers(values).with_note(
        f"{quoted(cells.name)} holds times; they are used as numbers of {unit}, unless it is named in {VERBATIM}."
    )


def _check_finite(column: Column, series: pd.Series) -> None:
    if len(column.levels) == 0 or max(-column.levels[0], column.levels[-1]) <= LARGEST_NUMBER:
        return
    row = int(np.argmax(np.abs(column.values()) > LARGEST_NUMBER))
    raise InputError(
        f"Column {quoted(column.name)} has {quoted(series.iloc[row])} in {describe_row(series, row)}, which is "
        "infinite or too large to compute with. Correct the cell or leave it empty."
    )
