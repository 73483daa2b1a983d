"""Recognise the lines of notes under a table, such as "Source: own survey"."""

import re
from typing import Any

import pandas as pd

from m5c.data.files.cells import is_filled, is_number

# A longer run of lines without numbers is more likely to be data or another table.
MAX_FOOTNOTES = 50

# A footnote symbol, a bracket, or a word and a colon, as in "Note:".
_MARKER = re.compile(r"\s*([*†‡§#(\[¹²³]|\w+\s?[:：])")
# Values of one or two words, such as "São Paulo", are common. Notes are longer.
_MAX_WORDS_IN_A_VALUE = 2


def are_footnotes(rows: list[list[Any]]) -> bool:
    """Return whether a file's last lines, of which the first does not have the header's number of cells, are notes.

    A line of data that was cut short has numbers, or does not start with prose.
    """
    if len(rows) > MAX_FOOTNOTES or not _is_prose(rows[0][0]):
        return False
    return all(_is_prose(cells[0]) or not any(map(is_number, cells)) for cells in rows)


def count_padded_footnotes(frame: pd.DataFrame) -> int:
    """Return how many of the last rows are notes, which a spreadsheet has padded to the table's width.

    Such a row is nearly empty, has no number, and starts with text that is unlike the rest of its column.
    """
    last_rows = frame.iloc[1:].tail(MAX_FOOTNOTES).to_numpy().tolist()
    nearly_empty = []
    for cells in reversed(last_rows):
        filled = [cell for cell in cells if is_filled(cell)]
        if 2 * len(filled) >= len(cells) or any(map(is_number, filled)):
            break
        nearly_empty.append(cells)

    data = frame.iloc[: len(frame) - len(nearly_empty)]
    while nearly_empty:
        highest = nearly_empty[-1]
        j = list(map(is_filled, highest)).index(True)
        if _is_prose(highest[j]) and _is_unlike(highest[j], data.iloc[:, j]):
            break
        nearly_empty.pop()
    return len(nearly_empty)


def _is_prose(cell: Any) -> bool:
    """Return whether the cell starts as a note does, or has more words than a value usually has."""
    if not isinstance(cell, str):
        return False
    return _MARKER.match(cell) is not None or len(cell.split()) > _MAX_WORDS_IN_A_VALUE


def _is_unlike(text: str, column: pd.Series) -> bool:
    """Return whether the text has a marker that no value of the column has, or over twice the words of any."""
    values = [cell for cell in column.unique() if isinstance(cell, str)]
    if _MARKER.match(text) and not any(map(_MARKER.match, values)):
        return True
    most_words = max((len(value.split()) for value in values), default=0)
    return len(text.split()) > 2 * most_words
