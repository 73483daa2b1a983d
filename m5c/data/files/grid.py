"""Find the table in rows of cells, from a text file or a sheet: its header, its columns and its data."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any

import pandas as pd

from m5c._utils import limits
from m5c._utils.errors import InputError, listed, quoted
from m5c.data.columns.column import example
from m5c.data.files import footnotes
from m5c.data.files.cells import count_filled, is_filled
from m5c.data.files.header import Header, read_header
from m5c.data.files.request import NO_CLEAN, Request, Row
from m5c.data.files.totals import summary_rows
from m5c.data.record import Record

# How many filled rows are examined to find the header.
_HEAD_ROWS = 200
# Cells are stored compactly in batches of this size, so that a large file is never held as Python strings.
_CELLS_PER_BATCH = 500_000


@dataclass
class _LeftOut:
    """Counts of the rows under the header that are not data."""

    empty_rows: int = 0
    repeated_headers: int = 0
    footnotes: int = 0


def frame_from_rows(rows: Iterable[Row], dtype: Any, request: Request, record: Record) -> pd.DataFrame:
    """Return the table with its cells as they came, and note in `record` what was left out.

    `dtype` is "str" if every cell is text, and `object` for the mixed cells of a sheet.
    """
    rows = iter(request.without_skipped(rows))
    head, empty_rows_in_head = _take_head(rows)
    header = read_header(head, request, record)

    header_line = head[header.data_start - 1].line
    first_rows = sorted(row for row in head + empty_rows_in_head if row.line > header_line)
    left_out = _LeftOut()
    data = _data_rows(chain(first_rows, rows), header, request.clean, left_out)
    frame = _stack(data, len(header.names), dtype)

    if request.clean:
        padded_footnotes = footnotes.count_padded_footnotes(frame)
        left_out.footnotes += padded_footnotes
        _note_left_out(left_out, record)
        frame = _without_summaries(frame.iloc[: len(frame) - padded_footnotes], record)
    return _name_columns(frame, header.names, request.clean, record)


def _take_head(rows: Iterator[Row]) -> tuple[list[Row], list[Row]]:
    """Take the first filled rows from `rows`. Return them, and the rows of empty cells among them."""
    head: list[Row] = []
    empty_rows = []
    for row in rows:
        limits.check_shape(1, len(row.cells))
        if any(map(is_filled, row.cells)):
            head.append(row)
        elif head and len(row.cells) > 1:
            empty_rows.append(row)
        if len(head) == _HEAD_ROWS:
            break
    if not head:
        raise InputError("it is empty.")
    return head, empty_rows


def _data_rows(rows: Iterator[Row], header: Header, clean: bool, left_out: _LeftOut) -> Iterator[list[Any]]:
    """Yield the cells of each row of data, with one cell for each column, and count the other rows."""
    width = len(header.names)
    named_width = max((j + 1 for j, name in enumerate(header.names) if name), default=width)
    for line, cells in rows:
        if not any(map(is_filled, cells)):
            if len(cells) <= 1:  # An empty line is no row at all.
                continue
            if clean:
                left_out.empty_rows += 1
                continue
        if cells == header.repeatable_cells:
            left_out.repeated_headers += 1
        elif len(cells) == width:
            yield cells
        elif len(cells) >= named_width and not any(map(is_filled, cells[width:])):
            yield (cells + [""] * width)[:width]
        else:
            later = (row.cells for row in rows if any(map(is_filled, row.cells)))
            last_lines = [cells, *islice(later, footnotes.MAX_FOOTNOTES)]
            if not clean or not footnotes.are_footnotes(last_lines):
                raise InputError(
                    f"line {line} has {len(cells)} cells, but the header has {named_width}. Look for a separator or "
                    "a quote inside a value, or a line cut short. If it is not data, leave it out with skiprows "
                    "(--skiprows)."
                )
            left_out.footnotes += len(last_lines)


def _stack(rows: Iterator[list[Any]], width: int, dtype: Any) -> pd.DataFrame:
    """Return the rows as a frame whose columns are numbered from 0."""
    batches = []
    n_rows = 0
    # Each batch is one flat list, because a list for each row would keep the garbage collector busy.
    while cells := list(chain.from_iterable(islice(rows, _CELLS_PER_BATCH // width))):
        n_rows += len(cells) // width
        limits.check_shape(n_rows, width)
        batches.append(pd.DataFrame({j: cells[j::width] for j in range(width)}, dtype=dtype))
    if not batches:
        raise InputError("it has a header but no rows of data.")
    return pd.concat(batches, ignore_index=True)


def _note_left_out(left_out: _LeftOut, record: Record) -> None:
    """Note each kind of row that was left out."""
    descriptions = {
        "row(s) in which every cell is empty": left_out.empty_rows,
        "row(s) that repeat the header": left_out.repeated_headers,
        "line(s) of notes under the table": left_out.footnotes,
    }
    for description, count in descriptions.items():
        if count:
            record.file.append(f"Left out {count:,} {description}. To take every row as data, use {NO_CLEAN}.")


def _without_summaries(frame: pd.DataFrame, record: Record) -> pd.DataFrame:
    """Return the frame without its rows of totals and averages."""
    positions = summary_rows(frame)
    if not positions:
        return frame
    first_cells = [next(filter(is_filled, cells)) for cells in frame.iloc[positions].to_numpy()]
    record.file.append(
        f"Left out {len(positions):,} row(s) of totals or averages of the others. Use {NO_CLEAN} to keep such "
        f"rows{example(listed(map(quoted, first_cells), 4))}."
    )
    return frame.drop(index=positions).reset_index(drop=True)


def _name_columns(frame: pd.DataFrame, names: list[str], clean: bool, record: Record) -> pd.DataFrame:
    """Return the frame with its names, and without the unnamed columns that are empty or hold only remarks."""
    kept: dict[int, str] = {}
    for j, name in enumerate(names):
        if name:
            kept[j] = name
            continue
        n_filled = count_filled(frame[j].tolist())
        if n_filled == 0:
            continue
        if clean and 2 * n_filled <= len(frame):
            record.file.append(
                f"Left out column {j + 1}, which has no name and few values ({n_filled:,}). To keep it, use {NO_CLEAN}."
            )
        elif not kept:
            kept[j] = ""  # The row labels.
        else:
            kept[j] = f"column {j + 1}"
            record.file.append(f"Column {j + 1} has no name, so it is called {quoted(kept[j])}.")
    return frame[list(kept)].set_axis(list(kept.values()), axis="columns")


def number_repeated_names(frame: pd.DataFrame, record: Record) -> pd.DataFrame:
    """Return the frame with a number after each name that repeats. Using such a column is an error if it varies."""
    counts = Counter(frame.columns)
    names: list[Any] = []
    taken = set()
    for position, name in enumerate(frame.columns):
        unique_name = name
        number = 1
        while unique_name in taken:
            number += 1
            unique_name = f"{name} [{number}]"
        names.append(unique_name)
        taken.add(unique_name)
        if counts[name] > 1 and frame.iloc[:, position].astype(str).nunique() > 1:
            record.faults[str(unique_name)] = f"is one of {counts[name]} columns that share a name. Rename it"
    return frame.set_axis(names, axis="columns")
