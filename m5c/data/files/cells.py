"""Quick tests of one raw cell, which may be text or, from a sheet, a number or a date."""

import re
from collections.abc import Iterable
from typing import Any

from m5c.data.columns import spelling

# Spaces, and the padding and end-of-file characters that some old programs write.
_FILLER = " \t\xa0\0\x1a"
_NUMBER = re.compile(r"\s*[-−+$€£]?[\d.,]*\d([eE][-+]?\d+)?\s*[%€]?\s*")


def is_filled(cell: Any) -> bool:
    """Return whether the cell holds anything but spaces."""
    return not isinstance(cell, str) or bool(cell.strip(_FILLER))


def count_filled(cells: Iterable[Any]) -> int:
    """Return how many of the cells hold anything."""
    return sum(map(is_filled, cells))


def is_number(cell: Any) -> bool:
    """Return whether the cell looks like a number, with either decimal mark."""
    return isinstance(cell, int | float) or _NUMBER.fullmatch(str(cell)) is not None


def is_number_or_date(cell: Any) -> bool:
    """Return whether the cell looks like a number or a date."""
    return is_number(cell) or spelling.looks_like_date(str(cell))


def is_missing(cell: Any) -> bool:
    """Return whether the cell would be a missing value in a column of numbers."""
    return spelling.fold(cell) in spelling.BLANKS_AMONG_NUMBERS or spelling.is_error(str(cell))
