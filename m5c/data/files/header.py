"""Find the column names in a table's first rows, among titles, group headings, questions and units."""

import re
from collections import Counter
from typing import Any

import numpy as np

from m5c._utils.errors import InputError, quoted
from m5c.data.columns.spelling import BLANKS_AMONG_NUMBERS, fold, is_error, looks_like_date, tidy
from m5c.data.files.request import Row
from m5c.data.record import Record

_MOST_EXTRA_ROWS = 4


def is_filled(cell: Any) -> bool:
    return not isinstance(cell, str) or bool(cell.strip(" \t\xa0\0\x1a"))


def is_number(cell: Any) -> bool:
    return isinstance(cell, int | float) or re.fullmatch(r"\s*[-−+$€£]?[\d.,]*\d\s*[%€]?\s*", str(cell)) is not None


def _is_value(cell: Any) -> bool:
    return is_number(cell) or looks_like_date(str(cell))


def _name(cell: Any) -> str:
    return f"{cell:.15g}" if isinstance(cell, float) else tidy(cell)


def read_header(head: list[Row], record: Record) -> tuple[list[str], int]:
    """The names, with "" for none, and the place in `head` of the first row of data."""
    at = _find_header(head)
    line, names = head[at][0], [_name(cell) for cell in head[at][1]]
    first = at + 1
    while first <= at + _MOST_EXTRA_ROWS and _is_extra(head, first):
        first += 1
    if _has_row_names(names, [cells for _, cells in head[first:]]):
        names.insert(0, "")
    else:
        above, below = (
            [_name(cell) for cell in [*row, *[""] * len(names)][: len(names)]] for row in _around(head, at, first)
        )
        if first > at + 2 and "ImportId" in str(head[at + 2][1]):
            record.labels = dict(zip(names, below, strict=True))  # Qualtrics gives each question's text
        names = _joined(above, names, below)
    if at:
        record.file.append(f"The header is on line {line}; the {at} filled line(s) above it were skipped.")
    if extra := [str(number) for number, _ in head[at + 1 : first]]:
        record.file.append(
            f"The header goes on, with questions or units, on line {' and '.join(extra)}; that is not data."
        )
    given = [name for name in names if name]
    if len(given) < 2:
        raise InputError(f"it is not a table: line {line} names fewer than two columns.")
    numbers = [name for name in given if is_number(name)]
    if 2 * len(numbers) > len(given) and (len(set(given)) < len(given) or not all(map(str.isdigit, numbers))):
        raise InputError(f"line {line} holds data, not column names. Add a header row.")
    return names, first


def _around(head: list[Row], at: int, first: int) -> tuple[list[Any], list[Any]]:
    adjoins = at and head[at - 1][0] == head[at][0] - 1 and sum(map(is_filled, head[at - 1][1])) > 1
    return head[at - 1][1] if adjoins else [], head[at + 1][1] if first > at + 1 else []


def _find_header(head: list[Row]) -> int:
    """The first row that spans most of the table, unless a fuller row of words follows it."""
    filled = [sum(map(is_filled, cells)) for _, cells in head]
    middle = filled[len(filled) // 3 : max(len(filled) // 3 + 1, 2 * len(filled) // 3)]
    usual = max(float(np.median(filled[len(filled) // 2 :])), float(np.median(middle)))
    at = next((at for at, count in enumerate(filled) if count >= 2 and count > usual / 2), None)
    if at is None:
        raise InputError(
            f"it is not a table: line {head[0][0]} is {quoted(head[0][1][0])}, and no commas, semicolons, tabs, "
            "pipes or spaces divide the lines into columns."
        )
    while at + 2 < len(head) and filled[at] < filled[at + 1] and not any(map(is_number, head[at + 1][1])):
        if not any(any(map(is_number, cells)) for _, cells in head[at + 2 :]):
            break
        at += 1
    return at


def _is_extra(head: list[Row], at: int) -> bool:
    """Whether a row has words where the data have numbers, and no value that the data could hold."""
    body = [cells for _, cells in head[at + 1 :] if any(map(_is_value, cells))]
    if len(body) < 3 or any(map(_is_value, head[at][1])):
        return False
    over_numbers = False
    for j, cell in enumerate(head[at][1]):
        column = [cells[j] for cells in body if j < len(cells) and is_filled(cells[j])]
        if fold(cell) in BLANKS_AMONG_NUMBERS or is_error(str(cell)) or not column:
            continue
        if cell in column:
            return False
        over_numbers |= 2 * sum(map(_is_value, column)) > len(column)
    return over_numbers


def _joined(above: list[str], names: list[str], below: list[str]) -> list[str]:
    """One name for each column, where a heading over several columns shares the work with the row under it."""
    joined, groups, heading, group = [], [], "", ""
    for j, name in enumerate(names):
        heading, group = above[j] or heading, name or group
        spans = j + 1 < len(names) and not names[j + 1] and below[j + 1]
        if below[j] and (not name or spans or names.count(name) > 1):
            joined.append(below[j])
            groups.append(group)
        else:
            joined.append(name or above[j])
            groups.append(heading)
    counts = Counter(joined)
    return [
        f"{g} {name}" if name and counts[name] > 1 and g not in ("", name) else name
        for name, g in zip(joined, groups, strict=True)
    ]


def _has_row_names(names: list[str], rows: list[list[Any]]) -> bool:
    """R writes no header over its row names, so each row has one cell more than the header."""
    longer = [row for row in rows if len(row) == len(names) + 1]
    if len(longer) <= 0.9 * len(rows) or not any(is_filled(row[-1]) for row in longer):
        return False
    return len({row[0] for row in longer}) == len(longer)
