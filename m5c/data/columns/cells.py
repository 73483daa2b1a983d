"""Read one column, of any dtype, as numbers, dates or levels. Files and frames both come through here."""

import re
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
from pandas.api import types

from m5c._utils.errors import InputError, listed, quoted
from m5c.data.columns import spelling
from m5c.data.columns.column import Column, describe_row, example, from_numbers, recode, tally

# Squares and sums of anything larger overflow.
LARGEST = 1e100


def read_column(series: pd.Series, categorical: bool = False, decimal: str | None = None) -> Column:
    """Read a column.

    `decimal` settles numbers that the column alone leaves open. Without it 1.234 has a decimal point and
    1,234 is an error; with "?" both are errors. By default it is what `read_table` found in the file.
    """
    decimal = decimal or series.attrs.get("m5c", {}).get("decimal")
    name = spelling.tidy(series.name)
    if isinstance(series.dtype, pd.PeriodDtype):
        series = series.dt.to_timestamp()
    if series.dtype.kind == "M":
        note = f"{quoted(name)} holds dates; they are used as numbers of days."
        column = replace(from_numbers(name, spelling.days(series)), kind="date", notes=(note,))
    elif series.dtype.kind == "m":
        column = from_numbers(name, (series / pd.Timedelta(days=1)).to_numpy(float, na_value=np.nan))
        column = replace(column, notes=(f"{quoted(name)} holds durations; they are used as days.",))
    elif isinstance(series.dtype, np.dtype) and series.dtype.kind in "iuf" and series.dtype != np.float16:
        column = from_numbers(name, series.to_numpy())
    elif (
        types.is_bool_dtype(series)
        and not isinstance(series.dtype, pd.CategoricalDtype)
        or types.is_numeric_dtype(series)
        and series.dtype.kind != "c"
    ):
        column = from_numbers(name, series.to_numpy(float, na_value=np.nan))
    else:
        column = _Cells(name, series).read(categorical, decimal)
    if column.kind != "text" and len(column.levels) and np.abs(column.levels[[0, -1]]).max() > LARGEST:
        at = int(np.argmax(np.abs(column.values()) > LARGEST))
        raise InputError(
            f"Column {quoted(name)} has {quoted(series.iloc[at])} in {describe_row(series, at)}, which is "
            "infinite or too large to compute with. Correct the cell or leave it blank."
        )
    if categorical:
        return column.as_text()
    if column.kind == "number" and (days := spelling.packed_dates(column.levels)) is not None:
        note = f"{quoted(name)} holds dates written as plain numbers; they are used as numbers of days."
        return replace(column, kind="date", levels=days, notes=(*column.notes, note))
    return column


