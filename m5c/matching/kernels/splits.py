"""Presorted columns, and the paper's split search along them.

`order[j]` holds a tree's control patterns sorted by feature j, with the bit `NEW` set where the value
changes. A node owns the same range of every row of `order`, so nothing is ever sorted twice. `cells` is as in `grams`.
"""

import numpy as np

from m5c.matching.kernels import kernel

NEW = 1 << 31
PATTERN = NEW - 1
_AHEAD = 256


@kernel
def sort_by_rank(ranks: np.ndarray, n_ranks: int, entries: np.ndarray) -> None:
    """Fill one row of `order`, by counting."""
    starts = np.zeros(n_ranks + 1, np.uint32)
    for rank in ranks:
        starts[rank + 1] += 1
    for rank in range(n_ranks):
        starts[rank + 1] += starts[rank]
    for pattern, rank in enumerate(ranks):
        entries[starts[rank]] = pattern
        starts[rank] += 1
    for end in starts[:n_ranks]:
        if end < len(entries):
            entries[end] |= NEW


@kernel
def partition(entries: np.ndarray, goes_left: np.ndarray) -> None:
    """Move the left child's patterns to the front, keeping each side sorted. A `NEW` carries over to both sides."""
    right = np.empty(len(entries) + 1, np.uint32)
    n_left = n_right = new_left = new_right = 0
    for entry in entries:
        pattern, new = entry & PATTERN, entry & NEW
        left = 1 if goes_left[np.uint64(pattern)] else 0
        entries[np.uint64(n_left)], right[np.uint64(n_right)] = entry | new_left, entry | new_right
        new_left, new_right = (new_left | new) & left - 1, (new_right | new) & -left
        n_left += left
        n_right += 1 - left
    for at in range(n_right):
        entries[np.uint64(n_left + at)] = right[at]


@kernel
def sdr_scan(
    entries: np.ndarray, cells: np.ndarray, n: float, mean: float, total: float, least: int, tolerance: float
) -> tuple[float, int]:
    """The largest standard deviation reduction along one column, and how many patterns go left."""
    best, best_cut = -np.inf, 0
    count = first = second = 0.0
    # Rounding leaves a constant side a sum of squares near 1e-16, whose root would be large enough to matter.
    noise = 1e-12 * total
    fetched = np.empty((_AHEAD, 3))
    for at in range(len(entries) - 1):
        here = at & _AHEAD - 1
        if not here:
            # Fetched together, rows from all over a large table wait for memory side by side.
            for ahead in range(min(_AHEAD, len(entries) - at)):
                pattern = np.uint64(entries[np.uint64(at + ahead)] & PATTERN)
                for k in range(3):
                    fetched[ahead, k] = cells[pattern, k]
        size, gap = fetched[here, 0], fetched[here, 1] - mean
        count += size
        first += size * gap
        second += size * gap * gap + fetched[here, 2]
        if entries[at + 1] & NEW and count >= least and n - count >= least:
            left = count * second - first * first
            right = (n - count) * (total - second) - first * first
            score = -(np.sqrt(left) if left > noise * count else 0.0)
            score -= np.sqrt(right) if right > noise * (n - count) else 0.0
            if score > best + tolerance * n:
                best, best_cut = score, at + 1
    return np.sqrt(total / n) + best / n, best_cut
