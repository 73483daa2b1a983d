"""Group the rows that have identical covariates, in an order that depends on their values alone.

Every later step works on these patterns. That solves each duplicate once, and it is why the order of the
rows cannot change a match, or even the last digit of a sum.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from m5c._utils.threads import blocks, parallel_map
from m5c.data.columns.column import Column
from m5c.data.columns.sorting import sort_with_order
from m5c.data.encoding import Feature, source_columns


@dataclass(frozen=True, eq=False)
class CovariatePatterns:
    """The distinct covariate patterns of some rows."""

    rows: np.ndarray  # positions in the table, pattern by pattern
    start: np.ndarray  # pattern k owns rows[start[k]:start[k + 1]]
    y: np.ndarray  # the outcome of each of `rows`
    ranks: np.ndarray  # a row for each feature: each pattern's place among its values
    x: np.ndarray  # a row of scaled features for each pattern
    count: np.ndarray
    mean: np.ndarray  # of y, within the pattern
    scatter: np.ndarray  # sum of squares of y about that mean

    def __len__(self) -> int:
        return len(self.count)

    @property
    def first_rows(self) -> np.ndarray:
        return self.rows[self.start[:-1]]

    def per_row(self, values: np.ndarray) -> np.ndarray:
        """A value for each pattern, repeated for each of its rows."""
        return np.repeat(values, self.count, axis=0)

    def members(self, patterns: np.ndarray) -> np.ndarray:
        """Places in `rows` of all rows of these patterns, one pattern after another."""
        return ranges(self.start[patterns], self.count[patterns])


def ranges(starts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """`counts` numbers from each of `starts`, one range after another."""
    return np.arange(counts.sum()) + np.repeat(starts - (np.cumsum(counts) - counts), counts)


def pattern_keys(features: Sequence[Feature], also: Sequence[Column] = ()) -> np.ndarray:
    """A number for each row that is equal for equal patterns and sorts them by their values."""
    columns = [*source_columns(features), *also]
    digits = sorted(((*_neutral_order(column), column) for column in columns), key=lambda digit: digit[0])
    keys, size = np.zeros(len(columns[0].codes), dtype=np.int64), 1
    pending: list[tuple[np.ndarray, np.ndarray]] = []

    def append_digits(part: slice) -> None:
        for order, codes in pending:
            keys[part] *= len(order)
            keys[part] += order.take(codes[part])

    def flush() -> None:
        parallel_map(append_digits, blocks(len(keys), 131_072), len(keys) * len(pending))
        pending.clear()

    for _, order, column in digits:
        if size * len(order) >= 2**63:
            flush()
            distinct, keys = np.unique(keys, return_inverse=True)
            if (size := len(distinct)) == len(keys):
                return keys
        pending.append((order, column.codes))
        size *= len(order)
        if len(order) == len(keys):
            break  # this column alone tells all rows apart
    flush()
    return keys


def _neutral_order(column: Column) -> tuple[tuple[int, list[int]], np.ndarray]:
    """A column's priority in the sort, and the rank of each level.

    Both come from how often the levels occur, so renaming, moving or reversing a column breaks no tie
    differently.
    """
    counts, ranks = column.counts, np.arange(len(column.levels), dtype=np.int32)
    if column.kind == "text":
        order: np.ndarray = np.argsort(-counts, kind="stable")
        rank: np.ndarray = np.argsort(order)
    else:
        order = rank = ranks[::-1] if counts[::-1][:50].tolist() > counts[:50].tolist() else ranks
    return (len(counts), counts[order[:50]].tolist()), rank


def group_rows(
    features: Sequence[Feature], keys: np.ndarray, y: np.ndarray, rows: np.ndarray, ties: Sequence[np.ndarray] = ()
) -> CovariatePatterns:
    """The patterns of `rows`. `ties` has whatever else can differ between twins, and orders those of one outcome."""
    ordered, order = sort_with_order(keys[rows])
    rows, start = rows[order], np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1], [True]]))
    count, firsts = np.diff(start), start[:-1]
    # Ordering twins by outcome fixes the order of every sum.
    twins = np.flatnonzero(np.repeat(count > 1, count))
    rows[twins] = rows[twins][np.lexsort([values[rows[twins]] for values in (*ties, y, keys)])]
    y, heads = y[rows], rows[firsts]
    mean, scatter = y[firsts], np.zeros(len(count))
    if len(twins):
        # Measuring from the first value makes the mean of equal values exactly that value.
        mean += np.add.reduceat(y - np.repeat(mean, count), firsts) / count
        scatter = np.add.reduceat((y - np.repeat(mean, count)) ** 2, firsts)

    narrow = max(len(feature.values) for feature in features) <= 256
    ranks = np.empty((len(features), len(heads)), np.uint8 if narrow else np.uint32)
    parallel_map(lambda j: np.copyto(ranks[j], features[j].ranks(heads), "unsafe"), range(len(features)), ranks.size)
    x = np.empty(ranks.shape[::-1])

    def fill(part: slice) -> None:
        x[part] = np.array([f.scale(f.values.take(rank[part])) for f, rank in zip(features, ranks, strict=True)]).T

    parallel_map(fill, blocks(len(heads), 8192), x.size)
    return CovariatePatterns(rows, start, y, ranks, x, count, mean, scatter)
