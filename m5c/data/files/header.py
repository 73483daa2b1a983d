"""Find the column names in a table's first rows, among titles, notes, group headings, questions and units.

The header starts at the first row that spans most of the table. A later row belongs to it only if it cannot be
data, because it has words where its columns have numbers. So the first row of a clean table is its whole header.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from m5c._utils.errors import InputError, quoted
from m5c.data.columns.names import simplified
from m5c.data.columns.spelling import tidy
from m5c.data.files.cells import count_filled, is_filled, is_missing, is_number, is_number_or_date
from m5c.data.files.request import NO_CLEAN, Request, Row
from m5c.data.record import Record

# How far below its first row a header may end. Survey tools write up to three rows, and notes can lie among them.
_MAX_HEADER_ROWS = 10
# A numeric column may hold a few stray words, such as "<5" or the label of a total.
_MIN_SHARE_OF_NUMBERS = 0.9
# R's row names make every row longer than the header, but footnotes among the first rows are shorter.
_MIN_SHARE_WITH_ROW_NAMES = 0.9


class _Evidence(NamedTuple):
    """What it takes to show that a row is not data: words over this many columns, each with this many numbers."""

    n_columns: int
    n_numbers: int


# Under a whole header, the table may be clean. One word among numbers may then be an answer such as "unknown", and
# a few values in a column of mixed codes and numbers may all be numbers by chance.
_STRONG_EVIDENCE = _Evidence(n_columns=2, n_numbers=10)
# Under a row with gaps, the table is untidy in any case.
_WEAK_EVIDENCE = _Evidence(n_columns=1, n_numbers=2)


@dataclass(frozen=True)
class Header:
    """A table's column names, and where its data start."""

    # One name for each column, or "" if it has none.
    names: list[str]
    # The position of the first row of data among the rows that were examined.
    data_start: int
    # The header's cells as written, if a row that repeats them cannot be data. Otherwise None.
    repeatable_cells: list[Any] | None = None


def read_header(head: list[Row], request: Request, record: Record) -> Header:
    """Return the header, given the table's first rows, and note in `record` which lines are not data."""
    if not request.clean:
        return Header(_with_name_for_row_labels(_names(head[0]), head[1:]), data_start=1)

    usual_fill = _usual_fill(head)
    first = _first_wide_row(head, usual_fill)
    last = _last_header_row(head, first, usual_fill)
    main = max(range(first, last + 1), key=lambda position: _fitness_as_names(head[position], request.needs))
    body = head[last + 1 :]

    names = _names(head[main])
    _check_names(names, head[main].line, body)
    all_names = _with_name_for_row_labels(names, body)
    if len(all_names) == len(names):
        above = _group_headings(head, main)
        below = _names(head[main + 1]) if main < last else []
        if main + 2 <= last and "ImportId" in str(head[main + 2].cells):
            # Qualtrics writes the names, then the questions, then its own IDs.
            record.labels = dict(zip(names, below, strict=False))
        all_names = _join_headings(above, names, below)
    _note_skipped_lines(head, main, last, record)

    cells = head[main].cells
    has_numeric_column = any(_is_numeric(_column(body, j), cell, _STRONG_EVIDENCE) for j, cell in enumerate(cells))
    return Header(all_names, data_start=last + 1, repeatable_cells=cells if has_numeric_column else None)


def _names(row: Row) -> list[str]:
    """Return a row's cells as column names. A sheet stores the name 2020 as the number 2020.0."""
    return [f"{cell:.15g}" if isinstance(cell, float) else tidy(cell) for cell in row.cells]


def _column(rows: list[Row], j: int) -> list[Any]:
    """Return the cells of column `j`, from the rows that reach it."""
    return [row.cells[j] for row in rows if j < len(row.cells)]


def _usual_fill(head: list[Row]) -> float:
    """Return how many cells a row of data fills. This is the upper quartile, as titles and footnotes fill fewer."""
    counts = [count_filled(row.cells) for row in head]
    return float(np.quantile(counts, 0.75, method="lower"))


def _names_every_column(row: Row, usual_fill: float) -> bool:
    """Return whether the row could be a whole header. The first column may hold row labels, which have no name."""
    return len(row.cells) >= usual_fill and all(map(is_filled, row.cells[1:]))


def _is_wide(row: Row, usual_fill: float) -> bool:
    """Return whether the row spans most of the table, as a title or a note does not."""
    filled = count_filled(row.cells)
    return _names_every_column(row, usual_fill) or (filled >= 2 and filled > usual_fill / 2)


def _first_wide_row(head: list[Row], usual_fill: float) -> int:
    """Return the position of the first row that spans most of the table."""
    for position, row in enumerate(head):
        if _is_wide(row, usual_fill):
            return position
    return 0


def _last_header_row(head: list[Row], first: int, usual_fill: float) -> int:
    """Return the position of the last row above the data: a row of names, questions or units."""
    evidence = _STRONG_EVIDENCE if _names_every_column(head[first], usual_fill) else _WEAK_EVIDENCE
    last = first
    for position in range(first + 1, min(first + _MAX_HEADER_ROWS, len(head))):
        if _has_words_over_numbers(head[position], head[position + 1 :], evidence):
            last = position
        elif _is_wide(head[position], usual_fill):
            break
    return last


