"""Find the table in rows of cells, from a text file or a sheet: its header, its columns and its data."""

import re
from collections import Counter
from collections.abc import Iterable
from itertools import chain, islice
from typing import Any

import numpy as np
import pandas as pd

from m5c import limits
from m5c.columns.spelling import tidy
from m5c.errors import InputError, listed, quoted

Row = tuple[int, list[Any]]  # a line number, and that line's cells
_HEAD = 200


def frame_from_rows(rows: Iterable[Row], dtype: Any, notes: list[str]) -> pd.DataFrame:
    """The table, with cells as they came. What was skipped is added to `notes`."""
    rows = (row for row in rows if any(map(_is_filled, row[1])))
    head = list(islice(rows, _HEAD))
    if not head:
        raise InputError("it is empty.")
    limits.check_shape(1, max(len(cells) for _, cells in head))
    at = _find_header(head)
    line, names = head[at][0], [_name(cell) for cell in head[at][1]]
    if at:
        notes.append(f"The header is on line {line}; the {at} filled line(s) above it were skipped.")
    if _has_row_names(names, [cells for _, cells in head[at + 1 :]]):
        names.insert(0, "")
    _check_names(names, line)

    width, needed = len(names), max(j for j, name in enumerate(names) if name) + 1
    body, chunks, n_rows = chain(head[at + 1 :], rows), [], 0
    fitted = (row if len(row) == width else _fit(number, row, width, needed) for number, row in body)
    # One flat list a chunk: a list for each row would keep the garbage collector busy.
    while cells := list(chain.from_iterable(islice(fitted, 500_000 // width))):
        n_rows += len(cells) // width
        limits.check_shape(n_rows, width)
        chunks.append(pd.DataFrame({j: cells[j::width] for j in range(width)}, dtype=dtype))
    if not chunks:
        raise InputError("it has a header but no rows of data.")
    return _name_columns(pd.concat(chunks, ignore_index=True), names, notes)


def _is_filled(cell: Any) -> bool:
    return not isinstance(cell, str) or bool(cell.strip(" \t\xa0\0\x1a"))


def _is_number(cell: Any) -> bool:
    return isinstance(cell, int | float) or re.fullmatch(r"\s*-?[\d.,]*\d\s*", str(cell)) is not None


def _name(cell: Any) -> str:
    return f"{cell:.15g}" if isinstance(cell, float) else tidy(cell)


def _find_header(head: list[Row]) -> int:
    """The first row that spans most of the table, unless a fuller row of words follows it."""
    filled = [sum(map(_is_filled, cells)) for _, cells in head]
    usual = float(np.median(filled[len(filled) // 2 :]))
    at = next((at for at, count in enumerate(filled) if count >= 2 and count > usual / 2), None)
    if at is None:
        raise InputError(
            f"it is not a table: line {head[0][0]} is {quoted(head[0][1][0])}, and no commas, semicolons, tabs, "
            "pipes or spaces divide the lines into columns."
        )
    while at + 2 < len(head) and filled[at] < filled[at + 1] and not any(map(_is_number, head[at + 1][1])):
        if not any(any(map(_is_number, cells)) for _, cells in head[at + 2 :]):
            break
        at += 1
    return at


def _has_row_names(names: list[str], rows: list[list[Any]]) -> bool:
    """R writes no header over its row names, so each row has one cell more than the header."""
    longer = [row for row in rows if len(row) == len(names) + 1]
    if len(longer) <= 0.9 * len(rows) or not any(_is_filled(row[-1]) for row in longer):
        return False
    return len({row[0] for row in longer}) == len(longer)


def _check_names(names: list[str], line: int) -> None:
    given = [name for name in names if name]
    if len(given) < 2:
        raise InputError(f"it is not a table: line {line} names fewer than two columns.")
    repeated = [name for name, count in Counter(given).items() if count > 1]
    numbers = [name for name in given if _is_number(name)]
    if 2 * len(numbers) > len(given) and (repeated or not all(name.isdigit() for name in numbers)):
        raise InputError(f"line {line} holds data, not column names. Add a header row.")
    if repeated:
        raise InputError(f"two columns on line {line} share a name: {listed(map(quoted, repeated))}. Rename one.")


def _fit(line: int, cells: list[Any], width: int, needed: int) -> list[Any]:
    """Trim or pad a row, where only empty cells past the named columns are at stake."""
    if len(cells) < needed or any(map(_is_filled, cells[width:])):
        raise InputError(
            f"line {line} has {len(cells)} cells, but the header has {needed}. Look for a separator or a quote "
            "inside a value, a line cut short, or a note below the table."
        )
    return (cells + [""] * width)[:width]


def _name_columns(frame: pd.DataFrame, names: list[str], notes: list[str]) -> pd.DataFrame:
    kept: dict[int, str] = {}
    for j, name in enumerate(names):
        if name:
            kept[j] = name
        elif (filled := sum(map(_is_filled, frame[j].tolist()))) * 2 <= len(frame):
            if filled:
                notes.append(f"Left out column {j + 1}: it has no name and few values ({filled:,}).")
        elif not kept:
            kept[j] = ""
        elif f"column {j + 1}" in names:
            raise InputError(f"column {j + 1} has no name. Give it one.")
        else:
            kept[j] = f"column {j + 1}"
            notes.append(f"Column {j + 1} has no name, so it is called {quoted(kept[j])}.")
    return frame[list(kept)].set_axis(list(kept.values()), axis="columns")
