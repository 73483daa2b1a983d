"""Convert a file's columns of text to numbers and dates, where their spelling is certain.

A column that is left as text loses nothing. `match` converts it if it is used as a number, and keeps its spelling
if it is used as a category.
"""

import contextlib
import datetime
import re
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from m5c._utils.errors import InputError, listed, quoted
from m5c.data.columns import spelling
from m5c.data.columns.cells import read_column
from m5c.data.columns.column import SECONDS_PER_DAY, Column, example
from m5c.data.columns.distinct import VERBATIM
from m5c.data.columns.names import find_column
from m5c.data.record import Record, VerbatimText, as_categories

# A float holds every whole number up to this one.
_LARGEST_EXACT_WHOLE = 2**53
# The `decimal` with which `read_column` refuses both 1,234 and 1.234.
_MARK_IN_DOUBT = "?"

# Spellings that can be read as a number or a date, but are as likely to be a code: 007, an ID with more digits
# than a float holds, the season 2009-10, and the grade 2- or the age band 50-.
_MAY_BE_A_CODE = re.compile(r"0\d+|\d{16,}|\d{4}-\d\d|\d+-")
# A number that is written as Python would write it again, so that converting it loses nothing.
_PLAIN_NUMBER = re.compile(r"0|-?[1-9]\d{0,14}|-?(0|[1-9]\d*)\.\d*[1-9]")
# An answer to "tick all that apply", such as 1,3, can be mistaken for a number with a decimal comma.
_TWO_CHOICES = re.compile(r"([1-9]),([1-9])")


def convert_columns(
    frame: pd.DataFrame, decimal: str | None, code_columns: Iterable[Hashable], record: Record
) -> pd.DataFrame:
    """Return the frame with each column of text converted, and note in `record` what that changed."""
    code_names = _names_in(frame, code_columns)
    columns = dict(frame.items())
    convertible = {}
    for name, cells in frame.items():
        if str(name) in record.verbatim:
            columns[name] = _as_verbatim(cells)
        elif _holds_text(cells):
            convertible[name] = cells

    readings = _read_columns(convertible, decimal, record)
    for name, cells in convertible.items():
        if name in code_names:
            columns[name] = _convert_code_column(cells, readings[name], record)
        else:
            columns[name] = _convert_column(cells, readings[name], record)
    # Arrays are used because Series would be aligned on the row labels, which may repeat.
    arrays = {name: cells.array for name, cells in columns.items()}
    return pd.DataFrame(arrays, index=frame.index, copy=False)


def convert_row_labels(cells: pd.Series) -> pd.Series:
    """Return a column of row labels as numbers if that keeps the spelling of each, and otherwise as text."""
    if not _holds_text(cells):
        return cells
    return _as_numbers_if_plain(cells, _try_reading(cells, "."))


def _names_in(frame: pd.DataFrame, wanted: Iterable[Hashable]) -> set[Hashable]:
    """Return the frame's own names for the wanted columns. It is left to `match` to report those that it lacks."""
    names = set()
    for name in wanted:
        with contextlib.suppress(InputError):
            names.add(find_column(frame, name, "code_columns"))
    return names


def _holds_text(cells: pd.Series) -> bool:
    """Return whether the cells are text, or the mixture of text, numbers and dates that a sheet gives."""
    return cells.dtype in ("str", object)


def _try_reading(cells: pd.Series, decimal: str | None) -> Column | None:
    """Return the column as `match` would read it, or None if `match` would refuse it."""
    try:
        return read_column(cells, decimal=decimal)
    except InputError:
        return None


def _read_columns(
    columns: dict[Hashable, pd.Series], decimal: str | None, record: Record
) -> dict[Hashable, Column | None]:
    """Read each column by itself, and then use the file's decimal mark for those that read two ways."""
    readings = {name: _try_reading(cells, decimal or _MARK_IN_DOUBT) for name, cells in columns.items()}
    if decimal is not None:
        record.decimal = decimal
        return readings

    shown_marks = set()
    for name, reading in readings.items():
        if reading is not None and reading.decimal and not _lists_choices(columns[name], reading):
            shown_marks.add(reading.decimal)
    record.decimal = _decimal_mark_of_file(shown_marks, record.separator)

    for name, cells in columns.items():
        if readings[name] is not None:
            continue
        readings[name] = _try_reading(cells, record.decimal)
        if readings[name] is not None and record.decimal == ",":
            record.add_column_note(
                name,
                f"{quoted(name)} could be read in two ways. It is read with a decimal comma, as the file's other "
                "columns are. To change that, give decimal (--decimal).",
            )
    return readings


