"""Find the rows of a hand-kept table that sum up the others.

A word is no proof, as "Average" may be a rating and "Total" a kind of operation. Nor can every language's be listed.
So it is the arithmetic that decides, and a word only says where to look.
"""

import re
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from m5c._utils.errors import InputError
from m5c.data.columns.cells import read_column
from m5c.data.files.header import is_filled, is_number

_WORDS = (
    "(sub|grand |zwischen|gesamt|sous-)?-?(totale?s?|totaal|totaux|sum|summe|somme|suma|soma|somma|gesamt)|insgesamt|"
    "average|avg|mean|median|overall|all|mittelwert|durchschnitt|moyenne|media|média|promedio|gemiddelde?|min(imum)?|"
    r"max(imum)?|s\.?d\.?|st(d|andard)\.? ?dev\w*|count|n|razem|toplam|"
    "итого|всего|среднее|合计|合計|总计|總計|小計|小计|平均|합계"
)
_NAMED = re.compile(rf"\W*({_WORDS})(\W.*)?|.*\W(sub)?total\W*", re.IGNORECASE)
_EDGE = 10
_PATIENCE = 1_000_000  # cells to add up in vain


def summary_rows(frame: pd.DataFrame) -> list[int]:
    """Their positions."""
    if len(frame) < 4:
        return []
    named, tail = _named_rows(frame), max(len(frame) - _EDGE, 1)
    # The usual values come from both ends, or a row counter would make the last rows stand out.
    usual = frame.iloc[sorted({*range(1, min(41, len(frame) - 3)), *range(max(tail - 20, 1), tail)})]
    suspects = sorted(named | {at for at in (0, *range(tail, len(frame))) if _stands_out(frame.iloc[at], usual)})
    if not suspects or 3 * len(suspects) > len(frame) + 3 * _EDGE:
        return []
    numbers, places = _numbers(frame), np.arange(len(frame))
    rest, unnamed = ~np.isin(places, suspects), ~np.isin(places, list(named))
    found, kept, misses = list[int](), np.ones(len(frame), dtype=bool), 0
    # Try the suspects against the plain rows, and against all that stand above them, as some may be data after all.
    for at in suspects:
        # In a long table, a word that has summed up nothing a few times running is a value like any other.
        if at < tail and misses > max(3, _PATIENCE // numbers.size):
            continue
        above = kept & (places < at)
        pools = (above & (places > max(found[-1:], default=-1)), rest, above, kept & unnamed & (places != at))
        if any(_sums_up(numbers[at], numbers[rows], at in named) for rows in pools if np.count_nonzero(rows) > 1):
            found.append(at)
            kept[at], misses = False, 0
        else:
            misses += 1
    return found


def _named_rows(frame: pd.DataFrame) -> set[int]:
    """The rows with such a word in one of their first cells, or near the end in any."""
    found = {len(frame) - 1} if any(_is_named(cell) and len(cell) > 1 for cell in frame.iloc[-1]) else set()
    for j, (_, column) in enumerate(frame.items()):
        if j > 1 and not any(map(_is_named, column.iloc[-_EDGE:].tolist())):
            continue
        texts = pd.Series(column.unique())
        texts = texts[texts.str.contains(r"[^\d.,\s-]", na=False)] if column.dtype != object else texts
        rows = np.flatnonzero(column.isin([cell for cell in texts.tolist() if _is_named(cell)]))
        words = column.iloc[rows].to_numpy()
        # A word that often follows itself is a level, such as the N of Y and N.
        runs = Counter(words[1:][(np.diff(rows) == 1) & (words[1:] == words[:-1])])
        first = 0 if j < 2 else len(frame) - _EDGE
        found |= {at for at, word in zip(rows.tolist(), words, strict=True) if runs[word] < 3 and at >= first}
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
        values = [x for x in map(_rough, column.tolist()) if x == x]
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
    if not named and not (sums | means).all():
        return False
    # A real row can equal an average, but hardly with a fraction where all the others have whole numbers.
    odd = sums & (row > table.max().to_numpy())
    for j in np.flatnonzero(means & (digits > 0)):
        odd[j] |= (table[j].dropna() % 1 == 0).all()
    if not named:
        return bool(len(row) > 1 and odd.any())
    if odd.any() and 2 * (sums | means).sum() >= len(row):
        return True
    others = (
        all(abs(table[j].agg(name) - row[j]) <= slack[j] for j in range(len(row)))
        for name in ("median", "std", "min", "max", "count")
    )
    return len(row) > 1 and bool(means.all() or any(others))