def _has_words_over_numbers(row: Row, later_rows: list[Row], evidence: _Evidence) -> bool:
    """Return whether the row has words in enough numeric columns, and no cell that could be data."""
    if any(map(is_number_or_date, row.cells)):
        return False
    rows_with_numbers = [later for later in later_rows if any(map(is_number_or_date, later.cells))]
    count = 0
    for j, cell in enumerate(row.cells):
        if is_missing(cell):
            continue
        column = _column(rows_with_numbers, j)
        if cell in column:
            return False
        if _is_numeric(column, cell, evidence):
            count += 1
    return count >= evidence.n_columns


def _is_numeric(cells: list[Any], heading: Any, evidence: _Evidence) -> bool:
    """Return whether a column holds numbers or dates, apart from its missing values and repeats of its heading."""
    present = [cell for cell in cells if cell != heading and not is_missing(cell)]
    if len(present) < evidence.n_numbers or is_number_or_date(heading):
        return False
    return sum(map(is_number_or_date, present)) > _MIN_SHARE_OF_NUMBERS * len(present)


def _fitness_as_names(row: Row, needs: Sequence[Any]) -> tuple[bool, int]:
    """Return a key that is largest for the header row with the needed names, or else for the fullest."""
    has_needs = set(map(simplified, needs)) <= set(map(simplified, _names(row)))
    return has_needs, count_filled(row.cells)


def _check_names(names: list[str], line: int, body: list[Row]) -> None:
    """Refuse a header that is a line of prose, or a row of data."""
    given = [name for name in names if name]
    if len(given) == 1 and not any(len(row.cells) > 1 or is_number_or_date(row.cells[0]) for row in body):
        raise InputError(
            f"it is not a table: line {line} is {quoted(given[0])}, and no commas, semicolons, tabs, pipes or "
            "spaces divide the lines into columns."
        )
    numbers = [name for name in given if is_number(name)]
    # Distinct numbers of one form, such as years or the questions 1.1 and 1.2, are common as names.
    have_one_form = len({name.isdigit() for name in numbers}) == 1
    may_be_names = len(set(given)) == len(given) and have_one_form
    if 2 * len(numbers) > len(given) and not may_be_names:
        raise InputError(
            f"line {line} holds data, not column names. Add a header row, or if these are the names, use {NO_CLEAN}."
        )


def _with_name_for_row_labels(names: list[str], body: list[Row]) -> list[str]:
    """Return the names, with "" in front if the rows start with R's row names, over which R writes no header."""
    longer = [row.cells for row in body if len(row.cells) == len(names) + 1]
    if len(longer) <= _MIN_SHARE_WITH_ROW_NAMES * len(body):
        return names
    ends_in_separator = not any(is_filled(cells[-1]) for cells in longer)
    first_cells_differ = len({cells[0] for cells in longer}) == len(longer)
    return ["", *names] if first_cells_differ and not ends_in_separator else names


def _group_headings(head: list[Row], main: int) -> list[str]:
    """Return the headings on the line just above the names. A line with only one is a title."""
    if main == 0:
        return []
    above = head[main - 1]
    if above.line == head[main].line - 1 and count_filled(above.cells) > 1:
        return _names(above)
    return []


def _join_headings(above: list[str], names: list[str], below: list[str]) -> list[str]:
    """Return one name for each column, where a heading over several columns shares the work with the row under it.

    A column takes its own name from the lower row. If that repeats, the heading of its group is put in front.
    """
    width = len(names)
    above = above + [""] * width
    below = below + [""] * (width + 1)
    own_names = []
    group_names = []
    heading_above = ""
    heading_in_names = ""
    for j, name in enumerate(names):
        heading_above = above[j] or heading_above
        heading_in_names = name or heading_in_names
        spans_next_column = j + 1 < width and not names[j + 1] and below[j + 1]
        if below[j] and (not name or spans_next_column or names.count(name) > 1):
            own_names.append(below[j])
            group_names.append(heading_in_names)
        else:
            own_names.append(name or above[j])
            group_names.append(heading_above)

    counts = Counter(own_names)
    joined = []
    for name, group in zip(own_names, group_names, strict=True):
        needs_group = name and counts[name] > 1 and group not in ("", name)
        joined.append(f"{group} {name}" if needs_group else name)
    return joined


def _note_skipped_lines(head: list[Row], main: int, last: int, record: Record) -> None:
    """Note which lines above and below the names were not taken as data."""
    way_out = f"If that is wrong, use skiprows (--skiprows) or {NO_CLEAN}."
    if main > 0:
        record.file.append(
            f"The header is on line {head[main].line}, and the {main} filled line(s) above it were skipped. {way_out}"
        )
    if last > main:
        lines = " and ".join(str(row.line) for row in head[main + 1 : last + 1])
        record.file.append(
            f"The header continues with questions or units on line {lines}, which was not taken as data. {way_out}"
        )