class _Cells:
    """A column of texts or mixed objects, examined through its distinct cells."""

    def __init__(self, name: str, series: pd.Series) -> None:
        self.name, self.series = name, series
        try:
            self.codes, distinct = pd.factorize(series)
        except (TypeError, NotImplementedError):
            raise InputError(
                f"Column {quoted(name)} holds lists or other nested values. Flatten it, or leave it out."
            ) from None
        self.cells = distinct.tolist()
        self.counts = tally(self.codes, len(self.cells))

    @cached_property
    def texts(self) -> list[str]:
        return [spelling.tidy(c.decode(errors="replace") if isinstance(c, bytes) else c) for c in self.cells]

    def read(self, categorical: bool, decimal: str | None) -> Column:
        errors = [
            cell.strip()
            for cell in self.cells
            if type(cell) is str and cell.lstrip()[:1] in "#E" and spelling.is_error(cell.strip())
        ]
        if errors:
            self.cells = ["" if type(cell) is str and cell.strip() in errors else cell for cell in self.cells]
        if not categorical and self._are_padded_codes():
            column, note = (
                self._levels(),
                f"{quoted(self.name)} holds codes with leading zeros; it is used as a category.",
            )
        else:
            column, note = self._read(categorical, decimal), ""
        failed = (
            f"{quoted(self.name)}: the spreadsheet error {listed(map(quoted, errors))} counts as a blank."
            if errors
            else ""
        )
        return replace(column, notes=(*column.notes, *filter(None, (note, failed)))) if note or failed else column

    def _are_padded_codes(self) -> bool:
        """Postal and site codes have one width, and keep their leading zeros. A padded count is no wider than two."""
        if not any(
            type(cell) is str and cell[:1] == "0" and len(cell) > 2 and cell[1].isdigit() for cell in self.cells
        ):
            return False
        texts = [text for text in self.texts if text.casefold() not in spelling.BLANKS_AMONG_NUMBERS]
        return (
            all(re.fullmatch(r"\d+(-\d{4})?", text) for text in texts)
            and len({len(t.split("-")[0]) for t in texts}) == 1
        )

    def _read(self, categorical: bool, decimal: str | None) -> Column:
        if all(type(cell) is str for cell in self.cells) and not categorical:
            filled = np.array([cell != "" for cell in self.cells], dtype=bool)
            texts = [cell for cell in self.cells if cell]
            plain = spelling.plain_numbers(texts)
            if plain is not None and (decimal in (None, ".") or not _may_be_thousands(texts)):
                values = np.full(len(self.cells), np.nan)
                values[filled] = plain
                pointed = any("." in text for text in texts) and not _may_be_thousands(texts)
                return replace(self._from_values(values), decimal="." if pointed else None)
        if categorical:
            return self._levels()
        return self._numbers(decimal) or self._dates() or self._times() or self._levels()

    def _from_values(self, values: np.ndarray) -> Column:
        column = from_numbers(self.name, values)
        return replace(column, codes=recode(self.codes, column.codes))

    def _filled(self, blanks: frozenset[str]) -> np.ndarray:
        return np.array([text.casefold() not in blanks for text in self.texts], dtype=bool)

    def _mostly(self, fits: np.ndarray, filled: np.ndarray) -> bool:
        """Whether the cells that fit set the column's type, so that the others are mistakes."""
        by_rows = 2 * self.counts[fits].sum() >= self.counts[filled].sum()
        return bool(fits.any() and (by_rows or fits.sum() >= max(10, (filled & ~fits).sum())))

    def _example(self, among: np.ndarray) -> str:
        at = int(np.argmax(np.append(among, False)[self.codes]))
        return f"{quoted(self.texts[self.codes[at]])} in {describe_row(self.series, at)}"

    def _error(self, problem: str) -> InputError:
        return InputError(f"Column {quoted(self.name)} {problem}")

    def _numbers(self, decimal: str | None) -> Column | None:
        typed = np.array([isinstance(cell, int | float | np.number | np.bool_) for cell in self.cells], bool)
        readings, units = spelling.read_numbers(["" if t else s for t, s in zip(typed, self.texts, strict=True)])
        for values in readings.values():
            values[typed] = [float(np.real(self.cells[at])) for at in np.flatnonzero(typed)]
        fits = {mark: ~np.isnan(values) for mark, values in readings.items()}
        numeric, filled = fits["."] | fits[","], self._filled(spelling.BLANKS_AMONG_NUMBERS)
        if not self._mostly(numeric, filled):
            return None
        if (stray := filled & ~numeric).any():
            raise self._error(
                f"holds numbers, but has {self._example(stray)} ({self.counts[stray].sum():,} such in all). "
                "Correct it or leave it blank; if the values are categories, name the column in categorical."
            )
        if len(units - {""}) > 1 or ("%" in units and ("" in units or readings["."][typed].any())):
            raise self._error(f"mixes units ({listed(u or 'none' for u in sorted(units))}). Use one unit.")
        marks = [mark for mark in fits if fits[mark][numeric].all()]
        if not marks:
            raise self._error(
                f"mixes decimal marks: {self._example(numeric & ~fits[','])} needs a point and "
                f"{self._example(numeric & ~fits['.'])} needs a comma. Use one."
            )
        mark, settled = marks[0], len(marks) == 1
        if not settled and (differs := numeric & (readings["."] != readings[","])).any():
            commas = [self.texts[at] for at in np.flatnonzero(differs) if "," in self.texts[at]]
            # Decimals are written either to a fixed length or without trailing zeros, so beside a bare 950,
            # 1,200 is not one. Nor is a sum in dollars or pounds.
            bare = readings["."][numeric & ~differs].any() and any(text.endswith("0") for text in commas)
            if commas and decimal != "," and (bare or units & {"$", "£"}):
                decimal = "."
            if decimal == "?" or (decimal is None and commas):
                at = int(np.argmax(differs))
                raise self._error(
                    f"reads two ways: {self._example(np.arange(len(differs)) == at)} is "
                    f"{readings['.'][at]:g} or {readings[','][at]:g}. Remove the thousands separators, or "
                    "give the decimal mark: read_table(decimal=...) or --decimal."
                )
            mark = decimal or "."
        column = replace(self._from_values(readings[mark]), decimal=mark if settled else None)
        dressed = [at for at in np.flatnonzero(numeric & ~typed) if _is_dressed(self.texts[at], mark)]
        if not dressed:
            return column
        text, value = self.texts[dressed[0]], readings[mark][dressed[0]]
        return replace(column, notes=(f"{quoted(self.name)} is read as numbers{example(f'{text} as {value:g}')}.",))

    def _dates(self) -> Column | None:
        filled = self._filled(spelling.BLANKS_AMONG_NUMBERS)
        if not self._mostly(np.array([spelling.looks_like_date(t) for t in self.texts], bool), filled):
            return None
        readings = spelling.read_dates(self.texts)
        whole = [values for values in readings if not np.isnan(values[filled]).any()]
        way_out = "Write the dates as YYYY-MM-DD, or leave the column out."
        if not whole:
            unread = min((filled & np.isnan(values) for values in readings), key=np.sum)
            raise self._error(f"holds dates, but {self._example(unread)} is not a certain one. {way_out}")
        if (differs := filled & (whole[0] != whole[-1])).any():
            raise self._error(f"reads two ways: {self._example(differs)} may be day or month first. {way_out}")
        note = f"{quoted(self.name)} holds dates; they are used as numbers of days."
        return replace(self._from_values(whole[0]), kind="date", notes=(note,))

    def _times(self) -> Column | None:
        (seconds, forms), filled = spelling.read_times(self.texts), self._filled(spelling.BLANKS_AMONG_NUMBERS)
        if not self._mostly(~np.isnan(seconds), filled):
            return None
        if (stray := filled & np.isnan(seconds)).any():
            raise self._error(f"holds times, but has {self._example(stray)}. Correct it or leave it blank.")
        if len(forms) > 1 and np.nanmax(seconds) >= 24 * 3600:
            raise self._error(
                "reads two ways: a time such as 45:30 may be hours or minutes. Write them all as H:MM:SS."
            )
        unit, size = ("seconds", 1) if True in forms else ("minutes", 60)
        note = f"{quoted(self.name)} holds times; they are used as numbers of {unit}."
        return replace(self._from_values(seconds / size), notes=(note,))

    def _levels(self) -> Column:
        filled = self._filled(spelling.BLANKS)
        spellings: dict[str, list[int]] = {}
        for at in np.flatnonzero(filled).tolist():
            spellings.setdefault(self.texts[at].casefold(), []).append(at)
        new, levels, merged = np.full(len(self.cells), -1), [], []
        for code, key in enumerate(sorted(spellings, key=_natural)):
            group = sorted(spellings[key], key=lambda at: (-self.counts[at], self.texts[at], str(self.cells[at])))
            new[group] = code
            levels.append(self.texts[group[0]])
            if len(group) > 1:
                merged.append(" = ".join(quoted(self.cells[at]) for at in group))
        notes = [f"{quoted(self.name)}: spellings merged into one level{example(listed(merged, 4))}."] if merged else []
        if words := sorted({text for text, kept in zip(self.texts, filled, strict=True) if text and not kept}):
            notes.append(f"{quoted(self.name)}: {listed(map(quoted, words))} counts as a blank, not as a level.")
        return Column(self.name, "text", np.array(levels, dtype=object), recode(self.codes, new), tuple(notes))


def _natural(key: str) -> tuple[int, str]:
    return (len(key) if key.isdigit() else 1000, key)


def _may_be_thousands(texts: list[str]) -> bool:
    pointed = [text for text in texts if "." in text]
    return bool(pointed) and all(re.fullmatch(r"[-+]?[1-9]\d{0,2}\.\d{3}", text) for text in pointed)


def _is_dressed(text: str, mark: str) -> bool:
    return spelling.plain_numbers([text]) is None or (mark == "," and "." in text)
