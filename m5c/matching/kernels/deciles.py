"""The refined split search: the linear fit on both sides of every decile, from a Gram matrix for each bin.

`bins` has a row a bin: its column, its highest rank, and its slot. `slots` has a row for each bin that is summed:
its column, and the ranks that it is above and up to. A column's fullest bin has slot -1, as the node's own matrix
implies it. The last slot is the smallest of these fullest bins, so its column's slots add up to the node's matrix.
"""

import numpy as np

from m5c.matching.kernels import grams, kernel, summing_kernel
from m5c.matching.kernels.splits import NEW, PATTERN


@kernel
def _deciles(entries: np.ndarray, ranks: np.ndarray, cells: np.ndarray, n: float, least: int, cuts: np.ndarray) -> int:
    """Cut a sorted column at its deciles, and count the cuts. Each gets a row: its rank, and the patterns up to it."""
    n_cuts, count, decile, highest = 0, 0.0, 1, len(entries) - 1
    while highest and not entries[np.uint64(highest)] & NEW:
        highest -= 1
    for at in range(highest):
        count += cells[np.uint64(entries[at] & PATTERN), 0]
        if entries[at + 1] & NEW and n_cuts < 9:
            # Deciles that fall on the highest value cut below it, or no cut would set that value apart.
            reached = count * 10 >= decile * n or (at + 1 == highest and decile < 10)
            if reached and count >= least and n - count >= least:
                cuts[n_cuts, 0], cuts[n_cuts, 1] = ranks[entries[at] & PATTERN], at + 1
                n_cuts += 1
            while count * 10 >= decile * n:
                decile += 1
    return n_cuts


@kernel
def _halves(patterns: np.ndarray, counts: np.ndarray, ranks: np.ndarray, n: float, least: int, cuts: np.ndarray) -> int:
    """`_deciles` for a column of two values, which needs no sorting."""
    n_high = count = 0
    for at in range(len(patterns)):
        n_high += ranks[patterns[at]]
        count += ranks[patterns[at]] * counts[at]
    cuts[0, 0], cuts[0, 1] = 0, len(patterns) - n_high
    return int(count >= least and n - count >= least)


@kernel
def find_bins(
    columns: np.ndarray,
    is_sorted: np.ndarray,
    order: np.ndarray,
    start: int,
    patterns: np.ndarray,
    ranks: np.ndarray,
    cells: np.ndarray,
    least: int,
) -> tuple[np.ndarray, np.ndarray]:
    """The bins of these columns in the node whose range of `order` begins at `start`, and their slots."""
    counts, n = np.empty(len(patterns), np.int64), 0.0
    for at, pattern in enumerate(patterns):
        counts[at] = cells[pattern, 0]
        n += counts[at]
    bins, slots = np.empty((10 * len(columns), 3), np.int64), np.empty((10 * len(columns), 3), np.int64)
    n_bins = n_slots = 0
    ends, last = np.empty((11, 2), np.int64), (len(patterns) + 1, 0, 0, 0)
    for j in columns:
        if is_sorted[j]:
            n_cuts = _deciles(order[j, start : start + len(patterns)], ranks[j], cells, n, least, ends[1:])
        else:
            n_cuts = _halves(patterns, counts, ranks[j], n, least, ends[1:])
        ends[0, 0], ends[0, 1], ends[n_cuts + 1, 0], ends[n_cuts + 1, 1] = -1, 0, NEW, len(patterns)
        fullest = most = 0
        for at in range(n_cuts + 1):
            if ends[at + 1, 1] - ends[at, 1] > most:
                fullest, most = at, ends[at + 1, 1] - ends[at, 1]
        if most < last[0]:
            last = (most, j, ends[fullest, 0], ends[fullest + 1, 0])
        for at in range(n_cuts + 1):
            bins[n_bins, 0], bins[n_bins, 1], bins[n_bins, 2] = j, ends[at + 1, 0], -1 if at == fullest else n_slots
            slots[n_slots, 0], slots[n_slots, 1], slots[n_slots, 2] = j, ends[at, 0], ends[at + 1, 0]
            n_bins, n_slots = n_bins + 1, n_slots + (at != fullest)
    _, slots[n_slots, 0], slots[n_slots, 1], slots[n_slots, 2] = last
    return bins[:n_bins], slots[: n_slots + 1]


@kernel
def sum_bins(
    patterns: np.ndarray, slots: np.ndarray, ranks: np.ndarray, x: np.ndarray, cells: np.ndarray, origin: np.ndarray
) -> np.ndarray:
    """These patterns' Gram matrix in each slot. Each stretch serves all the slots while it is in the cache."""
    p = x.shape[1]
    stretch, block = grams.workspace(len(patterns), p)
    sums, places = np.zeros((len(slots), p + 5, p + 5)), np.empty(len(stretch) + grams.ROUND, np.uint32)
    for first in range(0, len(patterns), grams.STRETCH):
        some = patterns[first : first + grams.STRETCH]
        grams.load(some, x, cells, origin, stretch)
        for slot in range(len(slots)):
            j, above, up_to, size = slots[slot, 0], slots[slot, 1], slots[slot, 2], 0
            for at in range(len(some)):
                places[np.uint64(size)] = at
                rank = ranks[np.uint64(j), some[at]]
                size += (rank > above) & (rank <= up_to)
            grams.add_products(stretch, places, size, block, sums[slot])
    return sums


@kernel
def score_cuts(bins: np.ndarray, sums: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """A row for each cut: its column, the highest rank going left, the rows on one side, and the SSE of both."""
    width = len(whole) - 3
    found, n_done = np.empty((len(bins), 4)), 0
    side, near, far = np.zeros((width, width)), np.empty((width, width)), np.empty((width, width))
    for fullest in range(len(bins)):
        if bins[fullest, 2] >= 0:
            continue
        # Cuts below the fullest bin add up from the left, and cuts above it from the right.
        for step in (1, -1):
            edge = fullest
            while 0 <= edge - step < len(bins) and bins[edge - step, 0] == bins[fullest, 0]:
                edge -= step
            for at in range(edge, fullest, step):
                for u in range(width):
                    for v in range(u + 1):
                        side[u, v] = sums[bins[at, 2], u, v] + (0.0 if at == edge else side[u, v])
                        near[u, v], far[u, v] = side[u, v], whole[u, v] - side[u, v]
                cut = at if step > 0 else at - 1
                row = found[cut - n_done]
                row[0], row[1], row[2] = bins[cut, 0], bins[cut, 1], np.rint(side[0, 0])
                row[3] = _residual(near, whole) + _residual(far, whole)
        n_done += 1
    return found[: len(bins) - n_done]


@summing_kernel
def _residual(gram: np.ndarray, whole: np.ndarray) -> float:
    """The SSE, by a Cholesky factorisation in place that passes over dependent columns."""
    last = len(gram) - 1
    for j in range(last + 1):
        for k in range(j + 1):
            value = gram[j, k]
            for i in range(k):
                value -= gram[j, i] * gram[k, i]
            if k < j:
                gram[j, k] = value * gram[k, k]
            elif j == last:
                return max(value, 0.0)
            elif value > 1e-9 * whole[j, j]:
                gram[j, j] = 1 / np.sqrt(value)
            else:
                gram[j, j] = 0.0
    return 0.0