def _lists_choices(cells: pd.Series, reading: Column) -> bool:
    """Return whether each comma that the reading takes for a decimal mark may separate two ascending choices."""
    if reading.decimal != ",":
        return False
    with_commas = [text for text in _distinct_texts(cells) if "," in text]
    for text in with_commas:
        choices = _TWO_CHOICES.fullmatch(text)
        if choices is None or choices[1] >= choices[2]:
            return False
    return True


def _decimal_mark_of_file(shown_marks: set[str], separator: str | None) -> str | None:
    """Return the mark for the columns that read two ways, given the marks that the other columns show."""
    if separator == ",":
        # Programs that write decimal commas use another separator, so such a column speaks only for itself.
        return "." if shown_marks == {"."} else None
    if len(shown_marks) == 2:
        return _MARK_IN_DOUBT
    if separator == ";" and shown_marks != {","}:
        # Semicolons suggest a decimal comma, so 1,234 is not taken for a thousand, whatever the other columns show.
        return None if shown_marks else _MARK_IN_DOUBT
    return next(iter(shown_marks), None)


def _convert_column(cells: pd.Series, reading: Column | None, record: Record) -> pd.Series:
    """Return the column as numbers or dates if its spelling is certain, and otherwise as text."""
    if reading is None or reading.kind == "text" or _may_be_codes(cells, reading):
        return _as_text(cells, record)
    if reading.kind == "date":
        _note_missing_words(cells, reading, record)
        return _as_dates(cells, reading, record)

    for note in reading.notes:
        record.add_column_note(cells.name, note)
    if not any("missing value" in note for note in reading.notes):
        _note_missing_words(cells, reading, record)
    if merged := _merged_spellings(cells, reading):
        note = (
            f"{quoted(cells.name)}: different spellings became one number. If they are codes, use {VERBATIM} to keep "
            f"them apart{example(listed(merged, 4))}."
        )
        record.add_column_note(cells.name, note)
        record.merged_spellings[str(cells.name)] = note
    return _as_numbers(cells, reading)


def _may_be_codes(cells: pd.Series, reading: Column) -> bool:
    """Return whether a column that can be read as numbers or dates is as likely to hold codes."""
    if reading.kind == "date" or reading.is_whole:
        return any(map(_MAY_BE_A_CODE.fullmatch, _distinct_texts(cells)))
    return _lists_choices(cells, reading)


def _as_text(cells: pd.Series, record: Record) -> pd.Series:
    """Return the column as text without padding, and note it if any cell had some."""
    if any(text != text.strip() for text in _distinct_strings(cells)):
        record.add_column_note(
            cells.name, f"{quoted(cells.name)}: spaces around the values were removed. To keep them, use {VERBATIM}."
        )
    return _stripped(cells)


def _convert_code_column(cells: pd.Series, reading: Column | None, record: Record) -> pd.Series:
    """Return a column of codes in a form in which `match` keeps the distinct ones apart."""
    if reading is None or reading.kind != "number":
        return _stripped(cells)
    merged = _merged_spellings(cells, reading)
    if not merged:
        return _as_numbers_if_plain(cells, reading)
    record.verbatim.append(str(cells.name))
    _note_missing_words(cells, reading, record)
    record.add_column_note(
        cells.name,
        f"{quoted(cells.name)} holds codes, so it is a category in which different spellings of one number stay "
        f"apart{example(listed(merged, 4))}.",
    )
    return _as_verbatim(_stripped(cells).mask(reading.codes < 0))


def _as_numbers_if_plain(cells: pd.Series, reading: Column | None) -> pd.Series:
    """Return the cells as numbers if all are written as plain ones, and otherwise as text."""
    is_plain = all(map(_PLAIN_NUMBER.fullmatch, _distinct_texts(cells)))
    if is_plain and reading is not None and reading.kind == "number":
        return _as_numbers(cells, reading)
    return _stripped(cells)


