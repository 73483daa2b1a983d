"""Find the rows of a hand-kept table that sum up the others.

A word is no proof, as "Average" may be a rating and "Total" a kind of operation. Nor can every language's be listed.
So it is the arithmetic that decides, and a word only says where to look.
"""

import re
from typing import Any

import numpy as np
import pandas as pd

from m5c.columns.cells import read_column
from m5c.errors import InputError
from m5c.reading.header import is_filled, is_number

_WORDS = (
    "(sub|grand |zwischen|gesamt|sous-)?-?(totale?s?|totaal|totaux|sum|summe|somme|suma|soma|somma|gesamt)|insgesamt|"
    "average|avg|mean|median|overall|all|mittelwert|durchschnitt|moyenne|media|média|promedio|gemiddelde?|min(imum)?|"
    r"max(imum)?|s\.?d\.?|st(d|andard)\.? ?dev\w*|count|n|razem|toplam|"
    "итого|всего|среднее|合计|合計|总计|總計|小計|小计|平均|합계"
)
_NAMED = re.compile(rf"\W*({_WORDS})(\W.*)?|.*\W(sub)?total\W*", re.IGNORECASE)
_EDGE = 10


def summary_rows(frame: pd.DataFrame) -> list[int]:
    """Their positions."""
    if len(frame) < 4:
        return []
    named, sample = _named_rows(frame), frame.iloc[1 : min(200, len(frame) - 1)]
    edge = [0, *range(max(len(frame) - _EDGE, 1), len(frame))]
    suspects = sorted(
        named | {at for at in edge if _stands_out(frame.iloc[at], sample.drop(index=edge[-3:], errors="ignore"))}
    )
    if not suspects or 3 * len(suspects) > len(frame) + 3 * _EDGE:
        return []
    numbers, rest = _numbers(frame), np.ones(len(frame), dtype=bool)
    rest[suspects] = False
    found: list[int] = []
    # Try the suspects against the plain rows, and against all that stand above them, as some may be data after all.
    for at in suspects:
        above = (np.arange(len(frame)) < at) & ~np.isin(np.arange(len(frame)), found)
        since = above & (np.arange(len(frame)) > max(found, default=-1))
        others = (np.arange(len(frame)) != at) & ~np.isin(np.arange(len(frame)), [*named, *found])
        if any(
            _sums_up(numbers[at], numbers[rows], at in named) for rows in (rest, above, since, others) if rows.sum() > 1
        ):
            found.append(at)
    return found


def _named_rows(frame: pd.DataFrame) -> set[int]:
    """The rows with such a word in one of their first cells, or near the end in any."""
    found = {at for at in range(max(len(frame) - _EDGE, 0), len(frame)) if any(map(_is_named, frame.iloc[at]))}
    for j in range(min(2, frame.shape[1])):
        column = frame.iloc[:, j]
        texts = column[column.str.contains(r"[^\d.,\s-]", na=False)] if column.dtype != object else column
        words = [cell for cell in texts.unique() if _is_named(cell)]
        found |= set(np.flatnonzero(column.isin(words)).tolist()[:300])
    return found


def _is_named(cell: Any) -> bool:
    return isinstance(cell, str) and len(cell) < 60 and not cell.isdigit() and _NAMED.fullmatch(cell) is not None


def _rough(cell: Any) -> float:
    try:
        return abs(float(str(cell).replace(",", "."))) if is_number(cell) else np.nan
    except ValueError:
        return np.nan


def _stands_out(row: pd.Series, sample: pd.DataFrame) -> bool:
    """Whether a row has a number far above the others', or a fraction among whole numbers."""
    for cell, (_, column) in list(zip(row, sample.items(), strict=True))[:60]:
        values = [x for x in map(_rough, column.iloc[:40].tolist()) if x == x]
        if (
            values
            and (value := _rough(cell)) == value
            and (value > 2.5 * max(values) > 0 or (value % 1 and not any(x % 1 for x in values)))
        ):
            return True
    return False


def _numbers(frame: pd.DataFrame) -> np.ndarray:
    columns = [np.full(len(frame), np.nan)]
    for _, cells in frame.iloc[:, :60].items():
        if any(is_filled(cell) and is_number(cell) for cell in cells.iloc[-_EDGE - 20 :].tolist()):
            try:
                column = read_column(cells.mask(cells.isin([c for c in cells.iloc[-_EDGE:] if not is_number(c)])))
            except InputError:
                continue
            if column.kind == "number":
                columns.append(column.values())
    return np.column_stack(columns)


def _sums_up(row: np.ndarray, rows: np.ndarray, named: bool) -> bool:
    """Whether most of a row's numbers are one statistic of their columns, to the digits shown."""
    filled = ~np.isnan(row) & (~np.isnan(rows)).any(axis=0)
    row, table = row[filled], pd.DataFrame(rows[:, filled])
    digits = np.array([len(f"{value:.6f}".rstrip("0").partition(".")[2]) for value in row])
    slack = np.maximum(0.501 * 10.0**-digits, 1e-6 * np.abs(row))
    sums, means = (np.abs(found.to_numpy() - row) <= slack for found in (table.sum(), table.mean()))
    # A real row can equal an average, but hardly with a fraction where all the others have whole numbers.
    odd = (sums & (row > table.max().to_numpy())) | (means & (digits > 0) & (table.fillna(0) % 1 == 0).all().to_numpy())
    if not named:
        return bool(len(row) > 1 and (sums | means).all() and odd.any())
    others = (
        np.abs(found.to_numpy() - row) <= slack
        for found in (table.median(), table.std(), table.min(), table.max(), table.count())
    )
    exact = len(row) > 1 and (means.all() or any(agree.all() for agree in others))
    return bool(exact or (odd.any() and 2 * (sums | means).sum() >= len(row)))
