"""Read a column in its part: as the treatment, as the outcome, or as a covariate."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from m5c._utils.errors import InputError, listed, quoted
from m5c.data.columns.cells import read_column
from m5c.data.columns.column import Column, describe_row, from_numbers
from m5c.data.columns.spelling import fold
from m5c.data.encoding import undo_float32

_YES_NO = [("0", "1"), ("false", "true"), ("no", "yes"), ("n", "y"), ("f", "t")]
_ARMS = [("control", "treated"), ("control", "treatment"), ("untreated", "treated"), ("c", "t")]


def _read_pair(texts: list[str], pairs: list[tuple[str, str]]) -> np.ndarray | None:
    for no, yes in pairs:
        if set(texts) <= {no, yes}:
            return np.array([text == yes for text in texts], dtype=bool)
    return None


def read_arms(series: pd.Series) -> Column:
    """The treatment column. Its values only name groups, so 1, 2 and "other" may stand side by side."""
    try:
        return read_column(series)
    except InputError:
        return read_column(series, categorical=True)


def arm_of_each_row(
    column: Column, treated: Any, control: Any, codes: Mapping[str, float]
) -> tuple[np.ndarray, list[str]]:
    """1 if treated, 0 if a control, else -1; and any note. `codes` are the numbers behind a file's value labels."""
    shown = [column.show(level) for level in column.levels]
    texts = [fold(text) for text in shown]
    coded = [f"{codes[text]:.15g}" if text in codes else text for text in texts]
    values = listed(f"{quoted(text)} ({count:,})" for text, count in zip(shown, column.counts, strict=True))

    def having(value: Any, who: str) -> np.ndarray:
        for spelled in (texts, coded):
            if (flags := np.array([text in _spellings(value) for text in spelled], dtype=bool)).any():
                return flags
        raise InputError(f"No {who}: no row has {quoted(value)} in {quoted(column.name)}. Its values are {values}.")

    zeros, plain = None if control is None else having(control, "controls"), False
    if treated is not None:
        ones = having(treated, "treated units")
    elif zeros is not None and len(texts) == 2:
        ones = ~zeros
    else:
        found = _read_pair(texts, _YES_NO + _ARMS)
        plain, found = found is not None, _read_pair(coded, _YES_NO) if found is None else found
        if found is None:
            raise InputError(
                f"Treatment {quoted(column.name)} is not 0/1, true/false, yes/no or treated/control. Its values "
                f"are {values}. Say which one means treated: treated=... in Python, --treated in a command."
            )
        ones = found
    zeros = ~ones if zeros is None else zeros
    if (ones & zeros).any():
        raise InputError(
            f"treated and control both name {quoted(control)} in {quoted(column.name)}. Its values are {values}."
        )
    names = [listed(quoted(shown[at]) for at in np.flatnonzero(side)) for side in (ones, zeros)]
    notes = [] if plain else [f"Treated means {quoted(column.name)} = {names[0]}; controls have {names[1]}."]
    return np.append(np.select([ones, zeros], [1, 0], -1), -1).astype(np.int8)[column.codes], notes


def as_weights(column: Column, cells: pd.Series) -> np.ndarray:
    if column.kind != "number":
        raise InputError(f"The weights {quoted(column.name)} must be numbers.")
    if (negative := column.values() < 0).any():
        where = describe_row(cells, int(np.argmax(negative)))
        raise InputError(
            f"The weights {quoted(column.name)} are negative in {negative.sum():,} rows; the first is {where}."
        )
    return column.values()


def as_calipers(widths: Mapping[Column, float | str]) -> tuple[list[tuple[Column, float]], list[str]]:
    """Each width in its column's own units, and a note for each that was given in standard deviations."""
    calipers, notes = [], []
    for column, width in widths.items():
        if column.kind == "text":
            raise InputError(f"caliper needs numbers, but {quoted(column.name)} holds categories. Use exact for it.")
        column = undo_float32(column)
        if isinstance(width, str):
            sd = float(np.sqrt(np.cov(column.levels, fweights=column.counts)))
            notes.append(
                f"The caliper of {width} on {quoted(column.name)} is {float(width[:-3]) * sd:.4g} in its own units."
            )
            width = float(width[:-3]) * sd
        calipers.append((column, width))
    return calipers, notes


def _spellings(value: Any) -> set[str]:
    text = fold(value)
    same = {"true": "1", "false": "0"}
    try:
        return {text, f"{float(text):.15g}"}
    except ValueError:
        return {text, same.get(text, text)}


def as_outcome(column: Column, codes: Mapping[str, float]) -> Column:
    if column.kind != "text":
        return column
    texts = [fold(level) for level in column.levels]
    if all(map(str.isdecimal, texts)):
        return from_numbers(column.name, np.array(texts, dtype=float)[column.codes])
    flags = _read_pair(texts, _YES_NO)
    if flags is None and not all(text in codes for text in texts):
        raise InputError(
            f"Outcome {quoted(column.name)} must hold numbers, true/false or yes/no; it has "
            f"{listed(map(quoted, column.levels), 5)}. Recode it as numbers."
        )
    numbers = np.array([codes[text] for text in texts] if flags is None else flags, dtype=float)
    pairs = listed(f"{quoted(level)} as {n:g}" for level, n in zip(column.levels, numbers, strict=True))
    note = f"Outcome {quoted(column.name)} is read with {pairs}."
    return replace(from_numbers(column.name, numbers[column.codes]), notes=(*column.notes, note))


def fill_missing(column: Column) -> tuple[list[Column], str]:
    """A covariate without blanks, with the was-missing column that it needs, and a note."""
    blank, start = column.codes < 0, f"{quoted(column.name)} had {column.n_missing:,} blanks"
    if column.kind == "text":
        codes = np.where(blank, len(column.levels), column.codes).astype(np.int32)
        filled = replace(column, levels=np.append(column.levels, "(was missing)"), codes=codes)
        return [filled], f"{start}; they form the level '(was missing)'."
    median = np.searchsorted(np.cumsum(column.counts), column.counts.sum() / 2)
    filled = replace(column, codes=np.where(blank, median, column.codes).astype(np.int32))
    flag = from_numbers(f"{column.name} was missing", blank.astype(np.int8))
    shown = column.show(column.levels[median])
    return [filled, flag], f"{start}; they are filled with the median, {shown}, and marked in {quoted(flag.name)}."