def _note_missing_words(cells: pd.Series, reading: Column, record: Record) -> None:
    """Note the texts, such as "." and "NA", that the reading takes for missing values."""
    words = sorted(set(_distinct_texts(cells[reading.codes < 0]))) if reading.n_missing else []
    if words:
        record.add_column_note(
            cells.name,
            f"{quoted(cells.name)}: {listed(map(quoted, words))} counts as a missing value, unless the column is "
            f"named in {VERBATIM}.",
        )


def _merged_spellings(cells: pd.Series, reading: Column) -> list[str]:
    """Return each set of spellings that the reading turns into one number, such as "'1.1' and '1.10'"."""
    spelling_codes, distinct = pd.factorize(cells)
    level_of_spelling = np.full(len(distinct) + 1, -1)  # The last place takes the cells that pandas finds missing.
    level_of_spelling[spelling_codes] = reading.codes
    n_spellings = np.bincount(level_of_spelling[level_of_spelling >= 0])

    spellings_by_level: dict[int, set[str]] = {}
    for position in np.flatnonzero(np.isin(level_of_spelling, np.flatnonzero(n_spellings > 1))):
        level = int(level_of_spelling[position])
        text = _as_written(distinct[position]).strip()
        # Rounding a small negative number gives -0.0, which is no different code from 0.0.
        spellings_by_level.setdefault(level, set()).add(text.lstrip("-") if reading.levels[level] == 0 else text)
    merged = [sorted(spellings) for spellings in spellings_by_level.values() if len(spellings) > 1]
    return [" and ".join(map(quoted, spellings)) for spellings in sorted(merged)]


def _distinct_texts(cells: pd.Series) -> list[str]:
    """Return the column's distinct cells that are text and not empty, without their padding."""
    return [text for text in map(str.strip, _distinct_strings(cells)) if text]


def _distinct_strings(cells: pd.Series) -> list[str]:
    """Return the column's distinct cells that are text. A column from JSON or Parquet may also hold lists."""
    if cells.dtype == object:
        return list({cell for cell in cells.tolist() if isinstance(cell, str)})
    return [cell for cell in cells.unique().tolist() if isinstance(cell, str)]


def _stripped(cells: pd.Series) -> pd.Series:
    """Return the cells without their padding, and with a missing value for each empty one."""
    if cells.dtype == object:
        return cells.map(_stripped_cell).infer_objects()
    stripped = cells.str.strip()
    return stripped.mask(stripped == "")


def _stripped_cell(cell: Any) -> Any:
    """Return one cell of any type without its padding, or a missing value if it is empty."""
    if isinstance(cell, str):
        return cell.strip() or np.nan
    return cell


def _as_numbers(cells: pd.Series, reading: Column) -> pd.Series:
    """Return the reading's values, as integers if they are all whole and present."""
    values = reading.values()
    if not reading.n_missing and reading.is_whole and np.abs(reading.levels).max() < _LARGEST_EXACT_WHOLE:
        values = values.astype(np.int64)
    return pd.Series(values, index=cells.index)


def _as_dates(cells: pd.Series, reading: Column, record: Record) -> pd.Series:
    """Return the reading's days as dates. Numbers that only look like dates, such as 20230730, stay numbers."""
    stripped = _stripped(cells)
    numbers = pd.to_numeric(stripped, errors="coerce")
    if not numbers[reading.codes >= 0].hasnans:
        return numbers
    if _distinct_texts(cells):
        record.add_column_note(
            cells.name, f"{quoted(cells.name)} is read as dates. To keep it as it is written, use {VERBATIM}."
        )
    milliseconds = np.round(reading.values() * SECONDS_PER_DAY * 1000)
    return pd.Series(pd.to_datetime(milliseconds, unit="ms"), index=cells.index)


def _as_verbatim(cells: pd.Series) -> pd.Series:
    """Return the cells as a category with one level for each spelling. Only an empty cell is a missing value."""
    texts = cells.astype(object).map(_as_written, na_action="ignore")
    levels = sorted(text for text in texts.dropna().unique() if spelling.tidy(text))
    return as_categories(texts, levels, [VerbatimText(level) for level in levels])


def _as_written(cell: Any) -> str:
    """Return a cell's text, or the way that a spreadsheet would show its number or date."""
    if isinstance(cell, float):
        return repr(float(cell)).removesuffix(".0")
    if isinstance(cell, datetime.datetime):
        return str(cell).removesuffix(" 00:00:00")
    return str(cell)
