"""Group rows into covariate patterns: sets of rows whose covariates are exactly tied.

Every later step works on patterns, so that it handles each set of exact ties once. The patterns are in an order that
depends on their values alone. That is why the order of the table's rows cannot change a match, or even the last digit
of a sum.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from m5c._utils.threads import blocks, parallel_map
from m5c.data.columns.column import Column
from m5c.data.columns.sorting import sort_with_order
from m5c.data.encoding import Feature, source_columns

# The counts of this many levels are enough to tell two columns apart, or a column from its reverse.
_LEVELS_COMPARED = 50
# Threads take this many rows, or this many patterns, at a time. Their temporary arrays then stay in the cache.
_ROWS_PER_TASK = 131_072
_PATTERNS_PER_TASK = 8192


@dataclass(frozen=True, eq=False)
class CovariatePatterns:
    """The distinct covariate patterns of some of the table's rows.

    Attributes
    ----------
    rows : ndarray of shape (n_rows,)
        The rows' positions in the table, pattern by pattern. A position in this array is called a *place*.
    start : ndarray of shape (n_patterns + 1,)
        Pattern k has the rows `rows[start[k]:start[k + 1]]`.
    y : ndarray of shape (n_rows,)
        The outcome of each of `rows`.
    ranks : ndarray of shape (p, n_patterns)
        For each feature, the position of each pattern's value among the feature's distinct values.
    x : ndarray of shape (n_patterns, p)
        The features, scaled to run from 0 to 1.
    count, mean, scatter : ndarray of shape (n_patterns,)
        Each pattern's number of rows, their mean outcome, and their sum of squares about that mean.
    """

    rows: np.ndarray
    start: np.ndarray
    y: np.ndarray
    ranks: np.ndarray
    x: np.ndarray
    count: np.ndarray
    mean: np.ndarray
    scatter: np.ndarray

    def __len__(self) -> int:
        return len(self.count)

    @property
    def first_rows(self) -> np.ndarray:
        """The position in the table of each pattern's first row."""
        return self.rows[self.start[:-1]]

    def per_row(self, values: np.ndarray) -> np.ndarray:
        """Return `values`, which has an entry for each pattern, with each entry repeated for the pattern's rows."""
        return np.repeat(values, self.count, axis=0)

    def members(self, patterns: np.ndarray) -> np.ndarray:
        """Return the places of all the rows of these patterns, one pattern after another."""
        return ranges(self.start[patterns], self.count[patterns])


