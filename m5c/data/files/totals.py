"""Find the rows of a hand-kept table that summarise the others, such as a total or an average.

A label is no proof: "N" may mean no, and "SD" South Dakota. So the arithmetic decides, in any language. A summary
is a block of rows at the top or the bottom of the table. Each of them equals a statistic of the other rows, and at
least one cannot be data, because it holds sums or means that do not fit their columns.
"""

import re
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from m5c.data.columns import spelling
from m5c.data.files.cells import is_filled, is_number

# There are seven statistics that a row may hold, and a block has at most one row for each.
_MAX_SUMMARY_ROWS = 7
# With fewer rows of data, a row of small integers can equal their sum by chance.
_MIN_DATA_ROWS = 4
# One cell that does not fit may be an outlier that equals the sum by chance. Two hardly can.
_MIN_MISFITS = 2
# A value fits its column unless it is more than this many times the largest of the others.
_MAX_FITTING_RATIO = 2
# A single digit fits any column. In a table of small counts, it often equals a sum by chance.
_LARGEST_DIGIT = 9
# A gap in a column that has no other is weaker evidence than a number that does not fit.
_WEIGHT_OF_A_GAP = 0.5
# The rows at the edges are first compared with this many others, so that a clean table is not parsed twice.
_SAMPLE_ROWS = 100
# The first columns are enough to recognise a summary, and a wide table would be slow to examine in full.
_MAX_COLUMNS = 60
# Statistics are compared to the digits that are shown, up to this many.
_MAX_DECIMALS = 6

_SUBTOTAL_LABEL = re.compile(r"total|summe|gesamt|ergebnis|小計|小计", re.IGNORECASE)


def summary_rows(frame: pd.DataFrame) -> list[int]:
    """Return the positions of the rows that summarise the others, in a frame of raw cells."""
    frame = frame.iloc[:, :_MAX_COLUMNS]
    if len(frame) <= _MIN_DATA_ROWS:
        return []
    sample = frame.iloc[_sample_positions(len(frame))].to_numpy(dtype=object)
    is_numeric = [_is_mostly_numbers(cells.tolist()) for cells in sample.T]
    if not any(is_numeric):
        return []
    labelled = _rows_labelled_as_subtotals(frame)
    if not len(labelled) and not _edge_may_be_summary(_as_numbers(sample.T[is_numeric])):
        return []

    numbers = _as_numbers(cells for _, cells in frame.loc[:, is_numeric].items())
    is_data = np.ones(len(frame), dtype=bool)
    is_data[_subtotals(numbers, labelled)] = False
    while len(block := _summary_block(numbers, np.flatnonzero(is_data))):
        is_data[block] = False
    text_columns = frame.loc[:, np.logical_not(is_numeric)]
    if _any_has_only_known_levels(text_columns[~is_data], text_columns[is_data]):
        return []
    return np.flatnonzero(~is_data).tolist()


def _any_has_only_known_levels(rows: pd.DataFrame, data: pd.DataFrame) -> bool:
    """Return whether any of the rows has text, all of which also occurs in the same columns of the data.

    A summary has a label of its own, or none. A row with ordinary levels is a unit, whose missing numbers may have
    been filled with means.
    """
    for _, row in rows.iterrows():
        texts = {name: cell for name, cell in row.items() if is_filled(cell)}
        if texts and all((data[name] == cell).any() for name, cell in texts.items()):
            return True
    return False


