"""Group the rows that have identical covariates, in an order that depends on their values alone.

Every later step works on these profiles. That solves each duplicate once, and it is why the order of the
rows cannot change a match, or even the last digit of a sum.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from m5c.table.columns import Column
from m5c.table.encoding import Feature, source_columns
from m5c.threads import blocks, spread


@dataclass(frozen=True, eq=False)
class Profiles:
    """The distinct covariate profiles of some rows."""

    rows: np.ndarray  # positions in the table, profile by profile
    start: np.ndarray  # profile k owns rows[start[k]:start[k + 1]]
    y: np.ndarray  # the outcome of each of `rows`
    x: np.ndarray  # a row of scaled features for each profile
    count: np.ndarray
    mean: np.ndarray  # of y, within the profile
    scatter: np.ndarray  # sum of squares of y about that mean

    def __len__(self) -> int:
        return len(self.count)

    @property
    def first_rows(self) -> np.ndarray:
        return self.rows[self.start[:-1]]

    def per_row(self, values: np.ndarray) -> np.ndarray:
        """A value for each profile, repeated for each of its rows."""
        return np.repeat(values, self.count, axis=0)

    def members(self, profiles: np.ndarray) -> np.ndarray:
        """Places in `rows` of all rows of these profiles, one profile after another."""
        counts = self.count[profiles]
        return np.arange(counts.sum()) + np.repeat(self.start[profiles] - (np.cumsum(counts) - counts), counts)


def profile_keys(features: Sequence[Feature], also: Sequence[Column] = ()) -> np.ndarray:
    """A number for each row that is equal for equal profiles and sorts them by their values."""
    columns = [*source_columns(features), *also]
    digits = sorted(((*_neutral_order(column), column) for column in columns), key=lambda digit: digit[0])
    keys, size = np.zeros(len(columns[0].codes), dtype=np.int64), 1
    pending: list[tuple[np.ndarray, np.ndarray]] = []

    def append_digits(part: slice) -> None:
        for order, codes in pending:
            keys[part] *= len(order)
            keys[part] += order.take(codes[part])

    def flush() -> None:
        spread(append_digits, blocks(len(keys), 32_768), len(keys) * len(pending))
        pending.clear()

    for _, order, column in digits:
        if size * len(order) >= 2**63:
            flush()
            distinct, keys = np.unique(keys, return_inverse=True)
            if (size := len(distinct)) == len(keys):
                return keys
        pending.append((order, column.codes))
        size *= len(order)
    flush()
    return keys


def _neutral_order(column: Column) -> tuple[tuple[int, list[int]], np.ndarray]:
    """A column's priority in the sort, and the rank of each level.

    Both come from how often the levels occur, so renaming, moving or reversing a column breaks no tie
    differently.
    """
    counts, ranks = column.counts, np.arange(len(column.levels))
    if column.kind == "text":
        order = np.argsort(-counts, kind="stable")
    else:
        order = ranks[::-1] if counts[::-1][:50].tolist() > counts[:50].tolist() else ranks
    rank = np.empty_like(ranks)
    rank[order] = ranks
    return (len(counts), counts[order[:50]].tolist()), rank


def group_rows(features: Sequence[Feature], keys: np.ndarray, y: np.ndarray, rows: np.ndarray) -> Profiles:
    """The profiles of `rows`. Within one, rows are ordered by outcome, which fixes the order of sums."""
    rows = rows[np.argsort(keys[rows])]
    is_new = np.diff(keys[rows], prepend=-1) != 0
    start = np.append(np.flatnonzero(is_new), len(rows))
    count = np.diff(start)
    shared = np.flatnonzero(np.repeat(count > 1, count))
    by_outcome = rows[shared][np.argsort(y[rows[shared]])]
    rank = np.empty(len(keys), dtype=np.int64)
    rank[by_outcome] = np.arange(len(shared))
    rows[shared] = by_outcome[np.sort(np.cumsum(is_new)[shared] << 32 | rank[rows[shared]]) & 0xFFFFFFFF]

    y, heads = y[rows], start[:-1]
    # Measuring from the first value makes the mean of equal values exactly that value.
    mean = y[heads] + np.add.reduceat(y - np.repeat(y[heads], count), heads) / count
    scatter = np.add.reduceat((y - np.repeat(mean, count)) ** 2, heads)
    return Profiles(rows, start, y, _scaled(features, rows[heads]), count, mean, scatter)


def _scaled(features: Sequence[Feature], rows: np.ndarray) -> np.ndarray:
    scaled = [feature.scale(feature.values) for feature in features]
    x = np.empty((len(rows), len(features)))

    def fill(part: slice) -> None:
        x[part] = np.array([s.take(f.ranks(rows[part])) for s, f in zip(scaled, features, strict=True)]).T

    spread(fill, blocks(len(rows), 16_384), x.size)
    return x