def ranges(starts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return several ranges, one after another. For example, starts [5, 20] and counts [2, 3] give 5, 6, 20, 21, 22."""
    starts_in_result = np.cumsum(counts) - counts
    return np.arange(counts.sum()) + np.repeat(starts - starts_in_result, counts)


class _Digit(NamedTuple):
    """One column as a digit of the pattern keys."""

    priority: tuple[int, list[int]]  # the digit with the lowest priority is the most significant
    value_of_level: np.ndarray
    codes: np.ndarray


def pattern_keys(features: Sequence[Feature], also: Sequence[Column] = ()) -> np.ndarray:
    """Return an integer for each row of the table, which is equal for rows that agree on the features and on `also`.

    A key is a number with one digit for each column, whose base is the column's number of levels.
    """
    digits = [_as_digit(column) for column in (*source_columns(features), *also)]
    digits.sort(key=lambda digit: digit.priority)
    n_rows = len(digits[0].codes)
    keys = np.zeros(n_rows, dtype=np.int64)
    n_possible_keys = 1
    pending: list[_Digit] = []
    for digit in digits:
        base = len(digit.value_of_level)
        if n_possible_keys * base > np.iinfo(np.int64).max:
            # The keys would overflow, so renumber those that occur from 0, in the same order.
            _append_digits(keys, pending)
            pending = []
            distinct_keys, keys = np.unique(keys, return_inverse=True)
            n_possible_keys = len(distinct_keys)
            if n_possible_keys == n_rows:
                return keys
        pending.append(digit)
        n_possible_keys *= base
        if base == n_rows:
            break  # This column alone tells all the rows apart.
    _append_digits(keys, pending)
    return keys


def _append_digits(keys: np.ndarray, digits: Sequence[_Digit]) -> None:
    """Append some digits to every key, in place."""

    def append(block: slice) -> None:
        for digit in digits:
            keys[block] *= len(digit.value_of_level)
            keys[block] += digit.value_of_level.take(digit.codes[block])

    parallel_map(append, blocks(len(keys), _ROWS_PER_TASK), len(keys) * len(digits))


def _as_digit(column: Column) -> _Digit:
    """Return a column as a digit.

    Both its priority and the order of its levels come from how often the levels occur. Renaming, moving or reversing a
    column therefore does not change how any tie between matches is broken.
    """
    counts = column.counts
    levels_in_order: np.ndarray = np.arange(len(counts), dtype=np.int32)
    value_of_level = levels_in_order
    if column.kind == "text":
        levels_in_order = np.argsort(-counts, kind="stable")
        value_of_level = np.argsort(levels_in_order)
    elif counts[::-1][:_LEVELS_COMPARED].tolist() > counts[:_LEVELS_COMPARED].tolist():
        levels_in_order = levels_in_order[::-1]
        value_of_level = levels_in_order
    priority = (len(counts), counts[levels_in_order[:_LEVELS_COMPARED]].tolist())
    return _Digit(priority, value_of_level, column.codes)


def group_rows(
    features: Sequence[Feature],
    keys: np.ndarray,
    y: np.ndarray,
    rows: np.ndarray,
    tie_breakers: Sequence[np.ndarray] = (),
) -> CovariatePatterns:
    """Return the patterns of `rows`.

    `keys`, the outcome `y` and each of `tie_breakers` have a value for every row of the table. The tie-breakers are
    whatever else can differ between rows with the same key and outcome.
    """
    sorted_keys, order = sort_with_order(keys[rows])
    rows = rows[order]
    is_boundary = np.concatenate([[True], sorted_keys[1:] != sorted_keys[:-1], [True]])
    start = np.flatnonzero(is_boundary)
    first_places = start[:-1]
    count = np.diff(start)

    # Ordering each pattern's rows by their outcome fixes the order of every later sum.
    tied_places = np.flatnonzero(np.repeat(count > 1, count))
    tied_rows = rows[tied_places]
    rows[tied_places] = tied_rows[np.lexsort([values[tied_rows] for values in (*tie_breakers, y, keys)])]

    y = y[rows]
    mean = y[first_places]
    scatter = np.zeros(len(count))
    if len(tied_places):
        # Measuring from the first outcome makes the mean of equal outcomes exactly that outcome.
        mean += np.add.reduceat(y - np.repeat(mean, count), first_places) / count
        scatter = np.add.reduceat((y - np.repeat(mean, count)) ** 2, first_places)

    ranks = _feature_ranks(features, rows[first_places])
    return CovariatePatterns(rows, start, y, ranks, _scaled_features(features, ranks), count, mean, scatter)


def _feature_ranks(features: Sequence[Feature], rows: np.ndarray) -> np.ndarray:
    """Return each feature's rank in these rows, with shape (p, n_rows), in one byte each if they all fit."""
    highest_rank = max(len(feature.values) for feature in features) - 1
    ranks = np.empty((len(features), len(rows)), np.uint8 if highest_rank <= np.iinfo(np.uint8).max else np.uint32)

    def fill(position: int) -> None:
        ranks[position] = features[position].ranks(rows)

    parallel_map(fill, range(len(features)), ranks.size)
    return ranks


def _scaled_features(features: Sequence[Feature], ranks: np.ndarray) -> np.ndarray:
    """Return the scaled features that have these ranks, with shape (n_patterns, p)."""
    n_features, n_patterns = ranks.shape
    x = np.empty((n_patterns, n_features))
    # The scaled values of a feature with two values are its ranks, 0 and 1.
    many_valued = [position for position, feature in enumerate(features) if len(feature.values) > 2]

    def fill(block: slice) -> None:
        x[block] = ranks[:, block].T
        for position in many_valued:
            feature = features[position]
            x[block, position] = feature.scale(feature.values.take(ranks[position, block]))

    parallel_map(fill, blocks(n_patterns, _PATTERNS_PER_TASK), x.size)
    return x