def _sample_positions(n_rows: int) -> np.ndarray:
    """Return the positions of the rows at both edges, and of rows spread evenly between them."""
    positions = np.arange(n_rows)
    spread = positions[:: max(n_rows // _SAMPLE_ROWS, 1)]
    return np.unique(np.concatenate([positions[:_MAX_SUMMARY_ROWS], spread, positions[-_MAX_SUMMARY_ROWS:]]))


def _is_mostly_numbers(cells: list[object]) -> bool:
    """Return whether more than half of the filled cells are numbers."""
    filled = [cell for cell in cells if is_filled(cell)]
    return 2 * sum(map(is_number, filled)) > len(filled)


def _as_numbers(columns: Iterable[Any]) -> np.ndarray:
    """Return arrays of cells as finite numbers, with NaN for any other cell. The shape is (rows, columns)."""
    numeric_columns = []
    for cells in columns:
        codes, distinct = pd.factorize(cells)
        texts = [str(cell).strip() for cell in distinct.tolist()]
        numeric_columns.append(_read_texts(texts)[codes])
    numbers = np.column_stack(numeric_columns)
    return np.where(np.isfinite(numbers), numbers, np.nan)


def _read_texts(texts: list[str]) -> np.ndarray:
    """Return a column's distinct texts as numbers, with the decimal mark that reads more of them."""
    values = pd.to_numeric(np.array(texts, dtype=object), errors="coerce").astype(float)
    unread = [texts[position] for position in np.flatnonzero(np.isnan(values))]
    if not any(map(is_number, unread)):
        return values
    readings = spelling.read_numbers(texts).by_mark.values()
    return min(readings, key=lambda reading: np.isnan(reading).sum())


def _edge_may_be_summary(sample: np.ndarray) -> bool:
    """Return whether any row in a block at an edge of the sample does not fit the other rows."""
    for block, others in _edge_blocks(np.arange(len(sample))):
        if _are_misfit_rows(_misfit_cells(sample[block], sample[others]), sample[block], sample[others]).any():
            return True
    return False


def _edge_blocks(positions: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield each block of rows at the bottom or the top, with the other rows. The smallest blocks come first."""
    for size in range(1, min(_MAX_SUMMARY_ROWS, len(positions) - _MIN_DATA_ROWS) + 1):
        yield positions[-size:], positions[:-size]
        yield positions[:size], positions[size:]


def _summary_block(numbers: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Return the smallest block at an edge of these rows that summarises the rest, or no positions if none does."""
    for block, others in _edge_blocks(positions):
        rows = numbers[block]
        data = numbers[others]
        is_misfit = _misfit_cells(rows, data)
        if not _are_misfit_rows(is_misfit, rows, data).any():
            continue
        statistics = _statistics(data)
        is_sum_or_mean = np.array([_equals_sum_or_mean(row, statistics) for row in rows])
        cannot_be_data = _are_misfit_rows(is_misfit & is_sum_or_mean, rows, data)
        if cannot_be_data.any() and all(_is_summary(row, statistics) for row in rows):
            return block
    return positions[:0]


def _misfit_cells(rows: np.ndarray, data: np.ndarray) -> np.ndarray:
    """Return which of the rows' cells are far larger than their column's values, or fractions among whole numbers."""
    largest = np.fmax.reduce(np.abs(data), axis=0)
    is_far_larger = np.abs(rows) > np.maximum(_MAX_FITTING_RATIO * largest, _LARGEST_DIGIT)
    has_only_whole_numbers = ~(data > np.floor(data)).any(axis=0)
    return is_far_larger | ((rows > np.floor(rows)) & has_only_whole_numbers)


def _are_misfit_rows(is_misfit: np.ndarray, rows: np.ndarray, data: np.ndarray) -> np.ndarray:
    """Return which rows have enough cells that do not fit. Gaps add to them, but are not enough."""
    is_only_gap = np.isnan(rows) & ~np.isnan(data).any(axis=0)
    n_misfits = is_misfit.sum(axis=1)
    return (n_misfits > 0) & (n_misfits + _WEIGHT_OF_A_GAP * is_only_gap.sum(axis=1) >= _MIN_MISFITS)


def _statistics(data: np.ndarray) -> dict[str, np.ndarray]:
    """Return each statistic that a summary may hold, for every column of `data`."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # A column may have no numbers in these rows.
        return {
            "sum": np.nansum(data, axis=0),
            "mean": np.nanmean(data, axis=0),
            "median": np.nanmedian(data, axis=0),
            "sd": np.nanstd(data, axis=0, ddof=1),
            "min": np.nanmin(data, axis=0),
            "max": np.nanmax(data, axis=0),
            "count": np.isfinite(data).sum(axis=0),
        }


def _equals_sum_or_mean(row: np.ndarray, statistics: dict[str, np.ndarray]) -> np.ndarray:
    """Return which of a row's cells equal their column's sum or mean. A row of totals often has some of each."""
    return _equals_as_shown(row, statistics["sum"]) | _equals_as_shown(row, statistics["mean"])


def _is_summary(row: np.ndarray, statistics: dict[str, np.ndarray]) -> bool:
    """Return whether most of a row's numbers are sums or means, or all of them are one other statistic."""
    is_number_cell = np.isfinite(row)
    if 2 * _equals_sum_or_mean(row, statistics).sum() > is_number_cell.sum():
        return True
    return any(_equals_as_shown(row, values)[is_number_cell].all() for values in statistics.values())


def _equals_as_shown(shown: np.ndarray, exact: np.ndarray) -> np.ndarray:
    """Return whether each number is the exact one, rounded to the decimals that the number has."""
    decimals = [len(f"{value:.{_MAX_DECIMALS}f}".rstrip("0").partition(".")[2]) for value in shown]
    half_of_last_digit = 0.5 * 10.0 ** -np.array(decimals)
    return np.isclose(shown, exact, rtol=10.0**-_MAX_DECIMALS, atol=half_of_last_digit)


def _rows_labelled_as_subtotals(frame: pd.DataFrame) -> np.ndarray:
    """Return the rows whose first or second cell says "total", if the last row is one of them."""
    if not _SUBTOTAL_LABEL.search(str(frame.iloc[-1, :2].tolist())):
        return np.array([], dtype=int)
    labels = frame.iloc[:, :2].to_numpy().tolist()
    return np.flatnonzero([_SUBTOTAL_LABEL.search(str(cells)) is not None for cells in labels])


def _subtotals(numbers: np.ndarray, labelled: np.ndarray) -> list[int]:
    """Return the labelled rows if they divide the whole table into groups, and each is the sum of its group.

    A spreadsheet's Subtotal command makes such a table. A grand total under the last group is not returned, as it
    is a summary of the rows that remain.
    """
    subtotals = []
    group_start = 0
    for position in labelled.tolist():
        group = numbers[group_start:position]
        if len(group):
            row = numbers[position]
            is_sum = _equals_as_shown(row, np.nansum(group, axis=0))
            if is_sum.sum() < _MIN_MISFITS or not is_sum[np.isfinite(row)].all():
                return []
            subtotals.append(position)
        group_start = position + 1
    return subtotals if len(subtotals) > 1 else []
