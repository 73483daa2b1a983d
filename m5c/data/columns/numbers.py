"""Read a column of text as numbers, whether it says 1200.5, $1,200.50 or 1.200,5."""

import re
from dataclasses import replace

import numpy as np

from m5c._utils.errors import listed, quoted
from m5c.data.columns import spelling
from m5c.data.columns.column import Column, example
from m5c.data.columns.distinct import VERBATIM, DistinctCells

# The `decimal` with which both 1,234 and 1.234 are refused, if nothing in the column settles them.
MARK_IN_DOUBT = "?"

_POINT_BEFORE_THREE_DIGITS = re.compile(r"[-+]?[1-9]\d{0,2}\.\d{3}")
# These words mean only one thing among numbers, so taking them for missing values needs no notice.
_PLAINLY_MISSING = frozenset({"na", "n/a", "nan", "#n/a", "<na>", "nat"})
# Whole numbers that start no higher than this, and have no 0, may be a count whose 0 is written "None".
_HIGHEST_START_OF_A_COUNT = 10


def read_plain_numbers(cells: DistinctCells, decimal: str | None) -> Column | None:
    """Return the column if every cell is empty or is a number as a program writes it. This is the fast route."""
    if not all(type(cell) is str for cell in cells.cells):
        return None
    texts = [cell for cell in cells.cells if cell]
    numbers = spelling.plain_numbers(texts)
    if numbers is None:
        return None
    with_points = [text for text in texts if "." in text]
    points_may_mark_thousands = bool(with_points) and all(map(_POINT_BEFORE_THREE_DIGITS.fullmatch, with_points))
    if points_may_mark_thousands and decimal not in (None, "."):
        return None
    values = np.full(len(cells.cells), np.nan)
    values[np.array([cell != "" for cell in cells.cells], dtype=bool)] = numbers
    shows_decimal_point = with_points and not points_may_mark_thousands
    return replace(cells.as_numbers(values), decimal="." if shows_decimal_point else None)


def read_numbers(cells: DistinctCells, decimal: str | None) -> Column | None:
    """Return the column as numbers, or None if it mostly holds something else. Refuse numbers that are in doubt."""
    readings = _Readings(cells)
    is_observed = cells.are_observed(spelling.BLANKS_AMONG_NUMBERS)
    if not cells.mostly_fit(readings.is_number, is_observed):
        return None
    is_stray = is_observed & ~readings.is_number
    if is_stray.any():
        raise cells.error(
            f"holds numbers, but has {cells.first_example(is_stray)} ({cells.counts[is_stray].sum():,} such in all). "
            "Correct it, or declare it missing with na_values (--na-values). If the values are categories, name the "
            "column in categorical."
        )
    readings.check_units()
    marks = readings.possible_marks()
    is_settled = len(marks) == 1
    mark = marks[0] if is_settled else readings.choose_mark(decimal)
    column = cells.as_numbers(readings.by_mark[mark])
    _check_none_is_not_zero(cells, column)
    notes = readings.note_on_spelling(mark) + _note_on_missing_words(cells, is_observed)
    warnings = _warn_of_trailing_minus(cells, column)
    return replace(column, notes=notes, warnings=warnings, decimal=mark if is_settled else None)


