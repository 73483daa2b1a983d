"""Find the table in rows of cells, from a text file or a sheet: its header, its columns and its data."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any

import numpy as np
import pandas as pd

from m5c._utils import limits
from m5c._utils.errors import InputError, listed, quoted
from m5c.data.columns.column import example
from m5c.data.files.header import is_filled, is_number, read_header
from m5c.data.files.request import Row
from m5c.data.files.totals import summary_rows
from m5c.data.record import Record

_HEAD, _MOST_FOOTNOTES = 200, 50


def frame_from_rows(rows: Iterable[Row], dtype: Any, record: Record) -> pd.DataFrame:
    """The table, with cells as they came. What was skipped is noted in `record`."""
    rows = (row for row in rows if any(map(is_filled, row[1])))
    head = list(islice(rows, _HEAD))
    if not head:
        raise InputError("it is empty.")
    limits.check_shape(1, max(len(cells) for _, cells in head))
    names, first = read_header(head, record)
    width, needed = len(names), max(j for j, name in enumerate(names) if name) + 1
    chunks, n_rows, footnotes = [], 0, list[list[Any]]()
    fitted = _fitted(chain(head[first:], rows), width, needed, footnotes)
    # One flat list a chunk: a list for each row would keep the garbage collector busy.
    while cells := list(chain.from_iterable(islice(fitted, 500_000 // width))):
        n_rows += len(cells) // width
        limits.check_shape(n_rows, width)
        chunks.append(pd.DataFrame({j: cells[j::width] for j in range(width)}, dtype=dtype))
    if not chunks:
        raise InputError("it has a header but no rows of data.")
    frame = _without_margins(pd.concat(chunks, ignore_index=True), names, footnotes, record.file)
    return _name_columns(frame, names, record)


def _is_footnote(cells: list[Any], width: int) -> bool:
    """Prose with no number, which fills little of the row. A line that was cut short has numbers, or no prose."""
    filled = [cell for cell in cells if is_filled(cell)]
    if not filled or any(not isinstance(cell, str) or is_number(cell) for cell in filled):
        return False
    words = max(len(cell.split()) for cell in filled)
    marked = re.match(r"\s*([*†‡§#(\[¹²³]|\w+\s?[:：])", filled[0]) is not None
    if len(cells) < width:
        return marked or words > 2
    return width > 2 and ((len(filled) == 1 and (marked or words > 2)) or (2 * len(filled) <= width and marked))


def _fitted(rows: Iterator[Row], width: int, needed: int, footnotes: list[list[Any]]) -> Iterator[list[Any]]:
    """Trim or pad each row, where only empty cells past the named columns are at stake."""
    for line, cells in rows:
        if len(cells) == width:
            yield cells
        elif len(cells) >= needed and not any(map(is_filled, cells[width:])):
            yield (cells + [""] * width)[:width]
        else:
            footnotes += [cells, *(later for _, later in islice(rows, _MOST_FOOTNOTES))]
            prose = [
                not any(map(is_number, filter(is_filled, note))) or _is_footnote(note[:1], width) for note in footnotes
            ]
            if len(footnotes) > _MOST_FOOTNOTES or not _is_footnote(cells[:1], width) or not all(prose):
                raise InputError(
                    f"line {line} has {len(cells)} cells, but the header has {needed}. Look for a separator or a "
                    "quote inside a value, or a line cut short. If it is not data, leave it out with skiprows "
                    "(--skiprows)."
                )


def _without_margins(
    frame: pd.DataFrame, names: list[str], footnotes: list[list[Any]], notes: list[str]
) -> pd.DataFrame:
    last = range(len(frame) - 1, max(len(frame) - _MOST_FOOTNOTES, 0), -1)
    end = len(frame)
    for at in last:
        cells = frame.iloc[at].tolist()
        if _is_footnote(cells, len(names)):
            end = at
        elif sum(map(is_filled, cells)) > 1 or any(map(is_number, cells)):
            break
    if count := len(footnotes) + len(frame) - end:
        notes.append(f"Left out {count} line(s) of notes under the table.")
    frame = frame.iloc[:end]
    again = (frame.iloc[:, -1] == names[-1]) & (frame.iloc[:, -2] == names[-2]) if any(names[-2:]) else None
    if (
        again is not None
        and (again := again & (frame[again] == names).all(axis=1).reindex(frame.index, fill_value=False)).any()
    ):
        notes.append(f"Left out {again.sum():,} row(s) that repeat the header.")
        frame = frame[~again].reset_index(drop=True)
    if totals := summary_rows(frame):
        starts = [quoted(next(filter(is_filled, frame.iloc[at]))) for at in totals]
        notes.append(f"Left out {len(totals)} row(s) of totals or averages of the others{example(listed(starts, 4))}.")
        frame = frame[~np.isin(np.arange(len(frame)), totals)].reset_index(drop=True)
    return frame


def _name_columns(frame: pd.DataFrame, names: list[str], record: Record) -> pd.DataFrame:
    kept: dict[int, str] = {}
    for j, name in enumerate(names):
        if name:
            kept[j] = name
        elif (filled := sum(map(is_filled, frame[j].tolist()))) * 2 <= len(frame):
            if filled:
                record.file.append(f"Left out column {j + 1}: it has no name and few values ({filled:,}).")
        elif not kept:
            kept[j] = ""
        elif f"column {j + 1}" in names:
            raise InputError(f"column {j + 1} has no name. Give it one.")
        else:
            kept[j] = f"column {j + 1}"
            record.file.append(f"Column {j + 1} has no name, so it is called {quoted(kept[j])}.")
    return frame[list(kept)].set_axis(list(kept.values()), axis="columns")


def number_repeated_names(frame: pd.DataFrame, record: Record) -> pd.DataFrame:
    """Tell apart the columns that share a name. That matters only if one that varies is used."""
    counts, seen, names = Counter(frame.columns), Counter[Any](), []
    for at, name in enumerate(frame.columns):
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name} [{seen[name]}]")
        if counts[name] > 1 and frame.iloc[:, at].astype(str).nunique() > 1:
            record.faults[str(names[-1])] = f"is one of {counts[name]} columns that share a name. Rename it"
    return frame.set_axis(names, axis="columns")
