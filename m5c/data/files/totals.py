"""Find the rows of a hand-kept table that summarise the others, such as a total or an average.

A label is no proof: "N" may mean no, and "SD" South Dakota. So the arithmetic decides, in any language. A summary
is a block of rows at the top or the bottom of the table. Each of them equals a statistic of the other rows, and at
least one cannot be data, because its values do not fit their columns.
"""

from collections.abc import Iterator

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
# The rows at the edges are first compared with this many others, so that a clean table is not parsed twice.
_SAMPLE_ROWS = 100
# The first columns are enough to recognise a summary, and a wide table would be slow to examine in full.
_MAX_COLUMNS = 60
# Statistics are compared to the digits that are shown, up to this many.
_MAX_DECIMALS = 6

_SUBTOTAL_LABEL = r"(?i)total|summe|gesamt|小計|小计"


def summary_rows(frame: pd.DataFrame) -> list[int]:
    """Return the positions of the rows that summarise the others, in a frame of raw cells."""
    frame = frame.iloc[:, :_MAX_COLUMNS]
    if len(frame) <= _MIN_DATA_ROWS:
        return []
    sample = frame.iloc[_sample_positions(len(frame))]
    numeric_names = [name for name, cells in sample.items() if _is_mostly_numbers(cells.tolist())]
    if not numeric_names:
        return []
    labelled = _rows_labelled_as_subtotals(frame)
    if not len(labelled) and not _edge_may_be_summary(_as_numbers(sample[numeric_names])):
        return []

    numbers = _as_numbers(frame[numeric_names])
    is_data = np.ones(len(frame), dtype=bool)
    is_data[_subtotals(numbers, labelled)] = False
    while len(block := _summary_block(numbers, np.flatnonzero(is_data))):
        is_data[block] = False
    return np.flatnonzero(~is_data).tolist()


def _sample_positions(n_rows: int) -> np.ndarray:
    """Return the positions of the rows at both edges, and of rows spread evenly between them."""
    positions = np.arange(n_rows)
    spread = positions[:: max(n_rows // _SAMPLE_ROWS, 1)]
    return np.unique(np.concatenate([positions[:_MAX_SUMMARY_ROWS], spread, positions[-_MAX_SUMMARY_ROWS:]]))


def _is_mostly_numbers(cells: list[object]) -> bool:
    """Return whether more than half of the filled cells are numbers."""
    filled = [cell for cell in cells if is_filled(cell)]
    return 2 * sum(map(is_number, filled)) > len(filled)


def _as_numbers(frame: pd.DataFrame) -> np.ndarray:
    """Return the cells as finite numbers, with NaN for any other cell. The shape is (rows, columns)."""
    numbers = np.full(frame.shape, np.nan)
    for j, (_, cells) in enumerate(frame.items()):
        codes, distinct = pd.factorize(cells)
        texts = [str(cell).strip() for cell in distinct.tolist()]
        numbers[:, j] = _read_texts(texts)[codes]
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
    """Return whether any row near an edge of the sample does not fit the rows further in."""
    for block, others in _edge_blocks(np.arange(len(sample))):
        innermost = sample[block[0]]
        if _is_misfit_row(_misfit_cells(innermost, sample[others]), innermost, sample[others]):
            return True
    return False


def _edge_blocks(positions: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield each block of rows at the bottom or the top, with the other rows.

    The smallest blocks come first, and each starts with the row that is next to the other rows.
    """
    for size in range(1, min(_MAX_SUMMARY_ROWS, len(positions) - _MIN_DATA_ROWS) + 1):
        yield positions[-size:], positions[:-size]
        yield positions[:size][::-1], positions[size:]


def _summary_block(numbers: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Return the smallest block at an edge of these rows that summarises the rest, or no positions if none does."""
    for block, others in _edge_blocks(positions):
        data = numbers[others]
        misfits = [_misfit_cells(row, data) for row in numbers[block]]
        if not np.any(misfits):
            continue
        statistics = _statistics(data)
        are_statistics = []
        cannot_be_data = []
        for row, is_misfit in zip(numbers[block], misfits, strict=True):
            is_statistic = _statistic_cells(row, statistics)
            are_statistics.append(2 * is_statistic.sum() > np.isfinite(row).sum())
            cannot_be_data.append(_is_misfit_row(is_misfit & is_statistic, row, data))
        if all(are_statistics) and any(cannot_be_data):
            return block
    return positions[:0]


def _misfit_cells(row: np.ndarray, data: np.ndarray) -> np.ndarray:
    """Return which of a row's cells are far larger than their column's values, or fractions among whole numbers."""
    largest = np.fmax.reduce(np.abs(data), axis=0)
    is_far_larger = (np.abs(row) > _MAX_FITTING_RATIO * largest) & (largest > 0)
    has_only_whole_numbers = ~(data % 1 > 0).any(axis=0)
    return is_far_larger | ((row % 1 > 0) & has_only_whole_numbers)


def _is_misfit_row(is_misfit: np.ndarray, row: np.ndarray, data: np.ndarray) -> bool:
    """Return whether enough cells do not fit. A gap in a column that has no other gap counts, but is not enough."""
    is_only_gap = np.isnan(row) & ~np.isnan(data).any(axis=0)
    return bool(is_misfit.any() and is_misfit.sum() + is_only_gap.sum() >= _MIN_MISFITS)


def _statistics(data: np.ndarray) -> pd.DataFrame:
    """Return the statistics that a summary may hold, with one row for each and the columns of `data`."""
    table = pd.DataFrame(data)
    names = ["sum", "mean", "median", "std", "min", "max", "count"]
    with np.errstate(over="ignore", invalid="ignore"):
        return pd.DataFrame({name: table.agg(name) for name in names}).T


def _statistic_cells(row: np.ndarray, statistics: pd.DataFrame) -> np.ndarray:
    """Return which of a row's cells equal the statistic that most of them equal. Sums and means may share a row."""
    is_equal = {name: _equals_as_shown(row, values.to_numpy()) for name, values in statistics.iterrows()}
    is_equal["sum"] = is_equal["sum"] | is_equal["mean"]
    return max(is_equal.values(), key=np.sum)


def _equals_as_shown(shown: np.ndarray, exact: np.ndarray) -> np.ndarray:
    """Return whether each number is the exact one, rounded to the decimals that the number has."""
    decimals = [len(f"{value:.{_MAX_DECIMALS}f}".rstrip("0").partition(".")[2]) for value in shown]
    half_of_last_digit = 0.5 * 10.0 ** -np.array(decimals)
    return np.isclose(shown, exact, rtol=10.0**-_MAX_DECIMALS, atol=half_of_last_digit)


def _rows_labelled_as_subtotals(frame: pd.DataFrame) -> np.ndarray:
    """Return the rows whose first or second cell says "total", if the last row is one of them."""
    labels = frame.iloc[:, :2]
    if not labels.iloc[-1].astype(str).str.contains(_SUBTOTAL_LABEL).any():
        return np.array([], dtype=int)
    is_labelled = labels.apply(lambda cells: cells.astype(str).str.contains(_SUBTOTAL_LABEL))
    return np.flatnonzero(is_labelled.any(axis="columns"))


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