class _Readings:
    """A column's cells, read once with a decimal point and once with a decimal comma. NaN marks what is no number."""

    def __init__(self, cells: DistinctCells) -> None:
        self.cells = cells
        # A sheet gives some cells as numbers already, and those have no spelling to read.
        self.is_typed = np.array([isinstance(cell, int | float | np.number | np.bool_) for cell in cells.cells], bool)
        spelled = ["" if is_typed else text for is_typed, text in zip(self.is_typed, cells.texts, strict=True)]
        self.by_mark, self.units = spelling.read_numbers(spelled)
        typed_values = [float(np.real(cells.cells[index])) for index in np.flatnonzero(self.is_typed)]
        for values in self.by_mark.values():
            values[self.is_typed] = typed_values
        self.fits = {mark: ~np.isnan(values) for mark, values in self.by_mark.items()}
        self.is_number = self.fits["."] | self.fits[","]

    def check_units(self) -> None:
        """Refuse two currencies, or percentages beside bare numbers. A bare number beside a currency is harmless."""
        has_bare_numbers = "" in self.units or self.by_mark["."][self.is_typed].any()
        if len(self.units - {""}) > 1 or ("%" in self.units and has_bare_numbers):
            units = listed(unit or "none" for unit in sorted(self.units))
            raise self.cells.error(f"mixes units ({units}). Use one unit.")

    def possible_marks(self) -> list[str]:
        """Return the decimal marks with which every number can be read, and refuse the column if there is none."""
        marks = [mark for mark, fits in self.fits.items() if fits[self.is_number].all()]
        if not marks:
            needs_point = self.cells.first_example(self.is_number & ~self.fits[","])
            needs_comma = self.cells.first_example(self.is_number & ~self.fits["."])
            raise self.cells.error(
                f"mixes decimal marks: {needs_point} needs a point and {needs_comma} needs a comma. Use one."
            )
        return marks

    def choose_mark(self, decimal: str | None) -> str:
        """Return the mark for a column that can be read with either. `decimal` is what the user or the file says."""
        with_point = self.by_mark["."]
        with_comma = self.by_mark[","]
        reads_two_ways = self.is_number & (with_point != with_comma)
        if not reads_two_ways.any():
            return "."
        if decimal in (".", ","):
            return decimal
        comma_texts = [text for text in self.cells.words_among(reads_two_ways) if "," in text]
        if not comma_texts and decimal is None:
            return "."
        # Decimals are written either to a fixed length or without trailing zeros. So beside a bare 950, the comma in
        # 1,200 marks thousands. So does the comma in a sum of dollars or pounds.
        has_bare_numbers = with_point[self.is_number & ~reads_two_ways].any()
        has_trailing_zero = any(text.endswith("0") for text in comma_texts)
        if comma_texts and ((has_bare_numbers and has_trailing_zero) or self.units & {"$", "£"}):
            return "."
        # pandas numbers the distinct cells in order of appearance, so this is the cell that `first_example` quotes.
        first = int(np.argmax(reads_two_ways))
        raise self.cells.error(
            f"reads two ways: {self.cells.first_example(reads_two_ways)} is {with_point[first]:g} or "
            f"{with_comma[first]:g}. Remove the thousands separators, or give the decimal mark: "
            "read_table(decimal=...) or --decimal."
        )

    def note_on_spelling(self, mark: str) -> tuple[str, ...]:
        """Return a note if any number has a currency, a separator or anything else that a program would not write."""
        for index in np.flatnonzero(self.is_number & ~self.is_typed):
            text = self.cells.texts[index]
            if spelling.plain_numbers([text]) is None or (mark == "," and "." in text):
                reading = example(f"{text} as {self.by_mark[mark][index]:g}")
                return (f"{quoted(self.cells.name)} is read as numbers, unless it is named in {VERBATIM}{reading}.",)
        return ()


def _check_none_is_not_zero(cells: DistinctCells, column: Column) -> None:
    """Refuse the word "None" among counts that have no 0. It is more likely to mean 0 than a missing value."""
    is_none = np.array([text.casefold() == "none" for text in cells.texts], dtype=bool)
    if is_none.any() and column.is_whole and 0 < column.levels[0] <= _HIGHEST_START_OF_A_COUNT:
        raise cells.error(
            f"holds whole numbers with no 0, and has {cells.first_example(is_none)} "
            f"({cells.counts[is_none].sum():,} such in all). If that means 0, replace it with 0. If it means a missing "
            "value, declare it with na_values (--na-values), or leave those cells empty."
        )


def _warn_of_trailing_minus(cells: DistinctCells, column: Column) -> tuple[str, ...]:
    """Return a warning if whole numbers end in a minus. Accounts write a debt so, but it may be a band or a grade."""
    with_minus = sorted(text for text in cells.texts if text.endswith("-"))
    if not with_minus or not column.is_whole:
        return ()
    return (
        f"{quoted(cells.name)} has whole numbers that end in a minus sign, and they were read as negative. If they are "
        f"bands or grades, name the column in categorical{example(quoted(with_minus[0]))}.",
    )


def _note_on_missing_words(cells: DistinctCells, is_observed: np.ndarray) -> tuple[str, ...]:
    words = [word for word in cells.words_among(~is_observed) if word.casefold() not in _PLAINLY_MISSING]
    if not words:
        return ()
    return (
        f"{quoted(cells.name)}: {listed(map(quoted, words))} counts as a missing value. If it stands for a number, "
        f"replace it. To use the column as a category, name it in {VERBATIM}.",
    )
